"""`export` and `pool` on the results of real runs."""

import contextlib
import shutil
from pathlib import Path

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

from casecohort_lib import analyze
from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.audit.store import Store
from casecohort_lib.cli import app
from casecohort_lib.cli.diff import diff
from casecohort_lib.cli.export import export
from casecohort_lib.cli.pool import pool
from casecohort_lib.cli.predict import predict
from casecohort_lib.cli.run import run
from casecohort_lib.cli.verify import verify
from casecohort_lib.consortium.bundle_file import bundle_bytes
from casecohort_lib.errors import CaseCohortError, InputError
from tests.consortium.sites import KEYS, SITES, bundle, joined, people

RISK = {"intervals": [[0, 5]], "profiles": {"typical": {"x": 0, "grade": "mid"}}}
STUDY = {**KEYS, "by": "centre", "risk": RISK, "pooling": {"hartung_knapp": True}}
BUNDLES = [f"{site}.json" for site in SITES]


@pytest.fixture(scope="module")
def exported(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("sites")
    for site in SITES:
        (folder / "study.yaml").write_text(yaml.safe_dump(STUDY))
        people(site).to_parquet(data := folder / f"{site}.parquet")
        with contextlib.chdir(folder):
            run("study.yaml", str(data), site, cores=1)
            export(site, site, f"{site}.json")
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(exported: Path, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    shutil.copytree(exported, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_three_sites_give_the_numbers_of_by_on_their_joined_data() -> None:
    done = CliRunner().invoke(app, ["pool", *BUNDLES, "--results", "pooled"])
    assert done.exit_code == 0, done.exception
    assert "grade: mid vs low" in done.stdout
    expected = analyze(joined(), **STUDY)
    for name in ("estimates", "pooled"):
        found = pd.read_parquet(f"pooled/{name}.parquet")
        pd.testing.assert_frame_equal(found, expected.table(name), rtol=1e-10, atol=1e-14)
        text = pd.read_csv(f"pooled/{name}.csv")
        assert list(text["estimate"]) == list(found["estimate"])
    assert Path("pooled/report.html").is_file()


def test_pooled_results_verify_and_those_replaced_are_kept(
    capsys: pytest.CaptureFixture[str],
) -> None:
    pool(BUNDLES[:2], "pooled")
    pool(BUNDLES[1::-1], "pooled")
    assert not Path("pooled/history").exists()
    before = Path("pooled/pooled.csv").read_bytes()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="disk is full"):
        place = Store.place

        def failing(store: Store, sha256: str, name: str) -> None:
            if name == "summary.txt":
                patch.undo()
                raise OSError("the disk is full")
            place(store, sha256, name)

        patch.setattr(Store, "place", failing)
        pool(BUNDLES, "pooled")
    assert Path("pooled/pooled.csv").read_bytes() == before

    pool(BUNDLES, "pooled")
    assert [path.read_bytes() for path in Path("pooled/history").glob("*/pooled.csv")] == [before]
    assert before not in (
        p.read_bytes() for p in Path("pooled/.casecohort").rglob("*") if p.is_file()
    )
    capsys.readouterr()
    verify("pooled")
    diff("pooled")
    said = capsys.readouterr().out
    assert "every file is as" in said and "west.json: added" in said and "main x fixed: " in said
    with pytest.raises(InputError, match="was pooled from bundles"):
        export("pooled", "all", "all.json")
    with pytest.raises(InputError, match="was pooled from bundles"):
        predict("pooled", "east.parquet", "risks.csv")
    Path("west.json").write_text("{}")
    with pytest.raises(CaseCohortError, match=r"west\.json was changed"):
        verify("pooled")


def test_curves_are_written_and_verify() -> None:
    for site in SITES:
        shared = bundle(site, formula="rcs(age, knots=[45, 55, 65])", categorical={})
        Path(f"{site}.json").write_bytes(bundle_bytes(shared))
    pool(BUNDLES, "pooled")
    verify("pooled")
    curve = pd.read_csv("pooled/pooled_curves.csv")
    assert set(curve["analysis"]) == {"main"} and set(curve["groups"]) == {3}


def test_scans_curves_and_labels_reach_the_pooled_results() -> None:
    further = {
        **KEYS,
        "labels": {"x": "Serum marker", "grade": {"levels": {"mid": "Moderate"}}},
        "analyses": {
            "markers": {"formula": "exposure + grade", "scan": {"columns": "age", "batches": 1}},
            "curve": {
                "formula": "x + grade + rcs(age, knots=[45, 55, 65])",
                "subgroups": {"term": "x", "by": "sex"},
                "competing": {"death": {"status": "died"}},
            },
        },
    }
    Path("further.yaml").write_text(yaml.safe_dump(further))
    for site in SITES[:2]:
        run("further.yaml", f"{site}.parquet", f"{site}2", cores=1)
        export(f"{site}2", site, f"{site}2.json")
    pool(["east2.json", "north2.json"], "pooled")
    verify("pooled")
    own = [pd.read_csv(f"{site}2/scan.csv")["estimate"][0] for site in SITES[:2]]
    assert list(pd.read_csv("pooled/scan.csv")["estimate"]) == own
    assert set(pd.read_parquet("pooled/pooled_curves.parquet")["groups"]) == {2}
    page = Path("pooled/report.html").read_text()
    assert "Serum marker" in page and "Moderate" in page


def test_a_bundle_names_no_path(exported: Path) -> None:
    text = Path("east.json").read_text()
    assert exported.name not in text and "parquet" not in text


def test_export_refuses() -> None:
    with pytest.raises(InputError, match="exists already"):
        export("east", "east", "north.json")
    with pytest.raises(InputError, match="cannot name a site"):
        export("east", "a/b", "new.json")
    with pytest.raises(InputError, match="lies inside east"):
        export("east", "east", "east/new.json")
    Path("east/estimates.csv").write_text("edited")
    with pytest.raises(
        CaseCohortError, match=r"(?s)fails verification.*estimates\.csv was changed"
    ):
        export("east", "east", "new.json")
    assert not Path("new.json").exists()


def test_pool_refuses_and_writes_nothing() -> None:
    export("east", "orient", "orient.json")
    for bundles, message in [
        (["east.json", "east.json"], "'east' is given twice"),
        (["east.json", "orient.json"], "'east' and 'orient' have the same data"),
        (["east.json", "north", "none.json"], r"(?s)none\.json: cannot read.*north: cannot read"),
    ]:
        with pytest.raises(InputError, match=message):
            pool(bundles, "pooled")
    assert not Path("pooled").exists()


def test_pool_leaves_other_peoples_folders_alone() -> None:
    with pytest.raises(InputError, match="east holds a study's own run"):
        pool(BUNDLES, "east")
    Path("mine").mkdir()
    Path("mine/pooled.csv").write_text("mine")
    with pytest.raises(InputError, match=r"did not write 'pooled\.csv'"):
        pool(BUNDLES, "mine")
    (busy := ResultsFolder(Path("busy"))).lock()
    with pytest.raises(InputError, match="another run is using"):
        pool(BUNDLES, "busy")
    busy.unlock()


def test_an_edited_pooled_file_is_set_aside(capsys: pytest.CaptureFixture[str]) -> None:
    pool(BUNDLES, "pooled")
    Path("pooled/pooled.csv").write_text("my notes")
    pool(BUNDLES, "pooled")
    assert Path("pooled/history/set-aside/pooled-1.csv").read_text() == "my notes"
    assert "pooled.csv was not as casecohort wrote it" in capsys.readouterr().out
