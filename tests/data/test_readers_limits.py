"""Small files that ask for a great deal are refused within little memory and time."""

import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from casecohort_lib import limits
from casecohort_lib.data.readers import read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

CAPPED = """
import resource, sys
import python_calamine, rdata
from casecohort_lib.data.readers import read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 2**29, held + 2**29))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in sys.argv[1:]:
    try:
        read_sheet(Source(path), ["a"], Findings())
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_refusals_under_a_cap_on_memory_and_time(tmp_path):
    row = b"1," + b"2" * 99_997 + b"\n"
    for name, start, megabyte in (
        ("rows.csv.gz", b"a,b\n", row * 10),
        ("line.csv.gz", b"a,b\n1,", b"2" * 10**6),
        ("zeros.rds", b"X\n\0\0\0\3", bytes(10**6)),
    ):
        (tmp_path / name).write_bytes(gzip.compress(start) + gzip.compress(megabyte) * 600)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(limits.EXPANSION_FREE_BYTES + 1))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "a"
    book.save(tmp_path / "corner.xlsx")
    expected = {
        tmp_path / "rows.csv.gz": "decompresses to more than",
        tmp_path / "line.csv.gz": "has a line of more than",
        tmp_path / "zeros.rds": "decompresses to more than",
        tmp_path / "big.xlsx": "decompresses to more than",
        tmp_path / "corner.xlsx": "spans more than",
        Path(__file__).parent / "files/sequence.rds": "more than 50,000,000 rows",
    }
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *expected], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    for line, message in zip(done.stdout.splitlines(), expected.values(), strict=True):
        assert message in line


@pytest.mark.parametrize("limit", ["FILE_ROWS", "FILE_COLUMNS", "CELLS_READ", "DECOMPRESSED_BYTES"])
def test_each_limit_is_enforced(limit, tmp_path, monkeypatch):
    path = tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(b"a,b,c\n1,2,3\n4,5,6\n"))
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="more than 2 "):
        read_sheet(Source(str(path)), ["a"], Findings())


def test_the_manual_states_every_limit():
    manual = (Path(__file__).parents[2] / "docs/input.md").read_text(encoding="utf-8")
    rows = [f"| `{name}` | {value:,} |" for name, value in vars(limits).items() if name.isupper()]
    assert [row for row in rows if row not in manual] == []
