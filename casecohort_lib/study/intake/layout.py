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
from casecohort_lib.study.cohort import CohortAbout
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.tables import Table, stack_copies, stack_groups, text


@dataclass(frozen=True)
class Layout:
    """Which of the stacked rows go to each group of `by`, and to each imputed copy in it."""

    groups: dict[str, Ints] | None  # the rows of the first copy
    copies: list[str]
    size: int  # of one copy

    @classmethod
    def of(cls, group: Category | None, copies: list[str], size: int) -> "Layout":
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
        """From the table of each part's rows; None stands for them all."""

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
    if rows is not None:
        columns = {name: values[rows] for name, values in columns.items()}
        if about.sizes is not None and about.grouped:
            about = about.model_copy(update={"sizes": about.sizes.reached_by(columns["stratum"])})
    frame = {k: v.to_pandas() if isinstance(v, Category) else v for k, v in columns.items()}
    return Table.of(frame, about)


def flow_table(intake: Intake, subjects: Subjects, complete: Bools, about: FlowAbout) -> Table:
    """How many people remain after each exclusion. `complete` is over the file's people."""
    steps = {"In the data": np.ones_like(complete), "With follow-up": subjects.followed}
    if intake.selection.subset is not None and subjects.domain is None:
        steps["In the subset"] = subjects.followed & subjects.in_subset
    before_window = len(steps)
    if intake.outcome.follow_up is not None:
        steps["In the window of follow-up"] = subjects.included
    if intake.sampling.is_sampled:
        step = "Subcohort and cases" if intake.sampling.subcohort else "Sampled"
        steps[step] = subjects.included & subjects.measured
    if subjects.domain is not None:
        steps["In the subset"] = subjects.included & subjects.measured & (subjects.domain == 1)
        complete = complete & steps["In the subset"]
    steps["With every covariate"] = complete
    cases = [subjects.case_in_file, *[subjects.case_as_drawn] * (before_window - 1)]
    cases += [subjects.case] * (len(steps) - before_window)
    member, count = subjects.member, np.count_nonzero
    counts = [
        (count(left), count(left & member), count(left & case), count(left & case & member))
        for left, case in zip(steps.values(), cases, strict=True)
    ]
    names = ("subjects", "subcohort", "cases", "subcohort_cases")
    return Table.of(
        {"step": text(list(steps)), **dict(zip(names, np.array(counts).T, strict=True))}, about
    )
