"""What stages hand one another, and how the groups of `by` share one table."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar, cast, get_type_hints

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray
from pydantic import BaseModel, ConfigDict

from casecohort_lib.errors import Notice
from casecohort_lib.stats.arrays import Floats

T = TypeVar("T")
R = TypeVar("R", bound="Record")
COPY = "imputation"
_TEXT = pd.api.types.pandas_dtype("str")


class Record(BaseModel):
    """Values that go with a table, kept as JSON. Stored tables need a default for a new field."""

    model_config = ConfigDict(frozen=True, defer_build=True)


@dataclass(frozen=True)
class Worded:
    """A column of records, such as terms or cautions. A table holds their text beside them."""

    records: Sequence[Hashable]


Column: TypeAlias = NDArray[Any] | ExtensionArray


class Table:
    """Rows, a few JSON values that go with them, and the warnings of the stage that made them.

    `records` has, for each column that was given as `Worded`, what its text was made from. Code
    reads those, and never the text.

    Stages mostly want arrays, and pandas takes a while over each frame, so columns become a frame
    only when one is asked for.
    """

    def __init__(
        self,
        rows: pd.DataFrame | Mapping[str, Any],
        meta: dict[str, Any] | None = None,
        warnings: list[Notice] | None = None,
        records: Mapping[str, Sequence[Hashable]] | None = None,
    ) -> None:
        self.meta, self.warnings, self.records = meta or {}, warnings or [], records or {}
        if isinstance(rows, dict):
            worded = {name: each.records for name, each in rows.items() if isinstance(each, Worded)}
            if worded:
                self.records = {**self.records, **worded}
                rows = rows | {name: text(list(map(str, each))) for name, each in worded.items()}
        self._rows = rows
        self._derived: dict[Hashable, Any] = {}
        self.origin: Table | None = None  # in memory alone: each row's position in the user's table

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, worded: Collection[str]) -> "Table":
        """From a frame that has records in the `worded` columns, as `with_records` gives one."""
        records = {name: frame[name].tolist() for name in worded}
        texts = {name: text(list(map(str, each))) for name, each in records.items()}
        return cls(frame.assign(**texts), records=records)

    def with_records(self) -> pd.DataFrame:
        """The frame, with the records themselves in place of their text."""
        return self.frame.assign(**{name: objects(each) for name, each in self.records.items()})

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows, with text in the columns that have records."""
        rows = self._rows
        return rows if isinstance(rows, pd.DataFrame) else pd.DataFrame(dict(rows), copy=False)

    @property
    def names(self) -> list[str]:
        """The columns' names."""
        return list(map(str, self._rows))

    @classmethod
    def of(cls, columns: pd.DataFrame | Mapping[str, Any], about: Record | None = None) -> "Table":
        """A table of these columns, and the record that goes with it."""
        if about is None:
            return cls(columns)
        table = cls(columns, about.model_dump(mode="json"))
        table.derived(type(about), lambda: about)
        return table

    def about(self, kind: type[R]) -> R:
        """The record that goes with the table, which must be of this kind."""
        return self.derived(kind, lambda: kind.model_validate(self.meta))

    @classmethod
    def of_matrix(
        cls, matrix: Floats, names: Sequence[str], about: Record | None = None
    ) -> "Table":
        """Columns are named `x:<name>`, apart from any name of ours."""
        table = cls.of({f"x:{n}": column for n, column in zip(names, matrix.T, strict=True)}, about)
        table.derived("matrix", lambda: np.asfortranarray(matrix))
        return table

    @classmethod
    def of_records(cls, kind: type[T], records: Sequence[T]) -> "Table":
        """A column for each field of a dataclass, also when there is no record."""
        columns: dict[str, Column | Worded] = {}
        for name, dtype in get_type_hints(kind).items():
            values = [getattr(record, name) for record in records]
            if dtype in (int, float, bool):
                columns[name] = np.array(values, dtype)
            else:
                columns[name] = text(values) if dtype is str else Worded(values)
        return cls(columns)

    def matrix(self) -> Floats:
        """All columns as one array (rows, columns)."""

        def stacked() -> Floats:
            first, *others = self.names
            values = self.column(first)
            matrix = np.empty((len(values), 1 + len(others)), order="F")
            for at, name in enumerate(self.names):
                matrix[:, at] = self.column(name) if at else values
            return matrix

        return self.derived("matrix", stacked)

    def column(self, name: str) -> Any:
        """A NumPy array or, for text and categories, a pandas one."""
        values = self._rows[name]
        if not isinstance(values, pd.Series):
            return values
        return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array

    def bare(self) -> "Table":
        """A copy without what was derived, for a derived value to hold without making a cycle."""
        return Table(self._rows, self.meta, records=self.records)

    def derived(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Something that follows from this table, computed once while it is in memory."""
        if key not in self._derived:
            self._derived[key] = compute()
        return cast(T, self._derived[key])

    def groups(self) -> dict[str, "Table"] | None:
        """Each group's own table, or None if the analysis has no groups."""
        return self._parts("groups")

    def copies(self) -> dict[str, "Table"] | None:
        """The same for the imputed copies, in a table of one group."""
        return self._parts("copies")

    def _parts(self, kind: str) -> dict[str, "Table"] | None:
        def split() -> dict[str, Table]:
            parts, start = {}, 0
            for name, part in self.meta[kind].items():
                own = slice(start, start + part["rows"])
                frame = self.frame.iloc[own][part["columns"]].reset_index(drop=True)
                records = {column: each[own] for column, each in self.records.items()}
                parts[name] = Table(frame, part["meta"], records=records)
                start += part["rows"]
            return parts

        return self.derived(kind, split) if kind in self.meta else None

    def whole(self) -> "Table":
        """The first copy of all groups as one table, with what goes with the first group."""
        first = self
        while parts := first.groups() or first.copies():
            first = next(iter(parts.values()))
        return self if first is self else Table(self.first_copy, first.meta)

    @property
    def first_copy(self) -> pd.DataFrame:
        """The rows to show of a table that each imputed copy has."""
        frame = self.frame
        if COPY not in frame:
            return frame
        return (
            frame[frame[COPY] == next(iter(frame[COPY]), "")]
            .drop(columns=COPY)
            .reset_index(drop=True)
        )

    @property
    def failed(self) -> Mapping[str, str]:
        """The groups that have no part here, each with the reason."""
        return dict(self.meta.get("failed", {}))


Tables: TypeAlias = Mapping[str, Table]


def groups_of(tables: Tables) -> dict[str, Tables] | None:
    """Each group's own tables, for the groups that no table lacks; None without `by`.

    A table with no `group` column is passed unchanged to every group.
    """
    return _each({name: table.groups() for name, table in tables.items()}, tables)


def copies_of(tables: Tables) -> dict[str, Tables]:
    """The same for one group's imputed copies. Without any, the tables stand under ''."""
    return _each({name: table.copies() for name, table in tables.items()}, tables) or {"": tables}


def _each(
    split: Mapping[str, Mapping[str, Table] | None], tables: Tables
) -> dict[str, Tables] | None:
    parted = {name: parts for name, parts in split.items() if parts is not None}
    if not parted:
        return None
    keys = (key for key in next(iter(parted.values())) if all(key in p for p in parted.values()))
    return {key: {**tables, **{name: p[key] for name, p in parted.items()}} for key in keys}


def stack_groups(parts: Mapping[str, Table], failed: Mapping[str, str]) -> Table:
    """One table with a `group` column. `failed` gives the reason for each group that has none."""
    frame, groups = _stacked(parts, "group")
    records = stacked_records(parts.values())
    return Table(frame, {"groups": groups, "failed": dict(failed)}, records=records)


def stack_copies(parts: Mapping[str, Table]) -> Table:
    """One table with an `imputation` column, from each copy's own."""
    frame, copies = _stacked(parts, COPY)
    return Table(frame, {"copies": copies}, records=stacked_records(parts.values()))


def _stacked(parts: Mapping[str, Table], column: str) -> tuple[pd.DataFrame, dict[str, object]]:
    frames = _with_same_levels([part.frame for part in parts.values()])
    frame = pd.concat([each for each in frames if len(each)] or frames[:1], ignore_index=True)
    frame[column] = text(np.repeat(list(parts), [len(each) for each in frames]))
    first = [name for name in ("analysis", column) if name in frame]
    return frame[[*first, *(name for name in frame.columns if name not in first)]], {
        name: {"rows": len(part.frame), "columns": list(part.frame.columns), "meta": part.meta}
        for name, part in parts.items()
    }


def stacked_records(parts: Collection[Table]) -> dict[str, Sequence[Hashable]]:
    """The records of tables that are stacked. A part with no rows need have none."""
    columns = dict.fromkeys(column for part in parts for column in part.records)
    return {
        column: [record for part in parts for record in part.records.get(column, ())]
        for column in columns
    }


def _with_same_levels(frames: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Stacking would turn a category into plain text, if its levels differ between the frames."""
    for name, dtype in frames[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and any(f[name].dtype != dtype for f in frames):
            levels = dict.fromkeys(level for f in frames for level in f[name].cat.categories)
            common = pd.Index(list(levels), dtype="str")
            frames = [f.assign(**{str(name): f[name].cat.set_categories(common)}) for f in frames]
    return frames


def objects(records: Sequence[Hashable]) -> NDArray[np.object_]:
    """A column of records, which NumPy and pandas then leave as they are."""
    return np.fromiter(records, dtype=object, count=len(records))


def text(values: Any) -> Any:
    """A column of text, also when it is empty."""
    return pd.array(values, dtype=_TEXT)
