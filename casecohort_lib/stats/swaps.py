"""The risk sets of Borgan's estimator III, where a case takes the place of a subcohort member."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats, Ints, group_sums
from casecohort_lib.stats.designs.stratified import Strata
from casecohort_lib.stats.risk_sets import RiskSets
from casecohort_lib.stats.spans import Spans


def stand_ins(subcohort: Strata, seed: int, id_order: Ints | None = None) -> Ints:
    """For each person, the subcohort member who leaves a risk set if that person joins it.

    One is drawn for each stratum. In a stratum with no member, each stands for themselves.

    `id_order` lists the people by identifier, so that the order of the rows plays no part.
    """
    if id_order is None:
        id_order = np.arange(len(subcohort.member))
    # One order for all the members: labels then play no part, and losing another changes nothing.
    members = np.random.default_rng(seed).permutation(id_order[subcohort.member[id_order]])
    members = members[subcohort.drawn[members]]
    strata, firsts = np.unique(subcohort.stratum[members], return_index=True)
    chosen = np.full(len(subcohort.kappa), -1)
    chosen[strata] = members[firsts]
    stand_in = chosen[subcohort.stratum]
    return np.where(stand_in < 0, np.arange(len(stand_in)), stand_in)


class _Pieces(Spans):
    """Spans of which each row may have several."""

    def __init__(self, first: Ints, stop: Ints, size: int, row: Ints, rows: int) -> None:
        super().__init__(first, stop, size)
        self._row, self._rows = row, rows

    def totals(self, values: Iterator[Floats], count: int) -> Floats:
        return super().totals((column[self._row] for column in values), count)

    def integrals(self, increments: Floats) -> Floats:
        return group_sums(super().integrals(increments), self._row, self._rows)


@dataclass(frozen=True)
class _Swapped(RiskSets):
    """A risk set for each case, so that `times` repeats tied ones."""

    pieces: _Pieces
    place: Ints

    @cached_property
    def spans(self) -> Spans:
        return self.pieces

    @cached_property
    def case_time(self) -> Ints:
        return self.place


def swapped(risk_sets: RiskSets, member: Bools, person: Ints, stand_in: Ints) -> RiskSets:
    """Risk sets in which a case outside the subcohort replaces their stand-in, at their own event.

    The arrays are over rows. Each of several tied cases sees the subcohort with its own swap.
    """
    cases = risk_sets.cases
    count = len(cases)
    order = np.argsort(risk_sets.case_time, kind="stable")
    time = risk_sets.case_time[order]
    place = np.argsort(order)
    stop = time.searchsorted(risk_sets.stop)
    first = 0 * stop if risk_sets.first is None else time.searchsorted(risk_sets.first)
    outside, own = cases[~member[cases]], place[~member[cases]]
    first[outside], stop[outside] = own, own + 1

    # With the people laid end to end on one axis, cut each gap out of the span that holds it.
    rows = np.flatnonzero(member & (first < stop))
    origin = person * (count + 1)
    rows = rows[np.argsort(origin[rows] + first[rows])]
    starts, ends = origin[rows] + first[rows], origin[rows] + stop[rows]
    gaps = stand_in[outside] * (count + 1) + own
    holder = starts.searchsorted(gaps, "right") - 1
    inside = gaps < np.append(ends, 0)[holder]
    gaps = gaps[inside]
    row = rows[np.sort(np.r_[: len(rows), holder[inside]])]
    starts, ends = np.sort(np.r_[starts, gaps + 1]), np.sort(np.r_[ends, gaps])
    pieces = _Pieces(
        first=np.r_[starts - origin[row], own],
        stop=np.r_[ends - origin[row], own + 1],
        size=count,
        row=np.r_[row, outside],
        rows=len(member),
    )
    times, strata = risk_sets.times[time], risk_sets.time_stratum[time]
    return _Swapped(risk_sets.follow_up, times, strata, first, stop, cases, pieces, place)
