"""What calamine does not tell of a workbook: its size, errors, a password, some merged cells."""

import re
import struct
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from casecohort_lib import limits
from casecohort_lib.data.readers import streams
from casecohort_lib.data.readers.base import check_expansion, file_name
from casecohort_lib.data.source import Source
from casecohort_lib.errors import InputError

Range = tuple[tuple[int, int], tuple[int, int]]  # (top, left), (bottom, right), from 0

_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})([0-9]{1,9})"[^>]*(?<!/)>')
# #N/A is left out throughout: it is how a spreadsheet writes a missing value.
_XLSX_BROKEN = re.compile(rb"<(?:\w+:)?v>#(?!N/A)|</f>(?:<v ?/>|<v></v>)?</c>")
_ODS_BROKEN = re.compile(rb'value-type="error"[^>]*>\s*<text:p>(?!#N/A)')
_ERROR_CODES = b"\x00\x07\x0f\x17\x1d\x24"
# The records BoolErr, and Formula with an error for its result.
_XLS_BROKEN = re.compile(
    rb"\x05\x02\x08\0.{3}\0..[%b]\x01|\x06\0.{5}\0..\x02\0[%b]\0\0\0\xff\xff"
    % (_ERROR_CODES, _ERROR_CODES),
    re.DOTALL,
)
_XLS_PASSWORD = re.compile(rb"\x09\x08(\x10\0.{16}|\x08\0.{8})(\x86\0\0\0)?\x2f\0", re.DOTALL)
_XLSB_ERRORS = (3, 11)
_XLSB_SHEET = 156
_XLSB_MERGED = 176
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def inspect(source: Source, stream: IO[bytes]) -> bool:
    """Whether any cell holds an error, or a formula without a result.

    It checks the limits too, before calamine allocates the rectangle around all cells.
    """
    if not _is_zip(stream):
        return any(map(_XLS_BROKEN.search, _pieces(stream)))
    broken = False
    with zipfile.ZipFile(stream) as archive:
        if not streams.is_workbook(archive):
            raise InputError(f"{file_name(source)} holds a zip archive. Unpack it first.")
        expanded = sum(member.file_size for member in archive.infolist())
        check_expansion(source, expanded, limits.DECOMPRESSED_BYTES_IN_MEMORY)
        for name in archive.namelist():
            with archive.open(name) as part:
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
                    broken |= _inspect_xlsx(source, part)
                elif re.fullmatch(r"xl/worksheets/[^/]+\.bin", name):
                    records = _records(part.read())
                    broken |= any(k in _XLSB_ERRORS and v[8] in _ERROR_CODES for k, v in records)
                elif name == "content.xml":
                    broken |= any(map(_ODS_BROKEN.search, _pieces(part)))
    return broken


def has_password(stream: IO[bytes]) -> bool:
    """Whether the workbook is encrypted."""
    if _is_zip(stream):
        with zipfile.ZipFile(stream) as archive:
            name = "META-INF/manifest.xml"
            return name in archive.namelist() and b"encryption-data" in archive.read(name)
    package = "EncryptedPackage".encode("utf-16-le")
    return any(package in piece or _XLS_PASSWORD.search(piece) for piece in _pieces(stream))


def merged_ranges(stream: IO[bytes], sheet: str) -> list[Range]:
    """The merged cells of a sheet in an ods or xlsb file. calamine gives those of the others."""
    with zipfile.ZipFile(stream) as archive:
        if "content.xml" not in archive.namelist():
            return list(_merged_in_xlsb(archive, sheet))
        with archive.open("content.xml") as xml:
            if not any(b"-spanned=" in piece for piece in _pieces(xml)):
                return []
            xml.seek(0)
            return list(_merged_in_ods(xml, sheet))


def _is_zip(stream: IO[bytes]) -> bool:
    """Whether the file starts as a zip archive. zipfile would also find the one inside an xls."""
    stream.seek(0)
    start = stream.read(len(streams.ZIP))
    stream.seek(0)
    return start == streams.ZIP


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """The stream in pieces that overlap, so that no short pattern is cut in two."""
    piece = b""
    while chunk := stream.read(1 << 20):
        piece = piece[-200:] + chunk
        yield piece


def _inspect_xlsx(source: Source, xml: IO[bytes]) -> bool:
    rows = 0
    columns = 0
    broken = False
    for text in _pieces(xml):
        broken |= bool(_XLSX_BROKEN.search(text))
        if cells := _CELL.findall(text):
            letters, numbers = zip(*cells, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *map(_column_number, set(letters)))
        if rows * columns > limits.SHEET_CELLS:
            raise InputError(
                f"{file_name(source)} has a sheet that spans more than {limits.SHEET_CELLS:,} "
                "cells, the limit. Delete stray cells far from the table, or save it as CSV."
            )
    return broken


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _merged_in_ods(xml: IO[bytes], sheet: str) -> Iterator[Range]:
    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{what}", "1"))

    chosen = False
    row = 0
    for event, element in ElementTree.iterparse(xml, ("start", "end")):
        if event == "start" and element.tag == f"{_ODS_TABLE}table":
            chosen = element.get(f"{_ODS_TABLE}name") == sheet
            row = 0
        elif event == "end" and element.tag == f"{_ODS_TABLE}table-row":
            column = 0
            for cell in element if chosen else ():
                height = count(cell, "rows-spanned")
                width = count(cell, "columns-spanned")
                if height * width > 1:
                    yield (row, column), (row + height - 1, column + width - 1)
                column += count(cell, "columns-repeated")
            row += count(element, "rows-repeated")
            element.clear()


def _merged_in_xlsb(archive: zipfile.ZipFile, sheet: str) -> Iterator[Range]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for kind, entry in _records(archive.read("xl/workbook.bin")):
        if kind != _XLSB_SHEET:
            continue
        # Two numbers, then the link's id and the sheet's name, each after its length.
        end = 12 + 2 * int.from_bytes(entry[8:12], "little")
        if entry[end + 4 :].decode("utf-16-le", "replace") == sheet:
            target = targets[entry[12:end].decode("utf-16-le")]
            for kind, body in _records(archive.read("xl/" + target.removeprefix("/xl/"))):
                if kind == _XLSB_MERGED:
                    top, bottom, left, right = struct.unpack("<4I", body)
                    yield (top, left), (bottom, right)


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and body of each record of an xlsb part. Type and size take seven bits a byte."""
    at = 0

    def number() -> int:
        nonlocal at
        value = 0
        for shift in range(0, 28, 7):
            value |= (data[at] & 0x7F) << shift
            at += 1
            if data[at - 1] < 0x80:
                break
        return value

    while at + 1 < len(data):
        kind = number()
        size = number()
        yield kind, data[at : at + size]
        at += size
