"""True values, from the hazards that generate the data. No estimator of ours has a part in them.

Hazards are constant, so a person's risks have closed forms. Their means are taken over one very
large cohort, whose error is a small fraction of any standard error in the studies.
"""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from casecohort_lib.simulation.population import (
    BETA,
    DROPOUT_HAZARD,
    ENTRY_YEARS,
    INTERVAL,
    PROFILES,
    SimulatedPeople,
)
from casecohort_lib.simulation.scenarios import YEARS
from casecohort_lib.simulation.trials.files import ASSAYED, DEATH_BETA, DEATH_RATIO
from casecohort_lib.stats.arrays import Floats

Values = dict[tuple[str, str], float]

END = INTERVAL[1]
PROFILE = {"a": PROFILES[0], "c": PROFILES[2]}  # b's X2 is one that nobody has
TREATED_X3 = 0.5
RATIOS = {("log_hr", name): float(beta) for name, beta in zip(ASSAYED, BETA, strict=True)}
_LARGE = 400_000


def profile_risks(baseline: float, change: float = END, x3_step: float = 0) -> Values:
    """Pure risks, if X3's coefficient takes a step at the time `change`."""
    return {
        ("pure_risk", name): -np.expm1(
            -baseline * np.exp(x @ BETA) * (change + (END - change) * np.exp(x3_step * x[2]))
        )
        for name, x in PROFILE.items()
    }


@cache
def risks(baseline: float, mortal: bool) -> Values:
    """Risks and their comparisons, rates and C-indices: absolute ones, if people die."""
    people = SimulatedPeople.draw(_LARGE, np.random.default_rng(0))
    x = people.covariates

    def hazards(x: Floats) -> tuple[Floats, Floats]:
        own = baseline * np.exp(x @ BETA)
        of_death = DEATH_RATIO * baseline * np.exp(x @ DEATH_BETA) if mortal else 0
        return own, own + of_death

    def risk(x: Floats) -> float:
        own, total = hazards(x)
        return float(np.mean(-np.expm1(-total * END) * own / total))

    groups = PROFILE | {"as_is": x, "treated": np.where([0, 0, 1], TREATED_X3, x)}
    of = {name: risk(each) for name, each in groups.items()}
    truth = {("absolute_risk" if mortal else "pure_risk", name): of[name] for name in groups}
    for one, other in (("a", "c"), ("as_is", "treated")):
        truth["risk_difference", f"{one} vs {other}"] = of[one] - of[other]
        truth["risk_ratio", f"{one} vs {other}"] = of[one] / of[other]
    truth["attributable_fraction", "as_is vs treated"] = 1 - of["treated"] / of["as_is"]

    own, total = hazards(x)
    years = _time_at_risk(total, 1)
    for level in range(3):
        inside = x[:, 1] == level
        truth["observed_risk", f"x2[{level}]"] = risk(x[inside])
        truth["incidence_rate", f"x2[{level}]"] = np.average(own[inside], weights=years[inside])

    # Each person is paired with the next. Either may fail while both are at risk.
    together = _time_at_risk(total + np.roll(total, 1), 2)

    def concordance(score: Floats) -> float:
        higher = np.where(score > np.roll(score, 1), own, np.roll(own, 1))
        return float(together @ higher / (together @ (own + np.roll(own, 1))))

    model = concordance(own)
    rival = concordance(-(people.proxies[:, 0] if mortal else x[:, 2]))
    return truth | {
        ("c_index", "model"): model,
        ("c_index", "against"): rival,
        ("c_index_gain", "model vs against"): model - rival,
    }


def _time_at_risk(hazard: Floats, people: int) -> Floats:
    """The expected time in the interval for which one person, or both of two, are followed."""
    nodes, weights = leggauss(6)
    expected = np.zeros_like(hazard)
    for start, end in ((0, YEARS - ENTRY_YEARS), (YEARS - ENTRY_YEARS, END)):
        half = (end - start) / 2
        for time, weight in zip(start + half * (nodes + 1), half * weights, strict=True):
            followed = min(1, (YEARS - time) / ENTRY_YEARS) * np.exp(-DROPOUT_HAZARD * time)
            expected += weight * followed**people * np.exp(-hazard * time)
    return expected
