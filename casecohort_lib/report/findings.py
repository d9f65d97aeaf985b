"""What a reader must know before they use the results, beyond the stages' own warnings."""

from casecohort_lib.errors import counted, listed, quoted
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import (
    Estimate,
    estimates_of,
    other_quantities,
    pools_of,
    ratio_quantities,
)
from casecohort_lib.study.quantity_table import QUANTITIES

SIZE = 0.05
"""A test of proportional hazards with a smaller p-value is marked."""

_FALSE_ALARMS = 0.01  # the share of sound analyses that may be told that they fail


def findings(analysis: AnalysisContent) -> tuple[str, ...]:
    """Sentences for the top of the report, and for the console's notes."""
    fragile = _fragile_markers(analysis) if analysis.is_scan else _fragile_estimates(analysis)
    return tuple(filter(None, [_not_proportional(analysis), fragile]))


def _not_proportional(analysis: AnalysisContent) -> str:
    tests = analysis.rows("proportional_hazards")
    if not any(row["p_value"] < _FALSE_ALARMS / len(tests) for row in tests):
        return ""
    failed = [row for row in tests if row["p_value"] < SIZE]
    owners = list(dict.fromkeys(analysis.terms[row["term"]].owner for row in failed))
    terms = listed(analysis.terms.said(owner) for owner in owners)
    if groups := dict.fromkeys(row["group"] for row in failed if row["group"]):
        terms += f" in {listed(groups)}"
    if analysis.settings.terms.periods:
        advice = f"add {quoted(owners)} to 'periods.terms'"
    else:
        in_yaml = (name if name.isidentifier() else f'"{name}"' for name in map(str, owners))
        advice = f"set 'periods: {{cuts: [TIME], terms: [{', '.join(in_yaml)}]}}'"
    return (
        f"Hazards are not proportional for {terms} (p < {SIZE}). Such a hazard ratio is an average "
        f"over follow-up, and risks may be off. For one in each period of time, {advice}."
    )


def _fragile_markers(analysis: AnalysisContent) -> str:
    marked = {row["exposure"] for row in analysis.rows("scan") if row["caution"]}
    if not marked:
        return ""
    return (
        f"Fragile estimates (†) for {counted(len(marked), 'marker')}: one person carries much of "
        "the information."
    )


def _fragile_estimates(analysis: AnalysisContent) -> str:
    # A baseline hazard is no answer, and a rate stands beside the observed risk of its level.
    others = [
        name
        for name in other_quantities()
        if QUANTITIES[name].section != "baseline" and name != "incidence_rate"
    ]
    found = [_with_caution(each.label, each) for each in _marked(analysis, ratio_quantities())]
    found += [
        _with_caution(f"the {each.quantity.words} of {each.label}", each)
        for each in _marked(analysis, others)
    ]
    if not found:
        return ""
    return f"Do not rely on the estimates marked †: {listed(dict.fromkeys(found), 3)}."


def _marked(analysis: AnalysisContent, quantities: list[str]) -> list[Estimate]:
    """The estimates and then the pools that have a caution."""
    pooled = [pool.estimate for pool in pools_of(analysis, quantities)]
    return [each for each in (*estimates_of(analysis, quantities), *pooled) if each.caution]


def _with_caution(name: str, estimate: Estimate) -> str:
    where = f" in {estimate.group}" if estimate.group else ""
    return f"{name}{where} ({estimate.caution})"
