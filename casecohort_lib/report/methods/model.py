"""The Methods' sentences on the model: its outcome, covariates and time."""

from collections.abc import Iterator

from casecohort_lib.formula.model import Model
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.methods.forms import forms
from casecohort_lib.report.methods.sentence import General, Sentence
from casecohort_lib.report.numbers import stated
from casecohort_lib.report.phrases import capital, joined
from casecohort_lib.report.wording import Wording
from casecohort_lib.study.cohort import EXPOSURE


def model(analysis: AnalysisContent) -> Iterator[str]:
    """The kind of model, its outcome, its time scale and its baseline."""
    settings = analysis.settings
    words = analysis.words
    outcome = analysis.events.outcome
    if words.matched:
        yield (
            "Odds ratios were estimated by conditional logistic regression (Breslow and Day 1980), "
            "with the exact conditional likelihood, within the matched sets given by "
            f"{words.said(settings.sampling.sets or 'sets')}."
        )
        yield "Only sets with both a case and a control contributed."
        yield f"The outcome was {outcome}."
    else:
        yield "Hazard ratios were estimated with the Cox proportional-hazards model (Cox 1972)."
        yield f"The outcome was {outcome}, and follow-up that ended otherwise was censored."
    if not words.matched:
        yield from _time(analysis)
    if strata := settings.terms.baseline_strata:
        yield f"The baseline hazard was stratified by {words.said(*strata)}."


def covariates(analysis: AnalysisContent) -> Iterator[Sentence]:
    """The formula's terms, the form in which each enters, and its unit."""
    formula = analysis.settings.terms.formula
    yield f"The model included {expressions.formula(analysis, formula)}."
    for clause in forms_in(analysis, formula, analysis.about.model):
        text = f"{capital(str(clause))}."
        yield General(clause.subject, text) if isinstance(clause, General) else text
    yield from _increments(analysis)


def forms_in(analysis: AnalysisContent, formula: str, learned: Model | None) -> Iterator[Sentence]:
    """The clauses of `forms` for a formula. In a scan, each marker has its own cuts and knots."""
    factors = {
        name: factor
        for name, factor in (learned.own_factors if learned else {}).items()
        if not (analysis.is_scan and EXPOSURE in factor.expression.columns)
    }
    return forms(analysis, list(parse_formula(formula, "formula").texts), factors)


def _increments(analysis: AnalysisContent) -> Iterator[General]:
    """What the ratio of a number is for, where `labels` gives it a unit or an increment."""
    words = analysis.words
    learned = analysis.about.model
    for name, factor in (learned.own_factors if learned else {}).items():
        given = words.given(name)
        if factor.suffixes != [""]:
            continue
        if isinstance(given.per, float) and name in analysis.terms.scaled:
            size = stated(given.per)
            units = "unit" if given.per == 1 else "units"
            per = words.amount(name, size) if given.unit else f"{size} {units}"
            subject = expressions.factor(analysis, name)
            yield General(f"increment of {name}", f"Ratios for {subject} are given per {per}.")
            continue
        yield General(f"increment of {name}", "")
        if name not in analysis.terms.sds and len(factor.expression.columns) == 1:
            (column,) = factor.expression.columns
            unit = words.given(column).unit
            text = f"Values of {expressions.column(analysis, column)} are in {unit}."
            yield General(f"unit of {column}", text if unit else "")


def _time(analysis: AnalysisContent) -> Iterator[str]:
    settings = analysis.settings
    words = analysis.words
    outcome = settings.outcome
    scale = words.said(outcome.time or "time")
    if outcome.origin is not None:
        scale = f"years (of 365.25 days) from {words.said(outcome.origin)} to {scale}"
    elif words.time_unit:
        scale += f", in {words.time_unit}"
    if settings.selection.episodes:
        yield f"The time scale was {scale}."
        start = f", each starting at {words.said(outcome.entry)}" if outcome.entry else ""
        yield (
            "Covariates could change with time: each person's follow-up was a series of episodes "
            f"(Andersen and Gill 1982){start}, and people, not episodes, were sampled, weighted "
            "and counted."
        )
    else:
        entry = f"delayed entry given by {words.said(outcome.entry)}" if outcome.entry else ""
        yield f"The time scale was {scale}, with {entry or 'everyone entering at time 0'}."
    lag, horizon = outcome.follow_up or (None, None)
    if lag:
        yield f"Each person's time at risk began {words.duration(lag)} after entry."
    if horizon:
        yield f"Follow-up was censored {words.duration(horizon)} after entry."
    if periods := settings.terms.periods:
        timed = joined(expressions.term(analysis, each) for each in periods.terms)
        yield (
            f"In each period of the time scale, cut at {_times(words, periods.cuts)}, there was a "
            f"separate hazard ratio for {timed}. A Wald test compared the periods."
        )
    efron = settings.method.efron
    ties = "Efron's method (Efron 1977)" if efron else "Breslow's method (Breslow 1974)"
    yield f"Tied event times were handled by {ties}."


def _times(words: Wording, times: list[float]) -> str:
    """Points on the time scale: '2 and 5 years', or without a unit 'times 2 and 5'."""
    if words.time_unit:
        return joined([*map(stated, times[:-1]), words.duration(times[-1])])
    return f"{'time' if len(times) == 1 else 'times'} {joined(map(stated, times))}"
