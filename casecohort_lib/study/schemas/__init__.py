"""What must be true of every table that a stage hands on. docs/outputs.md explains the columns."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import pandas as pd

from casecohort_lib.errors import CaseCohortError
from casecohort_lib.study.schemas.design import OF_CALIBRATION, OF_THE_DESIGN
from casecohort_lib.study.schemas.results import (
    OF_CURVES,
    OF_DESCRIPTIONS,
    OF_SCANS_AND_POOLS,
    OF_THE_FIT,
)
from casecohort_lib.study.schemas.rules import (
    EACH_PERSON_ONCE,
    NOT_NEGATIVE,
    PROBABILITY,
    TEXT,
    Schema,
    Values,
)


def _with(schema: Schema, **columns: Values) -> Schema:
    """The same, with these columns added or in place of their namesakes."""
    return replace(schema, columns={**schema.columns, **columns})


_STRATA = OF_THE_DESIGN["strata"]
SCHEMAS: dict[str, Schema] = {
    **OF_THE_DESIGN,
    **OF_CALIBRATION,
    **OF_THE_FIT,
    **OF_CURVES,
    **OF_DESCRIPTIONS,
    **OF_SCANS_AND_POOLS,
    "counts": replace(_STRATA, columns={"analysis": TEXT, **_STRATA.columns}),
}
"""By the table's name. A scan's `scan/fits-3` is under 'fits'."""

_MAY_STAY_AT_SITE = NOT_NEGATIVE.or_missing
_OF_SITES = SCHEMAS | {
    "scan": _with(
        SCHEMAS["scan"], subjects=_MAY_STAY_AT_SITE, cases=_MAY_STAY_AT_SITE, lost=_MAY_STAY_AT_SITE
    ),
    "ratio_curves": _with(SCHEMAS["ratio_curves"], share=PROBABILITY.or_missing),
    # Each count is blurred apart from the others, so they are in no order.
    "flow": Schema(dict.fromkeys(SCHEMAS["flow"].columns, _MAY_STAY_AT_SITE) | {"step": TEXT}),
}
# One person may be a control in several matched sets, and later a case.
_OF_MATCHED_SETS = SCHEMAS | {
    name: replace(schema, rules=[rule for rule in schema.rules if rule is not EACH_PERSON_ONCE])
    for name, schema in SCHEMAS.items()
    if EACH_PERSON_ONCE in schema.rules
}

_CHECKING = ContextVar("checking", default=True)


@contextmanager
def unchecked() -> Iterator[None]:
    """For a simulation's later replicates, whose first was checked. No analysis of data uses it."""
    token = _CHECKING.set(False)
    try:
        yield
    finally:
        _CHECKING.reset(token)


def conform(name: str, frame: pd.DataFrame, matched_sets: bool = False) -> None:
    """Raise unless the table is as its schema says. With `matched_sets`, an `id` may repeat.

    A failure is our fault, not the user's: their data was checked before it became a table.
    """
    schemas = _OF_MATCHED_SETS if matched_sets else SCHEMAS
    _raise_if_broken(name, schemas[re.sub(r".*/|-\d+$", "", name)], frame)


def conform_pooled(name: str, frame: pd.DataFrame) -> None:
    """The same for a table of `casecohort pool`, which has gaps for what stayed at the sites."""
    _raise_if_broken(name, _OF_SITES[name], frame)


def _raise_if_broken(name: str, schema: Schema, frame: pd.DataFrame) -> None:
    if _CHECKING.get() and (fault := schema.first_fault(frame)):
        raise CaseCohortError(
            f"The table {name!r} breaks its schema: {fault}. This is a fault in "
            "casecohort: please report it."
        )


def empty_frame(table: str) -> pd.DataFrame:
    """A table with no rows, and with the columns that it always has, in their order and types."""
    return SCHEMAS[table].empty.copy()
