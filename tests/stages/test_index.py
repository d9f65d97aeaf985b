"""`analyze(index=...)`: person-level tables under the frame's index, or by position."""

import warnings

import pandas as pd
import pytest

from casecohort_lib import CaseCohortWarning, InputError, analyze
from tests.workflow.harness import CALIBRATION, cohort

KEYS = {"id": "id", "time": "time", "status": "status"}
SAMPLED = {**KEYS, "subcohort": "subcohort", "formula": "x + z", "calibration": CALIBRATION}
TABLES = ["cohort", "imputed", "auxiliaries", "influences", "design_weights", "calibrated_weights"]
SORTED = cohort().sort_values("proxy")


def person_level(result):
    return [*map(result.table, TABLES), result.weights, result.influences]


@pytest.mark.parametrize("by", [None, "centre"])
def test_either_index_is_given_without_a_warning(by):
    own = analyze(SORTED, **SAMPLED, by=by, index="frame")
    numbered = analyze(SORTED, **SAMPLED, by=by, index="position")
    with warnings.catch_warnings(action="error"):
        for one, other in zip(person_level(own), person_level(numbered), strict=True):
            if "id" in one:
                assert list(SORTED.loc[one.index, "id"].astype(str)) == list(one["id"])
            pd.testing.assert_frame_equal(other, one.reset_index(drop=True))


def test_with_no_choice_reading_warns_at_the_users_line():
    result = analyze(SORTED, **SAMPLED)
    with pytest.warns(CaseCohortWarning, match='index="position"') as heard:
        tables = person_level(result)
    assert [each.filename for each in heard] == [__file__] * len(tables)
    assert tables[-1].index.equals(SORTED.index)


def test_there_is_no_warning_where_the_two_agree():
    result = analyze(cohort(), **KEYS, formula="z")
    with warnings.catch_warnings(action="error"):
        assert result.influences.index.equals(cohort().index)


def test_predictions_keep_the_index_of_their_people():
    result = analyze(SORTED, **KEYS, formula="z", index="position")
    assert list(result.predict_risk(pd.DataFrame({"z": [1]}, index=["a"]), end=5).index) == ["a"]


@pytest.mark.parametrize("index", ["id", False, SORTED.index])
def test_any_other_index_is_refused(index):
    with pytest.raises(InputError, match="'index' must be 'frame'"):
        analyze(SORTED, **KEYS, formula="z", index=index)
