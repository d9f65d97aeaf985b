"""manifest.json: the resolved config, and which step made each file from what."""

import re
from pathlib import Path
from typing import Any, TypeAlias

from casecohort_lib.audit.files import fingerprint, read_json
from casecohort_lib.audit.folder import ResultsFolder, is_inside
from casecohort_lib.audit.software import FORMAT_VERSION, check_format, code_digest, versions
from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import InputError

NAME = "manifest.json"
PRIVATE_COPY = "published.json"

Manifest: TypeAlias = dict[str, Any]


def build_manifest(
    analyses: dict[str, Settings],
    inputs: dict[str, str],
    steps: list[dict[str, Any]],
    artifacts: dict[str, str] | None = None,
) -> Manifest:
    """The manifest of a run, in which nothing depends on the clock, the host or the folder.

    `artifacts` are given for pooled bundles, whose files no step made.
    """
    if artifacts is None:
        artifacts = {name: sha for step in steps for name, sha in step["outputs"].items()}
    warnings = {name: list(map(str, settings.notices)) for name, settings in analyses.items()}
    for step in steps:
        if step["analysis"] in warnings:
            known = warnings[step["analysis"]]
            known += [message for message in step["warnings"] if message not in known]
    shown = ("job", "analysis", "stage", "settings", "data", "inputs", "outputs")
    manifest = {
        "software": "casecohort",
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "code_digest": code_digest(),
        "config": {"analyses": {name: settings.resolved for name, settings in analyses.items()}},
        "inputs": inputs,
        "artifacts": artifacts,
        "steps": [{key: step[key] for key in shown} for step in steps],
        "warnings": warnings,
    }
    return {**manifest, "checksum": fingerprint(manifest)}


def is_whole(manifest: Any) -> bool:
    """Whether it is a manifest as it was written. This catches slips, and is no signature."""
    if not isinstance(manifest, dict) or manifest.get("software") != "casecohort":
        return False
    content = {key: value for key, value in manifest.items() if key != "checksum"}
    return manifest.get("checksum") == fingerprint(content) and all(
        is_inside(name) and re.fullmatch(r"[0-9a-f]{64}", sha256)
        for name, sha256 in manifest["artifacts"].items()
    )


def read_manifest(path: Path) -> Any:
    """Whatever JSON is there, unless a newer release wrote it."""
    manifest = read_json(path)
    ours = isinstance(manifest, dict) and manifest.get("software") == "casecohort"
    # Without a version it is merely damaged, which a run can mend.
    if ours and isinstance(version := manifest.get("format_version"), int) and version > 0:
        check_format(version, str(path))
    return manifest


def last_complete(folder: ResultsFolder) -> Manifest | None:
    """The manifest of the last finished run, even if a later one was killed as it published."""
    found = map(read_manifest, (folder.path / NAME, folder.private / PRIVATE_COPY))
    return next(filter(is_whole, found), None)


def require_manifest(folder: ResultsFolder) -> Manifest:
    """The same, or else an InputError that says why there is none."""
    manifest = last_complete(folder)
    if manifest is None:
        state = "was changed" if (folder.path / NAME).exists() else "is missing"
        raise InputError(
            f"{folder.shown}: {NAME} {state}, so there are no complete results here. "
            "Name a results folder, or use 'casecohort run'."
        )
    return manifest


def settings_of(manifest: Manifest) -> dict[str, Settings]:
    """Each analysis's settings, from the config that the manifest records."""
    analyses = manifest["config"]["analyses"]
    return {name: resolve(name, keys, set(), NAME) for name, keys in analyses.items()}
