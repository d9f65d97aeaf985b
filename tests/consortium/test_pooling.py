"""What pooling gives, and what it refuses, on bundles made in memory."""

from typing import Any

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import analyze
from casecohort_lib.errors import InputError
from tests.consortium.sites import KEYS, SITES, bundle, joined, people, pooled

BOUNDS = "knots=[55], lower_bound=40, upper_bound=70"


@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "center(x) + grade", "pooling": {"hartung_knapp": True}, "confidence": 0.9},
        {"formula": f"x + bs(age, {BOUNDS})", "ties": "efron"},
        {"formula": f"x + cr(age, {BOUNDS})"},
        {"formula": "x * scale(age, center=55, scale=10) + poly(stage, 2, raw=True)"},
        {"estimator": "prentice", "baseline_strata": "sex", "subset": "age > 45"},
    ],
    ids=lambda keys: " ".join(map(str, keys.values())),
)
def test_sites_pool_to_the_numbers_of_by(keys: dict[str, Any]) -> None:
    expected = analyze(joined(), **{**KEYS, **keys}, by="centre")
    found = pooled(*(bundle(site, **keys) for site in reversed(SITES))).tables
    close = {"rtol": 1e-7, "atol": 1e-12}
    pd.testing.assert_frame_equal(found["estimates"], expected.estimates, **close)
    pd.testing.assert_frame_equal(
        *(table.drop(columns="left_out") for table in (found["pooled"], expected.pooled)), **close
    )


def test_groups_are_named_after_their_site_and_a_lacking_term_has_its_reason() -> None:
    two = bundle("two", joined("north", "west"), by="centre")
    found = pooled(two, bundle("east", by="centre")).tables
    assert list(found["estimates"]["group"].unique()) == ["east", "two/north", "two/west"]
    high = found["pooled"].query("term == 'grade[T.high]'").iloc[0]
    assert high["groups"] == 2
    assert high["left_out"] == "two/west: it does not vary among those at risk together"
    alone = pooled(*map(bundle, SITES)).tables["pooled"].query("term == 'grade[T.high]'").iloc[0]
    assert alone["left_out"] == "west: nobody in its sample has this level"
    assert alone["estimate"] == pytest.approx(high["estimate"], rel=1e-9)


def test_spelling_makes_no_difference() -> None:
    one = {"formula": "log(age) + x * C(stage) + I(x**2)", "subset": "age > 41 & stage < 9"}
    other = {
        "formula": "{x^2.0} + stage + `x` + stage:x + np.log(age)",
        "categorical": "stage",
        "subset": "stage < 9.0 and age>41",
        "event": "1",
    }
    east = bundle("east", **one)
    alike = pooled(east, bundle("north", **one)).tables["pooled"]
    unlike = pooled(east, bundle("north", **other)).tables["pooled"]
    assert (unlike["groups"] == 2).all()
    pd.testing.assert_frame_equal(unlike, alike, rtol=1e-7, atol=1e-12)


def test_designs_may_differ_and_are_named() -> None:
    sample = people("west").query("status == 1 or subcohort == 1")
    found = pooled(
        bundle("east", subcohort=None),
        bundle("north", strata="sex", calibration={"impute": {"x": "age"}}),
        bundle("west", sample, cohort_size=613, sampling="bernoulli"),
    )
    assert found.tables["pooled"]["groups"].iloc[0] == 3
    assert not found.settings.calibration
    assert sum("follow its own" in warning for warning in found.warnings) == 4


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formula": "x + grade + age"}, r"'formula'.* at 'east'; 'C\(grade\) \+ age \+ x' at"),
        ({"ties": "efron"}, "'ties' differs: breslow at 'east'; efron at"),
        ({"estimator": "borgan_i"}, "'estimator' differs: weighted at 'east'; borgan_i at"),
        ({"event": 0}, "the event differs: 'status' = '1' at 'east'; 'status' = '0' at"),
        ({"subset": "age > 50"}, "'subset' differs: none at 'east'; 'age > 50' at"),
        ({"baseline_strata": "sex"}, r"'baseline_strata' differs: none at 'east'; \['sex'\] at"),
        ({"entry": "start"}, "time scale differs: .*no entry at 'east'; .*entry 'start' at"),
        ({"time": "age"}, "time scale differs: .* at 'east'; time 'age', no entry at"),
        ({"follow_up": [1, None]}, r"'follow_up' differs: .* at 'east'; \[1.0, null\] at"),
        ({"periods": {"cuts": 3, "terms": "x"}}, r"'periods' differs: none at 'east'; 'x' .* at"),
        ({"confidence": 0.9}, "'confidence' differs: 0.95 at 'east'; 0.9 at"),
        ({"pooling": {"hartung_knapp": True}}, "hartung_knapp' differs: false at 'east'; true at"),
        ({"categorical": {}}, "reference level of 'grade' differs: 'low' at 'east'; 'high' at"),
    ],
)
def test_another_model_is_refused_by_name(keys: dict[str, Any], message: str) -> None:
    with pytest.raises(InputError, match=f"Analysis 'main': .*{message} 'north'"):
        pooled(bundle("east"), bundle("north", **keys))


