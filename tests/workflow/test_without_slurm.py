"""`--profile slurm` where jobs cannot be sent. Slurm's commands are stand-ins of the test's own."""

import os
import shutil
from functools import partial
from pathlib import Path

import pytest

from casecohort_lib.errors import InputError
from casecohort_lib.pipeline import slurm
from casecohort_lib.shipped import WORKFLOW
from tests.workflow.harness import Fault, Study

PROFILE = WORKFLOW / "profiles" / "slurm"
BASH, SLEEP = map(shutil.which, ("bash", "sleep"))


def commands(folder: Path, without: str = "", sinfo: str = "") -> str:
    """A PATH with Slurm's commands, which do nothing, and a shell."""
    folder.mkdir()
    (folder / "bash").symlink_to(BASH)
    for name in set(slurm._COMMANDS) - set(without.split()):
        (folder / name).write_text(f"#!/bin/sh\n{sinfo if name == 'sinfo' else ''}\n")
        (folder / name).chmod(0o755)
    return str(folder)


def environment(**variables: str) -> Fault:
    return partial(_set, variables)


def _set(variables: dict[str, str]) -> None:
    os.environ.update(variables)


def test_each_way_to_slurm_names_what_is_missing_and_creates_nothing(tmp_path: Path) -> None:
    study = Study.new(tmp_path / "study")
    path = commands(tmp_path / "bin", without="sbatch sacct")
    absent, words = environment(PATH=path), "the PATH has no sbatch and sacct."
    copy = shutil.copytree(PROFILE, tmp_path / "mine")
    for profile in ("slurm", copy, copy / "config.yaml"):
        study.run("--profile", profile, fault=absent).refused(2, words)
    study.run(fault=environment(PATH=path, SNAKEMAKE_PROFILE=str(copy))).refused(2, words)
    study.casecohort("simulate", "--profile", "slurm", fault=absent).refused(2, words)
    study.snakemake("--profile", PROFILE, fault=absent).refused(2, words)
    study.snakemake("--profile", PROFILE, "--dry-run", fault=absent).done()
    assert not list(study.path.glob("results*"))


def test_a_controller_that_is_down_or_silent(tmp_path: Path, monkeypatch) -> None:
    monkeypatch.setenv("PATH", commands(tmp_path / "down", sinfo="echo no controller >&2; exit 1"))
    with pytest.raises(InputError, match=r"sinfo failed \(no controller\)"):
        slurm.check_slurm()
    monkeypatch.setenv("PATH", commands(tmp_path / "silent", sinfo=f"exec {SLEEP} 60"))
    monkeypatch.setattr(slurm, "_SECONDS", 0.1)
    with pytest.raises(InputError, match="sinfo gave no answer"):
        slurm.check_slurm()
