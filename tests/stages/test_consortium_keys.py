"""subset, by and scan, each against the single analyses that it stands for."""

import numpy as np
import pytest

from tests.stages.studies import (
    IMPUTE,
    RISK,
    SIZES,
    assert_same,
    data,
    refused,
    rows,
    run,
    sample_only,
    warned,
)

CENTRES = ["north", "south", "west"]


@pytest.mark.parametrize(
    "condition", ["centre != 'west' and age_in >= 45", "!(centre %in% ['WEST'] | age_in < 45)"]
)
def test_a_subset_is_the_analysis_of_its_rows(condition):
    frame = data()
    kept = frame.query("centre != 'west' and age_in >= 45")
    frame.loc[frame.centre == "west", "time"] = -1  # excluded rows need not be sound
    result = run(frame, subset=condition, calibration=IMPUTE, risk=RISK)
    assert_same(result, run(kept, calibration=IMPUTE, risk=RISK))
    assert result.table("flow").set_index("step").loc["In the subset", "subjects"] == len(kept)


def test_with_stated_sizes_a_subset_is_a_domain():
    """Rows that are never at risk have no influence, but still count in n and m."""
    frame = data()
    idle = frame.assign(time=frame.time.where(frame.centre != "west", 1e-9))
    idle.loc[idle.centre == "west", "status"] = 0
    keys = {"cohort_size": SIZES, "risk": RISK}
    assert_same(run(sample_only(), subset="centre != 'west'", **keys), run(idle, risk=RISK))


def test_a_subset_must_be_decided_for_everyone():
    gaps = data().assign(age_in=data().age_in.where(data().index % 50 > 0))
    refused("'age_in' leaves 'subset' undecided", gaps, subset="age_in > 50")
    refused("is not a condition", subset="age_in")
    refused("nobody meets", subset="age_in > 500")
    assert warned(run(subset="centre != 'wets'"), "nobody has the value 'wets'")
    assert_same(run(subset="is_missing(X1) or X1 > -99"), run())


@pytest.mark.parametrize(
    "keys", [{}, {"calibration": IMPUTE, "risk": RISK}, {"estimator": "borgan_i"}]
)
def test_each_group_is_the_analysis_of_its_rows(keys):
    result = run(by="centre", **keys)
    for centre in CENTRES:
        alone = run(data()[data().centre == centre], **keys)
        assert_same(result.estimates.query("group == @centre"), alone)
    found = rows(result).query("term == 'X1'")
    fixed = result.pooled.query("term == 'X1' and method == 'fixed'").iloc[0]
    assert fixed.estimate == pytest.approx(np.average(found.estimate, weights=1 / found.variance))
    assert set(result.table("proportional_hazards")["group"]) == set(CENTRES)
    assert len(result.weights) == len(sample_only())


def test_groups_of_a_sample_file_have_their_own_sizes():
    frame = data()
    sizes = frame.groupby(["centre", "W"]).size().to_dict()
    keys = {"by": "centre", "strata": ["centre", "W"]}
    assert_same(run(sample_only(), cohort_size=sizes, **keys), run(**keys))


@pytest.mark.parametrize("calibration", [None, {"impute": {"X1": "X1_proxy", "grade": "X3_proxy"}}])
def test_a_group_is_left_out_of_the_pool_of_a_term_that_it_cannot_estimate(calibration):
    frame = data()
    high = frame.grade == "high"
    frame.loc[high & (frame.centre == "west"), "grade"] = "mid"
    frame.loc[high & (frame.centre == "south") & (frame.status == 1), "grade"] = "mid"
    keys = {"formula": "X1 + grade", "categorical": {"grade": ["low", "mid", "high"]}}
    profiles = {"low": {"X1": 0, "grade": "low"}, "high": {"X1": 0, "grade": "high"}}
    risk = {"intervals": [0, 8], "profiles": profiles}
    result = run(frame, by="centre", calibration=calibration, risk=risk, **keys)
    pooled = result.pooled.query("method == 'fixed'").set_index("term")
    assert pooled["groups"].tolist() == [3, 3, 1]
    assert "south: separation" in pooled.loc["grade[T.high]", "left_out"]
    assert "west: it does not vary" in pooled.loc["grade[T.high]", "left_out"]
    risks = rows(result, "pure_risk")
    assert list(zip(risks.group, risks.term, strict=True)) == [
        ("north", "low"),
        ("north", "high"),
        ("west", "low"),
    ]
    if calibration is None:
        west = run(frame.query("centre == 'west'"), **keys)
        assert_same(rows(result).query("group == 'west'"), rows(west))
        # In the limit, those of a level without cases leave the risk sets.
        south = frame.query("centre == 'south'").copy()
        south.loc[south.grade == "high", ["time", "grade"]] = [1e-9, "mid"]
        assert_same(rows(result).query("group == 'south'"), rows(run(south, **keys)), rtol=1e-6)
    assert len(result.table("risk_curves")) == 150 and len(result.table("residuals"))


