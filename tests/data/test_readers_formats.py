"""Files that other programs wrote: R and haven (files/make.R), openpyxl, pandas and Arrow."""

import bz2
import datetime
import gzip
import lzma
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from casecohort_lib.data import values
from casecohort_lib.data.readers import read_names, read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

FILES = Path(__file__).parent / "files"
NWTS = Path(__file__).parents[2] / "data/nwts.csv"
WRITERS = {
    "csv": lambda frame, path: path.write_bytes(NWTS.read_bytes()),
    "tsv.gz": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "csv.bz2": lambda frame, path: path.write_bytes(bz2.compress(NWTS.read_bytes())),
    "csv.xz": lambda frame, path: path.write_bytes(lzma.compress(NWTS.read_bytes(), preset=0)),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}
FROM_R = ["rds", "RData", "dta", "sav", "sas7bdat", "xpt"]
LABELLED = ["people.dta", "people_v12.dta", "people.sav", "people.zsav", "people.rds"]


def nwts_as(extension, tmp_path):
    path = tmp_path / f"nwts é {{x}}.{extension}"
    if extension in WRITERS:
        WRITERS[extension](pd.read_csv(NWTS), path)
    elif (packed := FILES / f"nwts.{extension}.gz").exists():
        path.write_bytes(gzip.decompress(packed.read_bytes()))
    else:
        path.write_bytes((FILES / f"nwts.{extension}").read_bytes())
    return path


def read(path, wanted=None, findings=None, **options):
    source, own = Source(str(path), **options), findings or Findings()
    columns = read_sheet(source, wanted or read_names(source), own).columns
    assert findings or not own.problems
    return columns


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


@pytest.mark.parametrize("extension", [*WRITERS, *FROM_R])
def test_nwts_is_the_same_in_every_format(extension, tmp_path):
    expected, findings = pd.read_csv(NWTS), Findings()
    columns = read(nwts_as(extension, tmp_path), list(expected), findings)
    for name in expected:
        assert_array_equal(values.numbers(columns[name], findings), expected[name].astype(float))
    assert list(values.identifiers(columns["seqno"], findings)) == list(map(str, expected.seqno))
    assert list(values.labels(columns["stage"], findings)) == list(map(str, expected.stage))
    assert_array_equal(values.events(columns["rel"], None, findings), expected.rel)
    assert values.flags(columns["in.subcohort"], findings).sum() == 668
    assert findings.problems == []


