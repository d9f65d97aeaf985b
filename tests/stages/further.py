"""The reference study that has every kind of column, and studies drawn afresh."""

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import InputError, analyze
from tests.stages.studies import data

KEYS = {
    "id": "id",
    "time": "time",
    "status": "status",
    "subcohort": "subcohort",
    "strata": "centre",
    "formula": "X1",
}
AT_ZERO = {"intervals": [[0, 5]], "profiles": {"a": {"X1": 0}}}
CENTRES = {"north": 1537, "south": 896, "west": 567}


def cohort():
    """`assayed` marks the subcohort and the cases, and `w` is their weight."""
    frame = data("data/further.csv")
    frame["assayed"] = (frame["subcohort"] == 1) | (frame["status"] == 1)
    frame["chance"] = frame.groupby("centre")["subcohort"].transform("mean")
    frame["w"] = np.where(frame["status"] == 1, 1, 1 / frame["chance"])
    return frame


def sample():
    return cohort().query("assayed").copy()


def fit(frame=None, **keys):
    keys = {key: value for key, value in {**KEYS, **keys}.items() if value is not None}
    return analyze(cohort() if frame is None else frame, **keys)


def refusal(frame=None, **keys):
    with pytest.raises(InputError) as caught:
        fit(frame, **keys)
    return str(caught.value)


def values(result, quantity="log_hr", column="estimate"):
    return result.estimates.query("quantity == @quantity")[column].to_numpy()


def drawn(seed, size=4000, cases=300, fraction=0.12, log_hr=0.4):
    """A sound study of one normal covariate, followed for one unit of time."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size)
    time = rng.exponential(np.exp(log_hr * (log_hr / 2 - x)) * size / cases)
    columns = {"id": np.arange(size), "X1": x, "time": time.clip(max=1), "status": time < 1}
    columns |= {"subcohort": rng.random(size) < fraction, "centre": rng.choice(list("abcd"), size)}
    return pd.DataFrame(columns).astype({"status": int, "subcohort": int})
