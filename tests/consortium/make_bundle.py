"""Makes the stored bundle of the current format version:  python -m tests.consortium.make_bundle

Run it once, when a format version is first released. Later releases must pool the file as it is,
so never make it again to mend a failing test. The data are synthetic. Each format's bundle needs
a site of its own, or they could not be pooled with each other.
"""

import contextlib
import tempfile
from pathlib import Path

import yaml

from casecohort_lib.audit.software import FORMAT_VERSION
from casecohort_lib.cli.export import export
from casecohort_lib.cli.run import run
from tests.consortium.sites import KEYS, SITES, people

ANALYSES = {
    "main": {"contrasts": {"up": [{"x": 1}, {"x": 0}]}, "subgroups": {"term": "x", "by": "sex"}},
    "curve": {
        "formula": "rcs(age, knots=[45, 55, 65])",
        "categorical": None,
        "competing": {"death": {"status": "died", "formula": "sex"}},
        "reference": {"age": 50},
    },
    "markers": {
        "formula": "exposure",
        "categorical": None,
        "scan": {"columns": ["x", "age"], "per_sd": True, "batches": 1},
    },
}


def make(target: Path, site: str) -> None:
    if target.exists():
        raise SystemExit(f"{target} exists already.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        config = yaml.safe_dump({**KEYS, "analyses": ANALYSES}, sort_keys=False)
        Path("study.yaml").write_text(config)
        people(site).to_parquet("cohort.parquet")
        run("study.yaml", "cohort.parquet", "results", cores=1)
        export("results", site, str(target))


if __name__ == "__main__":
    folder = Path(__file__).resolve().parent
    make(folder / f"format-{FORMAT_VERSION}.json", site=SITES[FORMAT_VERSION - 1])
