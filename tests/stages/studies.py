"""The reference data, and short ways to analyse it."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import InputError, analyze

REFERENCE = Path(__file__).parents[1] / "reference"
BASE = {
    "id": "id",
    "time": "time",
    "status": "status",
    "subcohort": "subcohort",
    "strata": "W",
    "formula": "X2 + X1 + X3",
}
IMPUTE = {"impute": {"X1": "X1_proxy + W", "X3": "X1_proxy + X3_proxy + X2"}}
RISK = {"intervals": [[0, 8]], "profiles": {"a": {"X1": -1, "X2": 1, "X3": -0.6}}}
SIZES = {0: 891, 1: 1286, 2: 1152, 3: 671}
NUMBERS = ["estimate", "variance", "variance_phase1", "variance_phase2", "variance_robust"]


@cache
def _read(name):
    return pd.read_csv(REFERENCE / name)


def data(name="data/synthetic.csv"):
    return _read(name).copy()


def sample_only():
    return data("data/sample_only.csv")


def run(frame=None, **keys):
    return analyze(data() if frame is None else frame, **{**BASE, **keys})


def rows(result, quantity="log_hr"):
    estimates = result.estimates
    return estimates[estimates["quantity"] == quantity]


def assert_same(one, other, columns=NUMBERS, rtol=1e-8):
    one, other = (getattr(each, "estimates", each) for each in (one, other))
    np.testing.assert_allclose(one[columns], other[columns], rtol=rtol, atol=1e-14)


def refused(match, frame=None, **keys):
    with pytest.raises(InputError, match=match) as caught:
        run(frame, **keys)
    return str(caught.value)


def warned(result, words):
    return any(words in warning for warning in result.warnings)
