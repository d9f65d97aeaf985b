import datetime
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from casecohort_lib.data import values
from casecohort_lib.data.columns import Spelling, from_frame
from casecohort_lib.errors import Findings

QUICK = settings(max_examples=30, derandomize=True, deadline=None, database=None)
NAN = np.nan


def column(cells, dtype=None, labels=None, **spelling):
    frame = pd.DataFrame({"x": pd.Series(cells, dtype=dtype)})
    found = from_frame(frame, ["x"], Findings()).columns["x"]
    return replace(found, spelling=Spelling(**spelling), code_labels=labels or {})


@pytest.fixture
def findings():
    return Findings()


@pytest.mark.parametrize(
    "dtype",
    [
        *("float64", "float32", "Int8", "UInt64", "Float64", "int64[pyarrow]", "double[pyarrow]"),
        *("object", "category", "Sparse[float]", "boolean", "bool[pyarrow]", "string"),
    ],
)
def test_every_dtype_gives_the_same(dtype, findings):
    cells = pd.Series([1, 0, None], dtype=float).astype(dtype)
    frame = pd.DataFrame({"x": cells}).set_axis(["b", "a", "a"])
    before = frame.copy(deep=True)
    x = from_frame(frame, ["x"], findings).columns["x"]
    for convert in (values.numbers, values.flags):
        assert_array_equal(convert(x, findings), [1, 0, NAN])
    assert_array_equal(values.events(x, ["0"], findings), [0, 1, NAN])
    assert list(values.labels(x, findings, ["1", "0"]).codes) == [0, 1, -1]
    assert findings.problems == findings.warnings == []
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.5", "<0.2", "3"], "number"),
        (["<0.2", "<0.2", "<0.2", "3"], "number"),
        (["ND"] * 9 + ["1.5", "2.5"], "number"),
        ([f"{dose} mg" for dose in range(30)], "number"),
        (pd.Categorical([*map(str, range(30)), "<0.2"]), "number"),
        ([None, None], "number"),
        (["NA", "."], "number"),
        ([Decimal("1.5"), 2, "3"], "number"),
        (["Yes", "no", None], "flag"),
        ([True, False], "flag"),
        (["F", "M"], "text"),
        (["<50", "50-59", "60+"], "text"),
        (pd.Categorical([1, 2]), "text"),
        (["01/02/2003"], "date"),
        ([datetime.date(2003, 2, 1), None], "date"),
    ],
)
def test_kind(cells, expected):
    assert values.kind(column(cells)) == expected


def test_text_and_infinities_among_numbers(findings):
    numbers = values.numbers(column(["1", "<0.2", " .a", "<0.2", "−2", "1e999"]), findings)
    assert_array_equal(numbers, [1, NAN, NAN, NAN, -2, NAN])
    assert str(findings.problems[0]).startswith(
        "the table: column 'x' has 2 values that are below a limit ('<0.2' in rows 2 and 4). "
        "Set data.below_limit to half, sqrt2 or limit"
    )
    assert "infinite ('1e999' in row 6)" in str(findings.problems[1])


def test_a_label_among_numbers_may_be_a_missing_code(findings):
    options = {"cells": [1.5, 999], "labels": {"999": "refused"}}
    assert values.kind(column(**options)) == "number"
    assert list(values.numbers(column(**options), findings)) == [1.5, 999]
    assert "data.missing_values" in str(findings.warnings[0])
    for code in ("999", "Refused"):
        numbers = values.numbers(column(**options, missing_values=(code,)), findings)
        assert_array_equal(numbers, [1.5, NAN])


@QUICK
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,")
)
def test_parsing_is_correctly_rounded(numbers, mark):
    cells = [f"{number:.25e}".replace(".", mark) for number in numbers]
    assert list(values.numbers(column(cells), Findings())) == numbers


def test_flags(findings):
    cells = ["1", "1.0", "Y", " yes", "TRUE", "t", "0", "n", "No", "false", "", "2", "maybe"]
    assert_array_equal(values.flags(column(cells), findings), [1] * 6 + [0] * 4 + [NAN] * 3)
    assert "('2' and 'maybe' in rows 12 and 13)" in str(findings.problems[0])


@pytest.mark.parametrize("cells", [[1, 2], [0, 1, 2], [-1, 0], [0.5, 1], ["dead", "alive"]])
def test_other_status_codes_need_event(cells, findings):
    values.events(column(cells), None, findings)
    assert "Set `event`" in str(findings.problems[0])


def test_an_event_that_never_occurs(findings):
    status = column(["alive", "Stroke", "stroke", "infarct"])
    assert list(values.events(status, ["stroke", "bleed"], findings)) == [0, 1, 1, 0]
    assert findings.problems == []
    assert "never holds 'bleed'" in str(findings.warnings[-1])
    values.events(status, ["stroke", "infarkt"], findings)
    values.events(status, ["2"], findings)
    assert "Did you mean 'infarct'" in str(findings.problems[0])
    assert "never holds '2'" in str(findings.problems[1])


def test_an_event_matches_every_spelling_of_its_code(findings):
    assert list(values.events(column(["1", "01", "1.0", "2"]), ["1"], findings)) == [1, 1, 1, 0]


