import csv
from pathlib import Path

import pandas as pd
import pytest
import yaml

from casecohort_lib.cli.guess_config import FILL_IN, guess_config
from casecohort_lib.errors import InputError

ROOT = Path(__file__).parents[2]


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
    text, config = guessed(tmp_path, **{name: [1.5, 2.5] for name in names})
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
