"""Seeded data for the benchmarks, with the keys that analyse it."""

import numpy as np
import pandas as pd

DESIGN = {"id": "id", "time": "time", "status": "status", "subcohort": "subcohort"}


def _follow_up(random, relative_hazard, share_of_cases):
    size = len(relative_hazard)
    rate = share_of_cases / 7.5 * relative_hazard / relative_hazard.mean()
    event, censoring = random.exponential(1 / rate), random.uniform(5, 10, size)
    return np.minimum(event, censoring), (event < censoring).astype(np.int64)


def cohort(size):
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
    columns = {
        **{"id": np.arange(1, size + 1), "time": time, "status": status, "subcohort": member},
        **{"W": stratum, "X1": x1 + hidden, "X2": x2, "X3": x3 + hidden},
        "X1_proxy": random.normal(x1, 0.75),
        "X3_proxy": random.normal(x3, 0.75),
    }
    keys = {
        **DESIGN,
        "strata": "W",
        "formula": "X2 + X1 + X3",
        "calibration": {"impute": {"X1": "X1_proxy + W", "X3": "X1_proxy + X3_proxy + X2"}},
        "risk": {"intervals": [[0, 8]], "profiles": {"p": {"X1": -1, "X2": 1, "X3": -0.6}}},
    }
    return pd.DataFrame(columns, copy=False), keys


def markers(count, sampled=4000, whole=False):
    """A sample of a cohort ten times its size, with ten adjusters. 2% of each marker is lost.

    The file holds the sample alone or, if `whole`, the cohort.
    """
    random = np.random.default_rng(2026)
    size = 10 * sampled
    z = random.normal(size=(10, size))
    time, status = _follow_up(random, np.exp(np.linspace(-0.3, 0.3, 10) @ z), 0.03)
    order = random.permutation(size)
    drawn = np.searchsorted(np.cumsum(1 - status[order]), sampled - status.sum()) + 1
    member = np.isin(np.arange(size), order[:drawn])
    rows = np.flatnonzero(member | status)
    listed = np.arange(size) if whole else rows
    columns = {"id": np.arange(size), "time": time, "status": status, "subcohort": 1 * member}
    columns |= {f"z{k}": column for k, column in enumerate(z)}
    columns = {name: column[listed] for name, column in columns.items()}
    adjusters, places = list(columns)[4:], np.searchsorted(listed, rows)
    for k in range(count):
        values = random.normal(0.3 * z[0, rows] + 0.2 * status[rows] * (k % 50 == 0))
        values[random.random(len(rows)) < 0.02] = np.nan
        columns[f"prot_{k}"] = np.full(len(listed), np.nan)
        columns[f"prot_{k}"][places] = values
    formula = " + ".join(["exposure", *adjusters])
    keys = {**DESIGN, "formula": formula, "scan": {"pattern": "prot_*"}}
    return pd.DataFrame(columns, copy=False), keys if whole else {**keys, "cohort_size": size}


def sample(size):
    """The cohort's phase two alone, for Prentice's estimator."""
    frame, _ = cohort(size)
    keys = {**DESIGN, "formula": "X2 + X1 + X3", "cohort_size": size, "estimator": "prentice"}
    return frame.dropna().reset_index(drop=True), keys


def many(count):
    """Analyses of one file of 2,000 people, each without another of them, and with one risk."""
    frame, keys = cohort(2000)
    analyses = {f"a{k}": {"subset": f"id != {k + 1}"} for k in range(count)}
    return frame, {**keys, "calibration": None, "analyses": analyses}


def nested(size):
    """1% are cases. Each has two controls of its sex and centre, within two years of its age."""
    random = np.random.default_rng(2027)
    x, age = random.normal(size=size), np.sort(random.uniform(40, 70, size))
    sex, centre = random.integers(0, 2, size), random.integers(0, 10, size)
    time, status = _follow_up(random, np.exp(0.4 * x + 0.03 * age), 0.01)
    sampled = status.copy()
    for case in np.flatnonzero(status):
        near = np.arange(*np.searchsorted(age, [age[case] - 2, age[case] + 2])[:2])
        near = random.choice(near, min(len(near), 2000), replace=False)
        alike = (sex[near] == sex[case]) & (centre[near] == centre[case])
        sampled[near[alike & (time[near] > time[case])][:2]] = 1
    columns = {"time": time, "status": status, "sampled": sampled, "age": age, "sex": sex}
    columns |= {"centre": centre, "x": np.where(sampled, x, np.nan)}
    keys = {"time": "time", "status": "status", "sampled": "sampled", "formula": "x + age"}
    keys["nested"] = {"controls": 2, "match": ["sex", "centre"], "within": {"age": 2}}
    keys["risk"] = {"intervals": [[0, 8]], "profiles": {"p": {"x": 1, "age": 60}}}
    return pd.DataFrame(columns), keys


def risks(sampled, asking=None):
    """A tenth of phase two has the event; a fifth of the others was drawn. Some die first."""
    random = np.random.default_rng(2028)
    size = round(4.6 * sampled)
    x, age, sex = random.normal(size=size), random.normal(size=size), random.integers(0, 2, size)
    time, status = _follow_up(random, np.exp(0.4 * x + 0.3 * age), 0.1 / 4.6)
    died = (1 - status) * (random.random(size) < 0.1)
    time = np.where(died, time * random.random(size), time)
    member = 1 * (random.permutation(size) < size // 5)
    columns = {"id": np.arange(size), "time": time, "status": status, "subcohort": member}
    columns |= {"died": died, "age": age, "sex": sex, "x": np.where(member | status, x, np.nan)}
    risk = {"intervals": [[0, 8]], "profiles": {"p": {"x": 1, "age": 0, "sex": 1}}}
    further = {
        None: {},
        "competing": {"competing": {"death": {"status": "died"}}},
        "standardised": {"risk": {**risk, "standardize": {"as_is": {}, "without": {"x": 0}}}},
        "incidence": {"incidence": "sex"},
        "performance": {"performance": {"against": "age + sex"}},
    }
    keys = {**DESIGN, "formula": "x + age + sex", "risk": risk, **further[asking]}
    return pd.DataFrame(columns), keys


def episodes(people):
    """Five rows for each person, over which `dose` changes. 3% are cases, and 10% are drawn."""
    random = np.random.default_rng(2029)
    x, age = random.normal(size=(2, people))
    time, status = _follow_up(random, np.exp(0.4 * x + 0.3 * age), 0.03)
    member = 1 * (random.permutation(people) < people // 10)
    person, part = np.divmod(np.arange(5 * people), 5)
    columns = {
        **{"id": person, "start": time[person] * part / 5, "time": time[person] * (part + 1) / 5},
        **{"status": status[person] * (part == 4), "subcohort": member[person]},
        **{"age": age[person], "x": np.where(member | status, x, np.nan)[person]},
        "dose": random.normal(size=len(person)),
    }
    keys = {**DESIGN, "entry": "start", "episodes": True, "formula": "x + age + dose"}
    return pd.DataFrame(columns), keys
