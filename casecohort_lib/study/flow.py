"""What goes with `flow`, the one table that every stage and the report can read."""

from pydantic import Field

from casecohort_lib.formula.model import Model
from casecohort_lib.study.privacy import PrivateNames
from casecohort_lib.study.tables import Record


class FlowAbout(Record):
    private: PrivateNames = Field(default_factory=PrivateNames)
    labels: dict[str, str] = Field(default_factory=dict)  # the file's own, by column
    model: Model | None = None
    causes: dict[str, Model] = Field(default_factory=dict)  # with a formula of their own
    # Columns that a further estimate alone reads, and that some who are analysed lack.
    further_losses: list[str] = Field(default_factory=list)
