"""Formulas give formulaic's columns, and can hold nothing but data."""

import contextlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given, settings
from hypothesis import strategies as st

from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.formula.learning import Learner
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.study.cohort_about import Models

RANDOM = np.random.default_rng(1)
FRAME = pd.DataFrame(
    {
        "x": RANDOM.normal(size=60),
        "y": RANDOM.uniform(1, 3, 60),
        "k": RANDOM.integers(0, 3, 60),
        "a": pd.Categorical(RANDOM.choice(list("uvw"), 60)),
        "b": pd.Categorical(RANDOM.choice(["no", "yes"], 60)),
        "ok": RANDOM.random(60) < 0.5,
    }
).assign(**{"âge vrai": lambda d: d.y * 20, "in.x": lambda d: d.x + 1, "class": lambda d: d.k})
VARIABLES = {
    name: Category(column.array.codes, list(column.cat.categories))
    if column.dtype == "category"
    else column.to_numpy(float)
    for name, column in FRAME.items()
}


def as_stored(model):
    return Models.model_validate_json(Models(model=model, predictors={}).model_dump_json()).model


def matrix(text, findings=None):
    findings = findings or Findings()
    formula = parse_formula(text, "formula")
    if not set(formula.columns) <= set(VARIABLES):
        raise InputError("no such column")
    model = Learner(VARIABLES, findings, lambda *_: "some rows").model(formula, "formula")
    findings.raise_problems()
    stored = as_stored(model)
    return pd.DataFrame(stored.matrix(VARIABLES, len(FRAME)), columns=stored.names())


@pytest.mark.parametrize(
    "text",
    [
        "x:y + a + log( y ) + np.sqrt(y)",
        "a * b * x",
        "(a + b + x)**2 - a:b",
        "a:b",
        "x:a + b",
        "a / x",
        "C(k) + C(k):y + I(x > 0) + {y * 2} + I(y ** 2 - 1)",
        "center(x) + scale(y) + poly(x, 3) + poly(y, 2, raw=True)",
        "bs(x, df=5) * a + bs(y, knots=[2], degree=2)",
        "cr(x, df=3, constraints='center') + cc(y, df=3, constraints='center')",
        "`âge vrai` + log(`âge vrai`):a",
    ],
)
def test_columns_and_names_are_formulaics(text):
    expected = pd.DataFrame(model_matrix(text, FRAME)).drop(columns="Intercept").astype(float)
    pd.testing.assert_frame_equal(matrix(text), expected, atol=1e-12, check_column_type=False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("I(2 * y^2)", 2 * FRAME.y**2),
        ("~ 0 + x", FRAME.x),
        ("exp(in.x)", np.exp(FRAME.x + 1)),
        ("log1p(class)", np.log1p(FRAME.k)),
        ("I(x > 0 & k == 1 | a == 'U')", (FRAME.x > 0) & (FRAME.k == 1) | (FRAME.a == "u")),
        ("I(1 < y <= 2)", FRAME.y <= 2),
        ("I(k not in [0, 2])", FRAME.k == 1),
        ("I(b == TRUE)", FRAME.b == "yes"),
        ("I(b * x)", (FRAME.b == "yes") * FRAME.x),
        ("maximum(x, 0)", FRAME.x.clip(lower=0)),
    ],
)
def test_spellings_from_r_and_stata(text, expected):
    np.testing.assert_allclose(matrix(text).squeeze(), expected.astype(float))


def test_a_natural_spline_leaves_out_the_constant():
    columns = matrix("cr(x, df=3)")
    np.testing.assert_allclose(columns, model_matrix("0 + cr(x, df=4)", FRAME).to_numpy()[:, 1:])
    assert np.linalg.matrix_rank(columns.assign(one=1)) == 4


FROM_R = Path(__file__).parents[1] / "stats" / "from_r" / "splines.csv"
R = {
    name: np.array(numbers.split(), dtype=float)
    for name, numbers in pd.read_csv(FROM_R).itertuples(index=False)
}


@pytest.mark.parametrize("text", [name for name in R if "(" in name])
def test_natural_splines_are_rs_inside_and_beyond_the_data(text):
    formula, findings = parse_formula(text, "formula"), Findings()
    (column,) = formula.columns
    model = Learner({column: R[column]}, findings, lambda *_: "").model(formula, "formula")
    findings.raise_problems()
    stored = as_stored(model)
    expected = R[text].reshape(len(R["new"]), -1)
    found = stored.matrix({column: np.r_[R["new"], np.nan]}, len(expected) + 1)
    np.testing.assert_allclose(found[:-1], expected, rtol=1e-10, atol=1e-11)
    assert np.isnan(found[-1]).all()
    assert stored.names() == [f"{text}[{at + 1}]" for at in range(expected.shape[1])]


def test_cut_closes_its_groups_on_the_stated_side():
    right, left = matrix("cut(k, [0, 1])"), matrix("cut(k, [1, 1.5], right=FALSE)")
    assert list(right) == ["cut(k, [0, 1])[T.(0, 1]]", "cut(k, [0, 1])[T.(1, inf)]"]
    assert [name.split("[T.")[1] for name in left] == ["[1, 1.5)]", "[1.5, inf)]"]
    for columns in (right, left):
        np.testing.assert_array_equal(columns, np.c_[FRAME.k == 1, FRAME.k == 2])


