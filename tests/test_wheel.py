"""The installed package runs its example in an empty folder: `make test-wheel`.

The new environment borrows this one's dependencies, so nothing is downloaded.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.wheel

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def call(*command: object, cwd: Path) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, text=True, capture_output=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """The working tree as a commit, so that both routes test the same files."""
    copy = tmp_path_factory.mktemp("repository")
    names = call("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in names.split("\0"):
        if (ROOT / name).is_file() or (ROOT / name).is_symlink():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name, follow_symlinks=False)
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Test"]):
        call("git", *command, cwd=copy)
    return copy


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_init_and_run(route: str, repository: Path, tmp_path: Path) -> None:
    environment, empty = tmp_path / "environment", tmp_path / "an empty folder"
    venv.create(environment, symlinks=True)
    python, command = environment / "bin" / "python", environment / "bin" / "casecohort"
    # Python reads no .pth file in a folder added this way, so the checkout stays out of sight.
    (packages,) = environment.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib") + "\n")
    if route == "wheel":
        call(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository, cwd=tmp_path)
        (source,) = tmp_path.glob("*.whl")
    else:
        source = f"git+{repository.as_uri()}"
    call(python, *PIP[1:], "install", *OFFLINE, "--ignore-installed", source, cwd=tmp_path)

    empty.mkdir()
    where = call(python, "-c", "import casecohort_lib as c; print(c.SNAKEFILE)", cwd=empty)
    assert Path(where.strip()).is_relative_to(packages.resolve())
    call(command, "init", cwd=empty)
    said = call(command, "run", cwd=empty)
    assert all(word in said for word in ("whole_cohort", "design", "calibrated", "pure risk"))
    assert "every file is as the manifest" in call(command, "verify", "results", cwd=empty)
    assert "<svg" in (empty / "results" / "report.html").read_text(encoding="utf-8")
    assert (packages / "casecohort_lib/shipped/workflow/profiles/slurm/config.yaml").is_file()
    assert (packages / "casecohort_lib/simulation/published/published.csv").is_file()
