"""The study of designs that the paper does not simulate, on the paper's people."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from casecohort_lib.simulation.analysis import SimulatedAnalysis
from casecohort_lib.simulation.population import INTERVAL, SimulatedCohort, SimulatedPeople
from casecohort_lib.simulation.scenarios import Scenario
from casecohort_lib.simulation.studies import KEPT, ComparedMethod, draw
from casecohort_lib.stats.arrays import Floats, Ints
from casecohort_lib.stats.risk_sets import FollowUp

# Centres are bands of X3's proxy, so an analysis that ignored them would be biased.
CENTRE_CUTS = (-0.9, 0.2)
CENTRE_KEPT = np.array([0.95, 0.8, 0.65])
CENTRE_HAZARD = np.array([0.7, 1.0, 1.5])

ENTRY_AGES = (40, 70)
AGEING = 0.08  # the yearly rise of the log hazard
TYPICAL_AGE = 62  # at which the baseline hazard is the scenario's
AGE_INTERVAL = (55.0, 70.0)


def extensions(scenario: Scenario, random: Generator) -> list[ComparedMethod]:
    """One replicate, with losses, baseline strata, age as time, ties and the older estimators."""
    cohort, subcohorts = draw(scenario, random)
    people, case = cohort.people, cohort.follow_up.case
    stratified, unstratified = subcohorts["SCC"], subcohorts["USCC"]
    centre = np.searchsorted(CENTRE_CUTS, people.proxies[:, 2])
    kept_by_status = random.random(scenario.n) < np.where(case, KEPT[0][1], KEPT[0][0])
    kept_by_centre = random.random(scenario.n) < CENTRE_KEPT[centre]
    chance = np.divide(scenario.subcohort_sizes, scenario.stratum_sizes)[people.stratum]
    tossed = replace(stratified, member=random.random(scenario.n) < chance)
    by_centre = _with_centres(people, scenario, centre)
    by_age = _on_age_scale(people, scenario, random.uniform(*ENTRY_AGES, scenario.n))
    yearly = _seen_yearly(cohort, scenario)

    plain = cache(lambda: SimulatedAnalysis.sampled(cohort, stratified))
    simple = partial(SimulatedAnalysis.sampled, cohort, unstratified)
    centres = partial(SimulatedAnalysis.sampled, by_centre, stratified)
    ages = partial(SimulatedAnalysis.sampled, by_age, stratified)
    tied = cache(lambda: SimulatedAnalysis.sampled(yearly, stratified))
    counted = cache(lambda: SimulatedAnalysis.sampled(cohort, tossed, bernoulli=True))
    as_fixed = partial(SimulatedAnalysis.sampled, cohort, tossed)

    def lost_by_status() -> SimulatedAnalysis:
        return plain().with_estimated_losses(kept_by_status, case.astype(np.intp))

    def known_chances() -> SimulatedAnalysis:
        analysis = counted()
        weight = np.where(case, 1, 1 / chance)[analysis.rows]
        return analysis.with_design(replace(analysis.sample.design, w2=weight))

    same_cohort = partial(ComparedMethod, relative_to="SCC")
    return [
        ComparedMethod("SCC", cohort, plain, relative_to=""),
        same_cohort("Lost.Calib", cohort, lambda: lost_by_status().calibrated()),
        same_cohort(
            "Lost.ByCentre", cohort, lambda: plain().with_estimated_losses(kept_by_centre, centre)
        ),
        ComparedMethod("BaselineStrata", by_centre, centres, relative_to=""),
        ComparedMethod("AgeScale", by_age, ages, relative_to=""),
        ComparedMethod("Ties.Breslow", yearly, tied, relative_to=""),
        ComparedMethod("Ties.Efron", yearly, lambda: tied().by(efron=True), relative_to=""),
        same_cohort("Bernoulli.Known", cohort, known_chances),
        same_cohort("Bernoulli.Counted", cohort, counted),
        ComparedMethod("Bernoulli.AsFixed", cohort, as_fixed, relative_to=""),
        same_cohort("Prentice", cohort, lambda: simple().by("prentice")),
        same_cohort("BorganI", cohort, lambda: plain().by("borgan_i")),
    ]


def _with_centres(people: SimulatedPeople, scenario: Scenario, centre: Ints) -> SimulatedCohort:
    """A baseline hazard for each centre, and one profile's risk in each."""
    hazard = scenario.baseline_hazard * CENTRE_HAZARD
    failure = people.tolerance / hazard[centre]
    exit_, case = np.minimum(failure, people.censoring), failure <= people.censoring
    follow_up = FollowUp(exit_, case, stratum=centre, strata=len(hazard))
    return SimulatedCohort(people, follow_up, hazard * INTERVAL[1], profile_stratum=(0, 1, 2))


def _on_age_scale(people: SimulatedPeople, scenario: Scenario, entry: Floats) -> SimulatedCohort:
    """Delayed entry, under Gompertz's hazard."""
    scale = scenario.baseline_hazard / AGEING * np.exp(-AGEING * TYPICAL_AGE)
    failure = np.log(np.exp(AGEING * entry) + people.tolerance / scale) / AGEING
    censoring = entry + people.censoring
    follow_up = FollowUp(np.minimum(failure, censoring), failure <= censoring, entry)
    start, end = scale * np.exp(AGEING * np.array(AGE_INTERVAL))
    return SimulatedCohort(people, follow_up, np.full(3, end - start), AGE_INTERVAL)


def _seen_yearly(cohort: SimulatedCohort, scenario: Scenario) -> SimulatedCohort:
    """Events are found, and follow-up ends, at yearly visits: ten event times in all."""
    failure = np.ceil(cohort.people.tolerance / scenario.baseline_hazard)
    last_visit = np.ceil(cohort.people.censoring)
    return replace(
        cohort, follow_up=FollowUp(np.minimum(failure, last_visit), failure <= last_visit)
    )
