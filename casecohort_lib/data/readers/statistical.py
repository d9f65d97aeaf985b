"""SAS, Stata and SPSS files, through ReadStat."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import Table, check_size, file_name
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import Cells, cell_text, dates_since, from_objects
from casecohort_lib.errors import Findings, InputError

_DAY = 86_400
_SAS_DATES = [
    (r"DATETIME|DATEAMPM|DT[A-Z]+|MDYAMPM|NLDATM|[BE]8601D[NTXZ]|IS8601D[NTZ]|EURDFDT", 1),
    (
        r"DATE|DAY|DDMMYY|MMDDYY|YYMM|MMYY|YYMON|MONYY|MONTH|MONNAME|YEAR\d*\.?$|YYQ|QTR|JULIAN"
        r"|WEEK(DAT|DAY|[UVW])|WORDDAT|DOWNAME|NLDATE|[BE]8601DA|IS8601DA|EURDF|MINGUO|NENGO",
        _DAY,
    ),
]
# A date is a number with a date format: format → seconds in a unit. pyreadstat knows too few
# formats, and a date taken for a number would pass for a follow-up time.
_DATE_FORMATS: dict[str, tuple[str, Sequence[tuple[str, float]]]] = {
    "sas7bdat": ("1960-01-01", _SAS_DATES),
    "xport": ("1960-01-01", _SAS_DATES),
    "dta": ("1960-01-01", [(r"%-?T?D", _DAY), (r"%-?TC", 0.001)]),
    "sav": ("1582-10-14", [(r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR", 1)]),
}
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_XPORT_RECORD = 80


class StatisticalReader:
    def __init__(self, source: Source, format: str) -> None:
        self.source, self.file, self.format = source, file_name(source), format
        _, self.metadata = self._read(metadataonly=True)
        self.names: list[str] = [name or "" for name in self.metadata.column_names]
        check_size(self.file, 0, len(self.names))

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        stated = max(self.metadata.number_rows or 0, 0)
        check_size(self.file, stated, len(positions))
        if self.format == "xport":
            self._check_transport_end()
        names = {at: self.names[at] for at in positions}
        data, metadata = self._read(usecols=list(names.values()))
        rows = len(data[names[positions[0]]])
        if rows < stated:
            raise InputError(
                f"{self.file} holds {rows:,} of its {stated:,} rows: it was cut short. "
                "Copy or export it again."
            )
        cells, code_labels = {}, {}
        for at, name in names.items():
            cells[at] = self._cells(data.pop(name), metadata.original_variable_types.get(name))
            code_labels[at] = {
                text.strip(): label
                for code, label in metadata.variable_value_labels.get(name, {}).items()
                if (text := cell_text(code))
            }
        labels = {at: metadata.column_names_to_labels.get(name) for at, name in names.items()}
        return Table(cells, range(1, rows + 1), code_labels, labels=labels)

    def _check_transport_end(self) -> None:
        """A transport file does not count its rows, but ends in a whole one, padded with blanks."""
        row_bytes = max(sum(self.metadata.variable_storage_width.values()), 1)
        with streams.seekable(self.source) as stream:
            for record in iter(lambda: stream.read(_XPORT_RECORD), b""):
                if record.startswith(b"HEADER RECORD*******OBS"):
                    break
            start, end = stream.tell(), stream.seek(0, 2)
            stream.seek(end - (end - start) % row_bytes)
            if end % _XPORT_RECORD or stream.read().strip(b" \0"):
                raise InputError(
                    f"{self.file} was cut short, or holds several data sets. "
                    "Copy it again, or export the cohort alone."
                )

    def _read(self, **options: Any) -> tuple[Any, Any]:
        import pyreadstat

        read = getattr(pyreadstat, f"read_{self.format}")
        encoding = self.source.encoding if streams.stated_encoding(self.source) else None
        with streams.seekable(self.source) as stream:
            # Before version 14 Stata named no encoding, and ReadStat assumes Windows-1252.
            for attempt in ["UTF-8", None] if self.format == "dta" and not encoding else [encoding]:
                stream.seek(0)
                try:
                    data, metadata = read(
                        stream,
                        encoding=attempt,
                        disable_datetime_conversion=True,
                        output_format="dict",
                        **options,
                    )
                except UnicodeError:
                    continue
                except pyreadstat.ReadstatError as error:
                    if not re.search("encoding|character", str(error)):
                        raise
                else:
                    return data, metadata
        raise InputError(
            f"{self.file} holds text in an encoding that it does not state. "
            "Set data.encoding, for instance to cp1252."
        )

    def _cells(self, values: Any, display: str | None) -> Cells:
        cells = from_objects(values)
        if not isinstance(cells, np.ndarray) or not display:
            return cells
        epoch, formats = _DATE_FORMATS[self.format]
        for pattern, seconds in formats:
            if re.match(pattern, display.upper()):
                return dates_since(epoch, cells.astype(np.float64) * seconds)
        if self.format == "dta" and (period := re.match(r"%-?t([mqhw])", display)):
            return _stata_periods(cells.astype(np.float64), period[1])
        return cells


def _stata_periods(counts: NDArray[np.float64], period: str) -> NDArray[np.datetime64]:
    """The first day of each week, month, quarter or half-year, counted from 1960."""
    if period == "w":
        months, days = counts // 52 * 12, counts % 52 * 7
    else:
        months, days = counts * _STATA_MONTHS[period], 0 * counts
    first = np.datetime64("1960-01") + months.astype("timedelta64[M]")
    days = days + (first - np.datetime64("1960-01-01")) / np.timedelta64(1, "D")
    return dates_since("1960-01-01", days * _DAY)
