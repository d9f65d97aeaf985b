"""Seeded data for the benchmarks, with the keys that analyse it."""

import numpy as np
import pandas as pd

DESIGN = {"id": "id", "time": "time", "status": "status", "subcohort": "subcohort"}


def _follow_up(random, relative_hazard, share_of_cases):
    size = len(relative_hazard)
    rate = share_of_cases / 7.5 * relative_hazard / relative_hazard.mean()
    event, censoring = random.exponential(1 / rate), random.uniform(5, 10, size)
    return np.minimum(event, censoring), (event < censoring).astype(np.int64)


def cohort(size, covariates=3, intervals=1, profiles=1, strata=0):
    """Four sampling strata, about 3% cases and 10% in phase two; X1 and X3 are imputed."""
    random = np.random.default_rng(2024)
    x1, x2 = random.normal(size=size), random.integers(0, 3, size)
    x3 = random.normal(0.05 * x1 - 0.35 * x2)
    time, status = _follow_up(random, np.exp(-0.2 * x1 + 0.25 * x2 - 0.3 * x3), 0.03)
    stratum = 2 * (x2 > 0) + (x1 < 0)
    member = np.zeros(size, dtype=np.int64)
    for level, fraction in enumerate([0.05, 0.065, 0.07, 0.09]):
        rows = np.flatnonzero(stratum == level)
        member[random.choice(rows, round(fraction * len(rows)), replace=False)] = 1
    hidden = np.where(member | status, 0, np.nan)
    extra = {f"Z{k}": random.normal(size=size) for k in range(covariates - 3)}
    columns = {
        **{"id": np.arange(1, size + 1), "time": time, "status": status, "subcohort": member},
        **{"W": stratum, "X1": x1 + hidden, "X2": x2, "X3": x3 + hidden, **extra},
        "X1_proxy": random.normal(x1, 0.75),
        "X3_proxy": random.normal(x3, 0.75),
        **({"site": random.integers(0, strata, size)} if strata else {}),
    }
    profile = {"X2": 1, "X3": -0.6, "site": 0, **dict.fromkeys(extra, 0)}
    keys = {
        **DESIGN,
        "strata": "W",
        "formula": " + ".join(["X2", "X1", "X3", *extra]),
        "baseline_strata": "site" if strata else None,
        "calibration": {"impute": {"X1": "X1_proxy + W", "X3": "X1_proxy + X3_proxy + X2"}},
        "risk": {
            "intervals": [[8 * k / intervals, 8 * (k + 1) / intervals] for k in range(intervals)],
            "profiles": {f"p{k}": {**profile, "X1": k / profiles - 1} for k in range(profiles)},
        },
    }
    return pd.DataFrame(columns, copy=False), keys


def weighted_sample(size, delayed, cases):
    """Ten covariates and individual weights. `cases` is roughly their share."""
    random = np.random.default_rng(2025)
    x = random.normal(size=(10, size))
    time, status = _follow_up(random, np.exp(np.linspace(-0.3, 0.3, 10) @ x), cases)
    entry = random.uniform(40, 70, size) if delayed else np.zeros(size)
    names = [f"x{k}" for k in range(10)]
    columns = {"entry": entry, "time": entry + time, "status": status, "subcohort": 1 - status}
    columns["weight"] = np.where(status, 1, random.uniform(2, 20, size))
    keys = {
        **{"time": "time", "entry": "entry" if delayed else None, "status": "status"},
        **{"subcohort": "subcohort", "weights": {"column": "weight"}, "sampling": "bernoulli"},
        "formula": " + ".join(names),
    }
    return pd.DataFrame({**columns, **dict(zip(names, x, strict=True))}), keys


def markers(count, sampled=4000):
    """A sample of a cohort ten times its size, with ten adjusters. 2% of each marker is lost."""
    random = np.random.default_rng(2026)
    size = 10 * sampled
    z = random.normal(size=(10, size))
    time, status = _follow_up(random, np.exp(np.linspace(-0.3, 0.3, 10) @ z), 0.03)
    order = random.permutation(size)
    drawn = np.searchsorted(np.cumsum(1 - status[order]), sampled - status.sum()) + 1
    member = np.isin(np.arange(size), order[:drawn])
    rows = np.flatnonzero(member | status)
    values = random.normal(size=(count, len(rows))) + 0.3 * z[0, rows]
    values[::50] += 0.2 * status[rows]
    values[random.random(values.shape) < 0.02] = np.nan
    adjusters = {f"z{k}": column[rows] for k, column in enumerate(z)}
    columns = {
        "id": rows,
        "time": time[rows],
        "status": status[rows],
        "subcohort": 1 * member[rows],
    }
    frame = pd.DataFrame({**columns, **adjusters, **{f"prot_{k}": v for k, v in enumerate(values)}})
    formula = " + ".join(["exposure", *adjusters])
    return frame, {**DESIGN, "cohort_size": size, "formula": formula, "scan": {"pattern": "prot_*"}}


def wide(size, columns):
    """The cohort among many columns that no analysis uses."""
    frame, keys = cohort(size)
    unused = np.random.default_rng(1).integers(0, 100, (size, columns - frame.shape[1]), np.int8)
    return frame.join(pd.DataFrame(unused).add_prefix("field_")), keys
