"""Small, messy cohorts, and the shapes that their files take.

Numbers are multiples of a power of two, so that adding a constant keeps every tie. Their means are
far from 0: under Shin's auxiliaries with `periods`, a term whose mean is near 0 is not centred.
"""

import numpy as np
import pandas as pd

from tests.random_configs.study import Dice, Study

LEVELS = {
    "centre": ["east", "north", "west"],
    "smoking": ["current", "former", "never"],
    "diet": ["meat", "plants"],
}
MARKERS = ["prot_a", "prot_b", "prot_c"]
ASSAYED = ["marker", "crp", "carrier", *MARKERS]
"""The columns that only the sample has."""

YEAR = pd.Timedelta(days=365.25)


def _rounded(values: np.ndarray, step: float) -> np.ndarray:
    return np.round(values / step) * step


def people(dice: Dice) -> pd.DataFrame:
    """A row for each person, with every covariate and ten years of follow-up in `years`."""
    draw = dice.numbers
    size = dice.one(300, 500, 500, 800, 800, 1500)
    frame = {
        "pid": [f"p{number}" for number in draw.permutation(size)],
        "age": draw.integers(40, 71, size).astype(float),
        "bmi": _rounded(draw.normal(26, 3.5, size), 1 / 8),
        "sex": draw.integers(1, 3, size),
        "grade": draw.choice([1, 2, 3], size, p=[0.4, 0.35, 0.25]),
        "centre": draw.choice(LEVELS["centre"], size, p=[0.4, 0.35, 0.25]),
        "smoking": draw.choice(LEVELS["smoking"], size, p=[0.25, 0.3, 0.45]),
        "diet": draw.choice(LEVELS["diet"], size),
        "marker": _rounded(draw.normal(3, 1, size), 1 / 256),
        "crp": np.round(draw.lognormal(1, 0.6, size), 2),
        "carrier": draw.binomial(1, 0.35, size).astype(float),
    }
    for name in MARKERS:
        frame[name] = _rounded(0.3 * frame["marker"] + draw.normal(5, 1, size), 1 / 256)
    frame["proxy"] = _rounded(frame["marker"] + draw.normal(0, 0.7, size), 1 / 256)
    log_hazard = (
        0.4 * (frame["marker"] - 3)
        + 0.02 * (frame["age"] - 55)
        + 0.3 * (frame["sex"] == 2)
        + 0.3 * (frame["smoking"] == "current")
        + 0.3 * (frame["grade"] == 2)
    )
    frame["score"] = _rounded(log_hazard + draw.normal(4, 0.5, size), 1 / 8)
    # Censoring, the outcome, and two competing causes.
    rates = [0.02, dice.one(0.012, 0.02) * np.exp(log_hazard), 0.015, 0.012]
    times = np.column_stack([draw.exponential(1, size) / rate for rate in rates])
    times[:, 0] = np.minimum(times[:, 0], 10)
    step = dice.one(1 / 1024, 1 / 1024, 1 / 16, 1 / 2)
    frame["years"] = np.ceil(times.min(axis=1) / step) * step
    frame["cause"] = times.argmin(axis=1)
    frame["ill"] = (frame["cause"] == 1).astype(int)
    frame["died"] = (frame["cause"] == 2).astype(int)
    if dice.chance(0.5):
        frame["diet"] = np.where(draw.random(size) < 0.02, None, frame["diet"])
        frame["score"] = np.where(draw.random(size) < 0.02, np.nan, frame["score"])
    return pd.DataFrame(frame)


def on_a_time_scale(frame: pd.DataFrame, dice: Dice) -> Study:
    """Add `t_out`, and `t_in` where entry is late."""
    scale = dice.one("study", "study", "study", "late", "age")
    keys = {"time": "t_out", "status": "ill"}
    if dice.chance(0.2):
        keys |= {"status": "cause", "event": 1}
    if scale == "study":
        return Study(frame.assign(t_out=frame["years"]), keys)
    entry = frame["age"]
    if scale == "late":
        entry = dice.numbers.choice([0, 0, 0.5, 1, 2.5], len(frame))
    return Study(frame.assign(t_in=entry, t_out=entry + frame["years"]), keys | {"entry": "t_in"})


def is_on_age_scale(study: Study) -> bool:
    return "t_in" in study.frame and study.frame["t_in"].min() >= 40


def with_dates(study: Study, dice: Dice) -> Study:
    """Times as dates, since each person's own origin or a common one."""
    frame = study.frame.copy()
    origin = dice.one("t_zero", "1950-03-01")
    days = dice.numbers.integers(0, 900, len(frame)) if origin == "t_zero" else 0
    frame["t_zero"] = pd.Timestamp("1950-03-01") + pd.to_timedelta(days, unit="D")
    for name in frame.columns.intersection(["t_in", "t_out"]):
        frame[name] = frame["t_zero"] + pd.to_timedelta(np.ceil(frame[name] * 365.25), unit="D")
    if "t_in" in frame:
        frame["t_out"] = np.maximum(frame["t_out"], frame["t_in"] + pd.Timedelta(days=1))
    return study.with_frame(frame).with_keys(origin=origin)


def without_dates(study: Study) -> Study:
    """The same study, with its dates as years since the origin."""
    if not study.has("origin"):
        return study
    frame = study.frame.copy()
    for name in frame.columns.intersection(["t_in", "t_out"]):
        frame[name] = (frame[name] - frame["t_zero"]) / YEAR
    return study.with_frame(frame).with_keys(origin=None)


def split_rows(study: Study, dice: Dice, earlier_status: float = 0) -> Study:
    """Cut most rows in two, at the same time in every imputed copy. Rows keep their order."""
    study = without_dates(study)
    frame = study.frame.reset_index(drop=True)
    if "t_in" not in frame:
        frame = frame.assign(t_in=0.0)
    person, everyone = pd.factorize(frame["pid"])
    share = dice.numbers.choice([0, 0.25, 0.5, 0.875], len(everyone))[person]
    cut = frame["t_in"] + share * (frame["t_out"] - frame["t_in"])
    earlier = frame.assign(t_out=cut, ill=earlier_status, died=earlier_status, cause=earlier_status)
    rows = pd.concat([earlier[share > 0], frame.assign(t_in=cut)]).sort_index(kind="stable")
    split = study.with_frame(rows.reset_index(drop=True))
    return split.with_keys(id="pid", entry="t_in", episodes=True)


def with_episodes(study: Study, dice: Dice) -> Study:
    """Split the rows, and let `bmi` change from one to the next."""
    study = split_rows(study, dice)
    change = dice.numbers.integers(-8, 9, len(study.frame)) / 8
    return study.with_frame(study.frame.assign(bmi=study.frame["bmi"] + change))


def with_imputed_copies(study: Study, dice: Dice) -> Study:
    """Stack copies in which the lost specimens are filled in, at times after the original."""
    frame = study.frame
    person, everyone = pd.factorize(frame["pid"])
    copies = [frame.assign(copy=0)] if dice.chance(0.3) else []
    for number in range(1, dice.one(2, 3) + 1):
        copy = frame.assign(copy=number)
        for name in ASSAYED:
            donors = dice.numbers.choice(frame[name].dropna(), len(everyone))[person]
            copy[name] = frame[name].mask(frame[name].isna() & frame["measured"], donors)
        copies.append(copy)
    return study.with_frame(pd.concat(copies, ignore_index=True)).with_keys(imputations="copy")
