"""The further analyses' tables say what the engine gave."""

import math
import re
from dataclasses import replace

import pytest
import yaml

from casecohort_lib.report.findings import findings
from casecohort_lib.report.single import analysis_html, drawings
from casecohort_lib.report.text import analysis_text
from tests.report import studies
from tests.report.studies import Page, exposed, reference, study, tables_of


def found(analysis, quantity, term):
    table = studies.in_words(analysis, "estimates")
    return table[(table["quantity"] == quantity) & (table["term"] == term)].iloc[0]


def ratio(row):
    return f"{row.estimate:.2f} ({row.conf_low:.2f} to {row.conf_high:.2f})"


def p_of(analysis, test, term):
    tests = studies.in_words(analysis, "tests").set_index(["test", "term"])
    return f"{tests.loc[(test, term), 'p_value']:#.2g}"


def test_groups_have_their_range_cases_and_trend():
    analysis = reference("exposure", "quartiles")
    page, second = tables_of(analysis), analysis.tables["levels"].iloc[1]
    span, rows = f">{second.low:#.3g} to {second.high:#.3g}", page.rows("Hazard ratios for")
    own = found(analysis, "hazard_ratio", "quantiles(crp, 4)[T.Q2]")
    assert [f"Q2 ({span})", str(second.cases), ratio(own)] in [row[:3] for row in rows]
    assert ["p for trend", "", "", p_of(analysis, "trend", "quantiles(crp, 4)")] in rows
    assert page.rows("in each level")[3][:2] == ["Q2", span]
    assert page.rows("in each level")[3][-1] == f"{second.person_time:,.0f}"


def test_a_spline_is_a_curve_and_a_table_and_not_its_coefficients():
    analysis = reference("exposure", "spline")
    page, last = tables_of(analysis), analysis.tables["ratio_curves"].query("value == 2.5").iloc[0]
    rows = page.rows("by ‘X1’, against")
    assert rows[-1] == [
        "2.5",
        "{:.2f} ({:.3f} to {:.2f})".format(
            *last[["estimate", "conf_low", "conf_high"]].map(math.exp)
        ),
    ]
    assert [f"{last.reference:.3f}", "Reference"] in rows
    assert [row[0] for row in page.rows("Hazard ratios for")[1:4]] == [
        "X1",
        "p for non-linearity",
        "sex",
    ]
    assert page.rows("Contrasts")[1][:2] == [
        "high 2 against 0 for ‘X1’",
        ratio(found(analysis, "contrast", "high")),
    ]
    (curve,) = drawings(analysis)["spline"].panels
    assert sum(share for _, share in curve.shares) == pytest.approx(0.98, abs=0.02)


def test_subgroups_have_a_forest_and_the_p_for_interaction():
    analysis = reference("exposure", "subgroups")
    rows, p = tables_of(analysis).rows("in subgroups"), p_of(analysis, "interaction", "X1 | sex")
    men = ratio(found(analysis, "subgroup_hazard_ratio", "X1 | sex=m"))
    assert rows[1] == ["sex", "", "", "", "", p] and rows[3][::3] == ["m", men]
    sex, _ = drawings(analysis)["subgroups"].terms
    assert sex.label == f"sex; p for interaction {p}" and sex.lines[1].numbers == men


def test_table_1_counts_the_cases_and_weighs_the_cohort():
    frame = studies.further()
    cases, page = (
        frame[frame["status"] == 1],
        tables_of(
            exposed(
                describe={"columns": ["bmi", "X1_lost", "sex"], "medians": "crp", "by": "grade"}
            )
        ),
    )
    rows = {row[0]: row[1:] for row in page.tables("the cases and the cohort")[0]}
    assert rows["People"] == ["250", "3,000"] and rows["Sampled to stand for them"] == [
        "250",
        "487",
    ]
    assert rows["bmi, mean (SD)"][0] == f"{cases.bmi.mean():.1f} ({cases.bmi.std():.2f})"
    assert rows["m"][0] == f"{(cases.sex == 'm').sum()} ({(cases.sex == 'm').mean():.1%})"
    assert rows["Missing"][0] == str(cases["X1_lost"].isna().sum()) and "crp, median (IQR)" in rows
    header, people, *_ = page.rows("the cases, by ‘grade’")
    assert dict(zip(header[1:], map(int, people[1:]), strict=True)) == dict(
        cases["grade"].value_counts()
    )


def test_competing_causes_and_both_risks_stand_side_by_side():
    analysis = reference("risks", "competing")
    page = tables_of(analysis)
    assert page.rows("Cause-specific")[3] == [
        *("X1", ratio(found(analysis, "hazard_ratio", "X1"))),
        *(
            ratio(found(analysis, "competing_hazard_ratio", "death/X1")),
            p_of(analysis, "outcomes", "X1"),
        ),
    ]
    pure, absolute = (
        found(analysis, kind, "a").estimate for kind in ("pure_risk", "absolute_risk")
    )
    assert [cell.split()[0] for cell in page.rows("Pure and absolute")[1][2:]] == [
        f"{pure:.1%}",
        f"{absolute:.1%}",
    ]
    assert "standardised to the cohort, all with marker = 0" in page.text
    assert page.rows("Comparisons of absolute")[2][3] == ratio(
        found(analysis, "risk_ratio", "a vs b")
    )
    assert [panel.title for panel in drawings(analysis)["risks"].panels] == [
        "Pure risk",
        "Absolute risk",
    ]


