"""The gate for means, medians and shares: Table 1, the counts in each level, and the covariates."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.limits import FEWEST
from casecohort_lib.report.gate.ledger import Ledger, People, Piece, analysed_people, place_of
from casecohort_lib.report.gate.rows import Row, blanked, rows_of
from casecohort_lib.report.gate.sizes import Sizes, is_few
from casecohort_lib.stats.subtraction import safe_sums

_STATISTICS = ("value", "sd", "lower_quartile", "upper_quartile")


@dataclass(frozen=True)
class _Cell:
    """Where Table 1 summarises one column for some people."""

    group: str
    people: People
    within: str

    @classmethod
    def of(cls, row: Row, settings: Settings) -> "_Cell":
        is_drawn = settings.sampling.is_sampled and not row["whole_cohort"]
        people: People = "subcohort" if row["people"] == "cohort" and is_drawn else row["people"]
        return cls(row["group"], people, row["within"])


def withhold_in_table_one(frame: pd.DataFrame, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """Blank the cells of few people, and those from which such a cell would follow."""
    describe = settings.further.describe
    if describe is None:
        return frame
    by = describe.by or ""
    rows = rows_of(frame)
    columns: dict[str, list[int]] = defaultdict(list)
    for at, row in enumerate(rows):
        columns[row["column"]].append(at)
    marks = [False] * len(rows)
    for column, positions in columns.items():
        own = [rows[at] for at in positions]
        sizes: Counter[_Cell] = Counter()
        for row in own:
            sizes[_Cell.of(row, settings)] += row["subjects"]
        if not column:  # the numbers of people are shown, and are a summary of the column of `by`
            in_levels = {cell: size for cell, size in sizes.items() if cell.within}
            _near_to_earlier(in_levels, by, by, settings, ledger)
            continue
        hidden = set(_by_subtraction(sizes)) | _recoded(sizes, column, settings, ledger)
        shown = {cell: size for cell, size in sizes.items() if cell not in hidden}
        hidden |= _near_to_earlier(shown, column, by, settings, ledger)
        rare = set() if column == by else set(_rare_levels(own))
        for at, row in zip(positions, own, strict=True):
            is_rare = bool(row["within"]) and (row["group"], row["level"]) in rare
            marks[at] = is_rare or _Cell.of(row, settings) in hidden
    return blanked(frame, marks, ["subjects", *_STATISTICS])


def _by_subtraction(sizes: dict[_Cell, int]) -> Iterator[_Cell]:
    """The cells to withhold so that none of few people follows from the others in its group."""
    groups: dict[str, list[_Cell]] = defaultdict(list)
    for cell in sizes:
        groups[cell.group].append(cell)
    for cells in groups.values():
        cells.sort(key=lambda cell: (bool(cell.within), cell.people == "cases", -sizes[cell]))
        cases = {cell.within: sizes[cell] for cell in cells if cell.people == "cases"}
        # People fall into parts that do not overlap: by level, and by whether they are cases.
        parts: dict[tuple[People, str], int] = {}
        for cell in sorted(cells, key=lambda cell: not cell.within):
            has_levels = any(people == cell.people for people, _ in parts)
            if cell.within or not has_levels:
                inner = cases.get(cell.within, 0) if cell.people == "cohort" else 0
                parts[cell.people, cell.within] = max(sizes[cell] - inner, 0)
        sums = np.array([[_holds(cell, *part) for part in parts] for cell in cells])
        safe = safe_sums(sums, np.array(list(parts.values())), FEWEST)
        yield from (cell for cell, shown in zip(cells, safe, strict=True) if not shown)


def _holds(cell: _Cell, people: People, within: str) -> bool:
    """Whether the cell is over this part. The whole cohort holds its cases."""
    has_people = people == cell.people or (people, cell.people) == ("cases", "cohort")
    return has_people and cell.within in ("", within)


def _recoded(
    sizes: dict[_Cell, int], column: str, settings: Settings, ledger: Ledger
) -> set[_Cell]:
    """The cells in levels that differ from an earlier table's by a small level that is merged."""
    tables: dict[tuple[str, People], list[_Cell]] = defaultdict(list)
    for cell in (cell for cell in sizes if cell.within):
        tables[cell.group, cell.people].append(cell)
    hidden = set()
    for (group, people), cells in tables.items():
        place = place_of(settings, group)
        if not ledger.admits_levels(settings, column, people, place, map(sizes.__getitem__, cells)):
            hidden.update(cells)
    return hidden


