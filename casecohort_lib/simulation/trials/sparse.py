"""Studies with little to go on, which show where estimates and intervals start to fail."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss

from casecohort_lib.simulation.population import BETA
from casecohort_lib.simulation.scenarios import YEARS
from casecohort_lib.simulation.trials.coverage import COHORT
from casecohort_lib.simulation.trials.files import Files, measured
from casecohort_lib.simulation.trials.trial import Sound, Trial
from casecohort_lib.simulation.trials.truth import RATIOS
from casecohort_lib.stats.arrays import Floats

BASELINE_STRATA = (1, 4, 8, 20, 50)
LOG_HR = 0.5
FOLLOWED = (8, 11)  # years
AGES = (48, 73)  # of the risk

STRONG_BETA = np.array([np.log(2), BETA[1], BETA[2]])
WEIGHTS = (10, 30, 100)
CONTROLS = (1, 2, 4)
_SEEN = 0.74  # of those who would fail in ten years, the share who do so while followed


def thin(files: Files) -> Iterator[Trial]:
    """The age scale, with a baseline for each of ever more centres that do not in truth differ."""
    scenario, random, size = files.scenario, files.random, files.size
    x = files.cohort["x1"].to_numpy()
    age = files.cohort["age"].to_numpy()
    hazard = scenario.p_y / YEARS / np.exp(LOG_HR**2 / 2)
    failure = random.exponential(1 / (hazard * np.exp(LOG_HR * x)))
    censoring = random.uniform(*FOLLOWED, size)
    cohort = pd.DataFrame(
        {
            "x": x,
            "age_in": age,
            "age_out": age + np.minimum(failure, censoring),
            "case": failure <= censoring,
            "subcohort": random.permutation(size) < sum(scenario.subcohort_sizes),
        }
    )
    keys: dict[str, object] = {
        "entry": "age_in",
        "time": "age_out",
        "status": "case",
        "formula": "x",
        "subcohort": "subcohort",
        "baseline_strata": "centre",
    }
    risk = {"intervals": list(AGES), "standardize": {"everyone": {}}}
    ratio = {("log_hr", "x"): LOG_HR}
    both = ratio | {("pure_risk", "everyone"): mean_risk(hazard)}
    for strata in BASELINE_STRATA:
        frame = cohort.assign(centre=random.integers(strata, size=size))
        yield Sound(f"Weighted.{strata}", frame, keys | {"risk": risk}, both)
        yield Sound(f"Prentice.{strata}", frame, keys | {"estimator": "prentice"}, ratio)


def mean_risk(hazard: float) -> float:
    """Over `AGES`, for a standard normal covariate and this constant baseline hazard."""
    x, weights = hermegauss(40)
    risks = -np.expm1(-hazard * (AGES[1] - AGES[0]) * np.exp(LOG_HR * x))
    return float(np.average(risks, weights=weights))


def small(files: Files) -> Iterator[Trial]:
    """Few cases: with the paper's effects, and then with a strong one of X1."""
    yield from _few_cases(files, BETA, "")
    yield from strong(files)


def strong(files: Files) -> Iterator[Trial]:
    """Few cases, and a hazard ratio of 2 for a standard deviation of X1."""
    (random,) = files.random.spawn(1)
    return _few_cases(Files(files.scenario, random, STRONG_BETA), STRONG_BETA, ".Strong")


def _few_cases(files: Files, beta: Floats, suffix: str) -> Iterator[Trial]:
    """For each weight, a cohort of another size gives as many cases, and as many members."""
    scenario = files.scenario
    keys = COHORT | {"risk": None}
    truth = dict(zip(RATIOS, beta.tolist(), strict=True))
    yield Sound(f"Cohort{suffix}", files.cohort, keys, truth)

    members = round(scenario.k * _SEEN * scenario.p_y * scenario.n)
    for weight in WEIGHTS:
        size = weight * members
        rarer = replace(scenario, n=size, p_y=scenario.p_y * scenario.n / size)
        cohort = Files(rarer, files.random, beta).cohort
        frame = measured(cohort.assign(subcohort=files.random.permutation(size) < members))
        yield Sound(f"Weight.{weight}{suffix}", frame, keys | {"subcohort": "subcohort"}, truth)

    for controls in CONTROLS:
        frame, _ = files.nested(matched=False, controls=controls)
        nested = {"sampled": "measured", "nested": {"controls": controls}}
        yield Sound(f"Nested.{controls}{suffix}", frame, keys | nested, truth)
