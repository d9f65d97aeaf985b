"""How many people and cases stand behind the estimates of each subgroup, and of each group."""

from collections.abc import Iterator
from dataclasses import dataclass

from casecohort_lib.config.keys import Subgroups
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.group_sizes import known_levels, one_level, people_in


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
    analysed = cohort.sample.analysed_rows
    groupings = [("", one_level(cohort))]
    groupings += [
        (name, known_levels(cohort, name)) for name in (subgroups.by if subgroups else ())
    ]
    for factor, groups in groupings:
        subjects = people_in(groups, analysed, rows.episodes)
        cases = people_in(groups, analysed & rows.follow_up.case, rows.episodes)
        for at, level in enumerate(groups.levels):
            yield SubgroupCount(factor, level, int(subjects[at]), int(cases[at]))
