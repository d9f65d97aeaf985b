"""The Methods' sentences on the sample, its weights and the variance."""

from collections.abc import Callable, Iterator, Mapping

from casecohort_lib.config.keys import Nested
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import counted, listed
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.numbers import count, stated
from casecohort_lib.report.phrases import joined

_MOST_STRATA = 8


def design(analysis: AnalysisContent, at_sites: bool) -> Iterator[str]:
    if at_sites and analysis.designs_differ:
        yield (
            "The sites differed in their sampling, weights or calibration, as the warnings list; "
            "each site's own report describes its estimates and their variances."
        )
        return
    # Sites' counts may be suppressed, so there the sentence must hold whether or not any were lost.
    lost = at_sites or _any_lost(analysis)
    yield from _sampling(analysis)
    if lost:
        yield _losses(analysis, "Any people" if at_sites else "People")
    if analysis.settings.calibration:
        yield from _calibration(analysis)
    yield _variance(analysis, lost, at_sites)


def _any_lost(analysis: AnalysisContent) -> bool:
    if analysis.is_scan:
        return any(row["lost"] > 0 and not row["failure"] for row in analysis.rows("scan"))
    return analysis.has_losses


def _sampling(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    sampling = settings.sampling
    if sampling.nested is not None:
        yield from _nested(analysis, sampling.nested)
        yield from _who_was_sampled(analysis)
        return
    if not sampling.is_sampled:
        if not words.matched:
            yield "The whole cohort was analysed, with no subcohort."
        return
    how = (
        "by independent (Bernoulli) draws"
        if settings.weighting.bernoulli
        else "without replacement"
    )
    within = f" within strata of {words.said(*sampling.strata)}" if sampling.strata else ""
    if sampling.scheme == "cells":
        yield (
            "In this two-phase design, cases and non-cases were each treated as sampled at random "
            f"{how}{within}."
        )
        yield from _who_was_sampled(analysis)
    else:
        held = "held" if sampling.also_sampled else "was"
        yield (
            f"In this case-cohort design (Prentice 1986), the sample {held} all cases and a "
            f"subcohort, treated as drawn at random {how}{within or ' from the cohort'}."
        )
    if sampling.also_sampled:
        others = expressions.condition(analysis, sampling.also_sampled)
        yield f"People with {others} were measured for certain too."
    if sampling.cohort_size is not None:
        sizes = _by_stratum(analysis, sampling.cohort_size, count)
        yield f"The size of the cohort was stated as {sizes}, not counted from the data."
    if sampling.sampling_fraction is not None:
        shares = _by_stratum(analysis, sampling.sampling_fraction, stated)
        yield f"The sampling fraction was stated as {shares}, and gave the size of the cohort."
    if analysis.is_unsized:
        yield (
            "The size of the cohort was not used, so any quantiles for it are those of the "
            "subcohort's members, unweighted."
        )
    yield _weights(analysis)
    counts_its_own = not (sampling.states_sizes or analysis.is_unsized or analysis.is_domain)
    if counts_its_own and settings.method.estimator != "prentice":
        if settings.selection.subset:
            yield "Sampling fractions were counted within the subset."
        if settings.outcome.follow_up and settings.outcome.follow_up[0]:
            yield "Sampling fractions were counted among those still at risk after the lag."


def _who_was_sampled(analysis: AnalysisContent) -> Iterator[str]:
    if text := analysis.settings.sampling.conditions.get("sampled"):
        yield f"Those sampled were the people with {expressions.condition(analysis, text)}."


def _by_stratum(
    analysis: AnalysisContent, numbers: Mapping[str, float], show: Callable[[float], str]
) -> str:
    """A stated size or fraction: one number, or one for each sampling stratum."""
    if list(numbers) == [""]:
        return show(numbers[""])
    if len(numbers) > _MOST_STRATA:
        low, high = min(numbers.values()), max(numbers.values())
        return f"from {show(low)} to {show(high)} in each of {len(numbers):,} strata"
    strata = analysis.settings.sampling.strata
    return joined(
        f"{show(number)} in the stratum ‘{analysis.words.stratum(strata, name)}’"
        for name, number in numbers.items()
    )


def _nested(analysis: AnalysisContent, nested: Nested) -> Iterator[str]:
    words = analysis.words
    controls = (
        f"{counted(nested.controls, 'control')} {'was' if nested.controls == 1 else 'were'}"
        if isinstance(nested.controls, int)
        else f"as many controls as given by {words.said(nested.controls)} were"
    )
    case = "case"
    if nested.cases:
        case = f"person with {expressions.condition(analysis, nested.cases)}"
    matched = [*map(words.said, nested.match)]
    matched += [
        f"{words.said(name)} (within {words.amount(name, stated(width))})"
        for name, width in nested.within.items()
    ]
    matching = f", matched on {joined(matched)}" if matched else ""
    yield (
        f"In this nested case-control design, {controls} drawn for each {case} from those at risk "
        f"at that time{matching}."
    )
    yield (
        "The matching was broken: those for whom controls were drawn had a weight of 1, and "
        "controls the inverse of their chance of ever being drawn (Samuelsen 1997)."
    )


def _weights(analysis: AnalysisContent) -> str:
    settings = analysis.settings
    sampling = settings.sampling
    estimator = settings.method.estimator
    stratified = bool(sampling.strata)
    whose = "the stratum's" if stratified else "the"
    fraction = f"the inverse of {whose} sampling fraction"
    if estimator == "prentice":
        return (
            "Prentice's estimator was used, without weights: a case outside the subcohort was at "
            "risk at its own event time alone."
        )
    if estimator == "borgan_i":
        name = "The Self–Prentice estimator (Self and Prentice 1988)"
        name = "Borgan's estimator I (Borgan et al. 2000)" if stratified else name
        return f"{name} was used: risk sets held subcohort members alone, weighted by {fraction}."
    if estimator == "borgan_iii":
        return (
            "Borgan's estimator III (Borgan et al. 2000) was used: risk sets held subcohort "
            f"members, weighted by {fraction}, and at its own event a case outside the subcohort "
            "took the place of one member of its stratum, drawn at random once for each stratum "
            f"(seed {settings.method.seed})."
        )
    if column := sampling.weights_column:
        given = (
            "the inverse of the probability" if sampling.weights_are_probabilities else "the weight"
        )
        weight = f"{given} given in {analysis.words.said(column)}"
    elif sampling.scheme == "cells":
        weight = f"{fraction} among cases or among non-cases"
    elif settings.weighting.poststratified:
        source = "Borgan et al. 2000" if stratified else "Lin and Ying 1993"
        weight = f"{fraction} among non-cases ({source})"
    else:
        weight = f"{fraction}, which counts cases and non-cases alike"
    if sampling.scheme == "cells":
        return f"Each sampled person's design weight was {weight}."
    certain = "all who were measured for certain" if sampling.also_sampled else "cases"
    return (
        f"The design weight was 1 for {certain}, and for other subcohort members it was {weight}."
    )


def _losses(analysis: AnalysisContent, who: str) -> str:
    settings = analysis.settings
    words = analysis.words
    start = f"{who} in the sample who lacked a covariate were left out"
    if settings.method.estimator != "weighted":
        return f"{start}."
    if settings.losses.weights is not None:
        return (
            f"{start}, and the others' weights were multiplied by the known weights in "
            f"{words.said(settings.losses.weights)}, which assumes that values are missing at "
            "random with the corresponding probabilities."
        )
    if settings.losses.formula is not None:
        predictors = expressions.formula(analysis, settings.losses.formula)
        return (
            f"{start}, and the others' weights were divided by their chance of complete data from "
            f"a logistic regression on {predictors} (Mark and Katki 2006), which assumes "
            "that values are missing at random given those terms."
        )
    if settings.losses.strata is None:
        where = "among cases and among non-cases"
    elif settings.losses.strata:
        where = f"within strata of {words.said(*settings.losses.strata)}"
    else:
        where = "in the sample as a whole"
    return (
        f"{start}, and the others' weights were divided by the share with complete data {where}, "
        "which assumes that values are missing at random there."
    )


def _calibration(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    start = (
        "The weights were calibrated by raking (Deville and Särndal 1992) to the cohort's size "
        "and its totals of"
    )
    if settings.calibration.method is None:
        yield f"{start} {analysis.words.said(*settings.calibration.columns)}."
        return
    more = ""
    if settings.auxiliary_intervals and settings.calibration.method == "shin":
        more = (
            ", and of the time at risk in each risk interval multiplied by the relative hazard "
            "(Shin et al. 2020)"
        )
    elif settings.auxiliary_intervals:
        more = (
            ", and of that model's influences on the cumulative baseline hazard in each risk "
            "interval (Breslow and Lumley 2013)"
        )
    yield (
        f"{start} the influences on the log hazard ratios in a Cox model of the whole cohort "
        f"(Breslow et al. 2009){more}."
    )
    if imputed := _imputed(analysis):
        yield f"For the calibration alone, {'; '.join(imputed)}."


def _imputed(analysis: AnalysisContent) -> list[str]:
    """An analysis can inherit rules for covariates that its own formula does not have."""
    settings = analysis.settings
    words = analysis.words
    used = parse_formula(settings.terms.formula, "formula").columns

    clauses = []
    for name, predictors in rekeyed(settings.calibration.impute, used).items():
        subject = expressions.column(analysis, name)
        on = expressions.formula(analysis, predictors)
        clauses.append(f"{subject} was imputed for everyone by weighted regression on {on}")
    for name, column in rekeyed(settings.calibration.predictions, used).items():
        subject = expressions.column(analysis, name)
        clauses.append(f"{subject} was replaced by the predictions in {words.said(column)}")
    return clauses


def _variance(analysis: AnalysisContent, lost: bool, at_sites: bool) -> str:
    settings = analysis.settings
    if analysis.words.matched:
        return "Variances are from the inverse of the conditional likelihood's information."
    if settings.method.estimator != "weighted":
        robust = "Variances are robust ones (Barlow 1994)"
        if settings.weighting.bernoulli or analysis.is_unsized:
            return f"{robust}."
        corrected = f"{robust}, corrected for sampling without replacement"
        if at_sites and settings.method.estimator == "prentice":  # bundles do not say which
            return f"{corrected} wherever a site had the size of its cohort."
        return f"{corrected}."
    sources = ["the sampling of the cohort"]
    if settings.sampling.is_sampled:
        drawn = {"cells": "second phase", "nested": "controls"}
        sources.append(f"the sampling of the {drawn.get(settings.sampling.scheme, 'subcohort')}")
    if lost:
        sources.append("any loss of covariates")
    if settings.calibration:
        sources.append("the calibration")
    if len(sources) == 1:
        return "Variances are sandwich estimates from influence functions (Etievant and Gail 2024)."
    return (
        "Variances are design-based, from influence functions (Etievant and Gail 2024), and allow "
        f"for {listed(sources)}."
    )
