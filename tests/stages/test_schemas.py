"""A table that cannot be right is refused, wherever a stage hands it on."""

from functools import cache
from importlib import import_module

import numpy as np
import pytest
from pandera.config import config_context

from casecohort_lib import CaseCohortError, InputError, stages
from casecohort_lib.study.schemas import SCHEMAS, conform, conform_pooled, empty_frame, unchecked
from casecohort_lib.study.tables import Table
from tests.stages.studies import IMPUTE, data, run

pytestmark = pytest.mark.filterwarnings("ignore::casecohort_lib.CaseCohortWarning")

STUDIES = {
    "calibrated": {"calibration": IMPUTE, "formula": "C(X2) + X1 + X3"},
    "grouped": {"by": "W", "formula": "X3"},
    "scan": {"scan": ["X1", "X3"], "formula": "exposure + X2"},
}
STUDY_OF = {"pooled": "grouped", "scan": "scan"}


@cache
def result(study):
    return run(**STUDIES[study])


def sound(name):
    return result(STUDY_OF.get(name, "calibrated")).table(name).reset_index(drop=True)


def with_first(frame, column, value):
    frame = frame.copy()
    frame.loc[0, column] = value
    return frame


@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        *((name, "p_value", 7) for name in ("estimates", "tests", "pooled", "scan")),
        *((name, "std_error", -0.1) for name in ("estimates", "pooled", "scan", "residuals")),
        *((name, "conf_low", 99) for name in ("estimates", "pooled", "scan")),
        ("proportional_hazards", "p_value", -0.01),
        ("scan", "q_value", 1.5),
        ("scan", "cases", 10**6),
        ("pooled", "i2", 101),
        ("design_weights", "w2", np.inf),
        ("design_weights", "weight", np.inf),
        ("design_weights", "weight", np.nan),
        ("calibrated_weights", "weight", np.inf),
        ("calibrated_weights", "weight", -1),
        ("cohort", "exit", np.nan),
        ("flow", "subcohort_cases", 10**6),
        ("strata", "cases", -1),
        ("coefficients", "estimate", np.inf),
        ("baseline_hazard", "hazard", -1e-6),
    ],
)
def test_a_value_that_cannot_be_right_is_refused_by_its_column(name, column, value):
    conform(name, sound(name))
    with pytest.raises(CaseCohortError, match=f"{name}' breaks its schema.*'{column}'"):
        conform(name, with_first(sound(name), column, value))


@pytest.mark.parametrize("prefix", ["", "person "])
@pytest.mark.parametrize("name", ["cohort", "design_weights", "calibrated_weights", "influences"])
def test_a_repeated_identifier_is_refused(name, prefix):
    frame = sound(name)
    frame["id"] = prefix + frame["id"]
    conform(name, frame)
    repeated = with_first(frame, "id", frame["id"].iloc[-1])
    with pytest.raises(CaseCohortError, match="no 'id' is repeated"):
        conform(name, repeated)
    conform(name, repeated, matched_sets=True)


def test_a_person_stands_once_in_each_copy_and_has_one_last_row():
    frame = sound("cohort").iloc[[0, 0]]
    conform("cohort", frame.assign(imputation=["1", "2"]))
    conform("cohort", frame.assign(last=[False, True]))
    conform("cohort", frame.assign(id=["7", "007"]))
    for same in ({"imputation": "1"}, {"group": "north"}, {"last": True}):
        with pytest.raises(CaseCohortError, match="no 'id' is repeated"):
            conform("cohort", frame.assign(**same))


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("estimates", lambda frame: frame.drop(columns="variance")),
        ("estimates", lambda frame: frame.assign(other=1.0)),
        ("estimates", lambda frame: frame.astype({"term": object})),
        ("estimates", lambda frame: frame.assign(quantity="undeclared")),
        ("estimates", lambda frame: frame.assign(quantity="pure_risk", estimate=4.465)),
        ("tests", lambda frame: frame.astype({"df": float})),
        ("design_weights", lambda frame: frame.assign(complete=False)),
        ("cohort", lambda frame: frame.assign(entry=frame["exit"] + 1)),
        ("influences", lambda frame: frame.assign(**{"a:X1": np.nan})),
        ("influences", lambda frame: frame.assign(**{"d:X1": 0.0})),
    ],
)
def test_a_table_of_the_wrong_shape_or_sense_is_refused(name, spoil):
    with pytest.raises(CaseCohortError, match="breaks its schema"):
        conform(name, spoil(sound(name)))


def test_what_the_method_can_give_is_accepted():
    estimates = sound("estimates")
    none = dict.fromkeys(["std_error", "conf_low", "conf_high", "p_value"], np.nan)
    conform("estimates", estimates.assign(variance=-0.01, **none))
    conform("estimates", estimates.assign(std_error=np.inf, conf_low=0.0, conf_high=np.inf))
    conform("estimates", estimates.assign(conf_low=np.nextafter(1, 2), conf_high=1.0))
    for name in SCHEMAS:
        conform(name, empty_frame(name))


def test_only_a_pooled_scan_may_lack_its_counts():
    scan = sound("scan").assign(subjects=np.nan, cases=20.0, lost=np.nan)
    conform_pooled("scan", scan)
    with pytest.raises(CaseCohortError, match="'subjects'"):
        conform("scan", scan)
    with pytest.raises(CaseCohortError, match="'p_value'"):
        conform_pooled("scan", scan.assign(p_value=7.0))


def test_a_failure_is_our_fault_and_shows_nobody():
    frame = sound("design_weights").assign(id="Ada Lovelace", w2=-1815.0)
    for broken in (frame, frame.assign(w2=1.0)):
        with pytest.raises(CaseCohortError, match="fault in casecohort") as caught:
            conform("design_weights", broken)
        error = caught.value
        assert error.exit_status == 1 and not isinstance(error, InputError)
        assert "Ada" not in str(error) and "1815" not in str(error)
        assert error.__context__ is None  # pandera's own error holds the table


def test_the_users_settings_for_pandera_switch_nothing_off():
    with config_context(validation_enabled=False), pytest.raises(CaseCohortError):
        conform("tests", sound("tests").assign(p_value=7.0))


def test_checks_resume_after_a_simulations_later_replicates():
    broken = sound("tests").assign(p_value=7.0)
    with unchecked():
        conform("tests", broken)
    with pytest.raises(CaseCohortError):
        conform("tests", broken)


@pytest.mark.parametrize("study", STUDIES)
def test_analyze_checks_every_table_that_it_makes(study, monkeypatch):
    checked = []
    monkeypatch.setattr(stages, "conform", lambda name, *_, **__: checked.append(name))
    made = result.__wrapped__(study)
    if study != "scan":
        made.table("residuals")  # which waits until it is asked for
    assert checked == list(made._tables)


def test_analyze_gives_no_result_if_a_stage_makes_a_bad_table(monkeypatch):
    module = import_module("casecohort_lib.stages.variance")
    sound_stage = module.variance

    def variance(*arguments, **settings):
        tables = sound_stage(*arguments, **settings)
        return tables | {"estimates": Table(tables["estimates"].frame.assign(p_value=7.0))}

    run(data())  # a table that looks alike has passed
    monkeypatch.setattr(module, "variance", variance)
    with pytest.raises(CaseCohortError, match=r"'estimates' breaks its schema.*'p_value'"):
        run(data())
