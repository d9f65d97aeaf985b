"""No result depends on a choice that has no meaning. R's numbers are in from_r/codings.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.stages.further import cohort, fit, refusal, values

R = json.loads((Path(__file__).parent / "from_r/codings.json").read_text())
WHOLE = {"subcohort": None, "strata": None}
RISK = {"intervals": [[0, 8]]}


def coded():
    """The reference cohort, with numbers for its categories."""
    frame = cohort()
    frame["place"] = frame["centre"].map({"north": 1, "south": 2, "west": 3})
    frame["gender"] = frame["sex"].map({"m": 1, "f": 2})
    return frame


def statistic(result, test, term):
    return result.tests.query("test == @test and term == @term")[["statistic", "df"]].to_numpy()[0]


@pytest.mark.parametrize("adjusted", ["", "+ place", "+ C(place)", "+ I(place == 2)", "+ centre"])
def test_subgroups_give_each_level_its_own_effect(adjusted):
    subgroups = {"term": "bmi", "by": "place"}
    result = fit(coded(), **WHOLE, formula=f"bmi {adjusted}", subgroups=subgroups)
    assert_allclose(values(result, "subgroup_log_hr"), R["subgroups"], rtol=1e-7)
    assert_allclose(statistic(result, "interaction", "bmi | place"), R["interaction"], rtol=1e-6)


@pytest.mark.parametrize("timed", [["bmi"], ["bmi", "sex"]])
def test_subgroups_give_each_level_its_own_effect_in_each_period(timed):
    keys = {"periods": {"cuts": 4, "terms": timed}, "subgroups": {"term": "bmi", "by": "sex"}}
    result = fit(**WHOLE, formula="bmi + sex", **keys)
    assert_allclose(values(result, "subgroup_log_hr"), R["subgroups_in_periods"], rtol=1e-6)


def test_a_columns_name_means_the_column_and_not_a_term_made_from_it():
    keys = {"subgroups": {"term": "X1", "by": "gender"}, "incidence": "gender", "risk": RISK}
    keys["describe"] = {"columns": "bmi", "by": "gender"}
    recoded = fit(coded(), formula="X1 + I(gender == 2)", **keys)
    plain = fit(coded(), formula="X1 + sex", **keys)
    further = "quantity in ['subgroup_log_hr', 'observed_risk']"
    found, right = (each.estimates.query(further).set_index("term") for each in (recoded, plain))
    assert list(found.index) == ["X1 | gender=1", "X1 | gender=2", "gender[1]", "gender[2]"]
    assert_allclose(found["estimate"], right["estimate"])
    men = coded().query("sex == 'm'")["status"].sum()
    total = recoded.table("description").query("people == 'cases' and statistic == 'total'")
    assert total.set_index("within")["value"]["1"] == men


def test_a_measurement_takes_the_formulas_groups_with_a_warning():
    keys = {"formula": "quantiles(crp, 3)", "risk": RISK}
    named, meant = (fit(**keys, incidence=name) for name in ("crp", "quantiles(crp, 3)"))
    assert_allclose(values(named, "observed_risk"), values(meant, "observed_risk"))
    assert "those of the formula's 'quantiles(crp, 3)'" in "".join(named.warnings)
    assert "groups are needed" in refusal(formula="log(crp)", risk=RISK, incidence="crp")


@pytest.mark.parametrize("shift", [0, 27])
@pytest.mark.parametrize("levels", [["north", "south", "west"], ["west", "north", "south"]])
def test_a_terms_tests_cover_its_interactions(shift, levels):
    knots = [each - shift for each in (22, 25, 28, 32)]
    spline, frame = f"rcs(bmi, knots={knots})", cohort().eval(f"bmi = bmi - {shift}")
    result = fit(frame, **WHOLE, formula=f"centre * {spline}", categorical={"centre": levels})
    assert_allclose(statistic(result, "overall", "centre"), R["overall_centre"], rtol=1e-6)
    assert_allclose(statistic(result, "overall", spline), R["overall_spline"], rtol=1e-6)
    assert_allclose(statistic(result, "nonlinear", spline), R["nonlinear"], rtol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "sex * bmi * X1"},
        {"formula": "sex / bmi"},
        {"formula": "ns(X1, df=2) + bmi + X1:bmi"},
        {"formula": "X1 * bmi", "periods": {"cuts": 4, "terms": ["X1", "bmi", "X1:bmi"]}},
        {"formula": "X1 * bmi", "periods": {"cuts": 4, "terms": "X1"}},
        {"formula": "X1 * bmi", "competing": {"death": {"status": "cause", "event": [2, 3]}}},
    ],
)
def test_no_test_depends_on_an_origin(keys):
    one, other = fit(**keys), fit(cohort().eval("bmi = bmi - 40").eval("X1 = X1 + 3"), **keys)
    assert len(one.tests)
    assert_allclose(one.tests["statistic"], other.tests["statistic"], rtol=1e-6)
    drifts = [each.table("proportional_hazards")["z"] for each in (one, other)]
    assert_allclose(*drifts, atol=1e-7)


@pytest.mark.parametrize(
    ("term", "where"),
    [
        ("bmi", "‘bmi’ is 0"),
        ("I(bmi - 25)", "‘bmi’ is 25"),
        ("I((bmi - 25) / 5)", "‘bmi’ is 25"),
        ("log(bmi)", "‘bmi’ is 1"),
        ("center(bmi)", "‘bmi’ is 2"),
        ("sqrt(bmi)", "‘sqrt(bmi)’ is 0"),
    ],
)
def test_the_reader_is_told_where_a_main_effect_holds(term, where):
    result = fit(formula=f"sex * {term}")
    assert f"The ratio for ‘sex’ holds where {where}" in str(result)
    assert "holds where ‘sex’ is ‘f’" in str(result)
    far = "far outside the data" in "".join(result.warnings)
    assert far == (term in ("bmi", "log(bmi)", "sqrt(bmi)"))


def test_a_product_without_its_lower_term_is_named():
    assert "'bmi:sex' without 'sex'" in "".join(fit(formula="bmi + bmi:sex").warnings)
    assert "without" not in "".join(fit(formula="bmi + bmi:sex", baseline_strata="sex").warnings)
    timed = fit(formula="bmi * sex", periods={"cuts": 4, "terms": ["bmi", "bmi:sex"]})
    assert "'periods.terms' has 'bmi:sex' without 'sex'" in "".join(timed.warnings)


@pytest.mark.parametrize("auxiliaries", [None, "shin", "breslow_lumley"])
def test_a_term_with_periods_may_be_a_calendar_year(auxiliaries):
    def at(origin):
        calibration = auxiliaries and {"impute": {"X1": "X1_proxy"}, "auxiliaries": auxiliaries}
        result = fit(
            cohort().eval(f"X1 = X1 / 10 + {origin}"),
            periods={"cuts": [2, 5], "terms": "X1"},
            risk=RISK | {"profiles": {"a": {"X1": origin + 0.1}}},
            calibration=calibration,
        )
        return result.estimates.query("quantity in ['log_hr', 'pure_risk']")

    one, other = at(1), at(2000)
    assert_allclose(one[["estimate", "std_error"]], other[["estimate", "std_error"]], rtol=1e-6)


def test_the_baseline_with_periods_is_still_that_at_zero():
    keys = {"formula": "bmi", "periods": {"cuts": 4, "terms": "bmi"}}
    result = fit(**keys, risk=RISK | {"profiles": {"zero": {"bmi": 0}}})
    hazard = -np.log1p(-values(result, "pure_risk"))
    assert_allclose(values(result, "cumulative_hazard"), hazard)
    assert_allclose(result.baseline_hazard.query("time <= 8")["hazard"].sum(), hazard)


def test_a_flag_is_imputed_alike_whatever_its_codes():
    def at(lowest):
        frame = cohort().assign(high=lambda rows: np.sign(rows["X1"]) / 2 + 0.5 + lowest)
        frame["high"] = np.ceil(frame["high"])
        return values(fit(frame, formula="high", calibration={"impute": {"high": "X1_proxy"}}))

    assert_allclose(at(0), at(1))


def split(frame, at, status=0):
    later = frame["time"] > at
    early = frame[later].assign(start=0.0, time=at, status=status)
    return pd.concat([frame.assign(start=np.where(later, at, 0.0)), early])


@pytest.mark.parametrize("status", [0, np.nan])
@pytest.mark.parametrize(
    "keys",
    [
        {"formula": "X1_lost", "missing": {"formula": "status + time"}, "follow_up": [0, 4]},
        {"subcohort": None, "sampled": "subcohort == 1 or status == 1"},
        {"calibration": {"impute": {"X1": "X1_proxy + status"}}},
        {"calibration": {"auxiliaries": ["status", "time"]}, "follow_up": [0, 4]},
        {"describe": {"columns": ["time", "start"], "by": "status"}, "follow_up": [5, None]},
    ],
)
def test_the_outcomes_columns_describe_a_person_wherever_rows_are_split(keys, status):
    whole = fit(cohort().assign(start=0.0), entry="start", **keys)
    parts = fit(split(cohort(), 4, status), entry="start", episodes=True, **keys)
    for name, columns in (("estimates", ["estimate", "std_error"]), ("description", ["value"])):
        assert_allclose(parts.table(name)[columns], whole.table(name)[columns])
    assert ("before a person's last" in "".join(parts.warnings)) == np.isnan(status)


def test_a_persons_last_row_needs_a_status():
    frame = split(cohort(), 4, np.nan).reset_index(drop=True)
    frame.loc[0, "status"] = np.nan
    assert "1 missing value" in refusal(frame, entry="start", episodes=True)


def test_the_start_of_a_row_as_a_covariate_is_named():
    frame = split(cohort(), 4).eval("start = start + age_in").eval("time = time + age_in")
    result = fit(frame, entry="start", episodes=True, formula="X1 + start")
    assert "depend on where rows were split" in "".join(result.warnings)


def test_borgans_swaps_follow_the_identifiers():
    shuffled = cohort().sample(frac=1, random_state=1)
    assert_allclose(*(values(fit(each, estimator="borgan_iii")) for each in (cohort(), shuffled)))
