"""Awkward paths, and results folders that hold the user's own files."""

import os
from pathlib import Path

import pytest

from tests.workflow.harness import Study

ODD = 'l\'étude "2" $HOME'


def test_a_folder_in_use(tmp_path: Path) -> None:
    study = Study.new(tmp_path, results=".")
    mine = ["notes.txt", "main/notes.txt", "history/2019/a.txt", "logs/a.log", "figures/a.svg"]
    for name in mine:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    study.snakemake().done()
    study.configure(results=".", analyses={"renamed": {}})
    study.run().done()
    assert all((tmp_path / name).read_text() == "mine" for name in mine)
    assert not list((tmp_path / "main").glob("*.parquet"))
    found = study.verify().refused(1).output.splitlines()[1:]
    assert {line.strip() for line in found} == {
        f"{name} does not belong" for name in (*mine, "config.yaml")
    }


@pytest.mark.parametrize(
    "name", ["estimates.csv", "manifest.json", "main/cohort.parquet", "main", "history", "logs"]
)
def test_a_file_in_the_way_is_refused(tmp_path: Path, name: str) -> None:
    study = Study.new(tmp_path)
    (study.results / name).parent.mkdir(parents=True)
    (study.results / name).write_text("mine")
    before = set(study.results.rglob("*"))
    study.run().refused(2, f"casecohort did not write {name!r}")
    if name == "estimates.csv":
        study.snakemake().refused(2, f"casecohort did not write {name!r}")
    assert set(study.results.rglob("*")) == before
    assert (study.results / name).read_text() == "mine"


def test_a_figure_in_the_way_is_refused(study: Study, finished: Study) -> None:
    """Its name is not known until the report is drawn."""
    (study.results / "figures" / "new.svg").write_text("mine")
    study.configure(analyses={"new": {}})
    study.run().refused(2, "did not write 'figures/new.svg'")
    (study.results / "figures" / "new.svg").unlink()
    assert study.files() == finished.files()


def test_links(study: Study, tmp_path: Path) -> None:
    study.results.rename(tmp_path / "on another disk")
    study.results.symlink_to(tmp_path / "on another disk")
    study.configure(confidence=0.9)
    study.snakemake().done()
    study.verify().done()
    (tmp_path / "outside").mkdir()
    (study.results / "linked").symlink_to(tmp_path / "outside")
    study.configure(analyses={"linked": {}})
    study.run().refused(2, "did not write 'linked'")
    assert not list((tmp_path / "outside").iterdir())


def test_a_result_is_not_replaced_while_it_is_the_data(study: Study, finished: Study) -> None:
    study.run("--data", "results/main/cohort.parquet").refused(2, "both the data and one of")
    assert study.files() == finished.files()


def test_awkward_names(tmp_path: Path) -> None:
    data, results = f"{ODD} {{0}}.csv", f"{ODD} [x]"
    analyses = {"Âge 40+ (v1.2)": {}}
    study = Study.new(tmp_path / f"{ODD} {{a}}", data=data, results=results, analyses=analyses)
    (study.path / "cohort.csv").rename(study.path / data)
    study.snakemake().done()
    study.verify().done()
    braces = Study(study.path, "{out} <here>")
    braces.run("--results", "{out} <here>").done()
    assert braces.files() == study.files()
    study.configure(results="{out}")
    study.snakemake().refused(2, "'results' has braces", "casecohort run")


def test_data_dated_in_the_future(study: Study) -> None:
    study.configure(formula="x")
    os.utime(study.path / "cohort.csv", (4e9, 4e9))
    assert "main/validate" in study.run().done().computed


@pytest.mark.parametrize("name", ["../up", "/tmp/out", "a/b", "{x}", ".casecohort", "history"])
def test_an_analysis_cannot_be_named_for_another_place(tmp_path: Path, name: str) -> None:
    study = Study.new(tmp_path / "study", analyses={name: {}})
    before = set(tmp_path.rglob("*"))
    study.run().refused(2, "the analysis name")
    assert set(tmp_path.rglob("*")) == before


def test_a_config_is_not_evaluated(study: Study) -> None:
    code = "?open('evaluated', 'w').close()"
    study.configure(__use_yte__=True, id=code)
    study.run().refused(2, "unknown key '__use_yte__'")
    # This one reaches Snakemake, in the config that it is handed.
    study.configure(risk={"intervals": [[0, 5]], "profiles": {"__use_yte__": {"x": code, "z": 0}}})
    study.run().refused(2, "evaluated")
    assert not list(study.path.rglob("evaluated"))
