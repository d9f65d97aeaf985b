"""Delimited text as people save it."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from casecohort_lib.data import values
from casecohort_lib.data.readers import read_names, read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

QUICK = settings(max_examples=30, derandomize=True, deadline=None, database=None)
CLEAN = "id,centre,crp\n01,Zürich,0.5\n02,Lyon,\n03,Lyon,12.25\n"
SAVED = {
    "clean": CLEAN.encode(),
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    **{
        name: text.encode()
        for name, text in {
            "windows": CLEAN.replace("\n", "\r\n"),
            "old mac": CLEAN.replace("\n", "\r"),
            "doubled returns": CLEAN.replace("\n", "\r\r\n"),
            "no last line end": CLEAN.strip(),
            "semicolons": CLEAN.replace(",", ";").replace(".", ","),
            "stated separator": "sep=|\n" + CLEAN.replace(",", "|"),
            "tabs": CLEAN.replace(",", "\t"),
            "title": "Cohort, final\nExported,2020\n\n" + CLEAN,
            "padded title": "Cohort,,\n,,\n" + CLEAN,
            "empty rows": CLEAN.replace("\n02", "\n\n,,\n  \n02") + ",,\n\n",
            "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
            "closing separators": CLEAN.replace("\n", ",\n").replace("crp,", "crp"),
            "spaces": CLEAN.replace(",", " ,\u00a0 "),
            "spaces around quotes": CLEAN.replace("Lyon", ' "Lyon" '),
            "headers": CLEAN.replace("id,centre", "ID , Centre"),
            "decomposed accents": CLEAN.replace("ü", "u\u0308"),
            "missing": CLEAN.replace("Lyon,\n", "Lyon,N/A\n"),
            "line break in a cell": CLEAN.replace("Zürich", '"Zürich\n"'),
        }.items()
    },
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "cohort.csv"

    def read(content, wanted=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        source, findings = Source(str(path), **options), Findings()
        return read_sheet(source, wanted or read_names(source), findings), findings

    return read


@pytest.mark.parametrize("name", SAVED)
def test_an_ordinary_file_reads_as_the_clean_one(read, name):
    sheet, findings = read(SAVED[name], ["id", "centre", "crp"])
    assert list(values.identifiers(sheet.columns["id"], findings)) == ["01", "02", "03"]
    assert list(values.labels(sheet.columns["centre"], findings)) == ["Zürich", "Lyon", "Lyon"]
    assert_array_equal(values.numbers(sheet.columns["crp"], findings), [0.5, np.nan, 12.25])
    assert findings.problems == []
    assert ["data.encoding" in str(text) for text in findings.warnings] == (
        [True] if name == "cp1252" else []
    )


@pytest.mark.parametrize("blank", ["", ",", "   "])
def test_rows_are_numbered_as_in_a_spreadsheet(read, blank):
    sheet, _ = read(f"Title\nid,x\n1,a\n{blank}\n2,\n3,c\n", ["x"])
    column = sheet.columns["x"]
    assert column.rows([0, 1, 2]) == "rows 3, 5 and 6"  # a gap in `x` alone is still a person
    assert column.take(np.array([2, 0])).rows(np.array([True, False])) == "row 6"
    assert column.where == "cohort.csv: column 'x'"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n", {}, "no rows"),
        ("a,b,c\n1,2,3\n4,5", {}, "row 3; the first has 2.*cut short"),
        ("a,b\n1,2,5\n3,4,5\n", {}, "2 rows have another number"),
        ('a,b\n1,"x\n2,y\n3,"z\n4,w\n', {}, "row 2 has a quotation mark"),
        ('a,b\n1,x\n2,"y', {}, "row 3 has a quotation mark"),
        ("a,b\n1,Москва\n".encode("cp1251"), {}, r"data\.encoding"),
        ("a,b\n1,Zü\n".encode() + "2,Zü\n".encode("cp1252"), {}, r"data\.encoding"),
        ("a,b\n1,Zü\n".encode("cp1252"), {"encoding": "utf-8"}, "not valid utf-8 near row 2"),
        ("a,b\n1,2\n", {"encoding": "zlib"}, "no text encoding"),
        ("a,b\n1,2\n", {"separator": ";"}, r"data\.separator"),
        ("<html><table>", {}, "web page"),
        (bytes(range(256)), {}, "neither text"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_stated_encoding_is_used(read):
    sheet, findings = read("a,b\n1,Москва\n".encode("cp1251"), encoding="cp1251")
    assert list(values.labels(sheet.columns["b"], findings)) == ["Москва"]


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        ("x,y\n1.234,1\n", None, [1.234]),
        ("x;y\n1.234;1\n", None, None),
        ("x;y\n1,234;1\n", None, None),
        ("x;y\n1.234;0,5\n", None, None),
        ('x,y\n"1,234",0.5\n', None, None),
        ("x;y\n1,5;1\n2.5;1\n", None, None),
        ("x;y\n1,234;0,5\n", None, [1.234]),
        ("x;y\n1.234;1\n2.000,5;1\n", None, [1234, 2000.5]),
        ("x\ty\n1 234,567\t0.5\n", None, [1234.567]),
        ("x;y\n1.234;1\n", ",", [1234]),
        ("x;y\n1.234;1\n", ".", [1.234]),
        ("x;y\n1.5;1\n", ",", None),
    ],
)
def test_a_decimal_mark_is_shown_stated_or_asked_for(read, content, decimal, expected):
    sheet, findings = read(content, decimal=decimal)
    numbers = values.numbers(sheet.columns["x"], findings)
    if expected is None:
        assert "data.decimal" in str(findings.problems[0])
    else:
        assert (list(numbers), findings.problems) == (expected, [])


def test_missing_codes_apply_to_values_but_not_to_identifiers(read):
    sheet, findings = read("id,x\n99,99.0\n2,<0.2\n3,9\n", missing_values=("99", "<0.2"))
    assert_array_equal(values.numbers(sheet.columns["x"], findings), [np.nan, np.nan, 9])
    assert values.identifiers(sheet.columns["id"], findings)[0] == "99"
    assert findings.problems == []


@pytest.mark.parametrize("last", ["NA", "<0.2"])
def test_a_long_file_keeps_every_digit_and_finds_late_text(read, last):
    numbers = np.random.default_rng(1).normal(size=60_000)
    rows = "".join(f"{row % 3},{number!r}\n" for row, number in enumerate(numbers.tolist()))
    sheet, findings = read(f"g,x\n{rows}7,{last}\n")
    assert_array_equal(values.numbers(sheet.columns["x"], findings), [*numbers, np.nan])
    assert list(values.labels(sheet.columns["g"], findings)[-4:]) == ["0", "1", "2", "7"]
    assert ["row 60002" in str(problem) for problem in findings.problems] == (
        [True] if last != "NA" else []
    )


def test_headers(read):
    sheet, findings = read(
        "Age,age,x,x,y,y,a_b\n1,2,3,4,5,6,7\n", ["age", "AGE", "x", "a.b", "agee"]
    )
    assert {name: values.numbers(c, findings)[0] for name, c in sheet.columns.items()} == {
        "age": 2,
        "a.b": 7,
    }
    assert "2 columns have the header 'AGE'" in str(findings.problems[0])
    assert "2 columns have the header 'x'" in str(findings.problems[1])
    assert "no column 'agee'. Did you mean" in str(findings.problems[2])
    assert "'a_b' is taken for 'a.b'" in str(findings.warnings[0])
    assert str(findings.warnings[1]).endswith("not in use: 'y'.")


def test_a_row_of_totals_is_not_a_person(read):
    assert "row 4 holds totals" in str(read("id,x\n1,2\n2,3\nTotal,5\n")[1].problems[0])
    assert read("surgery,x\npartial,2\npartial,3\ntotal,5\n")[1].problems == []


@QUICK
@given(
    rows=st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), st.text('ab,;\t"\n é')),
        min_size=1,
        max_size=6,
    ),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_reads_back(read, rows, separator, decimal, ending, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=ending)
    writer.writerow(["x", "note", "id"])
    for row, (number, note) in enumerate(rows):
        writer.writerow([repr(number).replace(".", decimal), note, f"0{row}"])
    sheet, findings = read(text.getvalue().encode(encoding), ["x", "id"], decimal=decimal)
    assert list(values.numbers(sheet.columns["x"], findings)) == [number for number, _ in rows]
    assert list(values.identifiers(sheet.columns["id"], findings)) == [
        f"0{row}" for row in range(len(rows))
    ]


@QUICK
@given(st.lists(st.sampled_from(b'a1,;"\n\r .\0\xe9\xff'), max_size=40).map(bytes))
def test_any_bytes_give_a_table_or_a_message(read, content):
    try:
        sheet, _ = read(content)
    except InputError as error:
        assert str(error).startswith("cohort.csv")
        assert error.__cause__ is None  # a message of ours, not a parser's failure
    else:
        assert {len(column) for column in sheet.columns.values()} <= {sheet.length}
