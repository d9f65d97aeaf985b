import pandas as pd
import pytest

import casecohort_lib
from casecohort_lib import CaseCohortWarning, InputError
from tests.stages.studies import IMPUTE, RISK, data, refused, run


def test_the_public_names():
    assert all(getattr(casecohort_lib, name) for name in casecohort_lib.__all__)


def test_a_result_prints_as_a_table():
    lines = [line.split() for line in repr(run(risk=RISK)).splitlines()]
    assert ["X2", "1.28", "1.08", "to", "1.50", "0.0033"] in lines
    assert ["a", "(0,", "8]", "7.44%", "6.20%", "to", "8.93%"] in lines


def test_warnings_reach_the_caller():
    with pytest.warns(CaseCohortWarning, match="missing at random"):
        result = run(formula="X3_lost")
    assert "missing at random" in repr(result)


def test_the_frame_and_the_result_do_not_share_their_fate():
    frame = data().fillna({"X1": 0.5, "X3": 0.5})
    untouched = frame.copy()
    result = run(frame, subcohort=None, strata=None, calibration=IMPUTE, risk=RISK)
    pd.testing.assert_frame_equal(frame, untouched)
    before = result.predict_risk(untouched.head(3))
    frame.loc[:, ["X1", "time"]] = 1.0
    influences = result.influences
    influences.loc[:, "c:X1"] = 0.0
    pd.testing.assert_frame_equal(result.predict_risk(untouched.head(3)), before)
    pd.testing.assert_series_equal(
        result.table("cohort")["exit"], untouched["time"], check_names=False
    )


def test_keys_that_name_files_are_refused():
    refused("'analyses' has no meaning here", analyses={"a": {}})
    refused("no case", data().iloc[:0])
    with pytest.raises(InputError, match="DataFrame"):
        casecohort_lib.analyze("cohort.csv", time="t", status="s", formula="x")
    with pytest.raises(InputError, match="no table 'pooled'"):
        _ = run().pooled