@pytest.mark.parametrize("extension", ["tsv.gz", "csv.xz", "parquet", *FROM_R])
def test_a_file_cut_short_is_refused(extension, tmp_path):
    path = nwts_as(extension, tmp_path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_a_transport_file_cut_between_records_is_refused(tmp_path):
    path = nwts_as("xpt", tmp_path)
    path.write_bytes(path.read_bytes()[: 80 * 1001])
    with pytest.raises(InputError, match="cut short"):
        read(path)


@pytest.mark.parametrize("name", [*LABELLED, "people.RData", "people.xpt", "people.sas7bdat.gz"])
def test_text_dates_and_special_missing_values(name):
    columns, findings = read(FILES / name, sheet="people"), Findings()
    assert list(values.identifiers(columns["id"], findings)) == ["001", "002", "010", "011", "100"]
    centre = values.labels(columns["centre"], findings)
    assert (list(centre.categories), list(centre.codes)) == (
        ["Lyon", "Zürich", "Århus"],
        [1, 2, 1, -1, 0],
    )
    assert_array_equal(values.numbers(columns["crp"], findings), [0.1, 2.5, np.nan, 1 / 3, 12])
    years = values.times(columns["left"], columns["born"], findings)
    days = (datetime.date(2010, 3, 4) - datetime.date(1950, 2, 1)).days + 0.5
    assert years[0] == days / 365.25
    assert np.isnan(years[3])
    assert findings.problems == findings.warnings == []


@pytest.mark.parametrize("name", LABELLED)
def test_value_labels_and_factors(name):
    columns, findings = read(FILES / name), Findings()
    smoking, status = values.labels(columns["smoking"], findings), columns["status"]
    assert list(smoking.categories) == ["never", "former", "current"]
    assert values.kind(status) == "labelled"
    assert values.value_labels(status) == {"1": "alive", "2": "relapse", "3": "died"}
    assert list(values.events(status, ["Relapse", "3"], findings)) == [0, 1, 0, 1, 1]
    assert list(values.labels(status, findings, ["3", "alive", "2"]).codes) == [1, 2, 1, 0, 2]
    assert_array_equal(values.flags(columns["sampled"], findings), [1, 0, 0, 1, np.nan])
    assert findings.problems == []
    values.events(status, None, findings)
    assert "`event`" in str(findings.problems[0])


def test_a_factor_of_zeros_and_ones_is_read_by_its_labels():
    status, findings = read(FILES / "odd.dta")["status"], Findings()  # its codes are 1 and 2
    assert list(values.events(status, None, findings)) == [0, 1, 0]
    assert list(values.events(status, ["1"], findings)) == [0, 1, 0]
    assert "The labels are used" in str(findings.warnings[0])


def test_stata_months_are_dates():
    years = values.times(read(FILES / "odd.dta")["month"], "1960-01-01", Findings())
    assert_array_equal(years, [0, 18294 / 365.25, np.nan])


@pytest.mark.parametrize("name", ["people_csv2.csv", "people_table.txt"])
def test_text_as_r_writes_it(name):
    columns, findings = read(FILES / name), Findings()
    assert list(columns) == ["id", "centre", "crp", "born"]
    assert values.labels(columns["centre"], findings)[1] == "Århus"
    assert list(values.numbers(columns["crp"], findings)[:2]) == [0.1, 2.5]


def test_the_many_forms_of_an_r_column():
    expected = {
        "sequence": [1, 2, 3],
        "deferred": [100000, np.nan, 7],
        "logical": [1, np.nan, 0],
        "count": [np.nan, 2, 3],
        "coded": [10, 2, 10],
        "sorted": [1, 2, 3],
        "lapse": [1, 2, 3],
        "scaled": [-1, 0, 1],
    }
    columns = read(FILES / "odd.rds", [*expected, "zoned"])
    for name, numbers in expected.items():
        assert_array_equal(values.numbers(columns[name], Findings()), numbers, name)
    assert values.times(columns["zoned"], "2020-01-01", Findings())[2] == 1 / 365.25


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("odd.rds", "'nested' is a list"),
        ("vector.rds", "no data frame"),
        ("people.RData", r"'people' and 'notes'.*data\.sheet"),
        ("absent.csv", "no file"),
        (".", "not a file"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=message):
        read(FILES / name)


def test_a_sheet_with_title_margins_and_mixed_cells(tmp_path):
    rows = [[], [None, "Cohort"], [], [None, "id", "x", "day"]]
    rows += [[None, 1, 1.5, datetime.date(2020, 1, 2)], [], [None, "02", "<2", "2020-01-03"]]
    workbook(tmp_path / "a.xlsx", notes=[["Read me"], ["first"]], data=rows)
    columns, findings = read(tmp_path / "a.xlsx"), Findings()
    assert list(values.identifiers(columns["id"], findings)) == ["1", "02"]
    assert list(values.times(columns["day"], "2020-01-01", findings)) == [1 / 365.25, 2 / 365.25]
    assert values.numbers(columns["x"], findings)[0] == 1.5
    assert "('<2' in row 7)" in str(findings.problems[0])


def test_a_workbook_cut_short_is_refused(tmp_path):
    path = tmp_path / "a.xlsx"
    workbook(path, one=[["a", "b"], [1, 2]])
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_several_tables_need_a_sheet(tmp_path):
    path = tmp_path / "a.xlsx"
    workbook(path, one=[["a", "b"], [1, 2]], two=[["c", "d"], [3, 4]])
    assert list(read(path, sheet="TWO")) == list(read(path, sheet=2)) == ["c", "d"]
    for sheet in (None, "three", 0):
        with pytest.raises(InputError, match=r"data\.sheet"):
            read(path, sheet=sheet)


def test_merged_broken_and_total_cells_are_reported(tmp_path):
    path, findings = tmp_path / "a.xlsx", Findings()
    book = workbook(
        path, data=[["id", "a", "b"], [1, "x", "=1+1"], [2, None, 3], ["Total", None, 5]]
    )
    book["data"].merge_cells("B2:B3")
    book.save(path)
    read(path, findings=findings)
    assert "row 4 holds totals" in str(findings.problems[0])
    assert "'a' has merged cells (from row 2)" in str(findings.problems[1])
    assert "never calculated" in str(findings.warnings[0])


def test_parquet_keeps_categories_and_long_integers(tmp_path):
    grade = pd.Categorical(["low", None, "high"], ["low", "unused", "high"])
    frame = pd.DataFrame({"grade": grade, "id": pd.array([2**60 + 1, 2**60, None], "Int64")})
    frame.to_parquet(tmp_path / "a.csv")  # under the wrong extension
    columns = read(tmp_path / "a.csv")
    assert list(values.labels(columns["grade"], Findings()).categories) == ["low", "high"]
    assert values.identifiers(columns["id"], Findings())[0] == str(2**60 + 1)


@pytest.mark.parametrize("format", ["dta", "sav", "xport"])
def test_a_variable_keeps_its_label(format, tmp_path):
    frame, path = pd.DataFrame({"bmi": [21.5], "age": [50.0]}), tmp_path / "a"
    getattr(pyreadstat, f"write_{format}")(frame, path, column_labels={"bmi": "Body mass index"})
    assert [column.label for column in read(path).values()] == ["Body mass index", None]
