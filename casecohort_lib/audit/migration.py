"""What results of format 1 lack, and which of their numbers this release gives otherwise."""

from casecohort_lib.config.settings import Settings
from casecohort_lib.study.tables import Table, text

_ADDED = {
    "estimates": {"caution": ""},
    "pooled": {"quantity": "log_hr", "caution": ""},
    "scan": {"group": "", "caution": ""},
}
"""Columns that came later, with the value that all earlier rows have."""

_HAZARDS = ("cumulative_hazard", "pure_risk")


def with_added_columns(name: str, table: Table) -> Table:
    for column, value in _ADDED.get(name.rpartition("/")[2], {}).items():
        if column not in table.names:
            table.frame[column] = text([value] * len(table.frame))
    return table


def former_caution(quantity: str, efron: bool) -> str:
    """For an estimate of format 1."""
    wrong = efron and quantity in _HAZARDS
    return "an earlier release gave it by Breslow's hazard, which is too low with ties" * wrong


def efron_correction(settings: Settings) -> str | None:
    """For an analysis in results of format 1."""
    if not (settings.method.efron and settings.risk.intervals):
        return None
    return (
        f"Analysis {settings.name!r} has 'ties: efron', for which the release that made these "
        "results took Breslow's baseline hazard. That has been corrected: where events are tied, "
        "the stored hazards and risks are too low. Run the study again."
    )


def fragility_correction(name: str) -> str:
    return (
        f"Analysis {name!r} has fragile estimates, which the release that made these results did "
        "not look for. They now stay out of pools and q-values, so those differ; each fit is as it "
        "was. Run the study again."
    )