def test_a_group_without_cases_is_left_out_with_the_reason():
    frame = data()
    frame.loc[frame.centre == "west", "status"] = 0
    result = run(frame, by="centre")
    assert set(result.estimates["group"]) == {"north", "south"}
    assert result.pooled["left_out"].str.startswith("west: There is no case").all()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"formula": "exposure"},
        {"formula": "exposure * X2 + bs(X1, df=4)", "ties": "efron", "time": "months"},
        {"entry": "age_in", "time": "age_out", "baseline_strata": "centre"},
        {"missing": {"strata": ["status", "centre"]}, "weights": "poststratified"},
        {"estimator": "borgan_i"},
        {"calibration": {"auxiliaries": ["X3_proxy", "time"]}},
        {
            "calibration": {"impute": {"exposure": "X3_proxy", "X1": "X1_proxy"}},
            "risk": {"intervals": [0, 8]},
        },
    ],
)
def test_each_row_of_a_scan_is_the_single_analysis_of_its_marker(keys):
    keys = {"formula": "X2 + exposure + X1", **keys}
    markers = ["X3", "X3_lost", "crp", "marker", "grade"]
    scan = run(scan={"columns": markers, "batches": 2}, **keys).scan
    assert list(dict.fromkeys(scan["exposure"])) == markers
    for marker in markers:
        own = {**keys, "formula": keys["formula"].replace("exposure", marker)}
        if impute := keys.get("calibration", {}).get("impute"):
            own["calibration"] = {"impute": {"X1": impute["X1"], marker: impute["exposure"]}}
        single = rows(run(**own))
        single = single[single["term"].str.contains(marker)]
        found = scan.query("exposure == @marker")
        assert found["term"].tolist() == single["term"].tolist()
        assert_same(found, single, ["estimate", "variance", "variance_robust", "p_value"], 1e-7)


def test_a_scan_of_cohort_wide_markers_is_calibrated_without_imputing_them():
    keys = {"calibration": {"impute": {"X1": "X1_proxy"}}}
    scan = run(scan=["X3_proxy", "X3"], formula="exposure + X1", **keys).scan
    single = rows(run(formula="X3_proxy + X1", **keys)).iloc[:1]
    assert_same(scan.iloc[:1], single, ["estimate", "variance"])
    assert "whole cohort" in scan["failure"].iloc[1]


def test_a_scan_gives_reasons_q_values_and_effects_per_standard_deviation():
    frame = data().assign(
        prot_a=lambda d: d.crp,
        prot_b=lambda d: d.X3,
        prot_c=1.0,
        prot_d=np.nan,
        PROT_e=lambda d: d.crp**0.1,
    )
    result = run(frame, formula="log(exposure) + X2", scan={"pattern": "prot_*", "per_sd": True})
    scan = result.scan.set_index("exposure")
    assert scan["failure"].str.extract("(log of zero|does not vary|Nobody)")[0].fillna(
        ""
    ).tolist() == [*("", "log of zero", "does not vary", "Nobody", "")]
    assert warned(result, "No fit for 3 markers")
    single = run(formula="log(crp) + X2")
    weights, values = single.weights["weight"], np.log(sample_only()["crp"])
    sd = np.sqrt(np.cov(values, aweights=weights, ddof=0) * weights.sum() / (weights.sum() - 1))
    for marker in ("prot_a", "PROT_e"):
        assert scan.loc[marker, "estimate"] == pytest.approx(rows(single)["estimate"].iloc[0] * sd)
        assert scan.loc[marker, "q_value"] == pytest.approx(rows(single)["p_value"].iloc[0])


def test_a_scan_that_cannot_work_is_refused():
    refused("which 'formula' lacks", scan=["X1"])
    refused("no column matches", formula="exposure", scan={"pattern": "prot_*"})
    refused("per_sd", formula="bs(exposure, df=3)", scan={"columns": "X1", "per_sd": True})
