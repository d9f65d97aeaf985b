"""Picks a file's reader by its first bytes, since extensions are often wrong."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from casecohort_lib.data.readers.arrow import FeatherReader, ParquetReader
from casecohort_lib.data.readers.base import Reader, file_name
from casecohort_lib.data.readers.delimited import DelimitedReader
from casecohort_lib.data.readers.r import RReader
from casecohort_lib.data.readers.sas_stata_spss import CATALOG, StatisticalReader
from casecohort_lib.data.readers.spreadsheets import ExcelReader
from casecohort_lib.data.readers.streams import open_bytes
from casecohort_lib.data.source import Source
from casecohort_lib.errors import InputError

_SIGNATURES = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "feather": rb"ARROW1\0\0",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n",
}
_READERS: dict[str, Callable[[Source], Reader]] = {
    "parquet": ParquetReader,
    "feather": FeatherReader,
    "excel": ExcelReader,
    "r": RReader,
    "text": DelimitedReader,
    **{
        name: partial(StatisticalReader, format=name)
        for name in ("sas7bdat", "xport", "sav", "dta")
    },
}
_NOT_READ = {
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": (
        "a web page or XML. Save it as CSV or .xlsx."
    ),
    rb"(?s).{0,160}SPSS PORT FILE|.{456,470}SPSSPORT": (
        "an SPSS portable file (.por). In SPSS or PSPP, save it as .sav."
    ),
    rb"(?s).{36}ENCRYPTED": "an SPSS file with a password. Save a copy without.",
    rb"\*\*COMPRESSED\*\*": (
        "a SAS transport file made by PROC CPORT, which only SAS reads. Restore it with PROC "
        "CIMPORT, and name the .sas7bdat file."
    ),
    CATALOG: (
        "a SAS format catalogue, which holds no rows. Name the data set under `path`, and this "
        "file under {catalog}."
    ),
    rb"FEA1": "in the first version of Feather. Save it with arrow::write_feather, or as Parquet.",
}


def open_reader(source: Source) -> Reader:
    """The reader for this file's format, with its headers read."""
    found = _format(source)
    if source.catalog is not None and found not in ("sas7bdat", "xport"):
        key = source.setting("catalog")
        raise InputError(f"{key} is for SAS files, and {file_name(source)} is none. Remove it.")
    return _READERS[found](source)


def _format(source: Source) -> str:
    path = Path(source.path)
    if path.is_dir():
        return "parquet"
    if path.exists() and not path.is_file():
        raise InputError(f"{source.path!r} is not a file. Name the file that holds the table.")
    with open_bytes(source) as stream:
        start = stream.read(512)
    for mark, what in _NOT_READ.items():
        if re.match(mark, start):
            what = what.format(catalog=source.setting("catalog"))
            raise InputError(f"{file_name(source)} is {what}")
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, start)), "text")
