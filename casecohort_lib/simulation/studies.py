"""The paper's studies: each draws one cohort, and names the analyses to be made of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from casecohort_lib.simulation.analysis import SimulatedAnalysis
from casecohort_lib.simulation.population import SimulatedCohort, SimulatedPeople, Subcohort
from casecohort_lib.simulation.scenarios import Scenario
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.kinds import AuxiliaryMethod

WEAK_PROXY_NOISE = 1.2
KEPT = ((0.9, 0.8), (0.98, 0.9))
"""The chances that a non-case, and a case, keeps its covariates (Web Appendix I)."""


@dataclass(frozen=True)
class ComparedMethod:
    """An analysis, put off so that it can fail alone. It draws nothing: all is drawn before."""

    name: str
    cohort: SimulatedCohort
    analysis: Callable[[], SimulatedAnalysis]
    kept: tuple[float, float] | None = None
    naive: bool = False
    relative_to: str = "Cohort"  # the method, on the same data, that its efficiency is measured by


def main(scenario: Scenario, random: Generator) -> list[ComparedMethod]:
    """Section 7."""
    cohort, subcohorts = draw(scenario, random)
    methods = [
        ComparedMethod("Cohort", cohort, partial(SimulatedAnalysis.whole, cohort), relative_to="")
    ]
    for name, subcohort in subcohorts.items():
        sampled = cache(partial(SimulatedAnalysis.sampled, cohort, subcohort))
        methods.append(ComparedMethod(name, cohort, sampled))
        methods.append(ComparedMethod(f"{name}.Calib", cohort, partial(_calibrated, sampled)))
    return methods


def breslow(scenario: Scenario, random: Generator) -> list[ComparedMethod]:
    """Section 7 without Shin's auxiliary, which the printed tables seem to lack."""
    cohort, subcohorts = draw(scenario, random)
    methods = []
    for name, subcohort in subcohorts.items():
        sampled = cache(partial(SimulatedAnalysis.sampled, cohort, subcohort))
        calibrated = partial(_calibrated, sampled, "breslow")
        methods.append(ComparedMethod(name, cohort, sampled, relative_to=""))
        methods.append(ComparedMethod(f"{name}.Calib", cohort, calibrated, relative_to=name))
    return methods


def weak_proxy(scenario: Scenario, random: Generator) -> list[ComparedMethod]:
    """Web Appendix E.5."""
    people = SimulatedPeople.draw(scenario.n, random, WEAK_PROXY_NOISE)
    cohort = SimulatedCohort.on_study_time(people, scenario)
    subcohort = Subcohort.stratified(people, scenario, random)
    sampled = cache(partial(SimulatedAnalysis.sampled, cohort, subcohort))
    return [
        ComparedMethod("SCC", cohort, sampled, relative_to=""),
        ComparedMethod("SCC.Calib", cohort, partial(_calibrated, sampled), relative_to="SCC"),
    ]


def poststratified(scenario: Scenario, random: Generator) -> list[ComparedMethod]:
    """Web Appendix E.4."""
    cohort, subcohorts = draw(scenario, random)
    methods = []
    for name, subcohort in subcohorts.items():
        sampled = partial(SimulatedAnalysis.sampled, cohort, subcohort)
        recounted = partial(sampled, poststratified=True)
        methods.append(ComparedMethod(name, cohort, sampled, relative_to=""))
        methods.append(ComparedMethod(f"{name}.Poststrat", cohort, recounted, relative_to=name))
    return methods


def missing(scenario: Scenario, random: Generator) -> list[ComparedMethod]:
    """Web Appendix I. As there, the two settings of losses share their cohorts."""
    cohort, subcohorts = draw(scenario, random)
    whole = cache(partial(SimulatedAnalysis.whole, cohort))
    samples = {
        n: cache(partial(SimulatedAnalysis.sampled, cohort, s)) for n, s in subcohorts.items()
    }
    methods = []
    for setting in KEPT:
        chance = np.where(cohort.follow_up.case, setting[1], setting[0])
        kept = random.random(scenario.n) < chance
        methods.append(ComparedMethod("Cohort", cohort, whole, setting, relative_to=""))
        for name, sampled in samples.items():
            estimated = cache(partial(_estimated, sampled, kept))
            methods += [
                ComparedMethod(
                    f"{name}.True", cohort, partial(_known, sampled, kept, chance), setting
                ),
                ComparedMethod(f"{name}.Est", cohort, estimated, setting),
                ComparedMethod(f"{name}.Naive", cohort, estimated, setting, naive=True),
            ]
    return methods


def draw(scenario: Scenario, random: Generator) -> tuple[SimulatedCohort, dict[str, Subcohort]]:
    """The paper's cohort, with its stratified and its unstratified subcohort."""
    people = SimulatedPeople.draw(scenario.n, random)
    return SimulatedCohort.on_study_time(people, scenario), {
        "SCC": Subcohort.stratified(people, scenario, random),
        "USCC": Subcohort.unstratified(people, scenario, random),
    }


def _calibrated(
    sampled: Callable[[], SimulatedAnalysis], method: AuxiliaryMethod = "shin"
) -> SimulatedAnalysis:
    return sampled().calibrated(method)


def _known(
    sampled: Callable[[], SimulatedAnalysis], kept: Bools, chance: Floats
) -> SimulatedAnalysis:
    return sampled().with_known_losses(kept, chance)


def _estimated(sampled: Callable[[], SimulatedAnalysis], kept: Bools) -> SimulatedAnalysis:
    analysis = sampled()
    return analysis.with_estimated_losses(kept, analysis.cohort.follow_up.case.astype(np.intp))
