"""Whatever befalls a run, the last complete results can be had, and the next run recovers."""

import multiprocessing
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from casecohort_lib.audit.files import digest
from casecohort_lib.audit.stored import StoredResults
from tests.workflow import faults
from tests.workflow.faults import during
from tests.workflow.harness import CALIBRATION, STAGES, Study, cohort

KEPT = "still those of the last complete run"


def release(study: Study) -> Study:
    """A new release of the data."""
    study.write_data(cohort(seed=2))
    return study


def assert_readable(study: Study, files: dict[str, str | None]) -> None:
    """`predict`, `diff` and `export` read through StoredResults."""
    stored = StoredResults(study.results)
    assert stored.manifest["artifacts"].items() <= files.items()
    for name in stored.manifest["artifacts"]:
        if name.endswith(".parquet"):
            stored.table(name.removesuffix(".parquet"))


def test_a_table_that_breaks_its_schema_ends_the_run(study: Study, finished: Study, run) -> None:
    release(study)
    run(fault=faults.infinite_weights).refused(1, "'missing_strata' breaks its schema", "'weight'")
    assert_readable(study, finished.files())


def test_a_kill_at_each_stage_in_turn(study: Study, finished: Study) -> None:
    release(study).configure(calibration=CALIBRATION)
    calibration = ["impute", "auxiliaries", "calibrate"]
    steps = [*STAGES[:2], *calibration, *STAGES[2:], "collect", "report", "publish"]
    done: set[str] = set()
    for turn, step in enumerate(steps):
        # Snakemake picks its own order among steps that do not depend on each other.
        if step in {job.split("/")[-1] for job in done}:
            continue
        run = (study.run, study.snakemake)[turn % 2]
        outcome = run(fault=during(step, faults.kill))
        assert outcome.status == -signal.SIGKILL, outcome.output
        assert not outcome.computed & done
        done |= outcome.computed
        assert_readable(study, finished.files())
        assert study.history() == ["0001"]
        kept = digest(study.results / "history/0001/estimates.csv")
        assert kept == finished.files()["estimates.csv"]
    (study.path / "people.csv").write_text("x,z\n0,0\n")
    study.casecohort("predict", "results", "people.csv", "--output", "risks.csv").done()
    assert not study.run().done().computed
    study.verify().done()
    afresh = Study(study.path, "afresh")
    afresh.run("--results", "afresh").done()
    assert study.files() == afresh.files() and study.history() == ["0001"]
    assert not study.snakemake().done().computed


def test_kills_while_publishing(study: Study, finished: Study) -> None:
    study.configure(analyses={"renamed": {}})
    moments = [
        ("os.rename", "results/estimates.csv"),
        ("os.rename", "results/manifest.json"),
        ("os.rename", "published.json"),
    ]
    for moment in moments:
        outcome = study.run(fault=during("publish", partial(faults.kill_before, *moment)))
        assert outcome.status == -signal.SIGKILL, outcome.output
        is_new = moment == moments[-1]
        assert_readable(study, study.files() if is_new else finished.files())
    outcome = study.run(fault=partial(faults.kill_before, "os.remove", "main/flow.parquet"))
    assert outcome.status == -signal.SIGKILL, outcome.output
    assert not study.snakemake().done().started
    assert not (study.results / "main").exists() and study.history() == ["0001"]
    study.verify().done()


def test_a_file_made_after_a_kill_at_a_claimed_name_is_kept(tmp_path: Path) -> None:
    study = Study.new(tmp_path)
    assert study.run(fault=during("validate", faults.kill)).status == -signal.SIGKILL
    (study.results / "report.html").write_text("mine")
    meanwhile = partial(faults.rewrite, study.results / "estimates.csv", b"mine too")
    assert "set-aside/report-1.html" in study.run(fault=during("fit", meanwhile)).done().output
    assert (study.results / "history/set-aside/report-1.html").read_text() == "mine"
    assert (study.results / "history/set-aside/estimates-1.csv").read_text() == "mine too"


