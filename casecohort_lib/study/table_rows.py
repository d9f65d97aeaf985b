"""Builds a table from rows, for tables that are put together one row at a time."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

from casecohort_lib.study.schemas import empty_frame
from casecohort_lib.study.tables import Table

Row: TypeAlias = Mapping[str, object]
"""By column. A term, a caution and who is left out are records."""

_WORDED = ("term", "caution", "left_out")


def table_of_rows(name: str, rows: Sequence[Row], grouped: bool = False) -> Table:
    """The table with this name. A number that a row lacks is missing.

    If `grouped`, the rows name their `group`, also where the table need not have that column.
    """
    types = dict(empty_frame(name).dtypes)
    if grouped and "group" not in types:
        types = {"group": "str", **types}
    frame = pd.DataFrame(rows, columns=list(types))
    plain = {column: dtype for column, dtype in types.items() if column not in _WORDED}
    return Table.of_frame(frame.astype(plain), [column for column in _WORDED if column in types])
