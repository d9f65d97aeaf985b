"""Which of a file's columns an analysis reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

from casecohort_lib.config.settings import Intake
from casecohort_lib.errors import Findings
from casecohort_lib.study.intake.slips import likely_copies, likely_identifiers
from casecohort_lib.study.intake.wanted import (
    Wanted,
    design_columns,
    matching_markers,
    outcome_columns,
)


@dataclass(frozen=True)
class ColumnsToRead:
    """The columns that the config names, and a few whose names betray repeated people."""

    wanted: Wanted
    fixed: list[str]  # who is analysed, how they were sampled and followed: alike in every copy
    identifiers: list[str]  # named like one, where the config has no `id`
    copies: list[str]  # named as imputation software names its copies, with no `imputations`
    names: list[str]  # all of them

    @classmethod
    def of(cls, intake: Intake, in_file: Sequence[str], findings: Findings) -> "ColumnsToRead":
        """From the config and the file's headers alone. Faults in formulas go to `findings`."""
        selection = intake.selection
        markers = intake.scan.columns or []
        if intake.scan.pattern is not None:
            markers = matching_markers(intake.scan.pattern, list(in_file))
        wanted = Wanted.of(intake, markers, findings)
        design = design_columns(intake)
        fixed = [*design["id"], *outcome_columns(intake, findings), *chain(*design.values())]
        anonymous = selection.id is None and intake.sampling.sets is None
        identifiers = likely_identifiers(in_file) if anonymous else []
        copies = [name for name in likely_copies(in_file) if name not in fixed]
        if selection.imputations is not None:
            copies = []
        names = [
            *fixed,
            *intake.terms.baseline_strata,
            *wanted.variables,
            *wanted.predictions.values(),
            *wanted.markers,
            *filter(None, [selection.imputations]),
            *identifiers,
            *copies,
        ]
        return cls(wanted, fixed, identifiers, copies, names=list(dict.fromkeys(names)))
