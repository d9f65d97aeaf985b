"""Makes the stored result of the current format version:  python -m tests.audit.stored.make

Run it once, when a format version is first released. Later releases must open the folder as it
is, so never make it again to mend a failing test. The data are synthetic.
"""

import shutil
import tempfile
from pathlib import Path

from casecohort_lib.audit.software import FORMAT_VERSION
from tests.workflow.harness import CALIBRATION, CASECOHORT, Study, cohort

ANALYSES = {
    "main": {},
    "groups": {
        "calibration": None,
        "risk": None,
        "by": "centre",
        "formula": "x",
        "contrasts": {"up": [{"x": 1}, {"x": 0}]},
        "subgroups": {"term": "x", "by": "z"},
    },
    "markers": {
        "calibration": None,
        "risk": None,
        "formula": "exposure",
        "scan": {"columns": "x", "batches": 1},
    },
}


def make(target: Path) -> None:
    if target.exists():
        raise SystemExit(f"{target} exists already.")
    with tempfile.TemporaryDirectory() as folder:
        # Two runs, so that there is a history. The first has one analysis, to keep it small.
        study = Study.new(Path(folder))
        for size, analyses in ((200, {"main": {}}), (240, ANALYSES)):
            study.configure(calibration=CALIBRATION, analyses=analyses)
            study.write_data(cohort().head(size))
            study.spawn(*CASECOHORT, "run").done()
        (study.path / "people.csv").write_text("x,z\n0,0\n1,1\n")
        predict = ["predict", "results", "people.csv", "--output", "risks.csv", "--analysis=main"]
        study.spawn(*CASECOHORT, *predict).done()
        # As a user would pass it on. The .gitignore would keep the tables out of this repository.
        left_out = shutil.ignore_patterns(".casecohort", "logs", ".gitignore")
        shutil.copytree(study.path, target, ignore=left_out)


if __name__ == "__main__":
    make(Path(__file__).parent / f"format-{FORMAT_VERSION}")
