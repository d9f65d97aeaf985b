"""The tables of `validate`: the cohort in its groups and copies, and the flow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from casecohort_lib import limits
from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import InputError
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.study.cohort_about import CohortAbout
from casecohort_lib.study.flow import FlowAbout, Remaining, Step, Undecided
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.tables import Table, Worded, stack_copies, stack_groups


@dataclass(frozen=True)
class Layout:
    """Which of the stacked rows go to each group of `by`, and to each imputed copy in it."""

    groups: dict[str, Ints] | None  # the rows of the first copy
    copies: list[str]
    size: int  # of one copy

    @classmethod
    def of(cls, group: Category | None, copies: list[str], size: int) -> "Layout":
        """From the `group` of each of a copy's `size` rows, which is None without `by`."""
        if group is None:
            return cls(None, copies, size)
        if len(group.levels) > limits.GROUPS:
            raise InputError(
                f"'by' makes {len(group.levels):,} groups, and there may be {limits.GROUPS:,}. "
                "Use 'baseline_strata', or a coarser column."
            )
        rows = np.split(np.argsort(group.codes, kind="stable"), np.cumsum(group.counts()))
        return cls(dict(zip(group.levels, rows, strict=False)), copies, size)

    def table(self, part: Callable[[Ints | None], Table]) -> Table:
        """Make a table for each group and copy, and stack them.

        `part` makes the table of the rows at the given positions, or of all rows if it is given
        None.
        """

        def of_group(rows: Ints | None) -> Table:
            if not self.copies:
                return part(rows)
            first = np.arange(self.size) if rows is None else rows
            return stack_copies(
                {c: part(first + at * self.size) for at, c in enumerate(self.copies)}
            )

        if self.groups is None:
            return of_group(None)
        return stack_groups({name: of_group(rows) for name, rows in self.groups.items()}, {})


def cohort_part(columns: Mapping[str, Any], about: CohortAbout, rows: Ints | None) -> Table:
    """The table `cohort` for the rows at these positions, or for all rows if `rows` is None."""
    if rows is not None:
        columns = {name: values[rows] for name, values in columns.items()}
        if about.sizes is not None and about.grouped:
            about = about.model_copy(update={"sizes": about.sizes.reached_by(columns["stratum"])})
    frame = {k: v.to_pandas() if isinstance(v, Category) else v for k, v in columns.items()}
    return Table.of(frame, about)


def count_undecided(subjects: Subjects) -> Undecided:
    """Those in the sample who lack a column of a subset that is analysed as a domain."""
    if subjects.domain is None:
        return Undecided()
    lost = subjects.included & subjects.measured & np.isnan(subjects.domain)
    return Undecided(people=int(lost.sum()), cases=int((lost & subjects.case).sum()))


def flow_table(intake: Intake, subjects: Subjects, complete: Bools, about: FlowAbout) -> Table:
    """How many people remain after each exclusion. `complete` is over the file's people."""
    included = subjects.included
    domain = subjects.domain
    # Each step has who remains, and who is a case: an event outside the window makes none.
    steps: dict[Remaining, tuple[Bools, Bools]] = {
        "in_data": (np.ones_like(complete), subjects.case_in_file),
        "followed": (subjects.followed, subjects.case_as_drawn),
    }
    if intake.selection.subset is not None and domain is None:
        steps["in_subset"] = subjects.followed & subjects.in_subset, subjects.case_as_drawn
    if intake.outcome.follow_up is not None:
        steps["in_window"] = included, subjects.case
    if intake.sampling.is_sampled:
        who: Remaining = "subcohort_and_cases" if intake.sampling.subcohort else "sampled"
        steps[who] = included & subjects.measured, subjects.case
    if domain is not None:
        inside = included & subjects.measured & (domain == 1)
        steps["in_domain"] = inside, subjects.case
        complete = complete & inside
    steps["complete"] = complete, subjects.case
    member = subjects.member
    count = np.count_nonzero
    columns = {
        "subjects": np.array([count(left) for left, _ in steps.values()]),
        "subcohort": np.array([count(left & member) for left, _ in steps.values()]),
        "cases": np.array([count(left & case) for left, case in steps.values()]),
        "subcohort_cases": np.array([count(left & case & member) for left, case in steps.values()]),
    }
    return Table.of({"step": Worded([Step(who) for who in steps]), **columns}, about)
