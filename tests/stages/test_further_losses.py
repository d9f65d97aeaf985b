"""A further estimate loses its own people, and cuts and Table 1 allow for the lost."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.stages.further import cohort, fit, refusal, values

NUMBERS = ["estimate", "std_error"]
RISK = {"intervals": [[0, 8]]}
DEATH = {"status": "cause", "event": [2, 3]}
WEIGHTINGS = [
    {},
    {"missing": {"strata": ["status", "centre"]}},
    {"missing": {"formula": "status + X1_proxy"}},
    {"calibration": {"auxiliaries": ["X1_proxy", "time"]}},
    {"subset": "crp < 5"},
]


def gappy():
    """`kind` and `weight` are sex and BMI, each lacking for one person in 17."""
    frame = cohort()
    row = np.arange(len(frame))
    return frame.assign(
        kind=frame["sex"].mask(row % 17 == 0), weight=frame["bmi"].mask(row % 17 == 5)
    )


def rows(result, *quantities):
    return result.estimates.query("quantity in @quantities")[NUMBERS].to_numpy()


@pytest.mark.parametrize("keys", WEIGHTINGS)
def test_a_modifiers_gaps_lose_people_as_a_covariates_do_but_for_it_alone(keys):
    keys = keys | {"risk": RISK}
    asked = {"subgroups": {"term": "X1_lost", "by": "kind"}, "incidence": "kind"}
    found = fit(gappy(), formula="X1_lost", **keys, **asked)
    in_formula = fit(gappy(), formula="X1_lost + kind", **keys, **asked)
    further = ("subgroup_log_hr", "observed_risk", "incidence_rate")
    assert_allclose(rows(found, *further), rows(in_formula, *further), rtol=1e-6)
    main = ("log_hr", "cumulative_hazard")
    assert np.array_equal(rows(found, *main), rows(fit(formula="X1_lost", **keys), *main))
    assert sum("lost for this estimate alone" in each for each in found.warnings) == 2


@pytest.mark.parametrize("estimator", ["prentice", "borgan_i"])
def test_the_older_estimators_leave_them_out(estimator):
    keys = {"estimator": estimator, "subgroups": {"term": "X1", "by": "kind"}}
    found, dropped = fit(gappy(), **keys), fit(gappy(), formula="X1 + kind", **keys)
    assert_allclose(rows(found, "subgroup_log_hr"), rows(dropped, "subgroup_log_hr"), rtol=1e-6)


def test_known_weights_rise_to_stand_for_them():
    frame = gappy().eval("w3 = 1.0")
    keys = {"incidence": "kind", "risk": RISK}
    known = fit(frame, missing={"weights": {"column": "w3"}}, **keys)
    assert_allclose(values(known, "observed_risk"), values(fit(frame, **keys), "observed_risk"))


def test_a_rivals_gaps_leave_the_models_own_index_alone():
    found = fit(gappy(), risk=RISK, performance={"against": "weight"})
    own, rival = values(found, "c_index")
    assert own == values(fit(risk=RISK, performance={}), "c_index")[0]
    # One covariate orders people alike whatever its coefficient.
    frame = gappy().assign(X1=lambda each: each["X1"].where(each["weight"].notna()))
    same_people = fit(frame, risk=RISK, performance={"against": "weight"})
    assert_allclose(rival, values(same_people, "c_index")[1])
    assert_allclose(rows(found, "c_index_gain"), rows(same_people, "c_index_gain"))


def test_a_causes_own_column_loses_nobody_for_the_outcome():
    risk = RISK | {"profiles": {"a": {"X1": 0, "weight": 25}}, "standardize": {"all": {}}}
    keys = {"risk": risk, "competing": {"death": DEATH | {"formula": "weight"}}}
    found = fit(gappy(), **keys)
    assert_allclose(rows(found, "log_hr", "pure_risk"), rows(fit(risk=risk), "log_hr", "pure_risk"))
    frame = gappy().assign(X1=lambda each: each["X1"].where(each["weight"].notna()))
    theirs = ("competing_log_hr", "absolute_risk")
    assert_allclose(rows(found, *theirs), rows(fit(frame, **keys), *theirs), rtol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"subgroups": {"term": "X1", "by": "kind"}},
        {"performance": {"against": "kind"}},
        {"competing": {"death": DEATH | {"formula": "kind"}}},
    ],
)
def test_a_centre_that_lacks_a_further_column_stays_in_the_pool(keys):
    frame = cohort().assign(kind=lambda each: each["sex"].mask(each["centre"] == "west"))
    found, plain = fit(frame, by="centre", risk=RISK, **keys), fit(by="centre")
    assert_allclose(found.pooled.query("quantity == 'log_hr'")[NUMBERS], plain.pooled[NUMBERS])
    assert any("'west'" in each and "left out" in each for each in found.warnings)


def test_a_modifier_that_nobody_has_is_refused():
    frame = cohort().assign(kind=np.nan)
    assert "'subgroups.by': nobody" in refusal(frame, subgroups={"term": "X1", "by": "kind"})


def unevenly_lost():
    """With each person's weight for that loss, worked out by hand."""
    frame = cohort().eval("high = X1_proxy > 0")
    chance = np.where(frame["high"], 0.5, 0.05)
    frame["X1"] = frame["X1"].where(frame["assayed"])
    frame["X1"] = frame["X1"].mask(np.random.default_rng(1).random(len(frame)) < chance)
    two = frame.query("assayed")
    frame["w3"] = 1 / two["X1"].notna().groupby([two["status"], two["high"]]).transform("mean")
    return frame


