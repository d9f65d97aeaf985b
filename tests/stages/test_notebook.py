"""A Result in a user's hands."""

import inspect

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import casecohort_lib
from casecohort_lib import InputError, analyze
from tests.stages.studies import BASE, IMPUTE, assert_same, data, refused, rows, run

PERSON = {"X1": 1, "X2": 1, "X3": 0}


def test_an_arrow_table_gives_what_its_frame_gives():
    table = pa.Table.from_pandas(data())
    table = table.set_column(
        table.column_names.index("centre"), "centre", table["centre"].dictionary_encode()
    )
    assert_same(analyze(table, **BASE, baseline_strata="centre"), run(baseline_strata="centre"))
    with pytest.raises(InputError, match="not ChunkedArray"):
        analyze(table["time"], **BASE)


def test_an_unknown_keyword_gets_the_nearest_key():
    refused("Did you mean 'calibration'", calibraton={})


def test_a_result_can_be_inspected():
    result = run()
    assert not hasattr(result, "pooled") and hasattr(result, "estimates")
    assert "predict_risk" in dict(inspect.getmembers(result))
    with pytest.raises(InputError, match="no table 'scan'"):
        _ = result.scan
    assert casecohort_lib.__version__[0].isdigit()


@pytest.mark.parametrize(
    "keys", [{}, {"by": "centre", "calibration": IMPUTE}, {"periods": {"cuts": 4, "terms": "X1"}}]
)
@pytest.mark.parametrize("id", ["id", None])
def test_person_level_tables_join_by_the_users_index(keys, id):
    frame = data().sample(frac=1, random_state=1)
    result = run(frame, subset="age_in > 45", **{**keys, "id": id})
    joined = frame.join(result.weights[["case", "weight"]], how="inner")
    assert len(joined) == len(frame.query("age_in > 45 and (status == 1 or subcohort == 1)"))
    assert (joined["case"] == (joined["status"] == 1)).all()
    assert set(result.influences.index) == set(frame.query("age_in > 45").index)
    assert (
        result.table("cohort")["exit"].groupby(level=0).max()
        == frame.query("age_in > 45")["time"].sort_index()
    ).all()


def test_with_episodes_a_person_stands_at_their_last_row():
    frame = data("data/episodes.csv").sample(frac=1, random_state=2)
    keys = {"entry": "start", "time": "stop", "strata": "centre", "formula": "bmi"}
    weights = run(frame, episodes=True, **keys).weights
    last = frame.loc[weights.index]
    assert (last["id"].astype(str) == weights["id"]).all()
    assert (last["stop"].to_numpy() == frame.groupby("id")["stop"].max()[last["id"]]).all()


def test_a_contrast_is_the_combination_of_coefficients():
    result = run()
    found = result.contrast({"X1": 2, "X3": 1}, {"X1": 0, "X3": 0}).iloc[0]
    along = np.array([0, 2, 1])
    assert found["estimate"] == pytest.approx(along @ rows(result)["estimate"])
    assert found["variance"] == pytest.approx(along @ result.covariance_matrix() @ along)
    with pytest.raises(InputError, match="which the formula lacks"):
        result.contrast({"X9": 1}, {"X9": 0})


def test_risks_for_a_dict_at_several_horizons():
    result = run()
    found = result.predict_risk(PERSON, end=[2, 8])
    alone = [result.predict_risk(pd.DataFrame([PERSON]), 0, end) for end in (2, 8)]
    pd.testing.assert_frame_equal(found, pd.concat(alone))
    assert len(result.predict_risk({**PERSON, "X1": [0, 1, 2]}, 0, 8)) == 3


def test_plots_take_and_return_axes():
    result, axes = run(formula="rcs(X1, 3) + X2", labels={"X2": "dose"}), Figure().subplots()
    assert result.plots[0] == "forest" and "spline" in result.plots
    assert result.plot(ax=axes) is axes
    assert any("dose" in each.get_text().lower() for each in axes.findobj(Text))
    assert result.plot("spline", Figure().subplots()).lines
    with pytest.raises(InputError, match="It has 'forest'"):
        result.plot("volcano")


def test_a_result_shows_itself_and_writes_its_report(tmp_path):
    result = run(labels={"X2": "<b>dose</b>", "X9": "nothing"})
    assert "&lt;b&gt;dose" in result._repr_html_() and "<table" in result._repr_html_()
    assert any("'X9'" in warning for warning in result.warnings)
    result.report(tmp_path / "report.html")
    assert (
        f"{rows(result, 'hazard_ratio')['estimate'].iloc[1]:.2f}"
        in (tmp_path / "report.html").read_text()
    )
