"""What a schema can say of a column or of a table, and how pandera is asked to check it."""

import math
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pandera.pandas as pandera
import pyarrow as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaError

from casecohort_lib.errors import listed
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.study.tables import COPY

ROUNDING = 1e-9
"""By how much rounding may carry a share past 1 or, relative to its size, a limit past its pair."""

_PARTS = ("group", COPY)  # any table may be stacked from groups of `by`, and from imputed copies
_VALIDATING = threading.Lock()  # pandera's settings and registries are shared between threads


@dataclass(frozen=True)
class Values:
    """What one column holds. Bounds are inclusive, and do not apply to a missing value."""

    dtypes: tuple[Literal["str", "bool", "category", "int64", "float64"], ...]  # any of them
    lowest: float = -math.inf
    highest: float = math.inf
    finite: bool = False
    nullable: bool = False
    required: bool = True

    @property
    def or_missing(self) -> "Values":
        """The same, but a row may have no value."""
        return replace(self, nullable=True)

    @property
    def if_present(self) -> "Values":
        """The same, but a table may lack the column."""
        return replace(self, required=False)

    def __str__(self) -> str:
        conditions = [f"of type {' or '.join(self.dtypes)}"]
        if not self.nullable:
            conditions.append("without gaps")
        if self.finite:
            conditions.append("finite")
        if self.lowest > -math.inf:
            conditions.append(f"at least {round(self.lowest)}")
        if self.highest < math.inf:
            conditions.append(f"at most {round(self.highest)}")
        return listed(conditions)

    def describe(self, column: pd.Series) -> bool:
        """Whether the column has the type, the range, and no gap that is not allowed."""
        if not isinstance(column.dtype, np.dtype):  # text or a category
            has_type = column.dtype.name in self.dtypes
            return has_type and (self.nullable or not pd.isna(column.array).any())
        numbers = column.to_numpy()
        if numbers.dtype.name not in self.dtypes:
            return False
        if not self.nullable and numbers.dtype.kind == "f" and np.isnan(numbers).any():
            return False
        if self.finite and np.isinf(numbers).any():
            return False
        if self.lowest > -math.inf and (numbers < self.lowest).any():
            return False
        return not (self.highest < math.inf and (numbers > self.highest).any())


TEXT = Values(("str",))
FLAG = Values(("bool",))
CATEGORY = Values(("category",))
INTEGER = Values(("int64",))
COUNT = Values(("int64",), lowest=0)
NUMBER = Values(("float64",))
FINITE = Values(("float64",), finite=True)
NOT_NEGATIVE = Values(("float64",), lowest=0)
WEIGHT = Values(("float64",), lowest=0, finite=True)
PROBABILITY = Values(("float64",), lowest=0, highest=1 + ROUNDING)
PERCENT = Values(("float64",), lowest=0, highest=100 + ROUNDING)
VARIABLE = Values(("float64", "category"), finite=True)  # one of the user's columns


@dataclass(frozen=True)
class TableRule:
    """Something that is true of a table's columns together."""

    statement: str  # for the message, after "it must hold that"
    holds: Callable[[pd.DataFrame], bool]


def in_order(*names: str) -> TableRule:
    """In each row, no column exceeds the next. A missing value or column is in any order."""

    def holds(frame: pd.DataFrame) -> bool:
        columns = [frame[name].to_numpy() for name in names if name in frame]
        return not any(map(_exceeds, columns, columns[1:]))

    return TableRule(" ≤ ".join(map(repr, names)), holds)


def _exceeds(lower: Floats, upper: Floats) -> bool:
    crossed = lower > upper
    if not crossed.any():
        return False
    return not np.allclose(lower[crossed], upper[crossed], rtol=ROUNDING, atol=0)


