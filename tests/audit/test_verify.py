"""The manifest, and `casecohort verify`."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

from casecohort_lib.audit.files import digest, fingerprint, json_bytes, stamp
from casecohort_lib.audit.parquet import read_table, write_table
from tests.workflow.harness import Study, cohort


def findings(study: Study, *arguments: str) -> set[str]:
    output = study.casecohort("verify", "results", *arguments).refused(1).output
    return {line.strip() for line in output.split("fails verification")[1].splitlines()[1:]}


def test_the_manifest_says_what_made_each_file(tmp_path: Path) -> None:
    study = Study.new(tmp_path, subcohort=None, formula="proxy", risk=None)
    study.run().done()
    manifest = json.loads((study.results / "manifest.json").read_bytes())
    data = hashlib.sha256((tmp_path / "cohort.csv").read_bytes()).hexdigest()
    assert manifest["inputs"] == {"cohort.csv": data}
    files = {n: sha for n, sha in study.files().items() if not n.endswith(("json", "gitignore"))}
    assert manifest["artifacts"] == files
    made: dict[str, str] = {}
    for step in manifest["steps"]:
        assert step["inputs"] or step["data"] == manifest["inputs"]
        assert step["inputs"].items() <= made.items()
        made |= step["outputs"]
    assert made == files
    assert manifest["config"]["analyses"]["main"]["ties"] == "breslow"
    assert {"python", "casecohort", "numpy", "scipy"} <= set(manifest["versions"])
    assert len(manifest["code_digest"]) == 64
    assert any("'strata' is skipped" in warning for warning in manifest["warnings"]["main"])


def test_each_wrong_file_is_named(stored: Study) -> None:
    for name in ("estimates.csv", "main/notes.txt", "history/0001/report.html", "history/0001/a"):
        (stored.results / name).write_text("edited")
    (stored.results / "main" / "influences.parquet").unlink()
    (stored.results / "link").symlink_to(stored.path)
    stored.write_data(cohort(seed=2))
    assert findings(stored) == {
        "estimates.csv was changed",
        "main/influences.parquet is missing",
        "main/notes.txt does not belong",
        "link does not belong",
        "history/0001/report.html was changed",
        "history/0001/a does not belong",
        "the input cohort.csv was changed since the run",
    }


def test_an_edited_manifest_is_named(stored: Study) -> None:
    path = stored.results / "manifest.json"
    path.write_text(path.read_text().replace("x + z", "x"))
    assert findings(stored) == {"manifest.json was changed"}
    stored.casecohort("verify", "absent").refused(2, "no such folder")


def test_reading_writes_nothing(stored: Study) -> None:
    """So a read-only folder will do. Permissions would not show it, since root ignores them."""

    def state() -> dict[Path, object]:
        paths = (stored.results, *stored.results.rglob("*"))
        return {path: (stamp(path), path.stat().st_mtime_ns) for path in paths}

    before = state()
    stored.verify().done()
    stored.casecohort("verify", "results/history/0001", "--data", "absent").refused(2, "--data")
    stored.casecohort("diff").done()
    stored.run("--dry-run").done()
    assert state() == before


def test_an_entry_of_history_verifies_alone(stored: Study) -> None:
    stored.write_data(cohort().head(200))
    said = stored.casecohort("verify", "results/history/0001").done().output
    # The release that made it has since been corrected. Nothing else is to be warned of.
    (warning,) = (line for line in said.splitlines() if "warning" in line)
    assert "may be touched by a later correction" in warning


def test_data_that_moved(stored: Study) -> None:
    shutil.move(stored.path / "cohort.csv", stored.path / "archived.csv")
    assert "cohort.csv is not to be found" in stored.verify().done().output
    stored.casecohort("verify", "results", "--recompute").refused(2, "say where it is with --data")
    stored.casecohort("verify", "results", "--recompute", "--data", "archived.csv").done()


@pytest.mark.parametrize(("error", "passes"), [(1e-8, True), (1e-4, False)])
def test_recomputing_finds_a_wrong_number(stored: Study, error: float, passes: bool) -> None:
    """As if an older release had computed it, with a manifest that is true to its files."""
    path = stored.results / "estimates.parquet"
    table = read_table(path)
    table.frame = table.frame.copy()
    table.frame.loc[0, "estimate"] *= 1 + error
    write_table(table, path)
    manifest = json.loads((stored.results / "manifest.json").read_bytes())
    del manifest["checksum"]
    manifest["artifacts"][path.name] = digest(path)
    manifest["versions"].update(scipy="1.0", casecohort="0.3.0")  # which no correction touches
    whole = {**manifest, "checksum": fingerprint(manifest)}
    (stored.results / "manifest.json").write_bytes(json_bytes(whole))
    if passes:
        said = stored.casecohort("verify", "results", "--recompute").done().output
        assert "other versions of the software: the numbers agree to a tolerance of 1e-06" in said
    else:
        assert findings(stored, "--recompute") == {
            "estimates.parquet, main log_hr x: estimate differs when recomputed"
        }


def test_files_that_are_open_in_word_or_libreoffice_hinder_nothing(stored: Study) -> None:
    names = ("~$tables.docx", ".~lock.estimates.csv#", "history/0001/~$timates.csv")
    locks = [stored.results / name for name in names]
    for lock in locks:
        lock.write_text("somebody")
    stored.verify().done()
    stored.casecohort("export", "results", "--site", "a", "--output", "a.json").done()
    stored.write_data(cohort(seed=5))
    assert stored.run().done().computed
    stored.verify().done()
    assert all(lock.exists() for lock in locks)
