from pathlib import Path

import pytest

from tests.workflow.harness import Study


@pytest.fixture
def stored(tmp_path: Path) -> Study:
    """A copy of the oldest stored result: two runs, the second on more of the cohort."""
    return Study(Path(__file__).parent / "stored" / "format-1").copy(tmp_path / "study")
