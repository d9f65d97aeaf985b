"""The paper's people, as the files of studies that sampled them in different ways."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

from casecohort_lib.simulation.extensions import CENTRE_CUTS, ENTRY_AGES
from casecohort_lib.simulation.population import BETA, SimulatedPeople, Subcohort
from casecohort_lib.simulation.scenarios import Scenario
from casecohort_lib.stats.arrays import Bools, Floats

DEATH_BETA = np.array([BETA[0], 0.1, 0.3])
DEATH_RATIO = 6  # of death's baseline hazard to the outcome's
ASSAYED = ["x1", "x2", "x3"]
CALIPER = 5  # years of age
COPIES = 3


class Files:
    """One replicate. Every frame has a row for each person, unless its method says otherwise."""

    def __init__(self, scenario: Scenario, random: Generator, beta: Floats = BETA) -> None:
        """With other log hazard ratios than the paper's, the mean hazard stays as it is."""
        self.scenario = scenario
        self.random = random
        self.size = scenario.n
        self.people = people = SimulatedPeople.draw(scenario.n, random)
        self.failure = people.tolerance / scenario.baseline_hazard
        if beta is not BETA:
            usual, wanted = np.exp(people.covariates @ BETA), np.exp(people.covariates @ beta)
            self.failure *= (usual / usual.mean()) / (wanted / wanted.mean())
        self.member = Subcohort.stratified(people, scenario, random).member
        self._columns = {
            "id": np.arange(self.size),
            **dict(zip(ASSAYED, people.covariates.T, strict=True)),
            **dict(zip(["proxy1", "proxy2", "proxy3"], people.proxies.T, strict=True)),
            "stratum": people.stratum,
            "centre": np.searchsorted(CENTRE_CUTS, people.proxies[:, 2]),
            "age": random.uniform(*ENTRY_AGES, self.size),
            "subcohort": self.member,
        }
        self.cohort = self.followed(self.failure, people.censoring)
        self.case: Bools = self.cohort["case"].to_numpy()
        self.sampled = self.member | self.case
        self.case_cohort = measured(self.cohort)

    def followed(self, failure: Floats, censoring: Floats) -> pd.DataFrame:
        """The cohort, with follow-up that ends at the earlier of these two times."""
        outcome = {"years": np.minimum(failure, censoring), "case": failure <= censoring}
        return pd.DataFrame(self._columns | outcome)

    def toss(self, chance: Floats | float) -> Bools:
        """Mark each person independently, with this chance."""
        return self.random.random(self.size) < chance

    @property
    def stratum_sizes(self) -> dict[int, int]:
        """The number of people in each sampling stratum, as `cohort_size` takes it."""
        return dict(enumerate(np.bincount(self.people.stratum).tolist()))

    @cached_property
    def mortal(self) -> pd.DataFrame:
        """The cohort, with deaths that end follow-up."""
        ratio = DEATH_RATIO * np.exp(self.people.covariates @ DEATH_BETA)
        death = self.random.exponential(1 / (self.scenario.baseline_hazard * ratio))
        frame = self.followed(self.failure, np.minimum(death, self.people.censoring))
        return frame.assign(died=frame["years"] == death)

    @property
    def with_deaths(self) -> pd.DataFrame:
        """The same, with covariates for the subcohort, the cases and all who died."""
        who = self.mortal[["subcohort", "case", "died"]].to_numpy().any(axis=1)
        return measured(self.mortal, np.asarray(who))

    def changing(self, when: Floats | float, log_ratio: Floats) -> pd.DataFrame:
        """The cohort, if each person's hazard changes by this ratio at this time."""
        failure = np.minimum(self.failure, when)
        failure += (self.failure - failure) / np.exp(log_ratio)
        return self.followed(failure, self.people.censoring)

    def episodes(self) -> pd.DataFrame:
        """X3 takes a step at a time of the person's own. Those still followed get a second row."""
        when = self.random.uniform(1, 6, self.size)
        step = self.random.normal(0, 0.7, self.size)
        frame = measured(self.changing(when, BETA[2] * step))
        later = frame["years"] > when
        first = frame.assign(
            start=0.0, years=np.minimum(frame["years"], when), case=frame["case"] & ~later
        )
        second = frame.assign(start=when, x3=frame["x3"] + step)[later]
        return pd.concat([first, second], ignore_index=True)

    def nested(self, matched: bool, controls: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Controls for each case, if matched by centre and age: the cohort, and the sets."""
        years, centre, age = (self.cohort[name].to_numpy() for name in ("years", "centre", "age"))
        sets = []
        for case in np.flatnonzero(self.case):
            eligible = years >= years[case]
            if matched:
                eligible &= (centre == centre[case]) & (np.abs(age - age[case]) <= CALIPER)
            eligible[case] = False
            pool = np.flatnonzero(eligible)
            sets.append([case, *self.random.choice(pool, min(controls, len(pool)), replace=False)])
        rows = np.concatenate(sets)
        own_case = np.repeat([each[0] for each in sets], [len(each) for each in sets])
        return (
            measured(self.cohort, np.isin(np.arange(self.size), rows)),
            self.cohort.iloc[rows].assign(set=own_case, case=rows == own_case),
        )

    def imputed(self, kept: Bools) -> pd.DataFrame:
        """Stacked copies of the sample, with X3 drawn from a Bayesian linear regression."""
        sample, kept = self.cohort[self.sampled], kept[self.sampled]
        predictors = sample[["x1", "x2", "proxy3", "case", "years"]].assign(one=1).to_numpy(float)
        known, x3 = predictors[kept], sample["x3"].to_numpy()
        inverse = np.linalg.inv(known.T @ known)
        fit = inverse @ known.T @ x3[kept]
        squares = ((x3[kept] - known @ fit) ** 2).sum()
        df = len(known) - len(fit)
        copies = []
        for copy in range(1, COPIES + 1):
            variance = squares / self.random.chisquare(df)
            slopes = self.random.multivariate_normal(fit, variance * inverse, method="cholesky")
            drawn = self.random.normal(predictors @ slopes, variance**0.5)
            copies.append(sample.assign(copy=copy, x3=np.where(kept, x3, drawn)))
        return pd.concat(copies, ignore_index=True)


def measured(cohort: pd.DataFrame, who: Bools | None = None) -> pd.DataFrame:
    """With covariates for these people alone: by default, the subcohort and the cases."""
    who = cohort["subcohort"].to_numpy() | cohort["case"].to_numpy() if who is None else who
    return cohort.assign(measured=who, **{x: np.where(who, cohort[x], np.nan) for x in ASSAYED})


def weighted(cohort: pd.DataFrame, who: Bools) -> pd.DataFrame:
    """These people's rows alone, each weighted n/m in its cell of stratum and case status."""
    cell = 2 * cohort["stratum"].to_numpy() + cohort["case"].to_numpy()
    return cohort[who].assign(
        weight=np.bincount(cell)[cell[who]] / np.bincount(cell[who])[cell[who]]
    )
