"""The user's tables on their way in, and person-level tables on their way back."""

from contextlib import suppress
from typing import Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa

from casecohort_lib.errors import InputError
from casecohort_lib.stats.arrays import Ints
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.tables import Tables, copies_of, groups_of

IndexChoice: TypeAlias = Literal["frame", "position"]
"""What person-level tables are indexed by: the user's own index, or 0, 1, 2 and so on."""

_OF_ROWS = ("cohort", "imputed")
_OF_PEOPLE = ("auxiliaries", "influences")
_OF_PHASE_TWO = ("design_weights", "calibrated_weights")


@runtime_checkable
class ArrowTable(Protocol):
    """Any table that speaks Arrow, as those of Polars and PyArrow do."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


def as_frame(table: object, taker: str) -> pd.DataFrame:
    """The user's table as a pandas frame. `taker` is the function to name if it is no table."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, ArrowTable):
        with suppress(pa.ArrowException, TypeError):  # a single column speaks Arrow too
            arrow = pa.table(table)
            # Whole numbers stay whole beside a gap, as long identifiers must.
            whole = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
            frame: pd.DataFrame = arrow.to_pandas(date_as_object=False, types_mapper=whole.get)
            return frame
    raise InputError(
        f"{taker} takes a pandas DataFrame, or a Polars or Arrow table, not {type(table).__name__}."
    )


def source_rows(name: str, tables: Tables) -> Ints | None:
    """For each row of the named table, its position in the user's. None if it is not of people.

    A person with several rows there has the position of their last.
    """
    if name not in (*_OF_ROWS, *_OF_PEOPLE, *_OF_PHASE_TWO) or tables[name].frame.empty:
        return None
    origin = tables["cohort"].origin
    assert origin is not None
    own = {"cohort": tables["cohort"], "origin": origin, "table": tables[name]}
    found = []
    for group in (groups_of(own) or {"": own}).values():
        for copy in copies_of(group).values():
            cohort = Cohort.of(copy)
            rows = copy["origin"].column("row")
            if name not in _OF_ROWS:
                rows = cohort.rows.episodes.last(rows)
            if name in _OF_PHASE_TWO:
                rows = rows[cohort.sample.positions][cohort.sample.people.measured]
            found.append(rows)
    return np.concatenate(found)
