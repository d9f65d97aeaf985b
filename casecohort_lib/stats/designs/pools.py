"""Who could have been drawn as a control for whom, without a people × cases array."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Bools, Floats, Ints, group_sums
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.spans import Spans


class Run(NamedTuple):
    """With the pools in one order, some people each stand in a span of consecutive ones."""

    place: Ints  # of each pool in that order
    people: Ints  # one for each span
    spans: Spans


class _Window(NamedTuple):
    """One condition: a row of follow-up meets it for the pools with low ≤ rank < high."""

    rank: Ints
    low: Ints
    high: Ints


@dataclass(frozen=True)
class Matching:
    """How controls were drawn. Arrays are over people, and `follow_up` is over their rows.

    Each index case has a pool: whoever is at risk at the end of that case's follow-up, in the same
    cell and within every caliper. The cases and baseline strata of `follow_up` play no part.
    """

    follow_up: FollowUp
    index_case: Bools
    controls: Floats  # how many were drawn, read at the index cases
    cell: Ints  # from 0, one for each combination of the columns that are matched exactly
    calipers: Floats  # (people, c), all finite
    widths: Floats  # (c,)
    episodes: Episodes = field(default_factory=Episodes)

    def take(self, people: Ints) -> "Matching":
        """The matching among some people, whose positions are given in increasing order.

        The pools stay the same if every index case is among them.
        """
        episodes, rows = self.episodes.take(people)
        return Matching(
            self.follow_up.take(rows),
            self.index_case[people],
            self.controls[people],
            self.cell[people],
            self.calipers[people],
            self.widths,
            episodes,
        )

    @cached_property
    def drawn(self) -> Floats:
        """The number m of controls that were drawn from each pool."""
        return self.controls[self.index_case]

    def runs(self, among: Bools) -> Iterator[Run]:
        """Which of the marked people stand in which pools, for `pool_totals` and `person_totals`.

        Each pair of a pool and a person in it, its own case included, is in exactly one run.
        """
        person = self.episodes.spread(np.arange(len(among)))
        rows = np.flatnonzero(among[person])
        windows = [*map(self._caliper, self.calipers.T, self.widths), self._at_risk()]
        cell = self.cell.astype(np.intp, copy=False)
        for run in _runs(rows, cell[person[rows]], cell[self.index_case], windows):
            yield run._replace(people=person[run.people])

    def _caliper(self, values: Floats, width: float) -> _Window:
        if not np.isfinite(values).all():
            raise ValueError("A caliper needs everyone's value.")
        levels, rank = np.unique(values[self.index_case], return_inverse=True)
        values = self.episodes.spread(values)
        reach = width + tolerances.ON_CALIPER * (np.abs(values) + width)
        return _Window(
            rank, levels.searchsorted(values - reach), levels.searchsorted(values + reach, "right")
        )

    def _at_risk(self) -> _Window:
        case = np.zeros(len(self.follow_up.exit), dtype=bool)
        case[self.episodes.last(np.arange(len(case)))[self.index_case]] = True
        risk_sets = RiskSets.of(replace(self.follow_up, case=case, stratum=None, strata=1))
        first = 0 * risk_sets.stop if risk_sets.first is None else risk_sets.first
        return _Window(risk_sets.case_time, first, risk_sets.stop)


def _runs(rows: Ints, group: Ints, pool_group: Ints, windows: Sequence[_Window]) -> Iterator[Run]:
    """A range tree, for rows that are known to match the pools of their group so far.

    Sorted by group and rank, the pools that meet the first condition are a span. That is cut into
    blocks of 1, 2, 4 ... pools, which are the groups for the next condition.
    """
    (rank, low, high), *rest = windows
    width = len(rank) + 1
    keys = pool_group * width + rank
    order = np.argsort(keys)
    keys, place = keys[order], np.argsort(order)
    first, stop = (keys.searchsorted(group * width + end[rows]) for end in (low, high))
    while (some := first < stop).any():
        rows, first, stop = rows[some], first[some], stop[some]
        if not rest:
            yield Run(place, rows, Spans(first, stop, len(place)))
            return
        left, right = np.flatnonzero(first & 1), np.flatnonzero(stop & 1)
        blocks = np.concatenate([first[left], stop[right] - 1])
        yield from _runs(np.concatenate([rows[left], rows[right]]), blocks, place, rest)
        first, stop, place = (first + 1) >> 1, stop >> 1, place >> 1


def pool_totals(runs: Iterable[Run], values: Floats, pools: int) -> Floats:
    """Each pool's sum of values (people, k) over those who stand in it: (pools, k)."""
    totals = np.zeros((pools, values.shape[1]))
    for place, people, spans in runs:
        totals += spans.totals((column[people] for column in values.T), values.shape[1])[place]
    return totals


def person_totals(runs: Iterable[Run], values: Floats, people: int) -> Floats:
    """Each person's sum of values (pools, k) over the pools that they stand in: (people, k)."""
    totals, ordered = np.zeros((people, values.shape[1]), order="F"), np.empty(values.shape)
    for run in runs:
        ordered[run.place] = values
        totals += group_sums(run.spans.integrals(ordered), run.people, people)
    return totals
