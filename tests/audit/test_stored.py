"""Results of each format version must stay readable. stored/make.py says how they were made."""

import json
from collections.abc import Hashable
from pathlib import Path

import pandas as pd
import pytest

from casecohort_lib.audit import parquet
from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.software import FORMAT_VERSION
from casecohort_lib.audit.stored import StoredResults
from casecohort_lib.consortium.bundle_file import read_bundle
from casecohort_lib.errors import InputError
from casecohort_lib.study.markers import Markers
from casecohort_lib.study.tables import Table
from tests.consortium.sites import pooled
from tests.workflow.harness import Study

PREDICT = ["predict", "results", "people.csv", "--output", "again.csv", "--analysis=main"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_result_opens(version: int, tmp_path: Path) -> None:
    study = Study(Path(__file__).parent / "stored" / f"format-{version}").copy(tmp_path / "study")
    said = study.casecohort("verify", "results", "--recompute").done().output
    assert "every file is as the manifest records it" in said and "Recomputed with" in said
    assert "main log_hr x: " in study.casecohort("diff").done().output
    study.casecohort(*PREDICT).done()
    then, now = (pd.read_csv(study.path / name) for name in ("risks.csv", "again.csv"))
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-9, atol=0)
    study.casecohort("export", "results", "--site", "one", "--output", "one.json").done()
    shared = pooled(read_bundle(study.path / "one.json")).tables["estimates"]
    own = pd.read_parquet(study.results / "estimates.parquet").query("analysis == 'main'")
    assert list(shared["estimate"]) == list(own["estimate"])
    before = records_in(study)
    study.casecohort("run").done()
    study.casecohort("verify", "results").done()
    after = records_in(study)
    assert before and all(set(before[place]) <= set(after[place]) for place in before)


def records_in(study: Study) -> dict[tuple[str, str], list[Hashable]]:
    """By table and column, all that `predict` and `export` read beyond the rows themselves."""
    stored, found = StoredResults(study.results), {}
    for analysis in stored.analyses:
        for name in ("coefficients", "estimates", "tests", "scan/fits-1"):
            if stored.has(path := f"{analysis}/{name}"):
                table = stored.table(path)
                assert "term" in table.records
                for column, records in table.records.items():
                    assert list(map(str, records)) == list(table.frame[column])
                    found[path, column] = list(records)
        if stored.has(path := f"{analysis}/scan/markers-1"):
            found[path, "of_everyone"] = [stored.table(path).about(Markers).of_everyone]
    return found


def test_verify_names_the_correction_to_efrons_risks(tmp_path: Path) -> None:
    study = Study(Path(__file__).parent / "stored" / "format-1").copy(tmp_path / "study")
    assert "efron" not in study.casecohort("verify", "results").done().output
    manifest = json.loads((path := study.results / "manifest.json").read_bytes())
    del manifest["checksum"]
    manifest["config"]["analyses"]["main"]["ties"] = "efron"
    path.write_text(json.dumps({**manifest, "checksum": fingerprint(manifest)}))
    assert "has been corrected" in study.casecohort("verify", "results").done().output


def test_results_and_bundles_that_a_correction_touches_are_named(tmp_path: Path) -> None:
    """Release 0.2.0 made the folder from synthetic data. It labels sex 2 as 'sex: 0'."""
    study = Study(Path(__file__).parent / "stored" / "swapped-levels").copy(tmp_path / "study")
    cause = "could show one level under another's name"
    assert cause in study.casecohort("verify", "results").done().output
    study.casecohort("verify", "results", "--recompute").refused(1, "differ when recomputed", cause)
    assert any(cause in each for each in pooled(read_bundle(study.path / "bundle.json")).warnings)
    study.casecohort("run").done()
    assert cause not in study.casecohort("verify", "results", "--recompute").done().output


def test_a_newer_manifest_is_refused_by_every_command(stored: Study) -> None:
    path = stored.results / "manifest.json"
    newer = {**json.loads(path.read_bytes()), "format_version": FORMAT_VERSION + 1}
    path.write_text(json.dumps(newer))
    before = stored.files()
    for command in (["verify", "results"], ["diff"], PREDICT, ["run"]):
        stored.casecohort(*command).refused(2, f"format version {FORMAT_VERSION + 1}", "Upgrade")
    stored.snakemake().refused(2, "Upgrade")
    assert stored.files() == before


def test_a_newer_table_is_refused(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(parquet, "FORMAT_VERSION", FORMAT_VERSION + 1)
    parquet.write_table(Table.of({"a": [1.0]}), tmp_path / "table.parquet")
    with pytest.raises(InputError, match="Upgrade casecohort"):
        parquet.read_table(tmp_path / "table.parquet")
