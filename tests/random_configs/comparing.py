"""Set the numbers of two runs side by side."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from tests.random_configs.running import SUMMARIES, Run

TOLERANCE = 1e-6
"""Relative to the number, or to its standard error."""

# The texts that say what a row is about. Other texts, such as cautions, are not compared.
_NAMING = (
    *("exposure", "term", "profile", "factor", "people", "within", "column", "covariate"),
    *("level", "statistic", "method", "tenth"),
)
# These have no unit, and are 0 but for rounding when there is nothing to find.
_UNITLESS = ("z", "statistic", "q", "i2", "fraction")


@dataclass(frozen=True)
class Row:
    """A row of any table."""

    table: str
    kind: str  # its `quantity` or its `test`, if it has one
    group: str
    name: str
    numbers: dict[str, float]

    def changed(self, columns: Iterable[str], times: float = 1, plus: float = 0) -> "Row":
        new = {name: self.numbers[name] * times + plus for name in columns if name in self.numbers}
        return replace(self, numbers=self.numbers | new)

    def without(self, *columns: str) -> "Row":
        return replace(self, numbers={k: v for k, v in self.numbers.items() if k not in columns})


def rows_of(run: Run) -> list[Row]:
    rows = []
    for table in SUMMARIES:
        if table not in run.tables or run.tables[table].empty:
            continue
        for record in run.tables[table].to_dict("records"):
            texts = {key: value for key, value in record.items() if isinstance(value, str)}
            row = Row(
                table=table,
                kind=texts.get("quantity", texts.get("test", "")),
                group=texts.get("group", ""),
                name=" ; ".join(texts[key] for key in _NAMING if texts.get(key)),
                numbers={key: value for key, value in record.items() if key not in texts},
            )
            if "imputation" in texts:
                row = replace(row, name=f"{row.name} ; copy_{texts['imputation']}")
            rows.append(row)
    return rows


def _by_place(rows: list[Row]) -> dict[tuple, Row]:
    """Rows of one name, such as a curve's points, are told apart by their order."""
    seen = Counter()
    placed = {}
    for row in rows:
        title = (row.table, row.group, row.kind, row.name)
        seen[title] += 1
        placed[(*title, seen[title])] = row
    return placed


def _agree(column: str, first: Row, second: Row) -> bool:
    one, other = first.numbers[column], second.numbers[column]
    if one == other or (math.isnan(one) and math.isnan(other)):
        return True
    error = first.numbers.get("std_error", math.nan)
    if column in _UNITLESS:
        scale = 1.0
    elif column.startswith("variance") or column == "tau2":
        scale = error**2
    elif column in ("estimate", "conf_low", "conf_high", "coefficient"):
        scale = error
    else:
        scale = 0.0
    # Rounding leaves about this much of a number that should be 0.
    slack = max(1e-13, TOLERANCE * scale)
    return math.isclose(one, other, rel_tol=TOLERANCE, abs_tol=slack)


def differences(expected: list[Row], found: list[Row]) -> list[str]:
    """A line for each row that one side lacks, or whose shared columns differ."""
    first, second = _by_place(expected), _by_place(found)
    lines = []
    for place in first | second:
        title = " / ".join(str(part) for part in place if part)
        if place not in second:
            lines.append(f"{title}: the twin lacks this row")
        elif place not in first:
            lines.append(f"{title}: only the twin has this row")
        else:
            one, other = first[place], second[place]
            unequal = [
                f"{column} {one.numbers[column]:.9g} against {other.numbers[column]:.9g}"
                for column in one.numbers
                if column in other.numbers and not _agree(column, one, other)
            ]
            if unequal:
                lines.append(f"{title}: {', '.join(unequal[:3])}")
    return lines
