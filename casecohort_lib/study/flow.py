"""The flow of people, the one table that every stage and the report can read."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from pydantic import Field

from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.study.privacy import PrivateNames
from casecohort_lib.study.tables import Record

Remaining: TypeAlias = Literal[
    "in_data",
    "followed",
    "in_subset",
    "in_window",
    "subcohort_and_cases",
    "sampled",
    "in_domain",
    "complete",
    "in_analysis",
]

STEP_WORDS: dict[Remaining, str] = {
    "in_data": "In the data",
    "followed": "With follow-up",
    "in_subset": "In the subset",
    "in_window": "In the window of follow-up",
    "subcohort_and_cases": "Subcohort and cases",
    "sampled": "Sampled",
    "in_domain": "In the subset",  # one that only the sample shows
    "complete": "With every covariate",
    "in_analysis": "In the analysis",  # the first count that a bundle gives
}


@dataclass(frozen=True)
class Step:
    """Who remains after one exclusion. The column `step` is `str` of this."""

    who: Remaining
    kind: Literal["step"] = "step"

    def __str__(self) -> str:
        return STEP_WORDS[self.who]


class Blanked(Record):
    """The values of one column that one code under `missing_values` made missing."""

    column: str
    code: str  # as the config writes it
    in_file: int  # values; of imputed copies, those of the first
    sampled: int  # people in the sample who have such a value


class BelowLimit(Record):
    """The values of one column, such as '<0.2', to which `below_limit` gave a number."""

    column: str
    rule: str  # that of the column's own file: half, sqrt2 or limit
    in_file: int  # this and the next as in Blanked
    sampled: int
    unsampled: int = 0  # the others who have one, if the column is read for the whole cohort


class Undecided(Record):
    """Those in the sample of whom it is not known whether they are in a domain."""

    people: int = 0
    cases: int = 0


class FlowAbout(Record):
    """What readers' tables need to know of the analysis, beyond its settings."""

    private: PrivateNames = Field(default_factory=PrivateNames)
    labels: dict[str, str] = Field(default_factory=dict)  # the file's own, by column
    status_labels: dict[str, dict[str, str]] = Field(default_factory=dict)  # by column, then code
    imputed_copies: int = 0  # 0 also if an earlier release did not count them
    model: Model | None = None
    causes: dict[str, Model] = Field(default_factory=dict)  # with a formula of their own
    groupings: dict[str, Factor] = Field(default_factory=dict)  # as the config names them
    # Columns that a further estimate alone reads, and that some who are analysed lack.
    further_losses: list[str] = Field(default_factory=list)
    blanked: list[Blanked] = Field(default_factory=list)
    # By column, the codes that its own file's `missing_values` gives it, for `predict`.
    missing_codes: dict[str, list[str]] = Field(default_factory=dict)
    below_limit: list[BelowLimit] = Field(default_factory=list)
    spreadsheet_errors: dict[str, int] = Field(default_factory=dict)  # cells, by column
    undecided: Undecided = Field(default_factory=Undecided)
