"""The methods paragraph: what was done, from the settings and tables of an analysis."""

from collections.abc import Iterable, Iterator, Sequence

from casecohort_lib.config.settings import Settings
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import listed
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.grids import alike, names, rows_of
from casecohort_lib.report.numbers import level
from casecohort_lib.report.parts import Items, Part, Prose
from casecohort_lib.report.sections.references import REFERENCES


def methods(content: StudyContent) -> list[Part]:
    found = alike(content.analyses, lambda each: paragraph(each, content.sites))
    cited = [full for key, full in REFERENCES.items() if any(f"{key})" in text for text in found)]
    return [*(Prose(text, names(same)) for text, same in found.items()), Items("References", cited)]


def paragraph(analysis: AnalysisContent, sites: Sequence[str] = ()) -> str:
    settings = analysis.settings
    sentences = list(_model(settings))
    if sites and analysis.designs_differ:
        sentences.append(
            "The sites differed in their sampling, weights or calibration, as the warnings list; "
            "each site's own report describes its estimates and their variances."
        )
    else:
        sentences += _design(analysis, bool(sites))
    sentences += _inference(analysis)
    if "pooled" in analysis.tables:
        sentences += _pooling(analysis, sites)
    if settings.scan.batches:
        sentences += _scan(settings)
    return " ".join(sentences)


def _design(analysis: AnalysisContent, at_sites: bool) -> Iterator[str]:
    settings = analysis.settings
    # Sites' counts may be suppressed, so there the sentence must hold whether or not any were lost.
    lost = at_sites or _any_lost(analysis)
    yield from _sampling(settings)
    if lost:
        yield _losses(settings, "Any subjects" if at_sites else "Subjects")
    if settings.calibration:
        yield from _calibration(analysis)
    yield _variance(settings, lost)


def _named(columns: Iterable[str], word: str = "and") -> str:
    *first, last = (f"‘{column}’" for column in columns)
    return f"{', '.join(first)} {word} {last}" if first else last


def _any_lost(analysis: AnalysisContent) -> bool:
    if "scan" in analysis.tables:
        scan = analysis.tables["scan"]
        return bool((scan["lost"][scan["failure"] == ""] > 0).any())
    return any(row["phase_three"] < row["phase_two"] for row in rows_of(analysis, "missing_strata"))


def _model(settings: Settings) -> Iterator[str]:
    event = f" equal to {_named(settings.outcome.event, 'or')}" if settings.outcome.event else ""
    baselines = ""
    if strata := settings.terms.baseline_strata:
        each = "value" if len(strata) == 1 else "combination"
        baselines = f", with a separate baseline hazard for each {each} of {_named(strata)}"
    yield (
        f"A Cox proportional-hazards model (Cox 1972) related the outcome "
        f"‘{settings.outcome.status}’{event} to ‘{settings.terms.formula}’{baselines}."
    )
    scale = f"‘{settings.outcome.time}’"
    if settings.outcome.origin is not None:
        scale = f"years since ‘{settings.outcome.origin}’, up to {scale}"
    entry = (
        f"delayed entry at ‘{settings.outcome.entry}’"
        if settings.outcome.entry
        else "everyone at risk from 0"
    )
    yield f"The time scale was {scale}, with {entry}."
    ties = (
        "Efron's method (Efron 1977)"
        if settings.method.efron
        else "Breslow's method (Breslow 1974)"
    )
    yield f"Tied event times were handled by {ties}."
    if settings.selection.subset is not None:
        yield f"The analysis was restricted to subjects with ‘{settings.selection.subset}’."


def _sampling(settings: Settings) -> Iterator[str]:
    if settings.sampling.subcohort is None:
        yield "The whole cohort was analysed, with no subcohort."
        return
    how = (
        "by independent (Bernoulli) draws"
        if settings.weighting.bernoulli
        else "without replacement"
    )
    where = (
        f"within strata of {_named(settings.sampling.strata)}"
        if settings.sampling.strata
        else "from the cohort"
    )
    yield (
        "In this case-cohort design (Prentice 1986), the sample was all cases and a subcohort, "
        f"treated as drawn at random {how} {where}."
    )
    if settings.sampling.cohort_size is not None:
        yield "The size of the cohort was stated, not counted from the data."
    fraction = (
        f"the inverse of the {'stratum’s ' * bool(settings.sampling.strata)}sampling fraction"
    )
    if settings.method.estimator == "prentice":
        yield (
            "Prentice's estimator was used, without weights: a case outside the subcohort was at "
            "risk at its own event time alone."
        )
    elif settings.method.estimator == "borgan_i":
        name = "The Self–Prentice estimator (Self and Prentice 1988)"
        name = "Borgan's estimator I (Borgan et al. 2000)" if settings.sampling.strata else name
        yield f"{name} was used: risk sets held subcohort members alone, weighted by {fraction}."
    else:
        if column := settings.sampling.weights_column:
            weight = f"the weight given in ‘{column}’"
            if settings.sampling.weights_are_probabilities:
                weight = f"the inverse of the probability given in ‘{column}’"
        elif settings.weighting.poststratified:
            source = "Borgan et al. 2000" if settings.sampling.strata else "Lin and Ying 1993"
            weight = f"{fraction} among non-cases ({source})"
        else:
            weight = f"{fraction}, which counts cases and non-cases alike"
        yield f"Cases had a design weight of 1, and other subcohort members {weight}."


