import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from casecohort_lib.cli.guess_config import guess_config
from casecohort_lib.cli.study import study_of
from casecohort_lib.config.loading import FILL_IN
from casecohort_lib.errors import InputError
from casecohort_lib.formula.terms import parse_formula

ROOT = Path(__file__).parents[2]
SIZE = 1500
RANDOM = np.random.default_rng(1)
AGE = RANDOM.uniform(40, 70, SIZE).round(1)
ONSET, SECOND = RANDOM.exponential(60, (2, SIZE)).round(2) + 0.01
END = RANDOM.uniform(8, 10, SIZE).round(2)
TIME, CASE = np.minimum(ONSET, END), 1 * (ONSET < END)
MEMBER, SEX = 1 * (RANDOM.random(SIZE) < 0.15), RANDOM.integers(0, 2, SIZE)
SAMPLE = (MEMBER | CASE) == 1
ASSAY = np.where(SAMPLE, RANDOM.lognormal(size=SIZE), np.nan)
BASELINE = pd.Timestamp("2005-01-01") + pd.to_timedelta(RANDOM.integers(0, 700, SIZE), "D")


def later(years):
    return BASELINE + pd.to_timedelta(np.round(years * 365.25), "D")


def roles(config, *keys):
    return tuple(config.get(key) for key in keys)


def guessed(tmp_path, **columns):
    path = tmp_path / "a {b} 'c'.csv"
    pd.DataFrame(columns).to_csv(path, index=False, quoting=csv.QUOTE_ALL)
    text = guess_config(str(path))
    config = yaml.safe_load(text)
    assert config["data"]["path"] == str(path)
    return text, config


def test_nwts_is_guessed_and_every_guess_is_marked():
    text = guess_config(str(ROOT / "data/nwts.csv"))
    config = yaml.safe_load(text)
    del config["data"]
    assert config == {
        "id": "seqno",
        "time": "edrel",
        "status": "rel",
        "subcohort": "in.subcohort",
        "formula": "instit + histol + stage + study + age",
        "categorical": ["stage"],
    }
    marked = {line.split(":")[0] for line in text.splitlines() if line.endswith("# GUESS")}
    assert marked == set(config)


def test_what_cannot_be_guessed_is_left_to_fill_in(tmp_path):
    _, config = guessed(tmp_path, time=[1, 2, 3], status=[1, 2, 2], picked=[0, 1, 1])
    assert (config["subcohort"], config["event"]) == (FILL_IN, [FILL_IN])


def test_equally_likely_columns_are_not_chosen_between(tmp_path):
    _, config = guessed(tmp_path, exit=[1, 2], futime=[3, 4], censored=[0, 1])
    assert (config["time"], config["status"]) == (FILL_IN, FILL_IN)


def test_dates_ask_for_origin_and_format_and_no_value_is_shown(tmp_path):
    text, config = guessed(tmp_path, id=["P-77", "P-78"], exit=["01/02/2003", "04/05/2006"])
    assert config["origin"] == config["data"]["date_format"] == FILL_IN
    assert "P-77" not in text
    assert "2003" not in text


def test_hostile_names_stay_text(tmp_path):
    names = ['x"\nresults: /elsewhere', "!!python/object:a", "a`b", "é \x1b[2J", "in", "y # z"]
    scores = dict(zip(names, np.random.default_rng(1).normal(size=(6, SIZE)), strict=True))
    text, config = guessed(tmp_path, time=TIME, status=CASE, **scores)
    assert set(config) == {"data", "time", "status", "subcohort", "formula"}
    assert config["formula"] == (
        '`x" results: /elsewhere` + `!!python/object:a` + `é \x1b[2J` + `in` + `y # z`'
    )
    assert "\x1b" not in text


def test_a_choice_of_data_frames_is_left_open():
    config = yaml.safe_load(guess_config(str(ROOT / "tests/data/files/people.RData")))
    assert config["data"]["sheet"] == FILL_IN


def test_a_missing_file_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no file"):
        guess_config(str(tmp_path / "absent.csv"))


def test_names_that_say_nothing_are_judged_by_their_values(tmp_path):
    columns = {"lopnr": np.arange(SIZE) + 100, "kon": SEX, "alder": AGE, "tid": TIME}
    columns |= {"urval": MEMBER, "matt": 1 * SAMPLE, "fall": CASE, "prov": ASSAY}
    text, config = guessed(tmp_path, **columns)
    found = roles(config, "id", "time", "status", "subcohort", "formula", "cohort_size")
    assert found == ("lopnr", "tid", "fall", "urval", "prov", None)
    assert text.count("from its values alone") == 4
    assert 'outcomes or times: "kon", "alder"' in text