def _near_to_earlier(
    sizes: dict[_Cell, int], column: str, by: str, settings: Settings, ledger: Ledger
) -> set[_Cell]:
    """The cells to withhold because an earlier table has the column for nearly the same people."""
    tables: dict[tuple[bool, People], list[_Cell]] = defaultdict(list)
    for cell in sizes:
        tables[bool(cell.within), cell.people].append(cell)
    hidden = set()
    for (in_levels, people), cells in tables.items():
        pieces = []
        for cell in cells:
            place = place_of(settings, cell.group)
            if in_levels:
                place = (*place, (by, cell.within))
            pieces.append(Piece(cell.group, place, sizes[cell]))
        groups = ledger.enter(settings, column, people, pieces)
        hidden |= {cell for cell in cells if cell.group in groups}
    return hidden


def _rare_levels(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    """By group, the levels of one column that few people have, and those that would tell them.

    Their shares by `describe.by` would say which of its levels those people have.
    """
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for row in rows:
        if row["statistic"] == "share" and not row["within"]:
            own = groups[row["group"]]
            own[row["level"]] = max(own.get(row["level"], 0), row["subjects"])
    for group, own in groups.items():
        levels = sorted(own, key=own.__getitem__, reverse=True)
        sums = np.vstack([np.ones(len(levels), dtype=bool), np.eye(len(levels), dtype=bool)])
        safe = safe_sums(sums, np.array([own[level] for level in levels]), FEWEST)[1:]
        yield from ((group, level) for level, shown in zip(levels, safe, strict=True) if not shown)


def column_behind(factor: str, settings: Settings) -> str:
    """The column's name, for a factor that is only its levels, as C(x) is; else the factor's."""
    return _column_behind(factor, settings.terms.formula)


@lru_cache(maxsize=1024)
def _column_behind(factor: str, formula: str) -> str:
    expression = parse_formula(formula, "formula").factors.get(factor)
    if expression is None:
        return factor
    is_plain = expression.functions in ([], ["C"]) and len(expression.columns) == 1
    return expression.columns[0] if is_plain else factor


def _groups_near_to_earlier(
    column: str, count: str, sizes: dict[str, int], settings: Settings, ledger: Ledger
) -> set[Hashable]:
    """The groups that must withhold a summary of so many analysed 'cases' or 'subjects'."""
    pieces = [Piece(group, place_of(settings, group), size) for group, size in sizes.items()]
    people = "cases" if count == "cases" else analysed_people(settings)
    return ledger.enter(settings, column, people, pieces)


def withhold_counts_in_levels(
    frame: pd.DataFrame, sizes: Sizes, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """Blank a factor's counts where, beside earlier ones, they would tell a few people's levels."""
    rows = rows_of(frame)
    for count in ("cases", "subjects"):
        totals: dict[str, Counter[str]] = defaultdict(Counter)
        for row in rows:
            if row["factor"] and row["group"] in sizes.analysed:
                totals[row["factor"]][row["group"]] += row[count]
        hidden = {}
        for factor, groups in totals.items():
            # Someone whose level changes over follow-up is counted in several.
            people = {group: min(n, sizes.analysed[group][count]) for group, n in groups.items()}
            column = column_behind(factor, settings)
            hidden[factor] = _groups_near_to_earlier(column, count, people, settings, ledger)
        marks = [row["group"] in hidden.get(row["factor"], ()) for row in rows]
        frame = blanked(frame, marks, [count])
    return frame


def withhold_in_covariates(
    frame: pd.DataFrame, sizes: Sizes, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """The same for the means of the diagnostics, where all less the cases may be few too."""
    rows = rows_of(frame)
    covariates = dict.fromkeys(row["covariate"] for row in rows)
    few_others = {
        group for group, row in sizes.analysed.items() if is_few(row["subjects"] - row["cases"])
    }
    for count, among, always in (("cases", "cases", set()), ("subjects", "weighted", few_others)):
        people = {
            group: row[count] for group, row in sizes.analysed.items() if row[count] >= FEWEST
        }
        hidden = {
            name: always | _groups_near_to_earlier(name, count, people, settings, ledger)
            for name in covariates
        }
        marks = [row["group"] in hidden[row["covariate"]] for row in rows]
        frame = blanked(frame, marks, [f"{among}_mean", f"{among}_sd"])
    return frame