def test_rates_observed_risks_and_performance():
    analysis = reference("risks", "standardized")
    page, figures = tables_of(analysis), drawings(analysis)
    header, *_, men = page.rows("Incidence of")
    assert "per 1,000" in header[2]
    assert men[2].startswith(f"{1000 * found(analysis, 'incidence_rate', 'sex[m]').estimate:.1f} (")
    at_start = [
        int(each.counts[0][1].replace(",", "")) for each in figures["incidence"].panels[0].series
    ]
    assert sum(at_start) == pytest.approx(
        analysis.tables["incidence_curves"].query("end == 0")["at_risk"].sum(), abs=1
    )
    assert page.rows("Discrimination")[1][-1].startswith(
        f"{found(analysis, 'c_index', 'model').estimate:.3f} ("
    )
    assert (
        len(page.rows("Calibration:"))
        == 11
        == 1 + len(figures["calibration"].panels[0].series[0].points)
    )
    assert "are optimistic" in page.text and "C-index" in analysis_text(analysis)


def test_matched_sets_give_odds_ratios_and_never_a_hazard():
    analysis = reference("matched", "main")
    page = Page(study(analysis))
    for text in (page.html, analysis_text(analysis), analysis_html(analysis)):
        assert "odds ratio" in text and not re.search(
            r"hazard|\bHR\b|\bCox\b|subcohort", text, re.I
        )
    assert "figures/odds-ratios.svg" in page.files


@pytest.mark.parametrize(
    ("name", "row", "note"),
    [
        (
            "half_the_cases",
            ["north, cases", "123", "123", "77", "62.6%", "1.60"],
            "strata of their own",
        ),
        ("nested", ["All", "3,000", "250", "466", "7.85%", "12.9"], "the controls' mean"),
        (
            "other_cases",
            ["north", "1,537", "123", "184", "14", "514", "12.0%", "8.35"],
            "who weigh 1",
        ),
    ],
)
def test_each_way_of_sampling_has_its_strata(name, row, note):
    page = tables_of(reference("samples", name))
    assert row in page.rows("Sampling strata") and note in page.text


def test_a_domain_and_imputed_copies_are_explained():
    assert "as a domain" in tables_of(exposed(formula="sex", subset="crp < 5")).text
    assert "as a domain" not in tables_of(exposed(subset="bmi < 30")).text
    analysis = reference("samples", "imputations")
    fraction = analysis.tables["missing_information"]["fraction"].iloc[0]
    assert tables_of(analysis).rows("Multiple imputation")[1][:2] == ["X1", f"{fraction:.1%}"]


def test_a_fragile_estimate_is_marked_wherever_it_stands():
    frame = studies.further().assign(skewed=lambda rows: rows["crp"] ** 6)
    analysis = exposed(frame=frame, formula="skewed + sex")
    page = Page(study(analysis))
    top = page.text[: page.text.index("Table 1.")]
    assert "Do not rely on the estimates marked †: skewed" in top and "no warnings" not in top
    assert [row[0] for row in page.rows("Hazard ratios for") if "†" in row[2]] == ["skewed"]
    assert "†" in page.files["figures/hazard-ratios.svg"].decode()
    assert "† Caution: one person carries" in analysis_text(analysis)
    scan = exposed(frame=frame, formula="exposure", scan=["skewed", "X1"])
    last = tables_of(scan).rows("from the smallest")[-1]
    assert last[1].endswith("†") and last[3] == ""


def test_the_advice_on_proportional_hazards_can_be_followed():
    keys = {"formula": "cut(bmi, [25, 30]) + X1 * sex"}
    analysis = exposed(**keys)
    tests = analysis.tables["proportional_hazards"].assign(p_value=1e-9)
    (said,) = findings(replace(analysis, tables={**analysis.tables, "proportional_hazards": tests}))
    advice = yaml.safe_load(re.search(r"set '(.*)'\.$", said)[1].replace("TIME", "4"))
    assert exposed(**keys, **advice).tables["proportional_hazards"].empty


def test_every_kind_of_ratio_is_pooled_and_so_are_scans():
    analysis = exposed(
        by="centre",
        formula="rcs(X1, knots=[-1, 0, 1]) + cut(bmi, [25, 30]) + marker",
        categorical={},
        contrasts={"high": [{"X1": 1}, {"X1": 0}]},
        subgroups={"term": "marker", "by": "sex"},
        competing={"death": {"status": "cause", "event": [2, 3], "formula": "bmi"}},
    )
    page = tables_of(analysis)
    assert [row[0] for row in page.rows("Pooled hazard")[2:]] == [
        *("bmi: >25 to 30 vs ≤25", "bmi: >30 vs ≤25", "marker", "bmi, trend over groups", "high"),
        *("marker (sex: f)", "marker (sex: m)", "death: bmi"),
    ]
    assert drawings(analysis)["spline"].legend == ["Fixed effect", "Random effects"]
    scan = exposed(by="centre", formula="exposure + sex", scan=["bmi", "X1"])
    pool = studies.in_words(scan, "pooled").query("method == 'random' and term == 'X1'").iloc[0]
    first = tables_of(scan).rows("from the smallest")[1]
    assert first[:2] == ["X1", ratio(pool[["estimate", "conf_low", "conf_high"]].map(math.exp))]
    assert "pooled with random effects" in analysis_text(scan)
