"""The Methods' sentences on the model: its outcome, covariates, time and people."""

import math
from collections.abc import Iterator

from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.numbers import apart, stated
from casecohort_lib.report.sections.sampling import is_domain
from casecohort_lib.report.wording import SPLINES, Wording, joined


def model(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    if words.matched:
        yield (
            "Odds ratios were estimated by conditional logistic regression (Breslow and Day 1980), "
            "with the exact conditional likelihood, within the matched sets of "
            f"{words.said(settings.sampling.sets or 'sets')}."
        )
    else:
        yield "Hazard ratios were estimated with the Cox proportional-hazards model (Cox 1972)."
    yield f"The outcome was {words.outcome}."
    own = None if settings.scan else analysis.about.model
    yield f"The model held {covariates(own, settings.terms.formula, words)}."
    if strata := settings.terms.baseline_strata:
        each = "value" if len(strata) == 1 else "combination"
        yield f"There was a separate baseline hazard for each {each} of {words.said(*strata)}."
    if not words.matched:
        yield from _time(analysis)
    if settings.selection.subset is not None:
        yield f"The analysis was restricted to people with ‘{settings.selection.subset}’."
        if is_domain(analysis):
            yield "They were analysed as a domain, with weights from the whole sample."


def covariates(model: Model | None, formula: str, words: Wording) -> str:
    if model is None or not model.owners:
        return f"the terms ‘{formula}’"
    parts: dict[str, list[str]] = {}
    for owner, block in zip(model.owners, model.blocks, strict=True):
        parts[owner] = [name for name, _ in block if name in model.own_factors]
    return joined(
        f"the interaction {' × '.join(map(words.said, names))}"
        if len(names) > 1
        else _factor(names[0], model.factors[names[0]], words)
        for names in parts.values()
    )


def _factor(name: str, factor: Factor, words: Wording) -> str:
    function = factor.expression.function
    said = words.said(name)
    if function in SPLINES:
        knots = (
            list(factor.states.values())[-1].get("knots", ()) if function in ("rcs", "ns") else ()
        )
        where = f" with knots at {joined(map(apart(knots), knots))}" if knots else f", ‘{name}’"
        return f"{said} ({SPLINES[function]}{where})"
    if function not in ("cut", "quantiles"):
        return said
    cuts = sorted({end for ends in factor.ranges.values() for end in ends if not math.isnan(end)})
    if function == "cut":
        return f"{said} (in groups cut at {joined(map(stated, cuts))})"
    return (
        f"{said} (in {len(cuts) + 1} groups, cut at {joined(map(apart(cuts), cuts))}, the "
        f"quantiles {'among the controls' if words.matched else 'estimated for the cohort'})"
    )


def _time(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    outcome = settings.outcome
    unit = f" {words.time_unit}" if words.time_unit else ""
    scale = words.said(outcome.time or "time")
    if outcome.origin is not None:
        scale = f"years since {words.said(outcome.origin)}, up to {scale}"
    elif unit:
        scale += f", in{unit}"
    if settings.selection.episodes:
        yield f"The time scale was {scale}."
        yield (
            "Covariates could change with time: each person's follow-up was a series of episodes "
            "(Andersen and Gill 1982), and people, not episodes, were sampled, weighted and "
            "counted."
        )
    else:
        entry = f"delayed entry at {words.said(outcome.entry)}" if outcome.entry else ""
        yield f"The time scale was {scale}, with {entry or 'everyone at risk from 0'}."
    lag, horizon = outcome.follow_up or (None, None)
    if lag:
        yield (
            f"The first {stated(lag)}{unit} of each person's follow-up were left out, and with "
            "them the people who had no more."
        )
    if horizon:
        yield f"Follow-up was censored {stated(horizon)}{unit} after entry."
    if periods := settings.terms.periods:
        yield (
            f"Separate hazard ratios for {words.said(*periods.terms)} were estimated in periods of "
            f"the time scale cut at {joined(map(stated, periods.cuts))}{unit}, with a Wald test "
            "that they are equal."
        )
    efron = settings.method.efron
    ties = "Efron's method (Efron 1977)" if efron else "Breslow's method (Breslow 1974)"
    yield f"Tied event times were handled by {ties}."