@pytest.mark.parametrize(
    ("text", "advised", "as_in_r"),
    [
        ("ok:x", "C(ok)", 2),
        ("ok / b", "C(ok)", 3),
        ("I(y >= 2):x", "C(y >= 2)", 2),
        ("ok + x + y + ok:x:y", "C(ok)", 5),
    ],
)
def test_a_logical_without_its_margin_warns_and_the_advice_works(text, advised, as_in_r):
    findings, flag = Findings(), advised[2:-1]
    ours = matrix(text, findings)
    (warning,) = map(str, findings.warnings)
    assert f"write {advised} in its place" in warning
    assert warning.endswith(f"write I(1 * ({flag})).")
    quiet, written = Findings(), "ok" if flag == "ok" else f"I({flag})"
    assert matrix(text.replace(written, advised), quiet).shape[1] == as_in_r == ours.shape[1] + 1
    np.testing.assert_array_equal(matrix(text.replace(written, f"I(1 * ({flag}))"), quiet), ours)
    matrix("ok * x * a + k:y", quiet)
    assert not quiet.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "not an allowed function"),
        ("I(x.__class__)", "no such column"),
        ("I((x).real)", "has the character '.'"),
        ("I(open('f'))", "not an allowed function"),
        ("np.load('f')", "not an allowed function"),
        ("I([x for x in y])", "cannot be read"),
        ("I(x[0])", "may hold only"),
        ("I(lambda: x)", "has the character"),
        ("I(f'{x}')", "cannot be read"),
        ("I('a' * 10**9 * x)", "not a number"),
        ("I(x + 9**9**9**9)", "overflow"),
        ("bs(x, df=10**9)", "whole number"),
        ("bs(x, _state=1)", "does not take"),
        ("bs(x, knots=[50])", "knot outside"),
        ("log(bs(x, df=3))", "several columns"),
        ("log(k)", "log of zero"),
        ("log(a)", "computes with a category"),
        ("I(k == 'one')", "compares numbers with text"),
        ("y ~ x", "right-hand side"),
        ("x + strata(a)", "baseline_strata"),
        ("C(a, contr.treatment('v'))", "reference first"),
        ("Surv(y, k) ~ x", "right-hand side alone"),
        ("x + cluster(k)", "Remove it.*'episodes: true'"),
        ("x + tt(x)", "'periods'"),
        ("x + (y >= 2)", r"inside I\(...\)"),
        ("x + a == 'u'", r"inside I\(...\)"),
        ("splines::ns(x, 3)", "without its package"),
        ("cr(x, df=1)", "straight line"),
        ("cs(x, 1)", "straight line"),
        ("ns(x, 3, Boundary.knots=c(0, 1))", "lower_bound="),
        ("ns(x, df=3, knots=[0])", "not both"),
        ("ns(x, knots=[50])", "knot outside"),
        ("ns(x, knots=[0, 0])", "increasing"),
        ("ns(x, 2, lower_bound='a')", "a number for lower_bound"),
        ("ns(x, 2, lower_bound=1, upper_bound=0)", "lower_bound below"),
        ("ns(k, df=6)", "knots coincide"),
        ("rcs(x, 2)", "from 3 to"),
        ("rcs(x, [0, 1])", "from 3 to"),
        ("rcs(k, 3)", "only 3 different values"),
        ("cut(x, 4)", "list of cut points"),
        ("cut(x, [1, 0])", "increasing"),
        ("cut(x, [-Inf, 0, Inf])", "Leave out Inf"),
        ("cut(x, [0], right='no')", "True or False"),
        ("cut(log(k), [0.5])", "log of zero"),
        ("x y", "backticks"),
        ("2 * x", "inside I"),
        ("log(x", "never closed"),
        ("x + " * 3000 + "x", "longer than"),
        ("(" * 50 + "x" + ")" * 50, "nested deeper"),
        ("I(" * 50 + "x" + ")" * 50, "nested deeper"),
        ("*".join(f"v{i}" for i in range(40)), "multiplies out"),
        ("(" + "+".join(f"v{i}" for i in range(100)) + ")**8", "multiplies out"),
        ("(x + y)**99999999999", "multiplies out"),
        ("bs(x, df=200):bs(y, df=200)", "40,000 columns"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        matrix(text)


PIECES = [
    *(
        "x",
        "y",
        "a",
        "k",
        "`in.x`",
        "log(",
        "I(",
        "C(",
        "bs(",
        "poly(",
        "scale(",
        "minimum(",
        "df=",
    ),
    *"()[]{},+-*/:^|&!~.'`= 012",
    *("**", "==", "<", " in ", " not ", "'u'", "%in%", "1e999", "True", "is_missing(", "__x__"),
]


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.sampled_from(PIECES), max_size=7).map("".join),
    st.sampled_from(["{}", "I({})", "x + bs(x, {})", "ns(x, {})", "rcs(x, {})", "cut(x, {})"]),
)
def test_any_text_gives_finite_columns_or_a_clear_error(text, frame):
    with contextlib.suppress(InputError):
        assert np.isfinite(matrix(frame.format(text)).to_numpy()).all()