def _losses(settings: Settings, who: str) -> str:
    start = f"{who} in the sample who lacked a covariate were left out"
    if settings.method.estimator != "weighted":
        return f"{start}."
    if settings.losses.weights is not None:
        return (
            f"{start}, and the others' weights were multiplied by the known weights in "
            f"‘{settings.losses.weights}’, which assumes that values are missing at random with "
            "the corresponding probabilities."
        )
    if settings.losses.strata is None:
        where = "among cases and among non-cases"
    elif settings.losses.strata:
        where = f"within strata of {_named(settings.losses.strata)}"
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
        yield f"{start} {_named(settings.calibration.columns)}."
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
        yield f"For these auxiliaries alone, {'; '.join(imputed)}."


def _imputed(analysis: AnalysisContent) -> list[str]:
    """An analysis can inherit rules for covariates that its own formula does not have."""
    settings = analysis.settings
    if "covariates" in analysis.tables:
        used = list(analysis.tables["covariates"]["covariate"].unique())
    else:
        from casecohort_lib.formula.terms import parse_formula

        used = list(parse_formula(settings.terms.formula, "formula").columns)
    return [
        *(
            f"‘{name}’ was imputed for everyone by weighted regression on ‘{predictors}’"
            for name, predictors in rekeyed(settings.calibration.impute, used).items()
        ),
        *(
            f"‘{name}’ was replaced by the predictions in ‘{column}’"
            for name, column in rekeyed(settings.calibration.predictions, used).items()
        ),
    ]


def _variance(settings: Settings, lost: bool) -> str:
    if settings.method.estimator != "weighted":
        correction = ", corrected for sampling without replacement" * (
            not settings.weighting.bernoulli
        )
        return f"Variances are robust ones (Barlow 1994){correction}."
    sources = ["the sampling of the cohort"]
    sources += ["the sampling of the subcohort"] * (settings.sampling.subcohort is not None)
    sources += ["any loss of covariates"] * lost + ["the calibration"] * bool(settings.calibration)
    if len(sources) == 1:
        return "Variances are sandwich estimates from influence functions (Etievant and Gail 2024)."
    return (
        "Variances are design-based, from influence functions (Etievant and Gail 2024), and allow "
        f"for {listed(sources)}."
    )


def _inference(analysis: AnalysisContent) -> Iterator[str]:
    estimates = analysis.tables.get("estimates")
    if estimates is not None and (estimates["quantity"] == "pure_risk").any():
        yield (
            "Pure risks come from a Breslow-type baseline hazard, which divides the number of "
            "events by the weighted risk set, and make no allowance for competing events."
        )
    yield (
        f"Confidence intervals are {level(analysis.settings.confidence)} Wald intervals on the log "
        "scale, and p-values are two-sided."
    )
    if len(analysis.tables.get("proportional_hazards", ())):
        yield (
            "Proportional hazards were checked for each term by a score test of its product with "
            "time, with the same kind of variance."
        )


def _pooling(analysis: AnalysisContent, sites: Sequence[str]) -> Iterator[str]:
    settings = analysis.settings
    where = f"in each group of ‘{settings.selection.by}’"
    if sites:
        divided = any(row["group"] not in sites for row in rows_of(analysis, "coefficients"))
        where = "at each site" + ", or in each of a site's own groups" * divided
    adjusted = (
        ", with Hartung–Knapp intervals and tests in place of Wald's (Knapp and Hartung 2003)"
    )
    yield (
        f"The model was fitted separately {where}. Each log hazard ratio was pooled by inverse "
        "variance, as a fixed effect and with random effects, whose variance was estimated by "
        f"restricted maximum likelihood (Viechtbauer 2005){adjusted * settings.hartung_knapp}."
    )
    yield "Heterogeneity is described by Cochran's Q and by I² (Higgins and Thompson 2002)."


def _scan(settings: Settings) -> Iterator[str]:
    yield "Each marker took the place of ‘exposure’ in turn, in an analysis of its own."
    if settings.per_sd:
        yield (
            "Hazard ratios are for one standard deviation of the marker as it enters the model, "
            "estimated for the cohort and treated as known."
        )
    yield (
        "The q-values adjust for the number of markers, separately for each term that involves "
        "the marker, by the false discovery rate (Benjamini and Hochberg 1995)."
    )
