"""The report says what the tables hold."""

import math
from dataclasses import replace

import pandas as pd
import pytest

from casecohort_lib.report.numbers import ratios
from casecohort_lib.report.sections.proportional import proportional_hazards
from tests.report import studies
from tests.report.studies import Page, renamed, study, tables_of, variant


@pytest.fixture(scope="module")
def nwts():
    return Page(studies.nwts())


def estimates(analysis, quantity):
    table = studies.in_words(analysis, "estimates")
    return table[table["quantity"] == quantity].set_index("term")


def test_answers_come_first_and_inputs_last(nwts):
    assert [own["id"] for tag, own in nwts.elements if tag == "section"] == [
        *("participants", "hazard-ratios", "risks", "cohort-and-sample", "methods", "tests"),
        *("diagnostics", "proportional-hazards", "inputs"),
    ]
    assert "ab" * 32 in nwts.text and "numpy\xa02.3.4" in nwts.text


def test_hazards_that_are_not_proportional_are_said_at_the_top(nwts):
    top = nwts.text[: nwts.text.index("Table 1.")]
    assert (
        "no warnings" not in top and "not proportional for central histology, stage and age" in top
    )
    assert "periods: {cuts: [TIME], terms: [histol, stage, age]}" in top
    assert "There were no warnings." in Page(study(variant(formula="X1"))).text


def test_hazard_ratios_stand_side_by_side(nwts):
    names, header, *rows = nwts.rows("Hazard ratios for relapse (")
    assert names[2:] == ["Whole cohort", "Case-cohort", "Calibrated case-cohort"]
    assert header == ["Characteristic", "Cases", *["HR (95% CI)", "p"] * 3]
    assert [row[0] for row in rows] == [
        *("Central histology", "Favourable", "Unfavourable", "Stage", "I", "II", "III", "IV"),
        "Age, per 12 months",
    ]
    assert rows[3][1:4] == ["", "", "<0.001"] and rows[4][2::2] == ["Reference"] * 3
    relapses = pd.read_csv(studies.ROOT / "data/nwts.csv").groupby("stage")["rel"].sum()
    assert [int(row[1]) for row in rows[4:8]] == relapses.tolist()
    for cell, analysis in zip(rows[7][2::2], studies.nwts().analyses[:3], strict=True):
        found = estimates(analysis, "hazard_ratio").loc["stage[T.4]"]
        assert cell == f"{found.estimate:.2f} ({found.conf_low:.2f} to {found.conf_high:.2f})"
        assert cell in nwts.files["figures/hazard-ratios.svg"].decode()


def test_periods_have_a_table_and_a_forest_of_their_own(nwts):
    rows = {row[0]: row[1:] for row in nwts.rows("in each period")}
    found = estimates(studies.nwts().analyses[3], "hazard_ratio").loc["histol[T.2]:period[2]"]
    cell = f"{found.estimate:.2f} ({found.conf_low:.2f} to {found.conf_high:.2f})"
    assert rows["Unfavourable, after 365 days"][0] == cell and "p for equal periods" in rows
    figure = nwts.files["figures/hazard-ratios-by-period.svg"].decode()
    assert cell in figure and ">After 365 days<" in figure


def test_risks_are_percentages_beside_their_profile(nwts):
    found = estimates(studies.nwts().analyses[1], "pure_risk").loc["unfavourable_stage4"]
    row = nwts.rows("Pure risks")[-1]
    assert row[0] == "High-risk child central histology: unfavourable; stage: IV; age: 60 months"
    assert row[3] == f"{found.estimate:.1%} ({found.conf_low:.1%} to {found.conf_high:.1%})"


def test_counts_are_those_of_the_study(nwts):
    flow = nwts.rows("People who remain")
    assert ["Case-cohort, calibrated case-cohort and case-cohort by period"] in flow
    assert ["Subcohort and cases", "2,874", "1,154", "571", "668", "85"] in flow
    stratum = ["All", "4,028", "571", "668", "85", "1,154", "16.6%", "6.03"]
    assert nwts.rows("Sampling strata")[-1] == stratum
    assert not nwts.tables("phase-three strata")


def test_each_analysis_shows_its_own_reference_level():
    analyses = [
        variant(name, formula="grade", categorical={"grade": levels})
        for name, levels in (("a", ["low", "mid", "high"]), ("b", ["mid", "low", "high"]))
    ]
    rows = {row[0]: row[2::2] for row in tables_of(*analyses).rows("Hazard ratios for")}
    assert rows["low"][0] == rows["mid"][1] == "Reference" != rows["low"][1]


def test_each_analysis_states_its_own_confidence_level():
    page = Page(study(variant("a"), variant("b", confidence=0.9)))
    assert page.rows("Hazard ratios for")[1] == [
        "Characteristic",
        "HR (95% CI)",
        "p",
        "HR (90% CI)",
        "p",
    ]
    assert "b (90% CI)" in page.files["figures/hazard-ratios.svg"].decode()


def test_lost_specimens_are_counted_and_flagged_at_the_top():
    page = Page(study(studies.lost()))
    assert page.rows("Lost covariates")[-1] == ["Cases", "228", "46", "182", "1.25"]
    assert page.text.index("1 warning in lost") < page.text.index("Table 1.")
    assert studies.lost().warnings[0] in page.text
    assert [row[0] for row in page.rows("Imputation models")[1:]] == ["X1", "X3_lost"]


def test_the_robust_variance_gets_a_note_only_where_it_misleads():
    assert "10% larger than the design-based one for X2 and X1" in Page(study(variant())).text
    assert "would be too" not in Page(study(variant(sampling="bernoulli"))).text


