"""Periods and episodes."""

import numpy as np
import pandas as pd
import pytest

from tests.stages.one_cohort import (
    CELLS,
    DESIGNS,
    SUBCOHORT,
    assert_as_in_r,
    cohort,
    refused,
    run,
    split,
    values,
)
from tests.stages.studies import assert_same, data, warned

PERIODS = {"cuts": 3, "terms": "X1"}
EPISODES = {**SUBCOHORT, "entry": "start", "time": "stop", "episodes": True}


def episodes():
    return data("data/episodes.csv")


@pytest.mark.parametrize("design", ["also_sampled", "cells", "nested"])
def test_periods_are_rs_fit_to_split_rows(design):
    result = run(**DESIGNS[design], periods=PERIODS, baseline_strata="centre")
    assert_as_in_r(result, f"{design} periods")


def test_events_at_a_cut_belong_to_the_period_before():
    assert_as_in_r(run(**CELLS, periods=PERIODS, time="years", ties="efron"), "cells efron")


def test_prentices_cases_enter_at_their_event_in_any_period():
    result = run(subcohort="subcohort", estimator="prentice", periods=PERIODS)
    assert_as_in_r(result, "prentice periods")


def test_a_risk_uses_each_periods_coefficient():
    frame = cohort().eval(f"drawn = {CELLS['sampled']}")
    # A column keeps the weights as they are, whatever the window.
    frame["w"] = 1 / frame.groupby(["centre", "status"])["drawn"].transform("mean")

    def survival(interval, **keys):
        risk = {"intervals": interval, "profiles": {"a": {"X1": 1}}}
        result = run(frame, **CELLS, weights={"column": "w"}, formula="X1", risk=risk, **keys)
        return 1 - values(result, "pure_risk")["a"]

    early, late = survival([0, 3], follow_up=[0, 3]), survival([3, 8], follow_up=[3, None])
    assert survival([0, 8], periods=PERIODS) == pytest.approx(early * late)


@pytest.mark.parametrize("term", ["rcs(bmi, 3)", "quantiles(bmi, 3)"])
def test_splitting_rows_moves_no_knot_or_cut_of_a_changing_covariate(term):
    frame = episodes().eval("time = stop").assign(cause=0)
    keys = {**EPISODES, "time": "time", "formula": f"X1 + {term}"}
    assert_same(run(split(frame, 1), **keys, status="ended"), run(frame, **keys))


def test_nobody_is_at_risk_in_a_gap():
    """At the one time of events, 20 of 50 exposed and 10 of 100 others fall ill."""
    counts = {(0, 1, 1, 1): 20, (0, 2, 0, 1): 30, (0, 1, 1, 0): 10, (0, 2, 0, 0): 90}
    present = [row for row, count in counts.items() for _ in range(count)]
    away = [(0, 0.5, 0, 1), (1.5, 2, 0, 1)] * 40
    frame = pd.DataFrame(present + away, columns=["start", "time", "status", "x"])
    frame["id"] = [*range(150), *np.repeat(range(150, 190), 2)]
    result = run(frame, formula="x", entry="start", episodes=True)
    assert values(result, "hazard_ratio")["x"] == pytest.approx(4)
    assert result.table("flow")["subjects"].iloc[0] == 190


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ("start = start / 2", "start before another row of the same person ends"),
        ("status = status + (id == 1)", "event before the person's last row"),
        ("subcohort = subcohort * (start == 0)", "'subcohort' changes within a person"),
        ("centre = centre.where(start == 0, 'west')", "'centre' changes within a person"),
    ],
)
def test_rows_that_cannot_be_one_persons_are_refused(change, match):
    refused(match, episodes().eval(change), **EPISODES)


@pytest.mark.parametrize("keys", [{}, {"episodes": True}, {"id": None}])
def test_a_file_made_for_barlows_method_is_told_what_to_do(keys):
    frame = cohort().assign(start=0.0)
    both = frame.query("subcohort == 1 and status == 1")
    frame.loc[both.index, "status"] = 0
    as_cases = both.assign(subcohort=0, start=both["time"] - 1e-4)
    frame = pd.concat([frame, as_cases])
    refused("Barlow's method, keep one row", frame, **SUBCOHORT, entry="start", **keys)


def test_an_id_that_numbers_rows_is_pointed_out():
    frame = episodes()
    assert warned(run(frame.assign(id=frame.index), **EPISODES), "'episodes'")


def test_people_lost_for_one_blank_row_are_pointed_out():
    frame = episodes()
    frame.loc[frame.index % 7 == 0, "X1"] = np.nan
    assert warned(run(frame, **EPISODES), "rows")


def test_a_period_without_events_is_refused():
    refused("period 2 of 2 has no event", **SUBCOHORT, periods={"cuts": 365, "terms": "X1"})
