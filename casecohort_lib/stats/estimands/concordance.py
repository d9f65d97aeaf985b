"""Harrell's C-index, with each pair weighted wᵢwⱼ and the score held fixed."""

import numpy as np

from casecohort_lib.stats.arrays import Floats, Ints, group_sums
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.estimands import Estimand
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.spans import Spans

_TIED_SCORES = 1e-13  # of a score's size: equal covariates may give scores that differ by rounding


def concordance(
    risk_sets: RiskSets, weights: Floats, score: Floats, intervals: Floats, episodes: Episodes
) -> Estimand:
    """The C-index in each interval, from weights and scores (rows,). A high score is a high risk.

    A pair is a case inside the interval and a row at risk in its stratum that is no case then.
    With no pair, the index is NaN.
    """
    rows = np.flatnonzero(weights > 0)
    assert np.isfinite(score[rows]).all(), "everyone who has weight needs a score"
    weight = weights[rows]
    rank = _ranks(score[rows])
    case = risk_sets.follow_up.case[rows]
    stop = risk_sets.stop[rows] - case  # a row is compared at the event times [first, stop)
    first = 0 * stop if risk_sets.first is None else np.minimum(risk_sets.first[rows], stop)
    spans = Spans(first, stop, len(risk_sets.times))
    cases = np.flatnonzero(case)
    time = stop[cases]
    others = spans.totals(iter([weight]), 1)[time, 0]
    outranked = _below(
        position=np.r_[first, stop],
        rank=np.r_[rank, rank],
        weight=np.r_[weight, -weight],
        first=np.zeros_like(time),
        stop=time + 1,
        limit=rank[cases],
    )
    value = np.full(len(intervals), np.nan)
    z = np.zeros((len(weights), len(intervals)))
    for at, inside in enumerate(risk_sets.inside(intervals).T):
        counted = weight[cases] * inside[time]
        if (pairs := counted @ others) == 0:
            continue
        value[at] = np.clip(counted @ outranked / pairs, 0, 1)
        met = spans.integrals(group_sums(counted, time, len(inside))[:, None])[:, 0]
        pull = (1 - value[at]) * met - _below(time, rank[cases], counted, first, stop, rank)
        pull[cases] += (outranked - value[at] * others) * inside[time]
        z[rows, at] = pull / pairs
    return Estimand(value, episodes.sums(z))


def _ranks(score: Floats) -> Ints:
    values, place = np.unique(score, return_inverse=True)
    size = np.abs(values[1:]) + (np.median(np.abs(values)) if len(values) else 0)
    return np.asarray(np.cumsum(np.r_[0, np.diff(values) > _TIED_SCORES * size])[place])


def _below(
    position: Ints, rank: Ints, weight: Floats, first: Ints, stop: Ints, limit: Ints
) -> Floats:
    """For each query, the weight of points at [first, stop) that rank below its limit, ties half.

    A wavelet matrix: the points are parted by one bit of their rank at a time, from the highest,
    and each query's range follows those that agree with its limit so far.
    """
    order = np.argsort(position, kind="stable")
    rank, weight = rank[order], weight[order]
    ends = np.searchsorted(position[order], np.stack([first, stop]))
    total = np.zeros(len(limit))
    for bit in reversed(range(int(max(rank.max(initial=0), limit.max(initial=0))).bit_length())):
        low, high = (rank >> bit) & 1 == 0, (limit >> bit) & 1 == 1
        sums = np.cumsum(np.r_[0, weight * low])[ends]
        total += high * (sums[1] - sums[0])
        lows = np.cumsum(np.r_[0, low])[ends]
        ends = np.where(high, np.count_nonzero(low) + ends - lows, lows)
        rank, weight = np.r_[rank[low], rank[~low]], np.r_[weight[low], weight[~low]]
    sums = np.cumsum(np.r_[0, weight])[ends]
    return np.asarray(total + (sums[1] - sums[0]) / 2)
