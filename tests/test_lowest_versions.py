"""`make test-lowest` must try the very versions that pyproject.toml gives as lower bounds."""

import tomllib

from packaging.requirements import Requirement
from packaging.version import Version

from casecohort_lib.shipped import ROOT


def test_the_lock_of_lowest_versions_holds_each_lower_bound() -> None:
    locked: dict[str, list[Version]] = {}
    for pin in map(Requirement, (ROOT / "requirements-lowest.lock").read_text().splitlines()):
        locked.setdefault(pin.name, []).extend(Version(each.version) for each in pin.specifier)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for wanted in map(Requirement, project["dependencies"]):
        (bound,) = (Version(each.version) for each in wanted.specifier if each.operator == ">=")
        assert min(locked.get(wanted.name, []), default=None) == bound, f"{wanted}: run make lock"


def test_snakemake_is_allowed_up_to_the_minor_version_that_is_locked() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (allowed,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "snakemake")
    pins = (ROOT / "requirements.lock").read_text().splitlines()
    (locked,) = (Version(pin.partition("==")[2]) for pin in pins if pin.startswith("snakemake=="))
    assert locked in allowed.specifier
    assert f"{locked.major}.{locked.minor + 1}" not in allowed.specifier