def test_labels_are_merged_and_sorted(findings):
    found = values.labels(column(["b", "B ", "b", "10", "2.0", "2", "A", "NA"]), findings)
    assert list(found.categories) == ["2", "10", "A", "b"]
    assert list(found.codes) == [3, 3, 3, 1, 0, 0, 2, -1]
    assert "2 values were merged" in str(findings.warnings[0])


def test_labels_keep_signs_and_distinct_codes_apart(findings):
    assert list(values.labels(column([-100, 100], "int8"), findings)) == ["-100", "100"]
    same = column([1, 2], labels={"1": "other", "2": "other"})
    assert list(values.labels(same, findings)) == ["other (1)", "other (2)"]


@QUICK
@given(st.lists(st.sampled_from(["a", "A", "b", " B", "1", "1.0", "01", ""]), min_size=1))
def test_labels_do_not_depend_on_row_order(cells):
    forward, backward = (values.labels(column(c), Findings()) for c in (cells, cells[::-1]))
    pd.testing.assert_extension_array_equal(forward, backward[::-1])


def test_declared_levels(findings):
    found = values.labels(column(["NA", "eu", "", "AS"]), findings, ["EU", "NA", "AF"])
    assert (list(found.categories), list(found.codes)) == (["EU", "NA", "AF"], [1, 0, -1, -1])
    assert "('AS' in row 4)" in str(findings.problems[0])


@pytest.mark.parametrize(
    ("value", "choices", "expected"),
    [
        ("a", ["A", "a"], 1),
        (" Never ", ["never"], 0),
        (1.0, ["2", "1"], 1),
        (1, ["01", "02"], 0),
        (1, ["01", "001"], None),
        (False, ["no", "former", "current"], 0),
        (True, ["0", "1"], 1),
        (1, ["N", "Y"], 1),
        (False, ["N", "S"], None),
        ("F", ["0", "1", "2"], None),
        (2**60 + 1, [str(2**60)], None),
        (None, ["None"], None),
    ],
)
def test_match_label(value, choices, expected):
    assert values.match_label(value, choices) == expected


def test_identifiers(findings):
    assert list(values.identifiers(column(["007", "7.0", " a"]), findings)) == ["007", "7", "a"]
    assert list(values.identifiers(column([7.0, 3.0]), findings)) == ["7", "3"]
    assert findings.problems == []


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([3, 1, 3], "('3' in rows 1 and 3)"),
        ([-3, 10**9, -3], "('-3' in rows 1 and 3)"),
        (["a", "b", "a "], "('a' in rows 1 and 3)"),
        ([1, None, None], "lacks 2 identifiers (rows 2 and 3)"),
        ([1e17, 2], "Store them as text"),
    ],
)
def test_bad_identifiers(cells, message, findings):
    values.identifiers(column(cells), findings)
    assert [message in str(problem) for problem in findings.problems] == [True]


@pytest.mark.parametrize(
    ("cell", "date_format"),
    [
        *((text, None) for text in ("2021-02-01", "2021/2/1", "01FEB2021", "February 1, 2021")),
        ("2021-02-01T00:00:00+02:00", None),
        (datetime.date(2021, 2, 1), None),
        (pd.Timestamp("2021-02-01", tz="Asia/Tokyo"), None),
        ("1.2.2021", "%d.%m.%Y"),
        ("02/01/2021 00:00", "%m/%d/%Y"),
        (20210201, "%Y%m%d"),
    ],
)
def test_dates_become_years(cell, date_format, findings):
    years = values.times(column([cell, None], date_format=date_format), "2020-02-01", findings)
    assert_array_equal(years, [366 / 365.25, NAN])
    assert findings.problems == []


@pytest.mark.parametrize(
    ("cells", "origin", "message"),
    [
        (["2021-02-01"], None, "Set `origin`"),
        ([44228], "2020-01-01", "numbers, not dates"),
        (["25/12/2021"], "2020-01-01", "data.date_format to '%d/%m/%Y' (day first) or"),
        (["2021-02-30"], "2020-01-01", "not a date"),
        (["9999-12-31"], "2020-01-01", "outside the years"),
        (["2019-12-31"], "2020-01-01", "before the origin"),
        (["2021-02-01"], "01/02/2020", "no date like"),
        (["2021-02-01"], column([None], "datetime64[s]"), "lacks 1 date (row 1)"),
    ],
)
def test_bad_times(cells, origin, message, findings):
    values.times(column(cells), origin, findings)
    assert [message in str(problem) for problem in findings.problems] == [True]


@QUICK
@given(
    st.lists(
        st.none()
        | st.booleans()
        | st.integers()
        | st.floats()
        | st.text("1,. -ey\n\0é٣")
        | st.dates()
    )
)
def test_converters_report_instead_of_raising(cells):
    x, findings = column(cells, object), Findings()
    results = [
        *(convert(x, findings) for convert in (values.numbers, values.flags, values.labels)),
        values.identifiers(x, findings),
        values.events(x, ["1"], findings),
        *(values.times(x, origin, findings) for origin in (None, x)),
    ]
    assert {len(result) for result in results} == {len(cells)}
    assert all(len(str(problem).splitlines()) == 1 for problem in findings.problems)
