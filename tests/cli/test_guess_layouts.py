"""`init` on labelled files, and on files whose rows are sets, episodes or imputed copies."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from casecohort_lib import analyze
from casecohort_lib.cli.guess_config import guess_config
from casecohort_lib.config.resolving import resolve_study
from casecohort_lib.stages import apply
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener

LABELS = {
    "status": {0: "Alive", 1: "Heart failure", 2: "Died"},
    "smoking": {1: "Never", 2: "Former", 3: "Current"},
    "sex": {1: "Man", 2: "Woman"},
    "diet": {1: "Mixed", 2: "Vegan"},
}
KEYS = {"id": "id", "time": "time", "status": "status", "subcohort": "subcohort"}


def cohort(size=900):
    random = np.random.default_rng(3)
    frame = pd.DataFrame({"id": np.arange(size) + 1, "smoking": random.integers(1, 4, size)})
    frame["sex"] = random.integers(1, 3, size)
    frame["bmi"] = random.normal(26, 4, size).round(1)
    onset = random.exponential(50, size) / frame["smoking"] + 0.01
    frame["time"] = np.minimum(onset, random.uniform(8, 10, size)).round(3)
    frame["status"] = 1 * (onset.round(3) <= frame["time"])
    frame["subcohort"] = 1 * (random.random(size) < 0.3)
    return frame


def guessed(tmp_path, frame):
    frame.to_csv(tmp_path / "study.csv", index=False)
    return yaml.safe_load(guess_config(str(tmp_path / "study.csv")))


def assert_gives(config, frame, **keys):
    """The config, run on its file, has the hazard ratios of these keys on the frame."""
    settings = resolve_study(config, "config.yaml").analyses["main"]
    tables = {}
    for stage in stages_of(settings):
        tables |= apply(stage, tables or Opener.of_source(settings.source, config["id"]), settings)
        if stage.name == "variance":
            break
    numbers = ["estimate", "std_error"]
    right = analyze(frame, **keys).estimates
    np.testing.assert_allclose(tables["estimates"].frame[numbers], right[numbers], rtol=1e-8)
    return tables


@pytest.mark.parametrize(
    ("name", "write"), [("a.dta", pyreadstat.write_dta), ("a.sav", pyreadstat.write_sav)]
)
def test_a_labelled_file_lists_its_outcomes_and_declares_its_categories(tmp_path, name, write):
    frame = cohort()
    frame.loc[(frame["status"] == 0) & (frame["id"] % 7 == 0), "status"] = 2
    frame["diet"] = frame["id"] % 2 + 1
    write(frame, tmp_path / name, variable_value_labels=LABELS)
    text = guess_config(str(tmp_path / name))
    assert '#   "1"  "Heart failure"\n#   "2"  "Died"' in text
    config = yaml.safe_load(text) | {"event": ["Heart failure"]}
    assert config["categorical"] == ["smoking", "sex", "diet"]
    formula = "C(smoking) + C(sex) + bmi"
    tables = assert_gives(config, frame, **KEYS, event=[1], formula=formula)
    assert not tables["cohort"].warnings


def split(frame):
    early = frame[frame["time"] > 4].assign(time=4.0, status=0, start=0.0)
    return pd.concat([early, frame.assign(start=np.where(frame["time"] > 4, 4.0, 0.0))])


@pytest.mark.parametrize(
    "names", [{"time": "stop"}, {"start": "_t0", "time": "_t", "status": "_d"}]
)
def test_rows_that_follow_one_another_are_episodes(tmp_path, names):
    config = guessed(tmp_path, split(cohort()).rename(columns=names))
    assert config["episodes"] is True
    assert_gives(config, cohort(), **KEYS, formula="C(smoking) + sex + bmi")


def test_cases_on_two_rows_are_not_taken_for_episodes(tmp_path):
    frame = cohort()
    rows = pd.concat([split(frame[frame["status"] == 1]), frame[frame["status"] == 0]])
    assert "episodes" not in guessed(tmp_path, rows.fillna({"start": 0}))


@pytest.mark.parametrize("name", [".imp", "_mi_m", "Imputation_"])
def test_stacked_copies_are_imputations(tmp_path, name):
    frame = cohort()
    gaps = frame["id"] % 9 == 0
    copies = [frame.assign(bmi=frame["bmi"].mask(gaps, bmi)) for bmi in (np.nan, 22, 25, 31)]
    stacked = pd.concat([each.assign(**{name: at}) for at, each in enumerate(copies)])
    config = guessed(tmp_path, stacked)
    assert config["imputations"] == name
    assert_gives(config, stacked, **KEYS, imputations=name, formula="C(smoking) + sex + bmi")


def test_a_flag_that_is_named_like_copies_is_not_one(tmp_path):
    config = guessed(tmp_path, cohort().assign(imp=np.arange(900) % 2, group=np.arange(900) % 12))
    assert not {"imputations", "sets", "episodes"} & set(config)


@pytest.mark.parametrize("name", ["set_id", "Set", "grupp"])
def test_sets_of_a_case_and_controls_are_matched(tmp_path, name):
    frame = cohort()[["id", "smoking", "bmi"]]
    number = np.arange(900) // 3
    frame = frame.assign(case=1 * (np.arange(900) % 3 == 0), sex=number % 2)
    frame.insert(0, name, number + 1)
    config = guessed(tmp_path, frame)
    assert (config["id"], config["sets"], config["formula"]) == ("id", name, "smoking + bmi")
    keys = {"sets": name, "status": "case", "estimator": "conditional"}
    assert_gives(config, frame, **keys, formula="C(smoking) + bmi")
