"""Thousands of columns are read in bulk and kept on disk, and come out as a few would."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from casecohort_lib.data import values
from casecohort_lib.data.readers import measurements, read_sheet, spool
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

ROWS, NAMES = 150, [f"m{k}" for k in range(510)]


@pytest.fixture
def frame() -> pd.DataFrame:
    random = np.random.default_rng(1)
    numbers = random.normal(size=(ROWS, len(NAMES))).round(6)
    numbers[random.random(numbers.shape) < 0.05] = np.nan
    frame = pd.DataFrame(
        {"id": range(ROWS), "note": "fine", **dict(zip(NAMES, numbers.T, strict=True))}
    )
    return frame.assign(m7=random.integers(3, size=ROWS))


@pytest.fixture(autouse=True)
def on_disk(monkeypatch: pytest.MonkeyPatch, tmp_path: Path):
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(measurements, "_BYTES_AT_ONCE", 50_000)
    monkeypatch.setattr(measurements, "_CELLS_HELD", 20_000)
    with spool.spooling(tmp_path):
        yield


def assert_read(source: Source, frame: pd.DataFrame, in_bulk: bool = True) -> None:
    findings = Findings()
    sheet = read_sheet(source, ["id", *NAMES], findings, "id")
    spool.release()
    found = np.column_stack([values.numbers(sheet.columns[name], findings) for name in NAMES])
    np.testing.assert_array_equal(found, frame[NAMES])
    assert not findings.problems
    assert isinstance(sheet.columns["m9"].cells, np.ndarray) == in_bulk


@pytest.mark.parametrize(
    "how", [{}, {"sep": "\t", "na_rep": "NA"}, {"lineterminator": "\r\n"}, {"compression": "gzip"}]
)
def test_text(tmp_path: Path, frame: pd.DataFrame, how: dict) -> None:
    frame.to_csv(tmp_path / "a.csv", index=False, **how)
    assert_read(Source(str(tmp_path / "a.csv")), frame)
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]


def test_blank_lines_are_nobody(tmp_path: Path, frame: pd.DataFrame) -> None:
    lines = frame.to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join([*lines[:90], "", *lines[90:], "", ""]))
    assert_read(Source(str(tmp_path / "a.csv")), frame)


def test_a_quoted_separator_shifts_nothing(tmp_path: Path, frame: pd.DataFrame) -> None:
    frame.loc[100, "note"] = "thawed, twice"
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert_read(Source(str(tmp_path / "a.csv")), frame, in_bulk=False)


def test_text_among_the_numbers_and_short_rows_are_named(tmp_path, frame: pd.DataFrame) -> None:
    frame = frame.astype({"m3": object})
    frame.loc[120, "m3"] = "haemolysed"
    frame.to_csv(path := tmp_path / "a.csv", index=False)
    findings = Findings()
    sheet = read_sheet(Source(str(path)), NAMES, findings)
    np.testing.assert_array_equal(sheet.columns["m4"].cells, frame["m4"])
    values.numbers(sheet.columns["m3"], findings)
    assert "'haemolysed' in row 122" in str(findings.problems[0])
    path.write_text(path.read_text() + "1,2\n")
    with pytest.raises(InputError, match="row 152"):
        read_sheet(Source(str(path)), NAMES, Findings())


def test_parquet_joined_to_the_cohort(tmp_path: Path, frame: pd.DataFrame) -> None:
    frame[["id"]].to_csv(tmp_path / "a.csv", index=False)
    frame[:9:-1].to_parquet(tmp_path / "b.parquet", index=False)
    source = Source(str(tmp_path / "a.csv"), join=(Source(str(tmp_path / "b.parquet")),))
    assert_read(source, frame[10:].reindex(frame.index))
