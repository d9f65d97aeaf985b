"""Archives, Feather, folders of Parquet parts, SAS catalogues, R files and row names."""

import gzip
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from casecohort_lib.audit.files import digest, stamp
from casecohort_lib.data import values
from casecohort_lib.data.readers import r_objects, read_names, read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

FILES = Path(__file__).parent / "files"
FRAME = pd.DataFrame({"id": [1, 2, 3], "x": [0.5, None, 2.0], "g": pd.Categorical(["b", "a", "b"])})
CATALOG = bytes(12) + b"\xc2\xea\x81\x63"


def read(path, wanted=None, findings=None, **options):
    source = Source(str(path), **options)
    return read_sheet(source, wanted or read_names(source), findings or Findings()).columns


def numbers(column):
    return values.numbers(column, Findings())


def write_feather(frame, path):
    table = pa.Table.from_pandas(frame)
    options = pa.ipc.IpcWriteOptions(compression="lz4")
    with pa.ipc.new_file(str(path), table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=2)


@pytest.mark.parametrize("name", ["people_table.txt", "people.rds", "people.dta"])
def test_a_zip_archive_with_one_table(name, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(FILES / name, f"study/{name}")
        for other in ("study/", "study/README.txt", "codebook.pdf", f"__MACOSX/study/._{name}"):
            archive.writestr(other, "")
    assert list(numbers(read(tmp_path / "a.zip")["crp"])[:2]) == [0.1, 2.5]
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("more.csv", "a\n1\n")
    with pytest.raises(InputError, match=r"2 files.*'more.csv'.*Unpack"):
        read(tmp_path / "a.zip")


def test_feather(tmp_path):
    write_feather(FRAME, path := tmp_path / "a")
    columns = read(path, ["g", "x"])
    assert_array_equal(numbers(columns["x"]), FRAME.x)
    assert list(values.labels(columns["g"], Findings())) == ["b", "a", "b"]
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_parts_are_read_in_order_whatever_their_types(tmp_path):
    pd.DataFrame({"id": [3], "x": [24.9]}).to_parquet(tmp_path / "part-10.parquet")
    pd.DataFrame({"x": np.float32([0.1]), "id": [2]}).to_parquet(tmp_path / "part-2.parquet")
    pd.DataFrame({"id": [1], "x": [None]}).to_parquet(tmp_path / "part-1.parquet")
    (tmp_path / "_SUCCESS").touch()
    columns = read(tmp_path)
    assert list(numbers(columns["id"])) == [1, 2, 3]
    assert_array_equal(numbers(columns["x"]), [np.nan, 0.1, 24.9])


def test_folders_name_the_values_of_a_partition(tmp_path):
    FRAME.assign(site=["a/b", None, "a/b"]).to_parquet(tmp_path, partition_cols=["site"])
    columns = read(tmp_path)
    site = values.labels(columns["site"], Findings())
    assert list(site.categories) == ["a/b"]
    assert dict(zip(numbers(columns["id"]), site.codes, strict=True)) == {1: 0, 2: -1, 3: 0}


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: FRAME.drop(columns="x").to_parquet(path), "do not both have 'x'"),
        (lambda path: FRAME.assign(x="a").to_parquet(path), "'x' has different types"),
        (lambda path: FRAME.to_csv(path), "'b' in it is not Parquet"),
        (lambda path: path.write_bytes(FRAME.to_parquet()[:-9]), "b cannot be read"),
        (lambda path: path.with_name("_delta_log").mkdir(), "Delta table"),
    ],
)
def test_a_folder_that_is_not_one_table_is_refused(write, message, tmp_path):
    FRAME.to_parquet(tmp_path / "a")
    write(tmp_path / "b")
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_a_folders_digest_follows_its_parts(tmp_path):
    (folder := tmp_path / "cohort/site=a").mkdir(parents=True)
    seen = []
    for change in (
        lambda: FRAME.to_parquet(folder / "1"),
        lambda: FRAME.to_parquet(folder / "2"),
        lambda: FRAME[:2].to_parquet(folder / "2"),
        lambda: (folder / "3").write_text("id\n4\n"),
    ):
        change()
        seen.append((digest(folder.parent), stamp(folder.parent)))
    assert [len(set(each)) for each in zip(*seen, strict=True)] == [4, 4]
    (folder / ".1.crc").touch()
    moved = folder.parent.rename(tmp_path / "moved")
    assert digest(moved) == seen[-1][0]
    (moved / "site=a").rename(moved / "site=b")
    assert digest(moved) != seen[-1][0]


def test_a_source_lists_and_moves_every_path():
    source = Source("a", catalog="b", join=(Source("c", catalog="d"),))
    assert source.moved(str.upper).paths() == ("A", "B", "C", "D")


