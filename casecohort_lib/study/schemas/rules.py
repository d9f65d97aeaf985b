"""What a schema can say of a column or of a table, and how pandera is asked to check it."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
import pandera.pandas as pandera
import pyarrow as pa
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaError, SchemaErrors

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

    def as_column(self, regex: bool = False) -> pandera.Column:
        """For pandera. With `regex`, the column's name is a pattern for any number of columns."""
        checks = []
        # pandera has no type for a choice of two, and its text may be any Python objects.
        is_known_to_pandera = len(self.dtypes) == 1 and self.dtypes != ("str",)
        if not is_known_to_pandera:
            checks.append(pandera.Check(self._has_a_dtype, error=" or ".join(self.dtypes)))
        if self.finite:
            checks.append(pandera.Check(_is_finite, error="finite"))
        if self.lowest > -math.inf:
            checks.append(pandera.Check.greater_than_or_equal_to(self.lowest))
        if self.highest < math.inf:
            checks.append(pandera.Check.less_than_or_equal_to(self.highest))
        return pandera.Column(
            dtype=self.dtypes[0] if is_known_to_pandera else None,
            checks=checks,
            nullable=self.nullable,
            required=self.required and not regex,
            regex=regex,
        )

    def _has_a_dtype(self, column: pd.Series) -> bool:
        return column.dtype.name in self.dtypes


def _is_finite(column: pd.Series) -> bool:
    return column.dtype.kind != "f" or not np.isinf(column.to_numpy()).any()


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

    def first_fault(self, frame: pd.DataFrame) -> str | None:
        """The first check that the table fails, in words that quote no value; or None."""
        # pandera's settings can come from the user's environment, which must not switch this off.
        whole = ValidationDepth.SCHEMA_AND_DATA
        try:
            with _VALIDATING, config_context(validation_enabled=True, validation_depth=whole):
                # pandera marks the frame that it is given. This one shares the table's arrays.
                self._pandera.validate(frame.copy(deep=False), inplace=True)
        except SchemaError as error:
            return _failed_check(error)
        except SchemaErrors as errors:
            return _failed_check(errors.schema_errors[0])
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
        named = dict.fromkeys(_PARTS, TEXT.if_present) | dict(self.columns)
        columns = {name: values.as_column() for name, values in named.items()}
        for prefix, values in self.families.items():
            columns[f"^{prefix}:"] = values.as_column(regex=True)
        return pandera.DataFrameSchema(
            columns,
            checks=[pandera.Check(rule.holds, error=rule.statement) for rule in self.rules],
            strict=True,
            unique_column_names=True,
        )


def _failed_check(error: SchemaError) -> str:
    """pandera's own message would quote people's values."""
    check = error.check.error if isinstance(error.check, pandera.Check) else str(error.check)
    if isinstance(error.schema, pandera.Column):
        return f"column {error.schema.name!r} fails the check {check}"
    if isinstance(error.check, pandera.Check):
        return f"it must hold that {check}"
    return "a column is lacking, unknown or repeated"
