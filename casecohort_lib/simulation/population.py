"""Draws the cohort of section 7.1, and its subcohorts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from casecohort_lib.simulation import scenarios
from casecohort_lib.simulation.scenarios import YEARS, Scenario
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets

PARAMETERS = ("beta1", "beta2", "beta3", "log_risk_a", "log_risk_b", "log_risk_c")
BETA = np.array(scenarios.BETA)
PROFILES = np.array([[-1, 1, -0.6], [1, -1, 0.6], [1, 1, 0.6]])
INTERVAL = (0.0, 8.0)
PROXY_NOISE = 0.75
ENTRY_YEARS = 5
DROPOUT_HAZARD = -math.log(0.98) / YEARS  # the paper prints its inverse


@dataclass(frozen=True)
class SimulatedPeople:
    """All that is drawn for each subject, before any baseline hazard is chosen."""

    covariates: Floats  # (cohort, 3)
    proxies: Floats  # (cohort, 3)
    stratum: Ints
    tolerance: Floats  # the cumulative baseline hazard at which the subject fails
    censoring: Floats  # years from entry

    @classmethod
    def draw(cls, size: int, random: Generator, x1_noise: float = PROXY_NOISE) -> "SimulatedPeople":
        """Draw `size` people. `x1_noise` is the standard deviation of the error in X1's proxy."""
        x1 = random.standard_normal(size)
        band = np.add(x1 >= scenarios.X1_CUTS[0], x1 >= scenarios.X1_CUTS[1], dtype=np.intp)
        below = np.cumsum(scenarios.X2_SHARES, axis=1).T
        lot = random.random(size)
        x2 = np.add(lot >= below[0][band], lot >= below[1][band], dtype=np.intp)
        x3 = scenarios.ALPHA[0] * x1 + scenarios.ALPHA[1] * x2 + random.standard_normal(size)
        covariates = np.array([x1, x2, x3]).T

        # A tenth are misread as each other level. The paper's first band, [0, 0.2), is a misprint.
        slip = random.random(size)
        proxies = [
            x1 + x1_noise * random.standard_normal(size),
            np.take([0, 1, 2, 0, 1], x2 + 2 * (slip < 0.1) + (slip > 0.9)),
            x3 + PROXY_NOISE * random.standard_normal(size),
        ]
        stratum = np.take(scenarios.STRATUM, 3 * (x1 >= 0) + x2)
        tolerance = random.standard_exponential(size) / np.exp(covariates @ BETA)
        closing = YEARS - ENTRY_YEARS * random.random(size)
        censoring = np.minimum(closing, random.standard_exponential(size) / DROPOUT_HAZARD)
        return cls(covariates, np.array(proxies).T, stratum, tolerance, censoring)


@dataclass(frozen=True)
class SimulatedCohort:
    """People followed up, with the truth about the risks that are to be estimated."""

    people: SimulatedPeople
    follow_up: FollowUp
    true_hazard: Floats  # the cumulative baseline hazard over the interval, for each profile
    interval: tuple[float, float] = INTERVAL
    profile_stratum: tuple[int, int, int] = (0, 0, 0)  # the baseline stratum of each profile

    @classmethod
    def on_study_time(cls, people: SimulatedPeople, scenario: Scenario) -> "SimulatedCohort":
        """Follow the people from time 0, under the scenario's constant baseline hazard."""
        failure = people.tolerance / scenario.baseline_hazard
        follow_up = FollowUp(np.minimum(failure, people.censoring), failure <= people.censoring)
        return cls(people, follow_up, np.full(3, scenario.baseline_hazard * INTERVAL[1]))

    @cached_property
    def risk_sets(self) -> RiskSets:
        """The whole cohort's risk sets, found once for all its analyses."""
        return RiskSets.of(self.follow_up)

    @property
    def truth(self) -> Floats:
        """The true value of each of the `PARAMETERS`."""
        risks = -np.expm1(-self.true_hazard * np.exp(PROFILES @ BETA))
        return np.concatenate([BETA, np.log(risks)])


@dataclass(frozen=True)
class Subcohort:
    """Who was drawn, and each person's sampling stratum."""

    member: Bools
    stratum: Ints
    strata: int

    @classmethod
    def stratified(
        cls, people: SimulatedPeople, scenario: Scenario, random: Generator
    ) -> "Subcohort":
        """Draw the scenario's number of members from each stratum, without replacement."""
        return cls._draw(people.stratum, scenario.subcohort_sizes, random)

    @classmethod
    def unstratified(
        cls, people: SimulatedPeople, scenario: Scenario, random: Generator
    ) -> "Subcohort":
        """Draw as many members in all, from the cohort as a whole."""
        return cls._draw(np.zeros_like(people.stratum), (sum(scenario.subcohort_sizes),), random)

    @classmethod
    def _draw(cls, stratum: Ints, sizes: tuple[int, ...], random: Generator) -> "Subcohort":
        member = np.zeros(len(stratum), dtype=bool)
        for which, size in enumerate(sizes):
            rows = np.flatnonzero(stratum == which)
            member[random.choice(rows, min(size, len(rows)), replace=False, shuffle=False)] = True
        return cls(member, stratum, len(sizes))
