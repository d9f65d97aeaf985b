"""One cohort under every way of sampling it, and short ways to analyse it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import InputError, analyze
from tests.stages.studies import data

BASE = {"id": "id", "time": "time", "status": "status", "formula": "X1 + sex"}
SUBCOHORT = {"subcohort": "subcohort", "strata": "centre"}
CELLS = {"sampled": "subcohort == 1 or case_sample == 1", "strata": "centre"}
NESTED = {"sampled": "nested", "nested": {"controls": 1}}
ALSO = {**SUBCOHORT, "also_sampled": "cause == 2"}
DESIGNS = {"subcohort": SUBCOHORT, "also_sampled": ALSO, "cells": CELLS, "nested": NESTED}
SIZES = {"north": 1537, "south": 896, "west": 567}
RISK = {"intervals": [[0, 8]], "profiles": {"a": {"X1": 1, "sex": "m"}}}
DEATH = {"death": {"status": "cause", "event": [2, 3]}}
CALIBRATION = {"impute": {"X1": "X1_proxy + bmi"}}


def cohort():
    return data("data/further.csv")


def subcohort_and_cases():
    return cohort().query("subcohort == 1 or status == 1")


def run(frame=None, **keys):
    return analyze(cohort() if frame is None else frame, **{**BASE, **keys})


def refused(match, frame=None, **keys):
    with pytest.raises(InputError, match=match):
        run(frame, **keys)


def values(result, quantity="log_hr", column="estimate"):
    return result.estimates.query("quantity == @quantity").set_index("term")[column]


def from_r(name):
    return pd.read_csv(Path(__file__).parent / "from_r" / f"{name}.csv")


def assert_as_in_r(result, case):
    """R's errors, where it gives them, are the robust ones."""
    expected = from_r("fits").query("case == @case").set_index(["quantity", "term"])
    found = result.estimates.set_index(["quantity", "term"]).loc[expected.index]
    assert len(found) == len(expected) > 0
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-6)
    given = expected["variance"].notna()
    variance = found["variance_robust"].fillna(found["variance"])
    np.testing.assert_allclose(variance[given], expected["variance"][given], rtol=1e-6)


def split(frame, seed):
    """Most rows cut in two, some at a whole number or at another's exit, and all shuffled.

    `ended` and `ended_by` are `status` and `cause` on a person's last row alone.
    """
    rng, size = np.random.default_rng(seed), len(frame)
    start = frame["start"] if "start" in frame else np.zeros(size)
    anywhere = start + (frame["time"] - start) * rng.random(size)
    cut = np.choose(
        rng.integers(3, size=size), [anywhere, np.floor(anywhere), rng.permutation(frame["time"])]
    )
    inside = (start < cut) & (cut < frame["time"])
    ends = {"ended": frame.get("ended", frame["status"])}
    ends["ended_by"] = frame.get("ended_by", frame["cause"])
    first = frame.assign(start=start, time=cut, ended=0, ended_by=0)[inside]
    rest = frame.assign(start=np.where(inside, cut, start), **ends)
    return pd.concat([first, rest], ignore_index=True).sample(frac=1, random_state=seed)
