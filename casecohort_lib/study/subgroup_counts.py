"""How many people and cases stand behind the estimates of each subgroup, and of each group."""

from collections.abc import Iterator
from dataclasses import dataclass

from casecohort_lib.config.keys import Subgroups
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.study.cohort import Cohort


@dataclass(frozen=True)
class SubgroupCount:
    """Unweighted, among those analysed. Without a `factor` and a `level`, it counts them all."""

    factor: str
    level: str
    subjects: int
    cases: int


def subgroup_counts(cohort: Cohort, subgroups: Subgroups | None) -> Iterator[SubgroupCount]:
    """Everyone who is analysed, then each level of each modifier.

    Whoever lacks a modifier on any row is in none of its levels, as in the subgroups' fit. Someone
    whose modifier changes with time counts in each level that they are ever in.
    """
    rows = cohort.sample.rows

    def counted(factor: str, level: str, inside: Bools) -> SubgroupCount:
        return SubgroupCount(
            factor=factor,
            level=level,
            subjects=int(rows.episodes.any(inside).sum()),
            cases=int(rows.follow_up.case[inside].sum()),
        )

    yield counted("", "", cohort.sample.analysed_rows)
    for modifier in subgroups.by if subgroups else ():
        columns = cohort.about.groupings[modifier].expression.needed_columns
        known = cohort.without(cohort.sample.lacking(columns)).sample.analysed_rows
        groups = cohort.grouping(modifier)
        for at, level in enumerate(groups.levels):
            yield counted(modifier, level, known & (groups.codes == at))
