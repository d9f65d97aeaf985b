"""Plain `snakemake`, with its own options, and the workflow as another's module."""

import re
import shutil
from pathlib import Path

import pandas as pd

from casecohort_lib.shipped import ROOT
from tests.workflow import faults
from tests.workflow.harness import STAGES, SUMMARIES, Study, cohort, jobs


def test_a_checkout_runs_its_default_config_and_no_key_leaks_from_it(tmp_path: Path) -> None:
    study = Study.new(tmp_path, confidence=0.9)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    for name in ("workflow", "profiles"):
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / "config").mkdir()
    (tmp_path / "config.yaml").rename(tmp_path / "config" / "config.yaml")
    study.bare_snakemake().done()
    assert "90% interval" in (study.results / "summary.txt").read_text()
    study.configure()
    study.bare_snakemake("--configfile", "config.yaml").done()
    assert "95% interval" in (study.results / "summary.txt").read_text()


def test_options_that_run_nothing_change_nothing(study: Study, finished: Study) -> None:
    study.configure(confidence=0.9)
    said = study.snakemake("--dry-run").done().output
    assert "main/variance: the setting 'confidence' changed" in said and "rule fit" not in said
    assert "digraph" in study.snakemake("--dag", "dot").done().output
    assert "results/main/estimates.parquet" in study.snakemake("--summary").done().output
    study.snakemake("--unlock").done()
    study.snakemake("--touch").done()
    assert study.files() == finished.files() and not study.history()
    assert "main/variance" in study.snakemake().done().computed  # --touch cannot bless stale files


def test_part_of_the_workflow(study: Study, finished: Study) -> None:
    study.write_data(cohort(seed=2))
    assert study.snakemake("--until", "weigh").done().computed == jobs("validate", "weigh")
    assert study.snakemake("results/main/coefficients.parquet").done().computed == jobs("fit")
    assert study.files()["estimates.csv"] == finished.files()["estimates.csv"]
    study.verify().refused(1, "main/coefficients.parquet was changed")
    assert study.run().done().computed == jobs(*STAGES[3:]) | SUMMARIES
    study.verify().done()


def test_forcing_and_overriding(study: Study, finished: Study) -> None:
    forced = ["--forcerun", "fit", "results/main/solvers.parquet"]
    assert study.snakemake(*forced).done().computed == jobs("fit", "diagnose")
    assert study.files() == finished.files() and not study.history()
    # A forced step must not hide a stale one further on.
    outcome = study.snakemake("--forcerun", "validate", "--config", "confidence=0.9").done()
    assert outcome.computed == jobs("validate", "variance", "curves") | SUMMARIES
    assert "90% interval" in (study.results / "summary.txt").read_text()


def test_a_bad_config_or_path_is_one_message(tmp_path: Path) -> None:
    study = Study.new(tmp_path, formla="x")
    study.snakemake().refused(2, "error: config.yaml: unknown key 'formla'")
    study.configure(data="absent.csv")
    study.snakemake().refused(2, "error: absent.csv: there is no such file")
    assert not study.results.exists()


def test_without_the_profile_a_job_has_its_own_process(study: Study) -> None:
    (study.path / "config.yaml").rename(study.path / "study.yaml")
    (study.path / "Snakefile").write_text(
        'from casecohort_lib import SNAKEFILE\nconfigfile: "study.yaml"\ninclude: SNAKEFILE\n'
    )
    outcome = study.bare_snakemake("results/main/cohort.parquet", "--config", "time=absent")
    assert outcome.status == 2 and "error: cohort.csv" in outcome.output, outcome.output
    study.verify().done()


def test_the_including_workflow_keeps_its_own_handlers(study: Study, finished: Study) -> None:
    (study.path / "Snakefile").write_text(
        'from casecohort_lib import SNAKEFILE\nconfigfile: "config.yaml"\ninclude: SNAKEFILE\n'
        'onsuccess:\n    print("their toast")\nonerror:\n    print("their alarm")\n'
    )
    study.configure(confidence=0.9)
    arguments = ["results", "--force-use-threads"]
    outcome = study.bare_snakemake(*arguments, fault=faults.during("variance", faults.bug))
    assert outcome.status == 1 and "their alarm" in outcome.output, outcome.output
    assert study.files() == finished.files()
    said = study.bare_snakemake(*arguments).done().output
    assert "their toast" in said and "their alarm" not in said


def test_the_documented_module(tmp_path: Path) -> None:
    page = (ROOT / "docs" / "reruns.md").read_text(encoding="utf-8")
    snakefile = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    (tmp_path / "Snakefile").write_text(snakefile)
    study = Study(tmp_path, "results/cox")

    def run(seed: int | None = None, **how):
        if seed is not None:
            cohort(seed=seed).to_csv(tmp_path / "export.csv", index=False)
        return study.bare_snakemake("--force-use-threads", **how)

    assert run(seed=1).done().computed == jobs(*STAGES) | SUMMARIES
    first = study.files()
    assert not run().done().started
    outcome = run(seed=2, fault=faults.during("fit", faults.bug))
    assert outcome.status == 1 and "error: main/fit failed unexpectedly" in outcome.output
    assert study.files() == first
    run().done()
    assert run(seed=3).done().computed == jobs(*STAGES) | SUMMARIES
    assert study.history() == ["0001", "0002"]
    study.verify().done()
    counts = pd.read_parquet(study.results / "counts.parquet")
    assert counts["cases"].sum() == cohort(seed=3)["status"].sum()

    (tmp_path / "Snakefile").write_text(
        snakefile.replace("    config:", '    prefix: "a"\n    config:')
    )
    run().refused(2, "The module takes no 'prefix'")