def _identifiers_differ(frame: pd.DataFrame) -> bool:
    """Within each group and imputed copy. Of a person's episodes, the `last` alone counts."""
    counted = frame["last"].to_numpy() if "last" in frame else slice(None)
    if _are_distinct_integers(frame["id"][counted]):
        return True
    keys = ["id", *(part for part in _PARTS if part in frame)]
    return not frame.loc[counted, keys].duplicated().any()


EACH_PERSON_ONCE = TableRule("no 'id' is repeated", _identifiers_differ)


def _are_distinct_integers(texts: "pd.Series[str]") -> bool:
    """Most identifiers are. Sorting them takes a fraction of the time and memory of hashing."""
    try:
        numbers = np.sort(np.asarray(pa.array(texts).cast(pa.int64())), kind="stable")
    except pa.ArrowInvalid:
        return False
    return bool((numbers[1:] != numbers[:-1]).all())


@dataclass(frozen=True)
class Schema:
    """All that must be true of one table. It has no other columns, but for its group and copy.

    `families` gives, for a prefix such as 'x', what any number of columns named 'x:...' hold.
    """

    columns: Mapping[str, Values]
    rules: Sequence[TableRule] = ()
    families: Mapping[str, Values] = field(default_factory=dict)

    def first_untrue(self, frame: pd.DataFrame) -> str | None:
        """The first statement that is not true of the table, if any. It quotes no value."""
        # pandera's settings can come from the user's environment, which must not switch this off.
        whole = ValidationDepth.SCHEMA_AND_DATA
        try:
            with _VALIDATING, config_context(validation_enabled=True, validation_depth=whole):
                # pandera marks the frame that it is given. This one shares the table's arrays.
                self._pandera.validate(frame.copy(deep=False), inplace=True)
        except SchemaError as error:
            return str(error.check.error)
        return None

    @cached_property
    def empty(self) -> pd.DataFrame:
        """No rows, in the columns that the table always has."""
        always = {name: values for name, values in self.columns.items() if values.required}
        return pd.DataFrame(
            {name: pd.Series(dtype=each.dtypes[0]) for name, each in always.items()}
        )

    @cached_property
    def _pandera(self) -> pandera.DataFrameSchema:
        """Columns of one kind share a check. A `pandera.Column` for each takes twice as long."""
        named = dict.fromkeys(_PARTS, TEXT.if_present) | dict(self.columns)
        alike: dict[Values, list[str]] = {}
        for name, values in named.items():
            alike.setdefault(replace(values, required=True), []).append(name)
        rules = [
            _names_rule(named, self.families),
            *(_columns_rule(names, values) for values, names in alike.items()),
            *(_family_rule(prefix, values) for prefix, values in self.families.items()),
            *self.rules,
        ]
        checks = [pandera.Check(rule.holds, error=rule.statement) for rule in rules]
        return pandera.DataFrameSchema(checks=checks)


def _names_rule(columns: Mapping[str, Values], families: Collection[str]) -> TableRule:
    required = {name for name, values in columns.items() if values.required}
    prefixes = tuple(f"{prefix}:" for prefix in families)

    def holds(frame: pd.DataFrame) -> bool:
        found = frame.columns.tolist()
        known = all(name in columns or name.startswith(prefixes) for name in found)
        return known and required.issubset(found) and len(set(found)) == len(found)

    return TableRule("no column is lacking, unknown or repeated", holds)


def _columns_rule(names: Sequence[str], values: Values) -> TableRule:
    def holds(frame: pd.DataFrame) -> bool:
        return all(values.describe(frame[name]) for name in names if name in frame)

    return TableRule(f"any column {' or '.join(map(repr, names))} is {values}", holds)


def _family_rule(prefix: str, values: Values) -> TableRule:
    def holds(frame: pd.DataFrame) -> bool:
        members = (name for name in frame.columns.tolist() if name.startswith(f"{prefix}:"))
        return all(values.describe(frame[name]) for name in members)

    return TableRule(f"any column '{prefix}:...' is {values}", holds)
