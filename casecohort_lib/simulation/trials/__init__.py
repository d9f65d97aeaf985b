"""Studies of what the paper lacks. Each gives `analyze` a file and a config, as a user would."""

from collections.abc import Iterable

from numpy.random import Generator

from casecohort_lib.simulation.scenarios import Scenario
from casecohort_lib.simulation.tally import Tally, TrialOutcome
from casecohort_lib.simulation.trials import coverage, guards, sparse
from casecohort_lib.simulation.trials.files import Files
from casecohort_lib.study.schemas import unchecked

STUDIES = {
    "designs": coverage.designs,
    "risks": coverage.risks,
    "time": coverage.time,
    "tests": coverage.tests,
    "guards": guards.guards,
    "scans": guards.scans,
    "thin": sparse.thin,
    "small": sparse.small,
}


def run_trials(scenario: Scenario, streams: Iterable[Generator]) -> Tally:
    """A replicate for each random stream. Only the first has its tables checked, for speed."""

    def replicate(stream: Generator) -> list[TrialOutcome]:
        return [trial.run() for trial in STUDIES[scenario.study](Files(scenario, stream))]

    first, *later = streams
    outcomes = [replicate(first)]
    with unchecked():
        outcomes += map(replicate, later)
    return Tally.of(outcomes)