def test_pools_show_heterogeneity_and_who_is_left_out():
    analysis = studies.grouped()
    page, pool = Page(study(analysis)), analysis.tables["pooled"].iloc[-1]
    term, groups, _, _, ratio, _ = page.rows("Pooled hazard")[-1]
    _, tau2, i2, q, prediction = page.rows("Heterogeneity")[-1]
    assert (term, groups) == ("marker", "2")
    assert ratio.startswith(f"{math.exp(pool.estimate):.2f} ({math.exp(pool.conf_low):.2f} to")
    assert (tau2, i2) == (f"{pool.tau2:.3f}", f"{pool.i2:.0f}%")
    assert q == f"{pool.q:.2f} ({pool.q_p_value:.3f})"
    assert prediction.endswith(f"to {math.exp(pool.prediction_high):.2f}")
    assert "marker — west: it does not vary" in page.text
    figure = page.files["figures/pooled-centres.svg"].decode()
    assert all(f">{words}<" in figure for words in ("north", "no estimate", ratio, prediction))


def test_sites_need_only_four_tables_and_may_withhold_counts():
    page = Page(studies.from_sites())
    assert "*" in page.rows("People who remain")[-1] and "* Withheld" in page.text
    assert "Left out" not in page.rows("People who remain")[0]
    assert page.rows("Pooled hazard")[2][:2] == ["x", "2"]
    assert page.rows("Pure risks")[-1][:2] == ["north", "typical x = 0; grade = mid"]


def test_one_site_s_profile_is_not_shown_for_another_s_risk():
    risk = {"intervals": [[0, 5]], "profiles": {"typical": {"x": 1, "grade": "mid"}}}
    row = Page(studies.from_sites(risk=risk)).rows("Pure risks")[-1]
    assert row[:2] == ["north", "typical as the site defined it"]


def test_a_scan_lists_its_strongest_markers_and_its_failures():
    analysis = studies.scanned()
    page, scan = Page(study(analysis)), studies.in_words(analysis, "scan").sort_values("p_value")
    assert [row[0] for row in page.rows("from the smallest")[1:]] == list(scan["term"][:-1])
    found = (scan["q_value"] < 0.05).sum()
    assert found and f"Of 12 markers with a fit, {found} had q < 0.05." in page.text
    assert page.rows("without a fit")[-1][0] == "prot_flat"
    assert f">{scan['term'].iloc[0]}<" in page.files["figures/volcano-proteins.svg"].decode()


def test_long_tables_say_where_the_rest_is():
    frame = studies.synthetic().assign(set=lambda rows: rows.index % 40)
    profiles = {f"p{at}": {"X2": at / 100, "set": at % 40} for at in range(130)}
    risk = {"intervals": [[0, 8]], "profiles": profiles}
    page = Page(study(variant("sets", frame, formula="X2", baseline_strata="set", risk=risk)))
    assert page.rows("Pure risks")[-1] == ["Not shown: 30 more rows. All are in estimates.csv."]
    assert "Not drawn: 124 more profiles" in page.text
    assert "more than 30 baseline strata in sets" in page.text


def test_no_analysis_is_lost_among_many():
    one = variant(formula="X1")
    page = Page(study(*(renamed(one, f"run {at}") for at in range(9))))
    shown = [name for table in page.tables("Hazard ratios for") for name in table[0][1:]]
    assert shown == [f"run {at}" for at in range(9)]


def test_among_many_residual_plots_the_most_telling_are_drawn():
    one = variant(formula="X1")
    tests = one.tables["proportional_hazards"].assign(p_value=1e-9)
    last = replace(renamed(one, "last"), tables={**one.tables, "proportional_hazards": tests})
    parts = proportional_hazards([*(renamed(one, f"run {at}") for at in range(47)), last])
    captions = [part.caption for part in parts if part.kind == "picture"]
    assert len(captions) == 10 and "and ‘last’" in captions[-1] and "Of 12 plots" in parts[-1].text


@pytest.mark.parametrize(
    "values",
    [(800, -math.inf, math.inf), (0, math.nan, math.nan), (math.nan,) * 3, (-50, -51, -49)],
)
def test_extreme_estimates_are_drawn_without_bad_coordinates(values):
    analysis = studies.nwts().analyses[0]
    changed = dict(zip(("estimate", "conf_low", "conf_high"), map(float, values), strict=True))
    tables = {
        "coefficients": analysis.tables["coefficients"],
        "estimates": analysis.tables["estimates"].query("quantity == 'log_hr'").assign(**changed),
    }
    figure = Page(study(replace(analysis, tables=tables))).files["figures/hazard-ratios.svg"]
    assert b"nan" not in figure and b'"inf' not in figure and b">1<" in figure


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ((1.00011, 0.838, 1.194), ("1.00", "0.84 to 1.19")),
        ((1.21, 0.9990, 1.46), ("1.21", "0.999 to 1.46")),
        ((1.00386, 1.00008, 1.00764), ("1.0039", "1.0001 to 1.0076")),
        ((0.00559, 3.72e-7, 84.04), ("0.00559", "3.72e-07 to 84.0")),
        (tuple(map(math.exp, (-50, -51, -49))), ("1.93e-22", "7.10e-23 to 5.24e-22")),
        ((0.0498, 0.0301, 0.0821), ("0.0498", "0.0301 to 0.0821")),
        ((2, math.nan, math.nan), ("2.00", "")),
    ],
)
def test_rounding_never_hides_which_side_of_one_a_limit_is_on(values, shown):
    assert ratios(*map(math.log, values)) == shown
