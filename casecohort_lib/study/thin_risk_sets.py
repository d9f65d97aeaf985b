"""Risk sets with too few drawn people for weights to work. docs/validation.md has the evidence."""

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.errors import Findings, counted, listed
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.stratified import varying_strata
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.stats.thinness import others_at_risk, relative_variances
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.guards import mixes_sampling_strata
from casecohort_lib.study.lone_events import drawn_people, find_lone


def check_thin_risk_sets(
    cohort: Cohort,
    design: Design,
    weighting: Weighting,
    estimator: Estimator,
    findings: Findings,
) -> None:
    """Warn where the bias is likely to reach half a standard error.

    The bias goes with 1 / (the drawn people at risk), and the standard error with 1 / √(the events
    or the drawn people, whichever are fewer). So the first number must exceed the second root.
    """
    spread, risk_sets = cohort.sample.rows.episodes.spread, cohort.sample.rows.timeline.risk_sets
    drawn = drawn_people(cohort, design) & cohort.sample.analysed
    used = cohort.sample.analysed_rows
    events = used[risk_sets.cases]
    if not drawn.any() or not events.any():
        return
    chances = np.where(drawn, 1 / design.w2, 1)
    noise = relative_variances(risk_sets, spread(design.weights) * used, spread(chances))
    # An event with nobody drawn at risk is no better off than one with a single person.
    lone = find_lone(cohort, design, risk_sets, used, cohort.rows.follow_up.stratum)
    noise[lone] = 1 - chances[drawn].mean()

    cases, people = int(events.sum()), int(drawn.sum())
    if noise[events].mean() * np.sqrt(min(cases, people)) <= 1:
        return
    typical = int(np.median(others_at_risk(risk_sets, spread(drawn))[events]))
    findings.warn(
        f"Thin risk sets: a typical event has {counted(typical, 'drawn person', 'drawn people')} "
        f"at risk, and some have fewer, which is too few for {counted(cases, 'event')}. "
        f"Estimator {estimator!r} then gives hazard ratios too far from 1 and risks that are too "
        f"high, and its intervals miss too often. {_advice(cohort, drawn, weighting)}",
        kind="thin",
    )


def _advice(cohort: Cohort, drawn: Bools, weighting: Weighting) -> str:
    if cohort.rows.timeline.baseline is not None:
        fewer = "Use fewer 'baseline_strata', or put their columns in 'formula' instead."
    elif cohort.about.grouped:
        fewer = "Use fewer groups, or put the column of 'by' in 'formula' instead."
    else:
        fewer = (
            "If people enter at different ages or dates, use time since entry as 'time', with the "
            "age or date at entry in 'formula'."
        )
    if cohort.about.scheme == "nested":
        return f"{fewer} Or, for hazard ratios alone, use 'estimator: conditional' with 'sets'."
    if cohort.about.scheme != "subcohort" or _chances_vary(cohort, drawn):
        return fewer

    steps = ["set 'estimator: prentice'"]
    if mixes_sampling_strata(cohort):
        steps.append(
            "list the sampling 'strata' under 'baseline_strata' too (and not in 'formula')"
        )
    unwanted = ["'risk'", "'calibration'", "'missing'"]
    if weighting.poststratified or cohort.people.given_weight is not None:
        unwanted.append("'weights'")
    if (cohort.people.certain & ~cohort.people.case).any():
        unwanted.append("'also_sampled'")
    steps.append(f"remove any of {listed(unwanted)}")
    return (
        f"{fewer} Or, for hazard ratios alone, {', '.join(steps[:-1])}, and {steps[-1]}. That "
        "estimator has no such bias, though its intervals are somewhat narrow with under 10 at "
        "risk, and it leaves out people who lack a covariate."
    )


def _chances_vary(cohort: Cohort, drawn: Bools) -> bool:
    """Within a sampling stratum. Prentice's estimator, which has no weights, is then biased."""
    own = cohort.sample.people.given_weight
    if own is None:
        return False
    stratum = cohort.sample.people.stratum
    codes = stratum.codes[drawn].astype(np.intp)
    return bool(varying_strata(codes, own[drawn], len(stratum.levels)).any())
