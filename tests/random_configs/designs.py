"""Who is measured: every sampling design, lost specimens, and the file of the sample alone.

Each design adds the column `measured`, and the keys that describe it.
"""

import numpy as np
import pandas as pd

from tests.random_configs.cohorts import ASSAYED, MARKERS
from tests.random_configs.study import Dice, Study

OLDER = ("prentice", "borgan_i", "borgan_iii")


def _strata(frame: pd.DataFrame, columns: list[str]) -> pd.Series:
    """Each row's stratum, named as in `cohort_size`."""
    if not columns:
        return pd.Series("", index=frame.index)
    names = frame[columns[0]].astype(str)
    for column in columns[1:]:
        names = names + "/" + frame[column].astype(str)
    return names


def _drawn(strata: pd.Series, shares: tuple[float, ...], dice: Dice) -> pd.Series:
    """A set number from each stratum."""
    drawn = pd.Series(False, index=strata.index)
    for _, stratum in strata.groupby(strata):
        number = max(1, round(dice.choice(shares) * len(stratum)))
        drawn[dice.numbers.choice(stratum.index, number, replace=False)] = True
    return drawn


def whole_cohort(study: Study, dice: Dice) -> Study:
    return study.with_frame(study.frame.assign(measured=True))


def _subcohort(study: Study, dice: Dice) -> Study:
    frame = study.frame
    columns = dice.one([], [], ["centre"], ["centre"], ["sex"], ["sex", "centre"])
    strata = _strata(frame, columns)
    drawn = _drawn(strata, (0.2, 0.3, 0.45), dice)
    chance = drawn.groupby(strata).transform("mean")
    measured = drawn | (frame["ill"] == 1)
    frame = frame.assign(sub=drawn.astype(int), chance=chance, w=1 / chance, measured=measured)
    return study.with_frame(frame).with_keys(subcohort="sub", strata=columns or None)


def case_cohort(study: Study, dice: Dice) -> Study:
    study = _subcohort(study, dice)
    if dice.chance(0.2):
        measured = study.frame["measured"] | (study.frame["died"] == 1)
        study = study.with_frame(study.frame.assign(measured=measured))
        study = study.with_keys(also_sampled="died == 1")
    weights = dice.one(None, None, "design", "poststratified", "poststratified", {"column": "w"})
    return study.with_keys(weights=weights)


def older_estimator(study: Study, dice: Dice) -> Study:
    estimator = dice.choice(OLDER)
    seed = dice.one(None, 7) if estimator == "borgan_iii" else None
    return _subcohort(study, dice).with_keys(estimator=estimator, seed=seed)


def bernoulli(study: Study, dice: Dice) -> Study:
    frame = study.frame
    chance = np.where(frame["proxy"] > 3.5, 0.5, 0.25)
    drawn = dice.numbers.random(len(frame)) < chance
    frame = frame.assign(sub=drawn.astype(int), chance=chance, measured=drawn | (frame["ill"] == 1))
    return study.with_frame(frame).with_keys(
        subcohort="sub", sampling="bernoulli", weights={"probabilities": "chance"}
    )


def some_cases(study: Study, dice: Dice) -> Study:
    frame = study.frame
    columns = dice.one([], ["centre"])
    strata = _strata(frame, columns)
    case = frame["ill"] == 1
    cases = _drawn(strata[case], (0.6, 0.8), dice)
    others = _drawn(strata[~case], (0.2, 0.35), dice)
    frame = frame.assign(measured=pd.concat([cases, others]))
    return study.with_frame(frame).with_keys(sampled="measured", strata=columns or None)


def _controls(frame: pd.DataFrame, nested: dict, dice: Dice) -> dict[int, np.ndarray]:
    """For the row of each case, the rows of controls who were at risk then and match."""
    exit_time = frame["t_out"].to_numpy()
    entry = frame["t_in"].to_numpy() if "t_in" in frame else np.zeros(len(frame))
    calipers = dict.fromkeys(nested.get("match", []), 0) | nested.get("within", {})
    columns = {name: frame[name].to_numpy() for name in calipers}
    wanted = frame["wanted"].to_numpy()
    controls = {}
    for case in np.flatnonzero(frame.eval(nested.get("cases", "ill == 1"))):
        eligible = (entry < exit_time[case]) & (exit_time[case] <= exit_time)
        eligible[case] = False
        for name, caliper in calipers.items():
            eligible &= np.abs(columns[name] - columns[name][case]) <= caliper
        pool = np.flatnonzero(eligible)
        controls[case] = dice.numbers.choice(pool, min(wanted[case], len(pool)), replace=False)
    return controls


