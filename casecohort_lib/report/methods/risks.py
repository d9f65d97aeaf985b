"""The Methods' sentences on risks, observed incidence and the model's performance."""

from collections.abc import Iterator

from casecohort_lib.errors import counted
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import quantities_in
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.methods.forms import groupings
from casecohort_lib.report.methods.sentence import MOST_NAMED, General, Sentence
from casecohort_lib.report.numbers import stated
from casecohort_lib.report.phrases import joined
from casecohort_lib.stats.estimands import LOG_RISK
from casecohort_lib.study.quantity_table import QUANTITIES


def risks(analysis: AnalysisContent) -> Iterator[Sentence]:
    settings = analysis.settings
    risk = settings.risk
    found = {row["quantity"] for row in analysis.rows("estimates")}
    has_risks = _has_risks(analysis)
    if has_risks and risk.intervals:
        yield from _asked(analysis)
    if "pure_risk" in found:
        kind = "an Efron-type" if settings.method.efron else "a Breslow-type"
        text = f"Pure risks come from {kind} baseline hazard, and ignore competing events."
        yield General("pure risks", text)
    if "absolute_risk" in found:
        yield (
            "Absolute risks allow for the competing events, from the hazards of all causes "
            "(Benichou and Gail 1990)."
        )
    if any(QUANTITIES[name].scale == LOG_RISK for name in found if name in QUANTITIES):
        scale = "complementary log-log scale" if risk.log_log else "log scale, capped at 1"
        yield General("limits of risks", f"Confidence intervals for risks are on the {scale}.")
    if has_risks and settings.terms.periods:
        yield "Risks use each period's own coefficients."
    if has_risks and settings.selection.episodes:
        yield (
            "A risk supposes that the profile's values hold throughout, and has a meaning only for "
            "covariates that the outcome's process does not drive."
        )
    if "risk_difference" in found:
        kind = "Absolute" if "absolute_risk" in found else "Pure"
        sentence = (
            f"{kind} risks were compared ({_compared(analysis)}) by their difference and ratio"
        )
        if "attributable_fraction" in found:
            sentence += (
                ", and by the attributable fraction, which is 1 minus the ratio to the risk with "
                "covariates as observed"
            )
        yield f"{sentence}."
    if "risk_difference" in found or (has_risks and any(risk.standardize.values())):
        yield (
            "Differences between risks are causal effects only if the model is right and includes "
            "every confounder, each "
            "stated value is possible for everyone and stands for a well-defined intervention, and "
            "censoring is independent given the covariates."
        )


def _has_risks(analysis: AnalysisContent) -> bool:
    return bool(analysis.rows("estimates", quantity=list(quantities_in("risks"))))


def observed(analysis: AnalysisContent) -> Iterator[str]:
    further = analysis.settings.further
    words = analysis.words
    estimator = (
        "the Aalen–Johansen estimator (Aalen and Johansen 1978)"
        if further.competing
        else "the Kaplan–Meier estimator (Kaplan and Meier 1958)"
    )
    if analysis.rows("estimates", quantity=["incidence_rate"]):
        weighted = analysis.settings.sampling.is_sampled
        how = ", with the events and those at risk both weighted" if weighted else ""
        yield (
            f"Rates, and risks by {estimator}, were estimated in each level of "
            f"{words.said(*further.incidence) or 'the factors'}{how}."
        )
        if not _has_risks(analysis):
            yield f"Rates and observed risks were estimated {_intervals(analysis)}."
        yield from groupings(analysis, further.incidence, "For the rates")
    if analysis.rows("estimates", quantity=["c_index"]):
        within = " within baseline strata" if analysis.settings.terms.baseline_strata else ""
        pairs = " over weighted pairs" if analysis.settings.sampling.is_sampled else ""
        rival = ""
        against = further.performance.against if further.performance else None
        if against:
            if against.formula:
                other = f"a model with {expressions.formula(analysis, against.formula)}"
            else:
                other = words.said(against.column or "")
            rival = (
                f", and compared with that of {other}; the gain has no p-value, which would not "
                "hold for nested models"
            )
        yield (
            f"Discrimination was measured by the C-index (Harrell et al. 1982){pairs}"
            f"{within}{rival}."
        )
        if analysis.rows("risk_tenths"):
            yield f"In each tenth of predicted risk, its mean was compared with {estimator}."
        yield "Performance was measured on the data that the model was fitted to, so is optimistic."


def _intervals(analysis: AnalysisContent) -> str:
    """When risks run, to follow 'were estimated'."""
    words = analysis.words
    intervals = analysis.settings.risk.intervals
    if len(intervals) > MOST_NAMED:
        return f"over {len(intervals):,} intervals of time"
    spans = (
        f"from {stated(start)} to {words.duration(end)}"
        if words.time_unit
        else f"from time {stated(start)} to {stated(end)}"
        for start, end in intervals
    )
    return f"{joined(spans)}, for people still at risk at the start"


def _asked(analysis: AnalysisContent) -> Iterator[str]:
    """The intervals, and the people for whom risks were estimated."""
    risk = analysis.settings.risk
    yield f"Risks were estimated {_intervals(analysis)}."
    if len(risk.profiles) > MOST_NAMED:
        yield f"There were {len(risk.profiles):,} profiles of covariates."
    else:
        for name, values in risk.profiles.items():
            if given := expressions.setting(analysis, values):
                yield f"The profile {_name(analysis, name)} set {given}."
    if risk.standardize:
        yield "A standardised risk is the weighted mean of the risks of those analysed."
    for name, fixed in list(risk.standardize.items())[:MOST_NAMED]:
        given = expressions.setting(analysis, fixed)
        how = f"set {given} for everyone" if given else "left everyone's covariates as observed"
        yield f"The standardised risk {_name(analysis, name)} {how}."
    if (more := len(risk.standardize) - MOST_NAMED) > 0:
        yield f"The tables define {counted(more, 'more standardised risk')}."


def _compared(analysis: AnalysisContent) -> str:
    pairs = analysis.settings.risk.compare
    if len(pairs) > MOST_NAMED:
        return f"{len(pairs):,} pairs"
    return joined(f"{_name(analysis, a)} against {_name(analysis, b)}" for a, b in pairs)


def _name(analysis: AnalysisContent, name: str) -> str:
    return f"‘{analysis.words.own_unquoted(name)}’"