def test_the_outcome_that_was_sampled_is_chosen_among_several(tmp_path):
    columns = {"time": TIME, "death": 1 * (SECOND < END), "cancer": CASE, "sub": MEMBER}
    text, config = guessed(tmp_path, **columns, marker=ASSAY)
    assert config["status"] == "cancer"
    assert 'Other candidates: "death"' in text


def test_a_file_of_the_sample_alone_must_give_the_cohorts_size_and_strata(tmp_path):
    columns = {"age_in": AGE, "age_out": AGE + TIME, "futime01": TIME, "isCase": CASE == 1}
    columns |= {"drawn": MEMBER, "sampFrac": 0.1 + SEX / 10, "sex": SEX, "age": AGE}
    text, config = guessed(tmp_path, **{name: each[SAMPLE] for name, each in columns.items()})
    found = roles(config, "entry", "time", "status", "subcohort", "strata", "formula")
    assert found == ("age_in", "age_out", "isCase", "drawn", "sex", "sex")
    assert config["cohort_size"] == FILL_IN
    assert 'weights: {probabilities: "sampFrac"}' in text
    assert 'Other candidates: "futime01"' in text


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"a": later(TIME), "b": BASELINE}, ("a", None, "b")),
        ({"exit": later(TIME), "visit": BASELINE, "dob": later(-AGE)}, ("exit", "visit", "dob")),
        ({"exit": later(TIME), "dob": later(-AGE)}, ("exit", FILL_IN, "dob")),
        ({"age0": AGE, "age1": AGE + TIME}, ("age1", "age0", None)),
        ({"time": AGE, "time2": AGE + TIME}, ("time2", "time", None)),
        ({"age_exit": AGE + TIME}, ("age_exit", FILL_IN, None)),
        ({"time": TIME, "entry": TIME / 100, "exit": TIME * 1.01}, ("time", None, None)),
        ({"time": TIME * 365 + 100, "age_entry": AGE}, ("time", None, None)),
        ({"futime": TIME, "age_in": AGE, "age_out": AGE + TIME}, ("futime", None, None)),
        ({"years": TIME, "age_years": AGE, "pack_years": AGE[::-1]}, ("years", None, None)),
    ],
)
def test_ordered_columns_give_the_time_scale(tmp_path, columns, expected):
    _, config = guessed(tmp_path, case=CASE, **columns)
    assert roles(config, "time", "entry", "origin") == expected


def test_a_formula_holds_no_outcome_and_no_time_whatever_their_names(tmp_path):
    unsafe = {
        "gout": 1 * (SECOND < END),
        "tg": np.minimum(SECOND, END),
        "lt": np.log(TIME / 5),
        "stage": CASE * RANDOM.integers(1, 5, SIZE),
        "grade": np.where(CASE, RANDOM.integers(1, 4, SIZE), np.nan),
        "age": AGE + TIME,
        "x": CASE,
        "smoking_related_death": 1 * (SECOND < END),
    }
    known = {"time": TIME, "status": CASE, "sub": MEMBER, "age_bl": AGE, "sex": SEX, "il6": ASSAY}
    _, config = guessed(tmp_path, **unsafe, **known)
    assert parse_formula(config["formula"], "formula").columns == ["age_bl", "sex", "il6"]
    _, config = guessed(tmp_path, age=AGE, sex=SEX, status=CASE)
    assert config["formula"] == FILL_IN


def test_variable_labels_are_read_and_shown(tmp_path):
    frame = pd.DataFrame({"v1": TIME, "v2": CASE, "v3": MEMBER, "v4": SEX, "x": 1 * (SECOND < END)})
    labels = ["Follow-up time (years)", "Incident gout", "In subcohort", "Sex", "Died"]
    labels = dict(zip(frame, labels, strict=True))
    frame.to_stata(tmp_path / "a.dta", write_index=False, variable_labels=labels)
    text = guess_config(str(tmp_path / "a.dta"))
    found = roles(yaml.safe_load(text), "time", "subcohort", "formula")
    assert found == ("v1", "v3", "v4")
    assert '"v2"  "Incident gout"' in text


def test_an_identifier_that_repeats_is_named(tmp_path):
    text, config = guessed(tmp_path, row=[1, 2, 3], id=[7, 7, 8], time=[1, 2, 3], case=[0, 1, 0])
    assert config["id"] == "id"
    assert "values repeat" in text


def test_each_key_still_to_be_filled_in_is_named(tmp_path):
    _, config = guessed(tmp_path, exit=["01/02/2003", "04/05/2006"], status=[1, 2])
    with pytest.raises(InputError) as error:
        study_of(config, "config.yaml", None, None)
    for key in ("data.date_format", "origin", "event", "subcohort", "formula"):
        assert f"{key!r} is still to be filled in" in str(error.value)
    assert "'time'" not in str(error.value)
