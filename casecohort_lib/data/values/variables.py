"""A covariate once it is typed: numbers, or the levels of a category."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from casecohort_lib import limits
from casecohort_lib.data import values
from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.columns import Column
from casecohort_lib.data.label_matching import flag, match_labels, numeral
from casecohort_lib.data.storage import Text
from casecohort_lib.data.values.missing import matches, present
from casecohort_lib.data.values.numerals import MANY, NUMBER
from casecohort_lib.errors import Findings, InputError, data_names
from casecohort_lib.stats.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Category:
    """A categorical variable: a code for each row, and the levels' names."""

    codes: NDArray[np.signedinteger[Any]]  # positions in `levels`; −1 where missing
    levels: Sequence[str]
    aliases: Mapping[str, str] = field(default_factory=dict)  # a file's code or label → level

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Ints | Bools) -> "Category":
        return replace(self, codes=self.codes[rows])

    def counts(self) -> Ints:
        """How many rows have each level."""
        return np.bincount(self.codes.astype(np.intp) + 1, minlength=len(self.levels) + 1)[1:]

    def find(self, labels: Sequence[object]) -> list[int | None]:
        """The position of each label among the levels, by any of its spellings."""
        aliases = list(self.aliases)
        found = match_labels(labels, self.levels)
        for position, alias in enumerate(match_labels(labels, aliases)):
            if found[position] is None and alias is not None:
                found[position] = self.levels.index(self.aliases[aliases[alias]])
        return found

    def as_numbers(self) -> Floats | None:
        """Each row's level as a number, or None if some level has no number.

        The levels must all be numbers, or labels of numeric codes, or ways to write yes and no.
        """
        code_of = {level: alias for alias, level in self.aliases.items()}
        found: list[Any] = [numeral(level) for level in self.levels]
        if None in found:
            found = [numeral(code_of.get(level, "")) for level in self.levels]
        if None in found:
            found = [flag(level) for level in self.levels]
        return None if None in found else np.array([*found, np.nan], dtype=float)[self.codes]

    def to_pandas(self) -> pd.Categorical:
        dtype = pd.CategoricalDtype(pd.Index(list(self.levels), dtype="str"))
        return pd.Categorical.from_codes(self.codes, dtype=dtype, validate=False)


Variable: TypeAlias = Floats | Category


def is_missing(variable: Variable) -> Bools:
    """Marks the rows that have no value."""
    return variable.codes < 0 if isinstance(variable, Category) else np.isnan(variable)


def lacks_any(variables: Mapping[str, Variable], names: Iterable[str], rows: int) -> Bools:
    """Marks those of the `rows` rows that have no value in one of the named variables."""
    lacking = np.zeros(rows, dtype=bool)
    for name in names:
        lacking |= is_missing(variables[name])
    return lacking


def category_of(
    column: Column, levels: Sequence[str] | None, findings: Findings, known: Sequence[str] = ()
) -> Category:
    """The column as a Category. `levels` and `known` are as in `values.labels`."""
    labels = values.labels(column, findings, levels, known)
    names = list(labels.categories)
    aliases = {}
    for code, label in values.value_labels(column).items():
        by_label, by_code = match_labels([label, code], names)
        if by_label is not None:
            aliases[code] = names[by_label]
        elif by_code is not None:
            aliases[label] = names[by_code]
    return Category(labels.codes, names, aliases)


def category_of_numbers(numbers: Floats) -> Category:
    """A category with a level for each distinct number, in increasing order."""
    known = ~np.isnan(numbers)
    distinct, inverse = np.unique(numbers[known], return_inverse=True)
    check_levels(len(distinct), "it")
    codes = np.full(len(numbers), -1)
    codes[known] = inverse
    return Category(codes, [f"{x:.0f}" if x.is_integer() else repr(x) for x in distinct.tolist()])


def is_zero_one(values: Variable) -> bool:
    """Whether these are numbers, each 0, 1 or missing."""
    return not isinstance(values, Category) and bool(
        ((values == 0) | (values == 1) | np.isnan(values)).all()
    )


