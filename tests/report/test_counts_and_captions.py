"""The counts beside ratios, rates and curves, and what captions must say of them."""

import numpy as np
import pytest

from casecohort_lib.report.single import drawings
from tests.report import studies
from tests.report.studies import exposed, tables_of


def cases(frame, start, end, **levels):
    chosen = frame[(frame["status"] == 1) & frame["X1"].notna()]
    for column, level in levels.items():
        chosen = chosen[chosen[column] == level]
    return str(chosen["time"].between(start, end, inclusive="right").sum())


def incidence(intervals, **keys):
    keys = {"formula": "X1", "incidence": "sex", "risk": {"intervals": intervals}, **keys}
    return exposed(**keys)


def shown_cases(analysis):
    header, _, *rows = tables_of(analysis).rows("Incidence of")
    return [row[header.index("Cases")] for row in rows]


def just_after_case(number):
    frame = studies.further()
    times = np.sort(frame.loc[(frame["status"] == 1) & frame["X1"].notna(), "time"])
    return float(times[number - 1 : number + 1].mean())


def test_each_rate_has_the_cases_of_its_level_and_interval():
    """The two intervals have as many cases, which is no reason to withhold either."""
    intervals = [[0, just_after_case(100)], [just_after_case(100), just_after_case(201)]]
    frame = studies.further()
    wanted = [cases(frame, *each, sex=sex) for each in intervals for sex in "fm"]
    assert shown_cases(incidence(intervals)) == wanted


def test_two_intervals_do_not_tell_the_level_of_the_cases_between_their_ends():
    ends = just_after_case(100), just_after_case(102)
    first = [cases(studies.further(), 0, ends[0], sex=sex) for sex in "fm"]
    assert shown_cases(incidence([[0, end] for end in ends])) == [*first, "withheld", "withheld"]


def test_an_interval_and_table_one_do_not_tell_the_level_of_the_last_case():
    last = int((studies.further()["status"] == 1).sum())
    analysis = incidence([[0, just_after_case(last - 1)]], describe="sex")
    assert shown_cases(analysis) == ["withheld", "withheld"]


def test_a_small_level_has_no_cases_beside_its_rate():
    frame = studies.further().copy()
    frame.loc[frame.index[frame["status"] == 1][:2], "sex"] = "x"
    analysis = incidence([[0, 8]], frame=frame, categorical=None)
    assert shown_cases(analysis)[-1] == "withheld"


@pytest.mark.parametrize("fit", ["sample", "cohort"])
def test_each_cause_has_the_events_of_its_own_model(fit):
    frame = studies.further().copy()
    frame["other"] = (frame["status"] == 0) & (np.arange(len(frame)) % 9 == 0)
    competing = {"death": {"status": "other", "formula": "sex", "fit": fit}}
    analysis = exposed(frame=frame, competing=competing)
    fitted = frame if fit == "cohort" else frame[(frame["subcohort"] == 1) & frame["X1"].notna()]
    wanted = ["Events", cases(frame, 0, np.inf), str(fitted["other"].sum())]
    assert tables_of(analysis).rows("Cause-specific")[2] == wanted


@pytest.mark.parametrize(
    ("interval", "ticks"),
    [([0, 7.3], range(8)), ([0, 10], range(0, 11, 2)), ([0.7, 4.9], np.arange(1, 5, 0.5))],
)
def test_numbers_at_risk_stand_at_round_times(interval, ticks):
    frame = studies.further()
    figure = drawings(incidence([interval], subcohort=None, strata=None, formula="sex"))
    times, numbers = zip(*figure["incidence"].panels[0].series[0].counts, strict=True)
    assert times == pytest.approx(list(ticks))
    women = frame.loc[frame["sex"] == "f", "time"]
    assert list(numbers) == [f"{(women >= time - 1e-9).sum():,}" for time in times]


PERIODS = {"cuts": [4], "terms": "X1"}


def test_a_period_s_ratio_does_not_carry_the_counts_of_all_periods():
    subgroups = exposed(periods=PERIODS, subgroups={"term": "X1", "by": "sex"})
    header, _, women, early, late, *_ = tables_of(subgroups).rows("in subgroups")
    at = header.index("Cases")
    assert women[at] == cases(studies.further(), 0, np.inf, sex="f") and women[at + 2] == ""
    assert early[at] == late[at] == "" and early[at + 2]
    assert not any(
        line.size for term in drawings(subgroups)["subgroups"].terms for line in term.lines
    )
    rows = tables_of(exposed(periods=PERIODS, by="centre")).rows("Separate hazard")
    timed = [row[0] for row in rows].index("X1, time up to 4")
    assert rows[2][1] and rows[timed + 1][1] == ""


def test_analyses_of_different_people_have_their_own_columns_of_cases():
    everyone = exposed("everyone")
    women = exposed("women", formula="X1 + grade", subset="sex == 'f'")
    assert studies.Page(studies.study(everyone, women)).rows("Hazard ratios")[1].count("Cases") == 2


def test_a_pooled_cause_is_in_the_caption_and_has_its_own_events():
    frame = studies.further().copy()
    frame["other"] = (frame["status"] == 0) & (np.arange(len(frame)) % 5 == 0)
    competing = {"death": {"status": "other", "formula": "sex", "fit": "cohort"}}
    analysis = exposed(frame=frame, competing=competing, by="centre")
    *_, last = tables_of(analysis).rows("for ‘status’ and its competing causes, by")
    own = frame[frame["centre"].astype(str) == last[0]]
    assert last[1:3] == [str(own["other"].sum()), f"{len(own):,}"]


def test_a_figure_names_the_curves_that_are_withheld():
    frame = studies.further().copy()
    frame.loc[frame.index[frame["status"] == 1][:2], "sex"] = "x"
    page = studies.Page(studies.study(incidence([[0, 8]], frame=frame, categorical=None)))
    assert "fewer than 5 people: (small group 1)." in page.text


def test_the_time_scale_stands_once_over_the_intervals():
    analysis = incidence([[0, 4], [4, 8]], labels={"time": "time on study"})
    header, _, first, *_ = tables_of(analysis).rows("Incidence of")
    assert header[1] == "Time on study" and first[1] == "0 to 4"


def test_table_one_is_not_repeated_for_an_analysis_that_adds_a_breakdown():
    plain = exposed("plain", describe="X1")
    parted = exposed("parted", describe={"columns": "X1", "by": "sex"})
    text = studies.Page(studies.study(plain, parted)).text
    assert text.count("Characteristics of the cases and the cohort") == 1
    assert "Characteristics of the cases, by ‘sex’ (analysis ‘parted’)." in text
