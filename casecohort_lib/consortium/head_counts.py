"""Counts a unit's people, of whom one may have several rows, or be in several matched sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from casecohort_lib.data.values.variables import Category
from casecohort_lib.formula.model import Factor
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.cohort import Cohort


def _person_of_each_row(cohort: Cohort) -> Ints:
    if cohort.about.scheme == "sets":
        return np.asarray(cohort.people.ids.factorize()[0])
    return np.asarray(cohort.rows.episodes.spread(np.arange(len(cohort.people))))


class Persons(NamedTuple):
    """For each person in a unit's domain: whether a case, in the subcohort, and complete."""

    case: Bools
    member: Bools
    complete: Bools

    @classmethod
    def of(cls, cohort: Cohort) -> "Persons":
        people = cohort.people
        who = cohort.rows.episodes.last(_person_of_each_row(cohort))
        inside = np.unique(who if people.domain is None else who[people.domain])

        def ever(marks: Bools) -> Bools:
            return np.asarray((np.bincount(who, marks) > 0)[inside])

        return cls(ever(people.case), ever(people.member), ever(people.complete))


class HeadCounter:
    """Counts the people who are analysed. Every array that it takes is over the sample's rows."""

    def __init__(self, cohort: Cohort) -> None:
        self.rows = cohort.sample.analysed_rows
        self._sample = cohort.sample
        self._person = _person_of_each_row(cohort)[cohort.sample.row_positions]

    @classmethod
    def having(cls, cohort: Cohort, columns: Sequence[str]) -> "HeadCounter":
        """For a further estimate, which loses the people who lack its columns."""
        return cls(cohort.without(cohort.sample.lacking(columns)))

    def among(self, marks: Bools) -> int:
        """The people with a marked row."""
        return int(np.count_nonzero(np.bincount(self._person[marks & self.rows])))

    def in_levels(self, groups: Category) -> Ints:
        """The people in each level."""
        return np.array([self.among(groups.codes == at) for at in range(len(groups.levels))])

    def of_factor(self, factor: Factor) -> Ints:
        """The people in each level of a model's category."""
        groups = factor.value(self._sample.rows.variables)
        assert isinstance(groups, Category)
        return self.in_levels(groups)

    def in_periods(self, cuts: Sequence[float], event: Bools) -> Ints:
        """The people with this event in each period. With no cut there is one period."""
        exits = self._sample.rows.follow_up.exit
        period = np.searchsorted(just_after(np.array(cuts, dtype=float)), exits)
        return np.array([self.among(event & (period == at)) for at in range(len(cuts) + 1)])

    def usual(self, values: Floats) -> Floats:
        """Each column's median, which is the value that nearly everyone has, if there is one."""
        return np.asarray(np.median(values[self.rows], axis=0))
