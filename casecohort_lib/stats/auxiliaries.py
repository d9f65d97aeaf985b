"""Auxiliary variables from the imputed cohort (section 4.1). Raking adds the constant 1."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Floats, Ints, group_sums, take_rows
from casecohort_lib.stats.cox import CoxFit, CoxOutcome, PartialLikelihood, fit_cox
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.hazard import BaselineHazard
from casecohort_lib.stats.kinds import AuxiliaryMethod
from casecohort_lib.stats.raking import Auxiliaries, RakingOutcome, rake
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.sample import Sample

Step = Literal["imputed cohort", "first raking", "first fit"]


def construct(
    method: AuxiliaryMethod,
    cohort: RiskSets,
    imputed: Floats,
    sample: Sample,
    phase_two: Ints,
    intervals: Floats,
    check: Callable[[Step, CoxOutcome | RakingOutcome], None],
    start: Floats | None = None,
    episodes: Episodes | None = None,
) -> Floats:
    """The auxiliary variables (cohort's people, columns) on which the weights will be raked.

    First come Breslow's, the influences on each term, and then the method's own for each interval.

    Args:
        method: Whose further columns to add: Shin's, Breslow and Lumley's, or none ('breslow').
        cohort: The risk sets of the whole cohort.
        imputed: The cohort's covariates (rows, terms), with predictions for the measured ones.
        sample: The sample, with its design weights.
        phase_two: The position of each of the sample's people in the cohort.
        intervals: The (start, end] of each risk that is wanted: (intervals, 2).
        check: Is given each solver's outcome, and raises if that cannot be used.
        start: Coefficients near the estimate, which save each fit a step.
        episodes: Whose rows the cohort's are, if a person has several.
    """
    sums = (episodes or Episodes()).sums
    # Scoped, so that the cohort's fit is freed before the columns are put together.
    wanted = intervals if method == "breslow_lumley" else None
    on_beta, on_hazards = _cohort_influences(cohort, imputed, sample.efron, wanted, check, start)
    on_beta = sums(on_beta)
    if method == "breslow" or not len(intervals):
        return on_beta
    if on_hazards is not None:
        return np.vstack([on_beta.T, sums(on_hazards).T]).T
    raking = rake(Auxiliaries.of(on_beta, phase_two), sample.design.weights)
    check("first raking", raking)
    first = fit_cox(replace(sample, calibration=raking.calibration).likelihood, start)
    check("first fit", first)
    predictor = imputed @ np.where(first.estimable, first.fit.beta, 0)
    # Raking ignores a constant factor. This one keeps a wild imputation from overflowing.
    relative_hazard = np.exp(predictor - max(predictor.mean(), predictor.max() - 100))
    columns = np.empty((len(on_beta), on_beta.shape[1] + len(intervals)), order="F")
    columns[:, : on_beta.shape[1]] = on_beta
    for column, interval in zip(columns.T[on_beta.shape[1] :], intervals, strict=True):
        column[:] = sums(cohort.follow_up.time_at_risk(*interval) * relative_hazard)
    return columns


def centred_in_groups(values: Floats, weights: Floats, group: Ints, groups: int) -> Floats:
    """Values (rows, k), less their weighted mean in the row's group."""
    totals = group_sums(weights, group, groups)[:, None]
    means = group_sums(values * weights[:, None], group, groups) / np.where(totals > 0, totals, 1)
    return values - take_rows(means, group)


def nearly_centred(values: Floats, weights: Floats) -> bool:
    """Whether the weighted mean of each column of (rows, k) is as good as 0."""
    mean = np.average(values, axis=0, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
    return bool((np.abs(mean) <= tolerances.CENTRED * sd).all())


def _cohort_influences(
    cohort: RiskSets,
    imputed: Floats,
    efron: bool,
    intervals: Floats | None,
    check: Callable[[Step, CoxOutcome], None],
    start: Floats | None,
) -> tuple[Floats, Floats | None]:
    """The influences of the unweighted fit to the imputed cohort, on β and on Λ0."""
    start = np.zeros(imputed.shape[1]) if start is None else start  # for the quicker approach
    outcome = fit_cox(PartialLikelihood(cohort, imputed, np.ones(len(imputed)), efron), start)
    check("imputed cohort", outcome)
    fit = outcome.fit
    if outcome.runaway.any():
        fit = CoxFit(fit.state, fit.beta, fit.free & ~outcome.runaway)
    on_beta = fit.derivatives().total()
    if intervals is None or not len(intervals):
        return on_beta, None
    # Taken at the mean covariates: beside the influences on β, that spans the same space as at 0.
    baseline = BaselineHazard.of(cohort, imputed, np.ones(len(imputed)), fit.beta, efron)
    z, a = baseline.derivatives(intervals)
    return on_beta, (z + a).formed() - on_beta @ baseline.cumulative(intervals)[1].T
