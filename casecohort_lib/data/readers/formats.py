"""Picks a file's reader by its first bytes, since extensions are often wrong."""

import re
from pathlib import Path

from casecohort_lib.data.readers.base import Reader, file_name
from casecohort_lib.data.readers.delimited import DelimitedReader
from casecohort_lib.data.readers.excel import ExcelReader
from casecohort_lib.data.readers.parquet import ParquetReader
from casecohort_lib.data.readers.rfiles import RReader
from casecohort_lib.data.readers.statistical import StatisticalReader
from casecohort_lib.data.readers.streams import open_bytes
from casecohort_lib.data.source import Source
from casecohort_lib.errors import InputError

_SIGNATURES = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n",
}


def open_reader(source: Source) -> Reader:
    path = Path(source.path)
    if path.exists() and not path.is_file():
        raise InputError(f"{source.path!r} is not a file. Name the file that holds the table.")
    with open_bytes(source) as stream:
        start = stream.read(64)
    found = next((name for name, mark in _SIGNATURES.items() if re.match(mark, start)), None)
    if found == "excel":
        return ExcelReader(source)
    if found == "r":
        return RReader(source)
    if found == "parquet":
        return ParquetReader(source)
    if found is not None:
        return StatisticalReader(source, found)
    if re.match(rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)", start, re.IGNORECASE):
        raise InputError(f"{file_name(source)} is a web page or XML. Save it as CSV or .xlsx.")
    return DelimitedReader(source)
