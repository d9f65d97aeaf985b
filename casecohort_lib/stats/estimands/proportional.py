"""Checks of proportional hazards: does a coefficient drift with time?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Floats, Ints, group_sums, product
from casecohort_lib.stats.cox import CoxFit, Derivatives
from casecohort_lib.stats.estimands import Estimand
from casecohort_lib.stats.sample import Sample


def time_trend_scores(sample: Sample, fit: CoxFit) -> Estimand:
    """For each term, the score of adding term × time, which tests proportional hazards.

    The score's influence is its derivative in a subject's weight, less what passes through β.
    0 where events fall at one time alone.
    """
    state = fit.state
    model = state.model
    time = model.risk_sets.times
    time = time - np.average(time[model.case_time], weights=model.event_weights)
    if len(np.unique(time[model.case_time])) < 2:
        time *= 0
    timed = state.schoenfeld * time[model.case_time, None]
    through_beta = fit.inverse_information @ state.timed_information(time)
    derivatives = Derivatives(
        model,
        state.risk_residuals(time) - product(state.risk_residuals(), through_beta),
        timed - state.schoenfeld @ through_beta,
    )
    return sample.estimand(model.event_weights @ timed, derivatives)


def apart_from_margins(fit: CoxFit, terms: Ints, margins: Sequence[list[list[int]]]) -> Floats:
    """Combinations (tested terms, all terms) of the scores that no origin or reference moves.

    A product x·z gains a multiple of z when x is shifted. So it is tested less its regression on
    its margins, each of which is given as the columns that add up to it.
    """
    information, scale = fit.state.information, fit.state.model.scale
    directions = np.eye(len(scale))[terms]
    for direction, own in zip(directions, margins, strict=True):
        if own:
            lower = np.array([np.eye(len(scale))[each].sum(axis=0) * scale for each in own])
            lower /= np.linalg.norm(lower, axis=1, keepdims=True)
            gram, cross = lower @ information @ lower.T, lower @ information @ direction
            direction -= np.linalg.lstsq(gram, cross)[0] @ lower
    return directions


@dataclass(frozen=True)
class BinnedResiduals:
    """Scaled Schoenfeld residuals plus β, averaged in bins of time: β(t), roughly."""

    time: Floats  # (bins,), the mean event time
    events: Ints
    coefficient: Floats  # (bins, terms)
    std_error: Floats  # from the spread of residuals inside the bin; for the eye, not for tests


def binned_residuals(fit: CoxFit, most: int = 10, least_events: int = 10) -> BinnedResiduals:
    """Each coefficient's course over time, in at most `most` bins.

    Bins hold about equally many events, and at least `least_events`, so that none shows a person.
    """
    model = fit.state.model
    time, weights = model.risk_sets.times[model.case_time], model.event_weights
    bins = min(most, len(time) // least_events)
    if not bins:
        nothing = np.empty((0, len(fit.beta)))
        return BinnedResiduals(np.empty(0), np.empty(0, dtype=np.intp), nothing, nothing)
    # Tied events stay together, so a bin is closed at the first new time after it has filled.
    ordered = np.sort(time)
    edges, start = [], 0
    while (stop := start + len(time) // bins) <= len(time) - least_events:
        start = int(np.searchsorted(ordered, ordered[stop - 1], "right"))
        if len(time) - start >= least_events:
            edges.append(ordered[start])
    group = np.searchsorted(edges, time, "right")
    bins = len(edges) + 1
    scaled = fit.state.schoenfeld @ fit.inverse_information * (weights.sum() / model.scale)
    share = (weights / group_sums(weights, group, bins)[group])[:, None]
    mean = group_sums(scaled * share, group, bins)
    variance = group_sums(((scaled - mean[group]) * share) ** 2, group, bins)
    centre = group_sums(time * share[:, 0], group, bins)
    return BinnedResiduals(centre, np.bincount(group), mean + fit.beta, np.sqrt(variance))
