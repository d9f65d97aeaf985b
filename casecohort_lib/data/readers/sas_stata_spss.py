"""SAS, Stata and SPSS files, through ReadStat."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import Table, check_size, file_name, reading
from casecohort_lib.data.single_precision import untruncated
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import Cells, cell_text, dates_since, from_objects
from casecohort_lib.errors import Findings, InputError

_DAY = 86_400
CATALOG = rb"\0{12}\xc2\xea\x81\x63"
_LANGUAGE = (
    "(AFR|CAT|CRO|CSY|DAN|DE[SU]|ENG|ESP|EUR|FIN|FR[AS]|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)"
)
# Whole names, since users name formats of their own: DTHF and DAYSF are no dates.
_SAS_DATES = [
    (
        r"DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|MDYAMPM|NLDATM[A-Z]{0,3}"
        rf"|[BE]8601(D[NTXZ]|LX)|IS8601D[NTZ]|{_LANGUAGE}DFDT",
        1,
    ),
    (
        r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|YYMON|MONYY|MONTH|MONNAME|YEAR"
        r"|QTRR?|JULIAN|JULDAY|PDJUL[GI]|WEEK(DAT[EX]|DAY|[UVW])|YYWEEK[UVW]|WORDDAT[EX]|DOWNAME"
        r"|NLDATE[A-Z]{0,3}|[BE]8601DA|IS8601DA|MINGUO|NENGO|HDATE|HEBDATE"
        rf"|{_LANGUAGE}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)",
        _DAY,
    ),
]
# A date is a number with a date format: format → seconds in a unit. pyreadstat knows too few
# formats, and a date taken for a number would pass for a follow-up time.
_DATE_FORMATS: dict[str, tuple[str, Sequence[tuple[str, float]]]] = {
    "sas7bdat": ("1960-01-01", _SAS_DATES),
    "xport": ("1960-01-01", _SAS_DATES),
    "dta": ("1960-01-01", [(r"%-?T?D.*", _DAY), (r"%-?TC.*", 0.001)]),
    "sav": ("1582-10-14", [(r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR", 1)]),
}
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_XPORT_RECORD = 80


class StatisticalReader:
    """Reads a file in one of the formats sas7bdat, xport, dta and sav, with its labels."""

    def __init__(self, source: Source, format: str) -> None:
        self.source = source
        self.file = file_name(source)
        self.format = format
        _, self.metadata = self._read(metadataonly=True)
        self.names: list[str] = [name or "" for name in self.metadata.column_names]
        check_size(self.file, 0, len(self.names))
        self.catalog = {} if source.catalog is None else _catalog(source, source.catalog)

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
        cells = {}
        code_labels = {}
        for at, name in names.items():
            display = metadata.original_variable_types.get(name) or ""
            cells[at] = self._cells(self._stored(name, data.pop(name)), display)
            own = metadata.variable_value_labels.get(name, {})
            code_labels[at] = {
                text.strip(): label
                for code, label in self.catalog.get(_format_name(display), own).items()
                if (text := cell_text(code))
            }
        used = {_format_name(f or "") for f in self.metadata.original_variable_types.values()}
        if self.source.catalog is not None and not used & self.catalog.keys():
            key = self.source.setting("catalog")
            findings.warn(f"{self.file} uses none of the formats in {key}.")
        labels = {at: metadata.column_names_to_labels.get(name) for at, name in names.items()}
        return Table(cells, range(1, rows + 1), code_labels, labels=labels)

    def _check_transport_end(self) -> None:
        """A transport file does not count its rows, but ends in a whole one, padded with blanks."""
        row_bytes = max(sum(self.metadata.variable_storage_width.values()), 1)
        with streams.seekable(self.source) as stream:
            for record in iter(lambda: stream.read(_XPORT_RECORD), b""):
                if record.startswith(b"HEADER RECORD*******OBS"):
                    break
            start = stream.tell()
            end = stream.seek(0, 2)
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
        raise streams.unstated_encoding(self.source)

    def _stored(self, name: str, values: Any) -> Cells:
        """A column at the precision that the file holds, since ReadStat widens every number."""
        cells = from_objects(values)
        if not isinstance(cells, np.ndarray) or cells.dtype.kind != "f":
            return cells
        if self.metadata.readstat_variable_types[name] == "float":
            return cells.astype(np.float32)
        width = self.metadata.variable_storage_width[name]
        short = self.format in ("sas7bdat", "xport") and 2 < width < 8
        return untruncated(cells, width) if short else cells

    def _cells(self, cells: Cells, display: str) -> Cells:
        """The column as dates, if its `display` format is one of dates, and else unchanged."""
        if not isinstance(cells, np.ndarray) or not display:
            return cells
        epoch, formats = _DATE_FORMATS[self.format]
        for pattern, seconds in formats:
            if re.fullmatch(pattern, _format_name(display)):
                return dates_since(epoch, cells.astype(np.float64) * seconds)
        if self.format == "dta" and (period := re.match(r"%-?t([mqhw])", display)):
            return _stata_periods(cells.astype(np.float64), period[1])
        return cells


def _format_name(display: str) -> str:
    """Without width and decimals: DATE9. is DATE."""
    return display.upper().rstrip("0123456789.")


def _catalog(source: Source, path: str) -> dict[str, dict[float | str, str]]:
    """A SAS catalogue's formats, by name: code → label."""
    import pyreadstat

    catalog = Source(path)
    with reading(catalog), streams.seekable(catalog) as stream:
        if not re.match(CATALOG, stream.read(16)):
            raise InputError(
                f"{source.setting('catalog')}: {file_name(catalog)} is no SAS format catalogue "
                "(.sas7bcat)."
            )
        stream.seek(0)
        _, metadata = pyreadstat.read_sas7bcat(
            stream, encoding=source.encoding, output_format="dict"
        )
    return {_format_name(name): labels for name, labels in metadata.value_labels.items()}


def _stata_periods(counts: NDArray[np.float64], period: str) -> NDArray[np.datetime64]:
    """The first day of each week, month, quarter or half-year, counted from 1960."""
    if period == "w":
        months = counts // 52 * 12
        days = counts % 52 * 7
    else:
        months = counts * _STATA_MONTHS[period]
        days = 0 * counts
    first = np.datetime64("1960-01") + months.astype("timedelta64[M]")
    days = days + (first - np.datetime64("1960-01-01")) / np.timedelta64(1, "D")
    return dates_since("1960-01-01", days * _DAY)