def test_a_catalogue_labels_the_columns_that_use_its_formats(tmp_path, monkeypatch):
    """Only SAS can write a catalogue, so ReadStat's reading of one is stood in for."""
    formats = SimpleNamespace(value_labels={"DTHF": {0.0: "alive", 1.0: "dead"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: (None, formats))
    (catalog := tmp_path / "formats").write_bytes(CATALOG)
    frame = pd.DataFrame({"dead": [1.0, 0.0], "x": [1.0, 0.0]})
    pyreadstat.write_xport(frame, tmp_path / "a", variable_format={"dead": "DTHF5."})
    columns = read(tmp_path / "a", catalog=str(catalog))
    assert list(values.labels(columns["dead"], Findings())) == ["dead", "alive"]
    assert columns["x"].code_labels == {}
    read(FILES / "people.xpt", findings=(findings := Findings()), catalog=str(catalog))
    assert "uses none of the formats" in str(findings.warnings[0])
    with pytest.raises(InputError, match="is for SAS files"):
        read(FILES / "people.dta", catalog=str(catalog))
    with pytest.raises(InputError, match="is no SAS format catalogue"):
        read(tmp_path / "a", catalog=str(tmp_path / "a"))


@pytest.mark.parametrize(
    ("format", "kind"),
    [
        *((name, "number") for name in ("DTHF.", "DAYSF.", "MONTHS3.", "DATEGRP.", "QTRF.")),
        *((name, "date") for name in ("DATE9.", "YYMMDDD10.", "E8601DA.", "DATETIME22.3")),
    ],
)
def test_only_a_whole_name_is_a_sas_date_format(format, kind, tmp_path):
    frame = pd.DataFrame({"x": [0.0, 1.0]})
    pyreadstat.write_xport(frame, tmp_path / "a", variable_format={"x": format})
    assert values.kind(read(tmp_path / "a")["x"]) == kind


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"\xc1\xe2\xc3\xc9\xc9" * 8 + b"ASCII SPSS PORT FILE", r"portable file \(.por\)"),
        (CATALOG, "under data.catalog"),
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
    ],
)
def test_files_that_are_not_read_are_named(start, message, tmp_path):
    (tmp_path / "a").write_bytes(start + bytes(500))
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a")


def test_a_workspace_with_a_model_is_not_called_damaged():
    with pytest.raises(InputError, match=r"fitted model.*saveRDS\(cohort, \"cohort.rds\"\)\.$"):
        read(FILES / "model.RData")


@pytest.mark.parametrize("name", ["plain.rds", "plain.RData"])
@pytest.mark.parametrize("large", [False, True])
def test_both_parsers_of_r_files_agree_with_r(name, large, monkeypatch):
    expected = {
        "codes": ["1", "2", "5", None],
        "gene": ["AA", "Aa", "aa", "null"],
        "flag": ["TRUE", None, "FALSE", "TRUE"],
        "count": [None, "2", "3", "4"],
        "day": ["2020-01-01", "2020-01-02", None, "2020-01-04"],
        "answer": ["yes", None, "yes", "b"],
        "dose": ["0.1", "24.9", None, "3"],
        "town": ["Zürich", "Lyon", None, "Lyon"],
    }
    monkeypatch.setattr(r_objects, "LARGE_BYTES", 0 if large else 10**6)
    for column, words in expected.items():
        with monkeypatch.context() as patch:
            if large and column not in ("dose", "town"):  # these fall to the slower parser
                patch.delattr("casecohort_lib.data.readers.r.parse")
            found = read(FILES / name, [column])[column]
        labels = values.labels(found, Findings())
        assert [None if pd.isna(word) else word for word in labels] == words
        assert found.label == ("Answer" if column == "answer" else None)


def test_a_large_r_file_cut_short_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(r_objects, "LARGE_BYTES", 0)
    (tmp_path / "a").write_bytes(gzip.decompress((FILES / "plain.rds").read_bytes())[:-40])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "a")


@pytest.mark.parametrize("row", ["{0} {1} 0.5", "{0}\t{1}\t0.5", '"r{0}",{1},0.5'])
def test_row_names_without_a_header(row, tmp_path):
    rows = [row.format(2 * n + 1, 100 + n) for n in range(20)]
    (tmp_path / "a").write_text("\n".join([f"id{row[-4]}x", *rows]))
    columns = read(tmp_path / "a", findings=(findings := Findings()))
    assert list(numbers(columns["id"])) == list(range(100, 120))
    assert set(numbers(columns["x"])) == {0.5}
    assert "taken as the row's name" in str(findings.warnings[0])


@pytest.mark.parametrize("row", ["{0},0,5", "1 {0} 5"])
def test_decimal_commas_and_repeated_cells_are_no_row_names(row, tmp_path):
    (tmp_path / "a").write_text("\n".join([f"id{row[-2]}x", *map(row.format, range(20))]))
    with pytest.raises(InputError, match="another number"):
        read(tmp_path / "a")