def test_bad_data(study: Study, run, finished: Study) -> None:
    study.write_data(cohort().assign(time="soon"))
    outcome = run()
    assert outcome.status == 2 and "error: cohort.csv: column 'time'" in outcome.output
    assert "Traceback" not in outcome.output
    assert study.files() == finished.files() and not study.history()
    study.write_data(cohort())
    study.verify().done()
    assert not run().done().computed


def test_ctrl_c(study: Study, run, finished: Study, expected: dict) -> None:
    release(study)
    outcome = run(fault=during("fit", faults.interrupt))
    assert outcome.status == 1, outcome.output
    if run == study.run:
        outcome.refused(1, "The run was interrupted", KEPT)
    assert study.files() == finished.files() and not study.history()
    assert "main/weigh" not in run().done().computed
    assert study.files() == expected


def test_a_full_disk(study: Study, finished: Study, expected: dict) -> None:
    release(study)
    study.run(fault=faults.fill_disk).refused(1, "No space left on device")
    study.run(fault=during("fit", faults.fill_disk)).refused(1, "No space left on device", KEPT)
    assert study.files() == finished.files()
    outcome = study.snakemake(fault=during("publish", faults.fill_disk))
    assert outcome.status == 1 and "No space left on device" in outcome.output
    assert_readable(study, finished.files())
    study.run().done()
    assert study.files() == expected and study.history() == ["0001"]


def test_a_run_that_a_profile_cuts_short_shows_no_numbers(study: Study, finished: Study) -> None:
    (study.path / "short.yaml").write_text("until: [weigh]\n")
    outcome = release(study).run("--profile", "short.yaml").refused(1, "out of date", KEPT)
    assert "hazard ratio" not in outcome.output and study.files() == finished.files()


def test_a_bug_gives_one_line_and_the_place_of_its_traceback(study: Study) -> None:
    log = "results/.casecohort/logs/main/fit.log"
    outcome = release(study).run(fault=during("fit", faults.bug))
    outcome.refused(1, "main/fit failed unexpectedly (ZeroDivisionError)", log, KEPT)
    assert "a private detail" in (study.path / log).read_text()


def test_a_second_run_is_refused_and_one_elsewhere_is_not(study: Study, run, expected) -> None:
    ours, theirs = multiprocessing.Pipe()
    release(study)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(run, fault=during("fit", partial(faults.pause, theirs)))
        try:
            assert ours.poll(300)
            study.run().refused(2, "another run is using this results folder")
            study.snakemake().refused(2, "another run is using this results folder")
            other = Study(study.path, "other")
            other.snakemake("--config", "results=other").done()
        finally:
            ours.send("go on")
    first.result().done()
    assert study.files() == other.files() == expected


def test_data_that_changes_during_a_run(study: Study, finished: Study, expected: dict) -> None:
    data = release(study).path / "cohort.csv"
    content, other = data.read_bytes(), (finished.path / "cohort.csv").read_bytes()
    there_and_back = partial(faults.rewrite, data, other, content)
    study.run(fault=during("validate", there_and_back)).refused(2, "cohort.csv changed while")
    later = partial(faults.rewrite, data, other + b"\n")
    outcome = study.snakemake(fault=during("fit", later))
    assert outcome.status == 2 and "changed during the run (the data in cohort" in outcome.output
    assert study.files() == finished.files()
    release(study).run().done()
    assert study.files() == expected


def test_a_table_that_changes_as_it_is_read_is_not_remembered(
    study: Study, finished: Study
) -> None:
    table = "main/design_weights.parquet"
    study.configure(ties="efron")
    weights = (finished.results / table).read_bytes()
    other = partial(faults.rewrite, study.results / table, weights + weights)
    study.run(fault=during("fit", other)).refused(2, f"{table} changed while being read")
    assert "main/fit" in study.run().done().computed


def test_code_that_changes_during_a_run(study: Study, finished: Study, tmp_path: Path) -> None:
    (package := tmp_path / "package").mkdir()
    edit = partial(faults.rewrite, package / "cox.py", b"new")
    fault = faults.together(partial(faults.code_in, package), during("weigh", edit))
    study.run(fault=fault).refused(1, "casecohort's own code changed while it was running", KEPT)
    assert study.files() == finished.files()
