"""Contrasts, subgroups, causes, curves, scans and further designs, through bundles."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import analyze
from casecohort_lib.consortium.bundle_file import bundle_bytes, read_bundle
from casecohort_lib.errors import InputError
from tests.consortium.sites import KEYS, SITES, as_read, bundle, combined, joined, people, pooled

CLOSE = {"rtol": 1e-7, "atol": 1e-10}
UP = {"up": [{"x": 1}, {"x": 0}]}
SCAN = {"formula": "exposure + sex", "categorical": {}}
DATA = Path(__file__).parents[1] / "reference" / "data"


def same(found: pd.DataFrame, expected: pd.DataFrame, *keys: str) -> None:
    one, other = (
        each.drop(columns="left_out", errors="ignore").sort_values(list(keys), ignore_index=True)
        for each in (found, expected)
    )
    pd.testing.assert_frame_equal(one, other, **CLOSE)


@pytest.mark.parametrize(
    "keys",
    [
        {"contrasts": UP, "subgroups": {"term": "x", "by": ["sex", "cut(age, [55])"]}},
        {"contrasts": UP, "periods": {"cuts": 3, "terms": "x"}, "follow_up": [0.2, 8]},
        {"competing": {"d": {"status": "died"}}},
        {
            "competing": {"d": {"status": "died", "formula": "age + sex"}},
            "risk": {"intervals": [0, 5], "standardize": {"all": {}, "none": {"x": 0}}}
            | {"compare": ["all", "none"]},
            "performance": {"against": "age"},
        },
    ],
    ids=" ".join,
)
def test_sites_give_the_numbers_of_by(keys: dict[str, Any]) -> None:
    keys = {"formula": "x + sex", "categorical": {}, **keys}
    expected = analyze(joined(), **{**KEYS, **keys}, by="centre")
    found = pooled(*(bundle(site, **keys) for site in SITES)).tables
    assert found["pooled"]["quantity"].nunique() > 1
    same(found["pooled"], expected.pooled, "quantity", "term", "method")
    same(found["estimates"], expected.estimates, "group", "quantity", "term")
    same(found["tests"], expected.table("tests"), "group", "test", "term")


def test_further_estimates_are_pooled_however_they_are_spelled() -> None:
    def site(name: str, x: str, cut: str) -> Any:
        further = {"subgroups": {"term": "x", "by": "sex"}, "competing": {"d": {"status": "died"}}}
        return bundle(name, formula=f"{x} + {cut}", categorical={}, **further)

    east, north = (
        site("east", "x", "cut(age, [55])"),
        site("north", "I(x)", "cut(age,breaks=[55.0])"),
    )
    rows = pooled(east, north).tables["pooled"]
    assert rows["quantity"].nunique() == 4 and (rows["groups"] == 2).all()


@pytest.mark.parametrize(
    "spline",
    ["rcs(log(age), knots=[3.8, 4, 4.2])", "ns(age, knots=[55], lower_bound=42, upper_bound=68)"],
)
def test_each_point_of_a_curve_is_the_pool_of_its_contrast(spline: str) -> None:
    keys = {"formula": f"x + {spline}", "categorical": {}, "reference": {"age": 50}}
    curve = pooled(*(bundle(site, **keys) for site in SITES)).tables["pooled_curves"]
    ends = np.exp([3.8, 4.2]) if "log" in spline else [42, 68]
    assert [curve["value"].min(), curve["value"].max()] == pytest.approx(ends)
    curve = curve.query("value != 50")
    contrasts = {str(v): [{"age": v}, {"age": 50}] for v in curve["value"].tolist()}
    by = analyze(joined(), **{**KEYS, **keys}, by="centre", contrasts=contrasts).pooled
    columns = ["estimate", "std_error", "groups"]
    np.testing.assert_allclose(curve[columns], by.query("quantity != 'log_hr'")[columns], **CLOSE)


def test_a_fragile_site_travels_marked_and_stays_out() -> None:
    west = people("west").copy()
    west.loc[west.query("status == 1 and subcohort == 0")["time"].idxmax(), "x"] = 40
    others = bundle("east"), bundle("north")
    found, without = pooled(*others, bundle("west", west)).tables, pooled(*others).tables
    assert "carries" in found["estimates"].query("group == 'west'")["caution"].iloc[0]
    assert found["pooled"]["caution"][0] == "left out as fragile: 'west'"
    assert found["pooled"]["estimate"][0] == without["pooled"]["estimate"][0]


@pytest.mark.parametrize(
    ("key", "one", "other"),
    [
        ("contrasts", UP, {"up": [{"x": 2}, {"x": 0}]}),
        ("subgroups", {"term": "x", "by": "sex"}, {"term": "age", "by": "sex"}),
        ("competing", {"d": {"status": "died"}}, {"d": {"status": "died", "formula": "age"}}),
        ("reference", {"age": 50}, None),
    ],
)
def test_one_name_must_mean_one_thing(key: str, one: Any, other: Any) -> None:
    keys = {"formula": "x + age", "categorical": {}}
    with pytest.raises(InputError, match=f"'{key}.*' differs"):
        pooled(bundle("east", **keys, **{key: one}), bundle("north", **keys, **{key: other}))


def test_a_scan_pools_as_under_by_also_markers_that_a_site_lacks(tmp_path: Path) -> None:
    def scan(*columns: str) -> dict[str, Any]:
        return {**SCAN, "scan": {"columns": columns, "per_sd": True}}

    own = {"east": ["x", "age"], "north": ["age", "x"], "west": ["x"]}
    for site, columns in own.items():
        (tmp_path / site).write_bytes(bundle_bytes(bundle(site, **scan(*columns))))
    found = pooled(*(read_bundle(tmp_path / site) for site in own)).tables
    frame = joined().assign(age=lambda rows: rows["age"].where(rows["centre"] != "west"))
    expected = analyze(frame, **{**KEYS, **scan("x", "age")}, by="centre")
    same(found["pooled"], expected.pooled, "term", "method")
    assert set(found["pooled"]["left_out"]) == {"", "west: it lacks this marker"}
    assert (found["scan"]["cases"] % 10 == 0).all() and found["scan"]["sd"].isna().all()
    with pytest.raises(InputError, match=r"with 'per_sd' at 'east'.*without 'per_sd' at 'north'"):
        pooled(read_bundle(tmp_path / "east"), bundle("north", **SCAN, scan="x"))


def test_by_and_pool_both_pool_the_others_if_a_centre_lacks_a_markers_reference() -> None:
    """Unlisted levels go in alphabetical order, and nobody in the west has 'high'."""
    keys = {**SCAN, "scan": ["x", "grade"]}
    found = pooled(*(bundle(site, **keys) for site in SITES))
    expected = analyze(joined(), **{**KEYS, **keys}, by="centre")
    pd.testing.assert_frame_equal(found.tables["pooled"], expected.pooled, **CLOSE)
    levels = found.tables["pooled"].query("term != 'x'")
    assert set(levels["term"]) == {"grade[T.low]", "grade[T.mid]"}
    assert set(levels["groups"]) == {2} and set(levels["left_out"]) == {"west: it has no fit"}
    columns = ["group", "term", "estimate", "std_error", "p_value", "q_value"]
    same(found.tables["scan"][columns], expected.scan[columns], "group", "term")
    assert any("reference level" in each and "'grade'" in each for each in found.warnings)


def test_a_marker_that_only_some_sites_read_as_a_category_is_not_pooled() -> None:
    keys = {**SCAN, "scan": ["x", "stage"]}
    as_text = people("north").assign(stage=lambda rows: "s" + rows["stage"].astype(str))
    found = pooled(bundle("east", **keys), bundle("north", as_text, **keys), bundle("west", **keys))
    assert set(found.tables["pooled"]["term"]) == {"x"}
    assert any("Not pooled: 1 marker ('stage')" in warning for warning in found.warnings)


EVERYTHING = {
    "formula": "x + sex + cut(age, [55])",
    "categorical": {},
    "periods": {"cuts": 5, "terms": "x"},
    "contrasts": UP,
    "subgroups": {"term": "x", "by": "sex"},
    "competing": {"d": {"status": "died"}},
    "risk": {"intervals": [0, 5], "standardize": {"all": {}, "none": {"x": 0}}}
    | {"compare": ["all", "none"]},
}


@pytest.mark.parametrize(
    "keys",
    [EVERYTHING, {**SCAN, "formula": "log(exposure) * sex", "scan": ["age", "stage"]}],
    ids=["fit", "scan"],
)
def test_pooled_tables_carry_the_records_of_by(keys: dict[str, Any], tmp_path: Path) -> None:
    found = combined(*(as_read(bundle(site, **keys), tmp_path) for site in SITES)).tables
    expected = analyze(joined(), **{**KEYS, **keys}, by="centre")._tables
    names = ["scan"] if "scan" in keys else ["estimates", "tests", "coefficients"]
    for name in ("pooled", *names):
        assert found[name].records.keys() == expected[name].records.keys()
        for column, records in expected[name].records.items():
            assert len(records) > 1 and Counter(found[name].records[column]) == Counter(records)


def test_small_groups_levels_and_subgroups_stay_at_the_site() -> None:
    frame = joined("east", "north")
    cases, others = (frame.query(f"status == {s} and subcohort == 1").dropna().index for s in "10")
    frame.loc[[*cases[:2], *others[:2]], "sex"] = "secret-level"
    frame.loc[[*cases[2:4], *others[2:4]], "centre"] = "secret-centre"
    frame["ward"] = np.where(frame.index.isin([*cases[4:8], *others[4:30]]), "small", "large")
    keys = {"formula": "x + sex", "categorical": {}, "subgroups": {"term": "x", "by": "ward"}}
    assert "x | ward=small" in set(
        analyze(frame, **{**KEYS, **keys}, by="centre").estimates["term"]
    )
    text = bundle_bytes(shared := bundle("two", frame, by="centre", **keys)).decode()
    assert "secret" not in text and '"small"' not in text and '"level": "large"' in text
    assert not shared.analyses["main"].units[0].tests
    assert (
        "secret"
        not in bundle_bytes(
            bundle("two", frame, formula="exposure + age", categorical={}, scan=["x", "sex"])
        ).decode()
    )


def test_a_period_with_few_events_is_withheld_with_its_contrast() -> None:
    cut = np.sort(people("east").dropna().query("status == 1")["time"])[3]
    shared = bundle("east", periods={"cuts": cut, "terms": "x"}, contrasts=UP)
    terms = {str(row.term) for row in shared.analyses["main"].units[0].estimates}
    assert {term for term in terms if "period" in term} == {"x:period[2]", "up:period[2]"}


def test_a_pool_does_not_call_a_withheld_contrast_absent() -> None:
    cut = np.sort(people("east").dropna().query("status == 1")["time"])[3]
    keys = {"periods": {"cuts": cut, "terms": "x"}, "contrasts": UP}
    early = people("north").assign(time=people("north")["time"] / 3)
    found = pooled(bundle("east", **keys), bundle("north", early, **keys)).tables["pooled"]
    left_out = found.loc[found["term"] == "up:period[1]", "left_out"]
    assert set(left_out) == {"east: it withheld its estimate, or has none"}


@pytest.mark.parametrize("key", ["also_sampled", "sampled"])
def test_a_condition_that_names_people_is_not_exported(key: str) -> None:
    condition = "id == 'person-east-7'"
    if key == "sampled":
        condition += " or subcohort == 1 or status == 1"
    keys = {key: condition, "subcohort": None if key == "sampled" else "subcohort"}
    with pytest.raises(InputError, match=f"uses the identifier 'id' in '{key}'"):
        bundle("east", people("east")[:400], **keys)


def test_counts_are_of_people_whatever_the_design() -> None:
    east = people("east")
    early = east.assign(time=east["time"] / 2, status=0)
    episodes = pd.concat([early, east.assign(start=early["time"])])
    copies = pd.concat([east.assign(copy=n, x=east["x"] + n * east["age"] / 99) for n in (1, 2)])
    designs = [
        bundle("east", episodes, episodes=True, entry="start"),
        bundle("east", copies, imputations="copy"),
        bundle("east", periods={"cuts": 3, "terms": "x"}),
    ]
    counts = bundle("east").analyses["main"].units[0].counts
    assert [each.analyses["main"].units[0].counts for each in designs] == [counts] * 3
    for each, key in zip(designs, ["episodes", "imputations"], strict=False):
        assert pooled(each, bundle("north")).differing == {key}
    sample = east.query("status == 1 or subcohort == 1")
    (domain,) = bundle("east", sample, cohort_size=613, subset="age > 55").analyses["main"].units
    assert domain.counts.cases == east.query("age > 55")["status"].sum() // 10 * 10
    sets = pd.read_csv(DATA / "matched.csv")
    keys = {"estimator": "conditional", "sets": "set", "status": "case", "formula": "X1"}
    (unit,) = (
        bundle("east", sets, **keys, categorical={}, time=None, subcohort=None)
        .analyses["main"]
        .units
    )
    assert unit.counts.complete_subcohort == sets["id"].nunique() // 10 * 10 < len(sets) - 10
