"""describe: who is in each level of the model's categories, and a paper's Table 1."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from casecohort_lib.config.keys import Describe, Subgroups
from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category, is_zero_one
from casecohort_lib.errors import Findings
from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.summaries import is_lone_extreme
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.copies import mean_over_copies
from casecohort_lib.study.fitting import sample_of
from casecohort_lib.study.subgroup_counts import SubgroupCount, subgroup_counts
from casecohort_lib.study.table_one import Summary, as_zero_one, table_one
from casecohort_lib.study.tables import Table, Tables, copies_of
from casecohort_lib.study.unknown_size import size_is_unknown


@dataclass(frozen=True)
class Level:
    """Among those analysed. `low` and `high` are the cuts around a group of numbers."""

    factor: str
    level: str
    subjects: int
    cases: int
    person_time: float  # weighted
    low: float = nan
    high: float = nan
    median: float = nan


def describe(
    tables: Tables,
    findings: Findings,
    method: Method,
    describe: Describe | None,
    subgroups: Subgroups | None,
) -> dict[str, Table]:
    """The tables `levels`, `description` and `subgroup_counts`, as means of any imputed copies."""
    copies = [(Cohort.of(own), sample_of(own, method)) for own in copies_of(tables).values()]
    cohorts = [cohort for cohort, _ in copies]
    flags = set.intersection(*map(_flags, cohorts))
    levels = [Table.of_records(Level, list(_levels(*each, flags))).frame for each in copies]
    summaries = [Table.of_records(Summary, own).frame for own in table_one(copies, describe)]
    counts = [list(subgroup_counts(cohort, subgroups)) for cohort in cohorts]
    counted = [Table.of_records(SubgroupCount, own).frame for own in counts]
    return {
        "levels": Table(mean_over_copies(levels)),
        "description": Table(mean_over_copies(summaries)),
        "subgroup_counts": Table(mean_over_copies(counted)),
    }


def _flags(cohort: Cohort) -> set[str]:
    """The model's numbers that are 0 or 1 for all who are analysed."""
    return {
        name
        for name, factor in cohort.model.factors.items()
        if factor.suffixes == [""]
        and is_zero_one(factor.value(cohort.sample.rows.variables)[cohort.sample.analysed_rows])
    }


def _levels(cohort: Cohort, sample: Sample, flags: set[str]) -> Iterator[Level]:
    follow_up = cohort.sample.rows.follow_up
    episodes = cohort.sample.rows.episodes
    time = follow_up.time_at_risk(-np.inf, np.inf) * sample.row_weights
    if sample.estimator == "conditional" or size_is_unknown(cohort):
        time[:] = nan
    for name, factor in cohort.model.factors.items():
        if factor.levels is None and name not in flags:
            continue
        value = factor.value(cohort.sample.rows.variables)
        groups = value if isinstance(value, Category) else as_zero_one(value)
        numbers: Floats = np.empty(0)
        if factor.medians:
            numbers = factor.argument(cohort.sample.rows.variables)
            numbers = numbers[np.isfinite(numbers)]
        for at, level in enumerate(groups.levels):
            inside = (groups.codes == at) & cohort.sample.analysed_rows
            people = int(episodes.any(inside).sum())
            found = Level(
                factor=name,
                level=level,
                subjects=people,
                cases=int(follow_up.case[inside].sum()),
                person_time=time[inside].sum() if people >= FEWEST else nan,
            )
            if factor.medians:
                low, high = factor.ranges[level]
                median = factor.medians[at]
                if people < FEWEST or is_lone_extreme(median, numbers, FEWEST):
                    median = nan
                found = replace(found, low=low, high=high, median=median)
            yield found
