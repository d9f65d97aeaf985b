"""Spreadsheets (xlsx, xlsb, xls, ods), through calamine."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from casecohort_lib.data.columns import rows_in_words
from casecohort_lib.data.readers import streams, workbook_scan
from casecohort_lib.data.readers.base import Table, choose_sheet, file_name
from casecohort_lib.data.readers.layout import HEAD_ROWS, find_header, report_totals
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import cell_text, from_objects
from casecohort_lib.errors import Findings, InputError


class ExcelReader:
    """Reads one sheet of a workbook: the one that the config names, or the only table."""

    def __init__(self, source: Source) -> None:
        from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.source = source
        self.file = file_name(source)
        with streams.seekable(source) as stream:
            self.broken_cells = workbook_scan.inspect(source, stream)
            stream.seek(0)
            try:
                workbook = CalamineWorkbook.from_filelike(stream)
            except CalamineError:
                if workbook_scan.has_password(stream):
                    fault = "is a workbook with a password. Save a copy without."
                else:
                    fault = (
                        "cannot be read as a workbook. It may be cut short; if a spreadsheet "
                        "program opens it, save it again from there, or as CSV."
                    )
                raise InputError(f"{self.file} {fault}") from None
        with workbook:
            sheets = [s for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
            names = [sheet.name for sheet in sheets]
            if source.sheet is None and len(names) > 1:
                shown = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
                names = [n for n in shown if _is_table(workbook.get_sheet_by_name(n))] or names[:1]
            self.sheet = workbook.get_sheet_by_name(choose_sheet(source, names, "sheet"))
        head = [
            [cell_text(cell) or "" for cell in row] for row in self.sheet.to_python(nrows=HEAD_ROWS)
        ]
        header = find_header(head)
        if header is None or self.sheet.start is None:
            raise InputError(f"{self.file}: sheet {self.sheet.name!r} is empty.")
        self.top, self.left = self.sheet.start
        self.header = self.top + header
        self.names = head[header]
        self.sample = head[header + 1 :]

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        numbers = []
        rows = []
        last = []
        for number, row in self._rows():
            if any(not isinstance(cell, str) or cell.strip() for cell in row):
                numbers.append(number)
                last = row
                rows.append([None if row[at] == "" else row[at] for at in positions])
        if numbers:
            texts = [cell_text(cell) or "" for cell in last]
            report_totals(self.file, numbers[-1], texts, self.sample, findings)
        if self.broken_cells:
            findings.warn(
                f"{self.file} has cells with an error such as #DIV/0!, or with a formula that was "
                "never calculated. Where they are in use, they count as missing."
            )
        self._report_merged(positions, findings)
        cells = {
            at: from_objects([row[place] for row in rows], self.source.decimal)
            for place, at in enumerate(positions)
        }
        return Table(cells, np.array(numbers, np.int64))

    def _rows(self) -> Iterator[tuple[int, list[Any]]]:
        """The rows below the header. calamine starts at row 1, but at the first column in use."""
        for position, row in enumerate(self.sheet.iter_rows()):
            if position > self.header:
                yield position + 1, row

    def _report_merged(self, positions: Sequence[int], findings: Findings) -> None:
        """Note a problem for merged cells, which show a value in rows that do not hold it."""
        merged: dict[int, list[int]] = {}
        ranges = self.sheet.merged_cell_ranges
        if ranges is None:
            with streams.seekable(self.source) as stream:
                ranges = workbook_scan.merged_ranges(stream, self.sheet.name)
        for (top, left), (bottom, right) in ranges:
            if top > self.header and (top, left) != (bottom, right):
                for at in positions:
                    if left <= at + self.left <= right:
                        merged.setdefault(at, []).append(top + 1)
        for at, rows in merged.items():
            findings.problem(
                f"{self.file}: column {self.names[at]!r} has merged cells (from "
                f"{rows_in_words(sorted(rows))}). Unmerge them, and give each row its own value."
            )


def _is_table(sheet: Any) -> bool:
    """Whether the sheet could hold a cohort. Notes take a single column or row."""
    return bool(sheet.height > 1 and sheet.width > 1)
