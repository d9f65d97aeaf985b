"""What a file's own types say: single precision, codes as text, declared levels; and <0.2."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from casecohort_lib import InputError, analyze
from casecohort_lib.data import values
from casecohort_lib.data.columns import from_frame
from casecohort_lib.data.readers import read_sheet
from casecohort_lib.data.single_precision import as_shown, untruncated
from casecohort_lib.data.source import Source
from casecohort_lib.data.values.variables import category_of, variable_of
from casecohort_lib.errors import Findings

TYPED = [24.9, 25.1, 0.1, -99.9, 1e-5, 3, np.nan]


@pytest.fixture
def findings():
    return Findings()


@pytest.fixture
def stored(tmp_path):
    def stored(cells, format="csv", **options):
        frame, path = pd.DataFrame({"id": range(len(cells)), "x": cells}), tmp_path / "a"
        if format == "frame":
            return from_frame(frame, ["x"], Findings()).columns["x"]
        getattr(frame, f"to_{format}")(path)
        return read_sheet(Source(str(path), **options), ["x"], Findings()).columns["x"]

    return stored


@pytest.mark.parametrize("format", ["frame", "stata", "parquet"])
@pytest.mark.parametrize("dtype", ["float32", "Float32", "float64"])
def test_single_precision_reads_as_it_was_typed(format, dtype, stored, findings):
    column = stored(pd.Series(TYPED, dtype="float32").astype(dtype), format)
    assert_array_equal(values.numbers(column, findings), TYPED)
    assert list(values.labels(column, findings)[:3]) == ["24.9", "25.1", "0.1"]


def test_statas_floats_need_not_all_be_short(stored, findings):
    column = stored(np.float32([24.9, 1 / 3]), "stata")
    assert list(values.numbers(column, findings)) == [24.9, 0.33333334]


def test_doubles_and_whole_numbers_are_left_alone():
    for numbers in ([0.1, 24.899999618530273], [100 + 2.0**-12, 0.5], [1e300, np.inf]):
        assert list(as_shown(np.array(numbers))) == numbers
    assert as_shown(np.float32([123456792, 0.5]))[0] == 123456792
    assert list(as_shown(np.float16([24.9]))) == [24.9]


@pytest.mark.parametrize("width", [4, 5, 6, 7])
def test_numbers_that_sas_cut_short(width):
    typed = np.r_[np.arange(-30_000, 30_000) / 100, np.nan]
    cut = (typed.view(np.uint64) >> (64 - 8 * width) << (64 - 8 * width)).view(np.float64)
    assert_array_equal(untruncated(cut, width), typed)


def test_a_short_number_in_a_transport_file(tmp_path, findings):
    pyreadstat.write_xport(pd.DataFrame({"x": [24.9, 0.1]}), path := tmp_path / "a")
    head, rows = bytearray(path.read_bytes()[:-80]), path.read_bytes()[-80:]
    head[head.index(b"NAMS") // 80 * 80 + 85] = 4  # the variable's LENGTH
    path.write_bytes(head + (rows[:4] + rows[8:12]).ljust(80))
    column = read_sheet(Source(str(path)), ["x"], findings).columns["x"]
    assert list(values.numbers(column, findings)) == [24.9, 0.1]


def cohort(**columns):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"t": rng.uniform(1, 9, 300), "d": rng.integers(0, 2, 300)})
    return frame.assign(**{name: rng.choice(cells, 300) for name, cells in columns.items()})


@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "age", "subset": "bmi >= 24.9"},
        {"formula": "I(bmi == 24.9) + I(bmi > 25.1)"},
        {"formula": "cut(bmi, [0, 25.1, 99])"},
    ],
)
def test_single_precision_gives_the_same_analysis(keys):
    frame = cohort(bmi=[20.3, 24.9, 25.1, 30.7], age=[40, 50, 60])
    double, single = (
        analyze(frame.astype({"bmi": dtype}), time="t", status="d", **keys).estimates
        for dtype in ("float64", "float32")
    )
    pd.testing.assert_frame_equal(double, single)


@pytest.mark.parametrize(
    ("cells", "format", "warned"),
    [
        *((["1", "2", "5"], format, True) for format in ("frame", "stata", "parquet")),
        (pd.Categorical([1, 2, 5]), "parquet", True),
        (["01", "02", "05"], "csv", True),
        (["1", "2", "5"], "csv", False),
        ([1, 2, 5], "parquet", False),
        (["1", "2", "1"], "parquet", False),
    ],
)
def test_codes_stored_as_text_stay_numbers_with_a_warning(cells, format, warned, stored, findings):
    column = stored(cells, format)
    assert list(variable_of(column, {"x": None}, findings).codes[:2]) == [0, 1]
    assert findings.warnings == []
    assert list(variable_of(column, {}, findings)) == list(map(float, cells))
    assert ["'categorical'" in str(warning) for warning in findings.warnings] == (
        [True] if warned else []
    )


def test_text_in_an_r_file_is_text(findings):
    source = Source(str(Path(__file__).parent / "files/plain.rds"))
    variable_of(read_sheet(source, ["codes"], findings).columns["codes"], {}, findings)
    assert "one slope" in str(findings.warnings[0])


@pytest.mark.parametrize("format", ["frame", "parquet"])
def test_declared_levels_stand(format, stored, findings):
    levels = ["null", "AA", "Aa", "aa", "NA", "1.1", "1.10"]
    found = values.labels(stored(pd.Categorical([*levels, None], levels), format), findings)
    assert (list(found.categories), list(found.codes)) == (levels, [*range(7), -1])
    assert "kept apart" in str(findings.warnings[0])
    assert "declares 'null' and 'NA'" in str(findings.warnings[-1])


def test_a_declared_level_can_be_made_missing_and_is_no_status(stored, findings):
    cells = pd.Categorical(["dead", "N/A", "alive"])
    found = values.labels(stored(cells, "parquet", missing_values=("N/A",)), findings)
    assert list(found.codes) == [1, -1, 0]
    assert_array_equal(values.events(stored(cells, "parquet"), ["dead"], findings), [1, np.nan, 0])


def test_a_models_levels_stand_in_a_text_file(stored, findings):
    levels = ["AA", "Aa", "null"]
    assert list(category_of(stored(levels), None, findings, known=levels).levels) == levels
    assert findings.warnings == []


@pytest.mark.parametrize(("rule", "divisor"), [("half", 2), ("sqrt2", math.sqrt(2)), ("limit", 1)])
@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_values_below_a_limit(rule, divisor, format, stored, findings):
    cells = pd.Categorical(["<0.2", "1.5", "< 0.4", None, "<0.2", "≤1"])
    found = variable_of(stored(cells, format, below_limit=rule), {}, findings)
    assert_array_equal(
        found, np.array([0.2, 1.5, 0.4, np.nan, 0.2, 1]) / [divisor, 1, *[divisor] * 4]
    )
    assert findings.problems == []
    assert "4 values of 5 below a limit" in str(findings.warnings[0])


@pytest.mark.parametrize(
    ("cell", "rule", "advice"),
    [
        ("<0.2", None, "Set data.below_limit"),
        (">100", "half", "No setting covers these"),
        ("<LOD", "half", "Write the limit"),
        ("<0", "half", "not positive"),
    ],
)
def test_other_bounds_are_refused_and_never_sent_to_missing(cell, rule, advice, stored, findings):
    values.numbers(stored(["1.5", "2.5", cell], below_limit=rule), findings)
    assert [advice in str(problem) for problem in findings.problems] == [True]
    assert "missing_values" not in str(findings.problems[0])


def test_a_bound_that_is_listed_as_missing_brings_a_warning(stored, findings):
    column = stored(["1.5", "<0.2"], below_limit="half", missing_values=("<0.2",))
    assert_array_equal(values.numbers(column, findings), [1.5, np.nan])
    assert "1 value beyond a limit that data.missing_values makes missing" in str(
        findings.warnings[0]
    )


@pytest.mark.parametrize("cell", ["<0.2", "?", "1,234"])
def test_advice_for_a_frame_names_no_key_of_a_file(cell):
    with pytest.raises(InputError, match="in the frame") as raised:
        analyze(cohort(x=["1.5", "2.5", "3.5", cell]), time="t", status="d", formula="x")
    assert "data." not in str(raised.value)
