from pathlib import Path

import pytest

from tests.workflow.harness import Study, cohort


@pytest.fixture(scope="session")
def finished(tmp_path_factory: pytest.TempPathFactory) -> Study:
    """Run once, and never changed: tests work on copies."""
    study = Study.new(tmp_path_factory.mktemp("finished"))
    study.run().done()
    return study


@pytest.fixture(scope="session")
def expected(tmp_path_factory: pytest.TempPathFactory) -> dict[str, str | None]:
    """The results of a second release of the data, run afresh."""
    study = Study.new(tmp_path_factory.mktemp("expected"))
    study.write_data(cohort(seed=2))
    study.run().done()
    return study.files()


@pytest.fixture
def study(finished: Study, tmp_path: Path) -> Study:
    return finished.copy(tmp_path / "study")


@pytest.fixture(params=["run", "snakemake"])
def run(request: pytest.FixtureRequest, study: Study):
    """Each of the two ways to run the study."""
    return getattr(study, request.param)
