"""CSV, TSV and their like.

Arrow reads a regular file. One with ragged rows or line breaks inside cells goes through Python's
csv module, which is slower but can tell which row is at fault.
"""

import csv
import io
import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from casecohort_lib import limits
from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.columns import rows_in_words
from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import Table, check_size, file_name
from casecohort_lib.data.readers.column_builder import ColumnBuilder
from casecohort_lib.data.readers.layout import (
    HEAD_ROWS,
    find_header,
    find_separator,
    report_totals,
    split,
)
from casecohort_lib.data.readers.measurements import read_measurements
from casecohort_lib.data.readers.spool import MANY_COLUMNS, Spool, release
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import strings, to_numpy
from casecohort_lib.data.values.numerals import decimal_marks
from casecohort_lib.errors import Findings, InputError, counted

_HEAD_BYTES = 1 << 18
_CELLS_AT_ONCE = 500_000
_ASCII_LIKE = ("utf-8", "ascii", streams.WESTERN)
_MAY_BE_NUMBER = re.compile(r"[-+0-9.eE]*|N/?A|NaN")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class _IrregularError(Exception):
    """Arrow's rows are not the file's lines."""


class DelimitedReader:
    """Reads a text file. Its first lines show the separator and where the header is."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.file = file_name(source)
        key = source.setting("separator")
        lines = self._head()
        stated = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0]) if lines else None
        separator = source.separator or (stated[1] if stated else find_separator(lines))
        self.separator = _SEPARATOR_NAMES.get(separator.lower(), separator)
        if len(self.separator) != 1 or self.separator in '"\r\n':
            raise InputError(f"{key} is {separator!r}. Give one character, or 'tab'.")
        if stated:
            lines[0] = "\n"
        rows = list(split(lines, self.separator))
        header = find_header(rows)
        if header is None:
            raise InputError(f"{self.file} is empty.")
        self.first_row = header + 2
        self.sample = [row for row in rows[header + 1 :] if "".join(row).strip()]
        self.names = rows[header]
        body = [line for line in lines[header + 1 :] if line.strip()]
        self.assumed_row_names = False
        if self._has_row_names(body):
            self.names = ["", *self.names]
            self.assumed_row_names = not all(re.match(r'"[0-9]+"', line) for line in body)
        check_size(self.file, 0, len(self.names))
        if len(self.names) == 1 and source.separator and find_separator(lines) in self.names[0]:
            raise InputError(f"{self.file}: the header holds no {self.separator!r}. Correct {key}.")
        # A separator at the end of each line but the header's, or of the header alone.
        while self.names and not self.names[-1].strip():
            if any(len(row) >= len(self.names) for row in self.sample):
                break
            self.names.pop()
        mark = re.escape(self.separator)
        self.padded = bool(re.search(f'{mark} +"|" +{mark}|^ +"', "".join(lines), re.MULTILINE))

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        survey = streams.survey(self.source, self.known_encoding)
        check_size(self.file, survey.lines, len(positions))
        if survey.assumed:
            findings.warn(
                f"{self.file} is not in UTF-8, and is read as Western European (cp1252). "
                f"If accents look wrong, set {self.source.setting('encoding')}."
            )
        if self.assumed_row_names:
            findings.warn(
                f"{self.file}: each row has one cell more than the header, so the first is taken "
                "as the row's name, as R's write.table writes it. If the header lacks a name "
                "instead, add it: the columns are shifted."
            )
        table = None
        if not self.padded and self.separator.isascii() and self.separator != " ":
            with suppress(pa.ArrowInvalid, _IrregularError):
                table = self._table(survey, positions, id_position, regular=True)
        table = table or self._table(survey, positions, id_position, regular=False)
        if len(table.row_numbers):
            last = next(split([survey.last_line], self.separator), [])
            report_totals(self.file, int(table.row_numbers[-1]), last, self.sample, findings)
        return table

    def _table(
        self,
        survey: streams.Survey,
        positions: Sequence[int],
        id_position: int | None,
        regular: bool,
    ) -> Table:
        batches = self._arrow_batches if regular else self._python_batches
        usual = self._usual_decimal()
        points = (self.source.decimal or usual) == "." and not self.source.missing_values
        # A missing code is matched as it is spelled, so its column is kept as text.
        headers = Headers(self.file, self.names)
        coded = {
            at for entry in self.source.missing_by_column for at in headers.candidates(entry.column)
        }
        uncoded = [at for at in positions if at not in coded or at == positions[0]]
        measured = self._measured(survey, uncoded, id_position) if regular and points else {}
        others = [at for at in positions if at not in measured]
        builders = {
            at: ColumnBuilder(survey.lines, as_numbers=points and at not in {id_position, *coded})
            for at in others
        }
        blanks = []
        for batch in batches(survey, others):
            blanks.append(_blank(batch))
            for at, array in zip(others, batch, strict=True):
                builders[at].add(array)
        if measured:
            pa.default_memory_pool().release_unused()
        if again := [at for at in others if builders[at].failed]:
            builders |= {at: ColumnBuilder(survey.lines, as_numbers=False) for at in again}
            for batch in batches(survey, again):
                for at, array in zip(again, batch, strict=True):
                    builders[at].add(array)
        blank = np.concatenate(blanks) if blanks else np.zeros(0, bool)
        if blank.any() and len(others) < len(self.names):
            # Only a row that is empty throughout is nobody: the others are people with gaps.
            everything = batches(survey, range(len(self.names)))
            blank = np.concatenate([_blank(batch) for batch in everything])
        cells = {
            at: measured[at] if at in measured else builders.pop(at).cells() for at in positions
        }
        if not blank.any():
            row_numbers = range(self.first_row, self.first_row + len(blank))
            return Table(cells, row_numbers, usual_decimal=usual)
        kept = np.flatnonzero(~blank)
        spool = Spool(len(positions), len(kept))
        for at in positions:
            cells[at] = spool.keep(cells[at][kept])
            release()
        return Table(cells, kept + self.first_row, usual_decimal=usual)

    def _measured(
        self, survey: streams.Survey, positions: Sequence[int], id_position: int | None
    ) -> dict[int, NDArray[np.float64]]:
        """Those of a wide file's columns that are plain measurements, read the quick way.

        The first column is always left to Arrow, which finds any irregular row.
        """
        rows = range(self.first_row, survey.lines + 1)
        if len(positions) < MANY_COLUMNS or not rows or survey.encoding not in _ASCII_LIKE:
            return {}
        first = [row for row in self.sample[:5] if len(row) == len(self.names)]
        likely = [
            at
            for at in positions[1:]
            if at != id_position and all(_MAY_BE_NUMBER.fullmatch(row[at]) for row in first)
        ]
        if not likely:
            return {}
        with streams.open_bytes(self.source) as stream:
            return read_measurements(stream, self.separator, len(self.names), rows, likely)

    def _arrow_batches(
        self, survey: streams.Survey, positions: Sequence[int]
    ) -> Iterator[list[Any]]:
        if survey.last_line.count('"') % 2:
            raise _IrregularError
        wanted = [str(at) for at in positions]
        rows = 0
        with self._arrow_stream() as stream:
            reader = arrow_csv.open_csv(
                stream,
                arrow_csv.ReadOptions(
                    column_names=[str(at) for at in range(len(self.names))],
                    skip_rows=self.first_row - 1,
                    encoding=survey.encoding,
                    use_threads=False,
                    # Enough rows in a block that the work for each column outweighs its set-up.
                    # No more, since Arrow reads 32 blocks ahead.
                    block_size=min(max(1 << 20, len(wanted) << 12, len(self.names) << 6), 1 << 24),
                ),
                arrow_csv.ParseOptions(
                    delimiter=self.separator, ignore_empty_lines=False, newlines_in_values=True
                ),
                arrow_csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
            for batch in reader:
                rows += batch.num_rows
                yield batch.columns
        # A stray quote swallows the lines after it, and Arrow does not object.
        if rows != survey.lines - self.first_row + 1:
            raise _IrregularError

    def _arrow_stream(self) -> Any:
        if streams.is_packed(self.source):
            return streams.open_bytes(self.source)
        return pa.OSFile(self.source.path)

    def _python_batches(
        self, survey: streams.Survey, positions: Sequence[int]
    ) -> Iterator[list[Any]]:
        with closing(self._python_rows(survey.encoding)) as rows:
            size = max(_CELLS_AT_ONCE // len(positions), 1)
            while block := [[row[at] for at in positions] for row in islice(rows, size)]:
                yield [pa.array(cells, pa.string()) for cells in zip(*block, strict=True)]

    def _python_rows(self, encoding: str) -> Generator[list[str], None, None]:
        width = len(self.names)
        number = self.first_row - 1
        empty = [""] * width
        ragged: list[int] = []
        found = 0
        with self._text(encoding) as text:
            for _ in islice(split(text, self.separator), number):
                pass
            try:
                for row in split(text, self.separator, strict=True):
                    number += 1
                    if len(row) == width or (len(row) > width and not "".join(row[width:]).strip()):
                        yield row
                    elif not "".join(row).strip(" \t\x1a"):
                        yield empty
                    else:
                        found = found or len(row)
                        ragged.append(number)
            except csv.Error as error:
                raise InputError(
                    f"{self.file}: row {number + 1} has a quotation mark that is misplaced or "
                    f"never closed ({error}). Correct it; the file may also be cut short."
                ) from None
        if ragged:
            key = self.source.setting("separator")
            for_r = " If R wrote it, pass row.names = FALSE." if found == width + 1 else ""
            raise InputError(
                f"{self.file}: the header (row {self.first_row - 1}) has {counted(width, 'cell')}, "
                f"but {counted(len(ragged), 'row has', 'rows have')} another number "
                f"({rows_in_words(ragged)}; the first has {found}). Remove notes, fill in short "
                f"rows and quote cells that hold {self.separator!r}, or set {key}. "
                f"A short last row may mean that the file was cut short.{for_r}"
            )

    def _text(self, encoding: str) -> io.TextIOWrapper:
        encoding = "utf-8-sig" if encoding == "utf-8" else encoding
        return io.TextIOWrapper(streams.open_bytes(self.source), encoding, newline="")

    def _head(self) -> list[str]:
        """The first whole lines. Only `read` checks the encoding of the rest."""
        with streams.open_bytes(self.source) as stream:
            start = stream.read(_HEAD_BYTES)
            while start.count(b"\n") + start.count(b"\r") < 20 and len(start) <= limits.LINE_BYTES:
                if not (more := stream.read(_HEAD_BYTES)):
                    break
                start += more
            whole = not stream.read(1)
        self.known_encoding = encoding = streams.known_encoding(self.source, start)
        text = start.decode(encoding or "utf-8", errors="replace")
        if "\0" in text:
            raise streams.encoding_needed(
                f"{self.file} is neither text nor in a format that can be read: "
                "CSV, Parquet, Feather, Excel, SAS, Stata, SPSS or R. "
                f"If it is text, set {self.source.setting('encoding')}."
            )
        if encoding is None and "\ufffd" in text[: None if whole else -1]:
            encoding = streams.survey(self.source, None).encoding
            text = start.decode(encoding, errors="replace")
        lines = list(islice(io.StringIO(text.lstrip("\ufeff"), newline=""), HEAD_ROWS + 1))
        if len(lines) > HEAD_ROWS or not whole:
            lines.pop()
            if not lines:
                raise streams.too_long(self.file)
        return lines

    def _has_row_names(self, lines: list[str]) -> bool:
        """Whether each row starts with a name that has no header, as from R's write.table."""
        # Between commas, an unquoted extra cell is likelier to come from a decimal comma.
        name = '"' if self.separator == "," else r'"| *[0-9]+(\.[0-9]+)?[^\w.]'
        return (
            bool(self.sample)
            and all(len(row) == len(self.names) + 1 for row in self.sample)
            and any(row[-1].strip() for row in self.sample)
            and len({row[0] for row in self.sample}) == len(self.sample)
            and all(re.match(name, line) for line in lines)
        )

    def _usual_decimal(self) -> str | None:
        cells = {cell.strip() for row in self.sample for cell in row}
        marks = decimal_marks(strings(list(cells)))
        if self.separator == "," and marks != {","}:
            return "."
        return marks.pop() if len(marks) == 1 else None


def _blank(batch: list[Any]) -> NDArray[np.bool_]:
    """Which rows have nothing in any of these columns."""
    blank = np.ones(len(batch[0]), bool)
    for array in batch:
        blank &= to_numpy(pc.binary_length(pc.utf8_trim_whitespace(array))) == 0
        if not blank.any():
            break
    return blank
