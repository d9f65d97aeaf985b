"""Holds a results folder against its manifest."""

import re
from pathlib import Path

from casecohort_lib.audit.corrections import corrections_for, faults
from casecohort_lib.audit.files import at_home, digest
from casecohort_lib.audit.folder import PRIVATE, RUN_LOG, ResultsFolder
from casecohort_lib.audit.history import HISTORY, SET_ASIDE, former_runs
from casecohort_lib.audit.manifest import (
    NAME,
    Manifest,
    is_whole,
    last_complete,
    read_manifest,
    settings_of,
)
from casecohort_lib.audit.migration import efron_correction
from casecohort_lib.errors import Findings, InputError

_HARMLESS = {"README.md", ".gitignore", ".DS_Store", "Thumbs.db"}
_LOCK_FILE = re.compile(r"~\$.+|\.~lock\..+#")  # Word, Excel or LibreOffice has a file open


def verify_files(folder: ResultsFolder, data: str | None = None) -> Findings:
    """A problem for each file that was changed, is missing or does not belong."""
    findings = Findings()
    if not folder.path.is_dir():
        raise InputError(f"{folder.shown}: there is no such folder. Name a results folder.")
    if not is_whole(read_manifest(folder.path / NAME)):
        findings.problem(
            f"{NAME} {'was changed' if (folder.path / NAME).exists() else 'is missing'}"
        )
    manifest = last_complete(folder)
    if manifest is None:
        return findings
    is_entry = folder.path.parent.name == HISTORY and folder.path.name.isdecimal()
    expected = _summaries(manifest, "") if is_entry else dict(manifest["artifacts"])
    known = {NAME, RUN_LOG}
    for entry in former_runs(folder):
        former, prefix = read_manifest(entry / NAME), f"{HISTORY}/{entry.name}/"
        if is_whole(former):
            expected |= _summaries(former, prefix)
            known.add(prefix + NAME)
        else:
            findings.problem(f"{prefix}{NAME} was changed")
            known.update(prefix + path.name for path in entry.iterdir())
    for name, sha256 in expected.items():
        if (found := digest(folder.path / name)) != sha256:
            findings.problem(f"{name} {'was changed' if found else 'is missing'}")
    inputs = find_inputs(folder, manifest, data)
    # With `results: .` the study's data lie among the results.
    places = {place.resolve() for place, _ in inputs.values() if place is not None}
    for path in sorted(folder.path.rglob("*")):
        name = path.relative_to(folder.path).as_posix()
        if _LOCK_FILE.fullmatch(path.name):
            continue
        ours = name in known or name in expected or path.name in _HARMLESS or path in places
        aside = name.startswith((f"{PRIVATE}/", f"{SET_ASIDE}/", ".snakemake/", ".git/"))
        if not (ours or aside) and (path.is_symlink() or not path.is_dir()):
            findings.problem(f"{name} does not belong")
    for given, (place, same) in inputs.items():
        if place is None:
            findings.warn(f"The input {given} is not to be found from here, so it was not checked.")
        elif not same:
            findings.problem(f"the input {given} was changed since the run")
    _warn_of_corrections(manifest, findings)
    return findings


def _warn_of_corrections(manifest: Manifest, findings: Findings) -> None:
    analyses = settings_of(manifest)
    if manifest["format_version"] == 1:
        for correction in filter(None, map(efron_correction, analyses.values())):
            findings.warn(correction)
    for name, settings in analyses.items():
        if corrections := corrections_for(settings, manifest["versions"]):
            findings.warn(
                f"Analysis {name!r} may be touched by a later correction. The release that made "
                f"it {faults(corrections)}. --recompute shows whether an estimate or test changes."
            )


def _summaries(manifest: Manifest, prefix: str) -> dict[str, str]:
    """What an entry of history/ keeps."""
    return {prefix + name: sha for name, sha in manifest["artifacts"].items() if "/" not in name}


def find_inputs(
    folder: ResultsFolder, manifest: Manifest, data: str | None
) -> dict[str, tuple[Path | None, bool]]:
    """Where each input is now, and whether it is as it was. `data` is a further place to look.

    Paths count from the working folder, the results' parent, or where the last run was started.
    """
    bases = [Path.cwd(), folder.path.parent]
    if (folder.path / RUN_LOG).is_file():
        log = (folder.path / RUN_LOG).read_text(encoding="utf-8", errors="replace")
        bases += map(Path, re.findall(r"^=== \S+ on \S+ in (.*): \[", log, re.MULTILINE)[-1:])
    if data is not None and digest(Path(data)) not in manifest["inputs"].values():
        raise InputError(
            f"--data: {data} is missing, or is not a file that these results came from."
        )
    found: dict[str, tuple[Path | None, bool]] = {}
    for given, sha256 in manifest["inputs"].items():
        there = [path for base in bases if (path := base / at_home(given)).exists()]
        offered = [Path(data).resolve()] if data else []
        same = next((path for path in (*there, *offered) if digest(path) == sha256), None)
        found[given] = (same, True) if same else (next(iter(there), None), False)
    return found