def check_levels(count: int, what: str) -> None:
    """Raise InputError if a category has too many levels. `what` starts the message."""
    if count > limits.CATEGORY_LEVELS:
        raise InputError(
            f"{what} has {count:,} levels, and a category may have {limits.CATEGORY_LEVELS}. "
            "Group the levels, or use it in 'baseline_strata'."
        )


def variable_of(
    column: Column, declared: Mapping[str, Sequence[str] | None], findings: Findings
) -> Variable:
    """The column as a covariate: a category if it is text or `declared`, else numbers.

    True and false count as the numbers 1 and 0.
    """
    if column.name in declared:
        return category_of(column, declared[column.name], findings)
    kind = values.kind(column)
    if kind in ("number", "date"):
        numbers = values.numbers(column, findings)
        _warn_of_codes(column, numbers, findings)
        return numbers
    category = category_of(column, None, findings)
    if kind == "flag" and {level.casefold() for level in category.levels} <= {"true", "false"}:
        return values.numbers(column, findings)
    if kind == "labelled":
        findings.warn(
            f"{column.where} has value labels (",
            data_names(category.levels),
            "), so it is taken as a category. List it under 'categorical' to confirm, or write "
            "I(...) for its codes.",
        )
    return category


def _warn_of_codes(column: Column, numbers: Floats, findings: Findings) -> None:
    """Warn if numbers were stored as text, since R would have made a category of them."""
    text = column.cells
    if not isinstance(text, Text) or not (text.typed or matches(text.words[:100], "0[0-9]+").any()):
        return
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if len(distinct) < 2 or (len(distinct) == 2 and distinct[1] - distinct[0] == 1):
        return  # the slope is the contrast
    if len(distinct) > (limits.CATEGORY_LEVELS if (distinct % 1 == 0).all() else MANY):
        return
    if matches(present(column).words, NUMBER).all():
        findings.warn(
            f"{column.where} holds {len(distinct):,} codes that are stored as text or as a "
            "category. They are read as numbers, so a term of its own gets one slope. If they "
            "are categories, list it under 'categorical'."
        )


def combine(parts: Sequence[Category], size: int) -> Category:
    """The combinations that occur, each named by its values joined with '/'."""
    if not parts:
        return Category(np.zeros(size, dtype=np.int8), ["all"])
    result = compact(parts[0])
    for part in parts[1:]:
        width = len(part.levels)
        known = (result.codes >= 0) & (part.codes >= 0)
        keys = result.codes[known].astype(np.int64) * width + part.codes[known]
        codes = np.full(size, -1, dtype=np.int32)
        codes[known], present = pd.factorize(keys, sort=True)
        names = [f"{result.levels[key // width]}/{part.levels[key % width]}" for key in present]
        result = Category(codes, names)
    if len(set(result.levels)) < len(result.levels):
        raise InputError(
            "Two strata get the same name when their values are joined with '/'. "
            "Take the '/' out of those values."
        )
    return result


def compact(category: Category) -> Category:
    """The category without the levels that do not occur."""
    present = category.counts() > 0
    if present.all():
        return category
    levels = [level for level, kept in zip(category.levels, present, strict=True) if kept]
    renumbered = np.r_[np.cumsum(present) - 1, -1].astype(category.codes.dtype)
    aliases = {alias: level for alias, level in category.aliases.items() if level in levels}
    return Category(renumbered[category.codes], levels, aliases)


def rekeyed(mapping: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The entries of `mapping` whose keys stand for one of `names`, under those names.

    A key may be spelled as loosely as a header. It stands only for the names nearest to it: `T` is
    not also `t`, if there are both.
    """
    keys = list(mapping)
    items = list(mapping.values())
    by_key = Headers("", keys)
    by_name = Headers("", names)
    return {
        name: items[at[0]]
        for place, name in enumerate(names)
        if (at := by_key.candidates(name)) and place in by_name.candidates(keys[at[0]])
    }


def end_to_end(parts: Sequence[Variable]) -> Variable:
    """Several parts of one column as one. Those of a category must have the same levels."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, Category):
        codes = [each.codes for each in parts if isinstance(each, Category)]
        return replace(first, codes=np.concatenate(codes))
    return np.concatenate([each for each in parts if not isinstance(each, Category)])