def test_a_column_read_differently_at_one_site_is_refused() -> None:
    north, keys = people("north"), {"formula": "stage + sex"}
    east = bundle("east", **keys)
    with pytest.raises(InputError, match=r"C\(stage\)' at 'north'"):
        pooled(east, bundle("north", north.assign(stage="s" + north["stage"].astype(str)), **keys))
    with pytest.raises(InputError, match=r"levels of 'sex' differ: .* 'f' and 'male' at 'north'"):
        pooled(east, bundle("north", north.replace({"sex": {"m": "male"}}), **keys))


def test_a_site_without_the_reference_level_is_refused() -> None:
    with pytest.raises(InputError, match="'low' at 'east'; 'mid' at 'north'"):
        pooled(bundle("east"), bundle("north", people("north").query("grade != 'low'")))


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"formula": "bs(age, df=4)"}, "knots=.*lower_bound=.*upper_bound="),
        ({"formula": "bs(age, knots=[55])"}, "lower_bound="),
        ({"formula": f"cr(age, {BOUNDS}, constraints='center')"}, "without constraints="),
        ({"formula": "quantiles(age, 3)"}, r"cut\(x"),
        ({"formula": "rcs(age, 3)"}, r"rcs\(x, knots="),
        ({"formula": "ns(age, knots=[55])"}, "lower_bound="),
        ({"formula": "ns(age, df=2, lower_bound=40, upper_bound=70)"}, "knots="),
        ({"subgroups": {"term": "x", "by": "quantiles(age, 2)"}}, r"cut\(x"),
        ({"competing": {"d": {"status": "died", "formula": "rcs(age, 3)"}}}, "knots="),
        ({"formula": "quantiles(exposure, 2)", "scan": "x", "categorical": {}}, r"cut\(x"),
        ({"formula": "scale(age)"}, "scale=10"),
        ({"formula": "poly(age, 2)"}, "raw=True"),
        ({"formula": "center(age) * x"}, r"I\(age - 50\)"),
        ({"formula": "age + I(center(age)**2)"}, r"I\(age - 50\)"),
        ({"subset": "center(age) > 0"}, r"I\(age - 50\)"),
    ],
)
def test_terms_learned_from_a_sites_data_are_refused(keys: dict[str, Any], advice: str) -> None:
    with pytest.raises(InputError, match=f"at 'east' and 'north', .*own data.*{advice}"):
        pooled(bundle("east", **keys), bundle("north", **keys))


def test_nobody_counts_twice() -> None:
    east = bundle("east")
    with pytest.raises(InputError, match=r"site 'east' is given twice, in 0\.json and 1\.json"):
        pooled(east, bundle("EAST", people("north")))
    shuffled = people("east").sample(frac=1, random_state=1)
    within = bundle("all", joined(), by="centre")
    for again in (east.model_copy(update={"site": "all"}), bundle("all", shuffled), within):
        with pytest.raises(InputError, match="'east' and 'all' have the same data"):
            pooled(east, again)


def test_a_site_without_an_analysis_is_left_out_of_it() -> None:
    west = bundle("west")
    renamed = west.model_copy(update={"analyses": {"other": west.analyses["main"]}})
    found = pooled(bundle("east"), bundle("north"), renamed)
    assert set(found.tables["pooled"]["left_out"]) == {"west: its bundle lacks this analysis"}
    assert any("Left out: 'west'" in warning for warning in found.warnings)
    with pytest.raises(InputError, match="No two sites have an analysis of the same name"):
        pooled(bundle("east"), renamed)


def test_a_group_that_cannot_be_fitted_is_left_out_without_its_counts() -> None:
    frame = joined("north", "west")
    frame.loc[(frame["centre"] == "west") & (frame["status"] == 1), "x"] = np.nan
    found = pooled(bundle("east"), bundle("two", frame, by="centre")).tables["pooled"]
    assert found["groups"].max() == 2
    assert found["left_out"].str.fullmatch(r"two/west: the model could not be fitted\D*").all()
