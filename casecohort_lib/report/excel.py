"""Every table of the report on a sheet of a workbook, with numbers as numbers."""

import io
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache
from typing import Any

import xlsxwriter

from casecohort_lib.report.figures.names import printable
from casecohort_lib.report.numbers import Value
from casecohort_lib.report.parts import Cell, Grid, Section

_CAUTION = "caution"
_UNDATED = datetime(1980, 1, 1)
_LONGEST = 32_767  # what a cell can hold


def workbook(sections: Sequence[Section]) -> bytes:
    """The bytes of an .xlsx file, with a sheet of contents first."""
    made = io.BytesIO()
    with xlsxwriter.Workbook(made, {"in_memory": True}) as book:
        book.set_properties({"created": _UNDATED})
        style = cache(lambda **properties: book.add_format(properties))
        contents = book.add_worksheet("Contents")
        for column, width in enumerate((10, 24, 100)):
            contents.set_column(column, column, width)
        grids = [(each.title, p) for each in sections for p in each.parts if isinstance(p, Grid)]
        for at, (section, grid) in enumerate(grids):
            name = f"Table {at + 1}"
            contents.write_url(at, 0, f"internal:'{name}'!A1", string=name)
            contents.write_string(at, 1, section)
            contents.write_string(at, 2, printable(grid.caption))
            _Sheet(book.add_worksheet(name), style).fill(name, grid)
    return made.getvalue()


def _format(value: Value) -> str:
    """Excel's code for the digits that the report shows."""
    if "e" in value.text or "×" in value.text:
        return "0.00E+00"
    if value.text.startswith(("<", ">")):
        return '[<0.001]"<0.001";[>0.99]">0.99";0.0000'
    decimals = len(value.text.partition(".")[2].rstrip("%"))
    code = "#,##0." + "0" * decimals if decimals else "#,##0"
    return f"{code}%" if value.text.endswith("%") else code


def _roles(cells: Sequence[Cell], is_label: bool) -> list[str]:
    """The sheet's columns for one column of a table. '' is the first, then 'lower' and so on."""
    roles = []
    if any(cell.text and (is_label or not cell.values) for cell in cells):
        roles.append("")
    if not is_label:
        roles += [value.role for cell in cells for value in cell.values]
    elif any(cell.detail for cell in cells):
        roles.append("note")
    if any(cell.caution for cell in cells):
        roles.append(_CAUTION)
    return sorted(dict.fromkeys(roles), key=lambda role: role != "")


class _Sheet:
    """Text goes through `write_string` alone, so none is ever taken for a formula or a link."""

    def __init__(self, sheet: Any, style: Callable[..., Any]) -> None:
        self._sheet = sheet
        self._style = style
        self._row = 0

    def _text(self, column: int, text: str, **style: object) -> None:
        if text or "bottom" in style:
            text = printable(text)[:_LONGEST]
            self._sheet.write_string(self._row, column, text, self._style(**style))

    def _line(self, text: str, **style: object) -> None:
        if text:
            self._text(0, text, **style)
            self._row += 1

    def fill(self, name: str, grid: Grid) -> None:
        rows = [[Cell.of(cell) for cell in row] for band in grid.bands for row in band.rows]
        places: dict[tuple[int, str], int] = {}  # a cell's further numbers get columns of their own
        for at in range(len(grid.header)):
            cells = [row[at] for row in rows]
            is_label = at < grid.labels
            for role in _roles(cells, is_label):
                column = len(places)
                places[at, role] = column
                longest = max(len(cell.detail if role else cell.text) for cell in cells)
                width = min(max(longest + 4, 12), 50) if is_label else 13
                self._sheet.set_column(column, column, width)
        self._line(f"{name}. {grid.caption}", bold=True)
        self._header(grid, places)
        for band in grid.bands:
            self._line(band.heading, bold=True, italic=True)
            for row in band.rows:
                for at, cell in enumerate(map(Cell.of, row)):
                    self._cell(cell, at, at >= grid.labels, places)
                self._row += 1
            self._line(band.rest, italic=True)
        self._row += 1
        for note in grid.notes:
            self._line(note)

    def _header(self, grid: Grid, places: dict[tuple[int, str], int]) -> None:
        first = {at: column for (at, _), column in reversed(places.items())}
        at = grid.labels
        for name, width in grid.spans:
            self._text(first[at], name, bold=True)
            at += width
        if any(name for name, _ in grid.spans):
            self._row += 1
        for (at, role), column in places.items():
            name = role if column != first[at] else f"{grid.header[at]} {role}".strip()
            align = "right" if at >= grid.labels else "left"
            self._text(column, name, bold=True, bottom=1, text_wrap=True, align=align)
        self._row += 1
        self._sheet.freeze_panes(self._row, 0)

    def _cell(self, cell: Cell, at: int, number: bool, places: dict[tuple[int, str], int]) -> None:
        if cell.caution:
            self._text(places[at, _CAUTION], f"† {cell.caution}")
        if number and cell.values:
            for value in cell.values:
                style = self._style(num_format=_format(value), bold=cell.flagged, align="right")
                self._sheet.write_number(self._row, places[at, value.role], value.number, style)
        elif number and cell.text:
            self._text(places[at, ""], f"{cell.text} {cell.detail}".strip(), align="right")
        elif cell.text:
            style = {"bold": cell.role == "heading", "indent": int(cell.role == "level")}
            self._text(places[at, ""], cell.text, **style)
            if cell.detail:
                self._text(places[at, "note"], cell.detail)