@pytest.mark.parametrize(
    "missing",
    [{"strata": ["status", "high"]}, {"formula": "status * high"}, {"weights": {"column": "w3"}}],
)
def test_cuts_and_table_one_use_the_weights_for_loss(missing):
    frame = unevenly_lost()
    describe = {"columns": ["X1", "bmi"], "by": "quantiles(X1, 2)"}
    result = fit(frame, formula="quantiles(X1, 4)", missing=missing, describe=describe)
    people = frame.query("subcohort == 1").dropna(subset="X1").eval("weight = w3 / chance")
    cuts = np.quantile(
        people["X1"], [0.25, 0.5, 0.75], weights=people["weight"], method="inverted_cdf"
    )
    assert_allclose(result.table("levels")["high"][:3], cuts)
    table = result.table("description").query("people == 'cohort'").set_index(["within", "column"])
    upper = people[people["X1"] > cuts[1]]
    assert_allclose(table["value"]["", "X1"], np.average(people["X1"], weights=people["weight"]))
    assert_allclose(table["value"]["Q2", ""], upper["weight"].sum())
    assert_allclose(table["value"]["Q2", "bmi"], np.average(upper["bmi"], weights=upper["weight"]))
    scan = fit(frame, formula="quantiles(exposure, 4)", missing=missing, scan="X1")
    if "weights" not in missing:  # known weights are the adjusters', in a scan
        assert_allclose(scan.scan["estimate"], values(result))


def test_a_domains_totals_stand_for_those_whose_subset_is_unknown():
    frame = unevenly_lost()
    keys = {"subset": "X1 < 0.5", "missing": {"strata": ["status", "high"]}}
    table = fit(frame, formula="bmi", describe="bmi", **keys).table("description")
    inside = frame.query("X1 < 0.5")
    cases, members = inside.query("status == 1"), inside.query("subcohort == 1")
    totals = [cases["w3"].sum(), (members["w3"] / members["chance"]).sum()]
    assert_allclose(table.query("statistic == 'total'")["value"], totals)


def test_matched_sets_are_cut_at_the_controls_quantiles():
    x = np.random.default_rng(2).normal(size=400) + np.tile([1, 0], 200)
    frame = pd.DataFrame({"set": np.arange(400) // 2, "status": np.tile([1, 0], 200), "x": x})
    keys = dict.fromkeys(["id", "time", "subcohort", "strata"])
    result = fit(frame, **keys, estimator="conditional", sets="set", formula="quantiles(x, 4)")
    cuts = np.quantile(x[1::2], [0.25, 0.5, 0.75], method="inverted_cdf")
    assert_allclose(result.table("levels")["high"][:3], cuts)


def test_a_group_whose_cause_lacks_an_estimate_is_told_that_only_its_absolute_risk_is_missing():
    frame = cohort().assign(rare=lambda each: 1 * (each.index % 4 == 0))
    frame["died"] = 1 * ((frame["status"] == 0) & (frame.index % 3 == 0))
    frame.loc[(frame["centre"] == "west") & (frame["rare"] == 1), "died"] = 0
    risk = {
        "intervals": [[0, 8]],
        "profiles": {"p": {"X1": 0, "rare": 0}},
        "standardize": {"all": {}},
    }
    keys = {"formula": "X1 + rare", "competing": {"death": {"status": "died"}}, "risk": risk}
    result = fit(frame, by="centre", **keys)
    west = result.estimates.query("group == 'west' and term in ('p', 'all')")
    assert list(west["quantity"]) == ["pure_risk", "pure_risk"]
    told = [each for each in result.warnings if "risk for" in each]
    assert len(told) == 2 and all("no absolute risk for" in each for each in told)
