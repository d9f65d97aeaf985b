"""xls, ods and xlsb. LibreOffice saved files/faulty.*; the xlsb files are put together here.

Each has a sheet of notes with merged cells, and from B2 of the sheet 'cohort':

    id  bmi      sex
    1   24.9     f
    2   #DIV/0!  m    (merged with the cell below)
    3   30
"""

import io
import struct
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from casecohort_lib.data import values
from casecohort_lib.data.readers import read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

FILES = Path(__file__).parent / "files"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def record(kind, body=b""):
    head = [kind] if kind < 128 else [kind & 127 | 128, kind >> 7]
    return bytes([*head, len(body)]) + body


def wide(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb_sheet(rows, merged):
    part = record(129) + record(148, struct.pack("<4I", 1, len(rows), 1, 3)) + record(145)
    for number, row in enumerate(rows, 1):
        part += record(0, struct.pack("<I", number) + bytes(13))
        for column, cell in enumerate(row, 1):
            place = struct.pack("<2I", column, 0)
            if isinstance(cell, bytes):
                part += record(3, place + cell)
            elif isinstance(cell, str):
                part += record(6, place + wide(cell))
            else:
                part += record(5, place + struct.pack("<d", cell))
    return part + record(146) + record(176, struct.pack("<4I", *merged)) + record(130)


def xlsb(error=b"\x07"):
    rows = [["id", "bmi", "sex"], [1, 24.9, "f"], [2, error, "m"], [3, 30]]
    names = ["notes", "cohort"]
    sheets = b"".join(record(156, bytes(8) + wide(f"r{name}") + wide(name)) for name in names)
    links = "".join(f'<Relationship Id="r{n}" Target="worksheets/{n}.bin"/>' for n in names)
    return zipped(
        {
            "_rels/.rels": '<Relationships><Relationship Id="r" Target="xl/workbook.bin" Type='
            '"http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"'
            "/></Relationships>",
            "xl/workbook.bin": record(131) + record(143) + sheets + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
            "xl/worksheets/notes.bin": xlsb_sheet([["Read me"]], (2, 8, 0, 2)),
            "xl/worksheets/cohort.bin": xlsb_sheet(rows, (3, 4, 3, 3)),
        }
    )


def read(content, wanted, tmp_path):
    (tmp_path / "book").write_bytes(content)
    findings = Findings()
    return read_sheet(Source(str(tmp_path / "book")), wanted, findings).columns, findings


@pytest.mark.parametrize("format", ["xls", "ods", "xlsb"])
def test_errors_and_merged_cells_are_reported(format, tmp_path):
    content = xlsb() if format == "xlsb" else (FILES / f"faulty.{format}").read_bytes()
    columns, findings = read(content, ["id", "bmi"], tmp_path)
    assert_array_equal(values.numbers(columns["bmi"], findings), [24.9, np.nan, 30])
    assert findings.problems == []
    assert "#DIV/0!" in str(findings.warnings[0])
    assert "'sex' has merged cells (from row 4)" in str(
        read(content, ["sex"], tmp_path)[1].problems[0]
    )


def test_not_available_is_no_error(tmp_path):
    assert read(xlsb(error=b"\x2a"), ["bmi"], tmp_path)[1].warnings == []


def test_an_xls_file_with_a_theme_is_no_zip_archive(tmp_path):
    theme = zipped({"theme/theme/theme1.xml": "<theme/>"}).ljust(512, b"\0")
    columns, findings = read((FILES / "faulty.xls").read_bytes() + theme, ["id"], tmp_path)
    assert list(values.numbers(columns["id"], findings)) == [1, 2, 3]


@pytest.mark.parametrize("format", ["xlsx", "xls", "ods"])
def test_a_password_is_named(format, tmp_path):
    xls = (FILES / "faulty.xls").read_bytes()
    after_start = xls.index(b"\x09\x08\x10\x00") + 20
    content = {
        "xlsx": xls.replace(
            "Workbook".encode("utf-16-le") + bytes(16), "EncryptedPackage".encode("utf-16-le")
        ),
        "xls": xls[:after_start] + b"\x2f\x00\x02\x00\x01\x00" + xls[after_start + 6 :],
        "ods": zipped(
            {
                "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
                "META-INF/manifest.xml": "<manifest:file-entry><manifest:encryption-data>"
                "</manifest:encryption-data></manifest:file-entry>",
                "content.xml": b"\x93\xfe",
            }
        ),
    }[format]
    with pytest.raises(InputError, match="workbook with a password"):
        read(content, ["id"], tmp_path)