def nested_controls(study: Study, dice: Dice) -> Study:
    frame = study.frame.copy()
    nested = {"controls": dice.one(1, 2, "wanted")}
    frame["wanted"] = frame["sex"] if nested["controls"] == "wanted" else nested["controls"]
    if dice.chance(0.4):
        nested["match"] = ["sex"]
    if dice.chance(0.3):
        nested["within"] = {"age": 5}
    if dice.chance(0.25):
        nested["cases"] = "ill == 1 or died == 1"
    controls = _controls(frame, nested, dice)
    frame["measured"] = frame.index.isin(np.concatenate([list(controls), *controls.values()]))
    return study.with_frame(frame).with_keys(sampled="measured", nested=nested)


def matched_sets(study: Study, dice: Dice) -> Study:
    """A row for each member of each set. At times, pairs of sets are merged."""
    frame = study.frame.assign(wanted=dice.one(1, 2, 3))
    cases_in_a_set = dice.one(1, 1, 2)
    rows, sets, is_case = [], [], []
    for number, (case, controls) in enumerate(_controls(frame, {}, dice).items()):
        for row in (case, *controls):
            rows.append(row)
            sets.append(number // cases_in_a_set)
            is_case.append(int(row == case))
    frame = frame.iloc[rows].assign(matched=sets, ill=is_case, measured=True)
    frame["centre"] = frame.groupby("matched")["centre"].transform("first")
    frame["pid"] = [f"p{number}" for number in range(len(frame))]
    keys = {"status": "ill", "estimator": "conditional", "sets": "matched"}
    return Study(frame.reset_index(drop=True), keys)


DESIGNS = {
    whole_cohort: 2,
    case_cohort: 9,
    older_estimator: 2,
    bernoulli: 1,
    some_cases: 2,
    nested_controls: 3,
    matched_sets: 1.5,
}
"""How often each is drawn."""


def assayed(study: Study, dice: Dice) -> Study:
    """Blank what was not measured. Often specimens are lost too, more of them in one centre."""
    frame = study.frame.copy()
    rate = dice.one(0, 0.05, 0.1)
    chance = rate * np.where(frame["centre"] == "east", 2, 1)
    lost = dice.numbers.random(len(frame)) < chance
    frame["w_kept"] = 1 / (1 - chance)
    frame.loc[lost | ~frame["measured"], ASSAYED] = np.nan
    for name in ("crp", MARKERS[0]):
        frame.loc[dice.numbers.random(len(frame)) < rate / 3, name] = np.nan
    study = study.with_frame(frame)
    if rate == 0 or study.has("estimator"):
        return study
    missing = dice.one(
        None,
        {"weights": "estimated"},
        {"strata": [study.get("status"), "centre"]},
        {"formula": "ill + age + centre"},
        {"formula": "ill + bmi"},
        {"weights": {"column": "w_kept"}},
    )
    return study.with_keys(missing=missing)


def sample_alone(study: Study, as_fractions: bool) -> Study:
    """The rows of those who were measured, with the cohort's size or the share that was drawn."""
    everyone = study.frame.drop_duplicates("pid")
    strata = _strata(everyone, study.get("strata", []))
    if study.has("sampled"):
        cases = study.frame.loc[study.frame["ill"] == 1, "pid"]
        kind = np.where(everyone["pid"].isin(cases), "cases", "non-cases")
        strata = (strata + "/" + kind).str.lstrip("/")
        drawn = everyone["measured"].groupby(strata)
    else:
        drawn = everyone["sub"].groupby(strata)
    numbers = (drawn.mean() if as_fractions else drawn.size()).to_dict()
    key = "sampling_fraction" if as_fractions else "cohort_size"
    sample = study.with_frame(study.frame[study.frame["measured"]])
    return sample.with_keys(**{key: numbers.get("", numbers)})
