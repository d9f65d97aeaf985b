"""Tells from a file's first rows what separates its cells and where its header is."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from casecohort_lib.errors import Findings

HEAD_ROWS = 200
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_NUMERIC = re.compile(r"\s*[+-]?[0-9.,][0-9.,:/ -]*")


def report_totals(
    file: str, number: int, last: Sequence[str], above: Sequence[Sequence[str]], findings: Findings
) -> None:
    """Note a problem if the `last` row holds totals, which would count as one more person.

    `number` is that row's number in the file, and `above` are some of the rows before it.
    """
    filled = [(at, cell) for at, cell in enumerate(last) if cell.strip()]
    if not filled or not _TOTAL.fullmatch(filled[0][1].strip()):
        return
    at, word = filled[0]
    # In a column of categories, 'total' may be just one of them.
    others = [row[at] for row in above if at < len(row) and list(row) != list(last)]
    if word not in others and (len(filled) < len(last) or len(set(others)) == len(others)):
        findings.problem(f"{file}: row {number} holds totals ({word!r}), not a person. Remove it.")


def split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    """Rows of cells; spaces around a quoted cell are not part of it."""
    if separator == " ":
        lines = (line.strip(" \r\n") + "\n" for line in lines)
    else:
        padding = re.compile(f'" +(?={re.escape(separator)}|[\r\n]|$)')
        lines = (padding.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_separator(lines: Sequence[str]) -> str:
    """The separator that splits most rows into the same number of cells."""

    def agreement(separator: str) -> float:
        try:
            widths = Counter(len(row) for row in split(lines, separator) if "".join(row).strip())
        except csv.Error:
            return 0
        # Data rows may be a cell wider than the header, which then counts for less.
        wide = sum(rows for width, rows in widths.items() if width > 1)
        same = max((rows for width, rows in widths.items() if width > 1), default=0)
        return (wide + same) / max(2 * widths.total(), 1)

    # The comma comes last, for on a tie it is the one likeliest to be inside the cells.
    scores = {separator: agreement(separator) for separator in "\t;|,"}
    best = max(scores, key=lambda separator: scores[separator])
    if scores[best] < 0.5 and agreement(" ") > 0.9:
        return " "
    return best if scores[best] else ","


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The position of the header: the fullest row above the data, as titles fill fewer cells."""
    filled = [sum(1 for cell in row if cell.strip()) for row in rows]
    if not any(filled):
        return None
    counts = sorted(count for count in filled if count)
    typical = counts[len(counts) // 2]
    best = None
    best_count = 0
    for position, row in enumerate(rows):
        if not filled[position]:
            continue
        full = filled[position] >= typical
        if 2 * best_count > typical and full and any(map(_NUMERIC.fullmatch, row)):
            break
        # R and pandas leave the header of their row names empty.
        count = filled[position] + (not row[0].strip())
        if count > best_count:
            best = position
            best_count = count
    return best
