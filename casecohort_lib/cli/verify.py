"""casecohort verify"""

from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib.cli import options
from casecohort_lib.cli.console import say
from casecohort_lib.errors import CaseCohortError, InputError, counted

_SAME_SOFTWARE = 1e-10  # another processor may round sums differently
_OTHER_SOFTWARE = 1e-6


def verify(
    results: options.Results,
    recompute: Annotated[
        bool, typer.Option("--recompute", help="Also run the study again, and compare the numbers.")
    ] = False,
    data: Annotated[
        str | None, typer.Option(metavar="FILE", help="Where the data file is now, if it moved.")
    ] = None,
) -> None:
    """Name any file of the results that was changed, is missing or does not belong."""
    from casecohort_lib.audit.folder import ResultsFolder
    from casecohort_lib.audit.verify import verify_files

    findings = verify_files(ResultsFolder(Path(results)), data)
    for warning in findings.warnings:
        say(f"warning: {warning}")
    problems = list(map(str, findings.problems))
    if not problems:
        say(f"{results}: every file is as the manifest records it.")
        if recompute:
            problems = _recompute(Path(results), data)
    if problems:
        heading = f"{results} fails verification, with {counted(len(problems), 'finding')}:"
        raise CaseCohortError("\n  ".join([heading, *problems]))


def _recompute(results: Path, data: str | None) -> list[str]:
    """Run the stored config again in a temporary folder, and return what differs."""
    import copy
    import tempfile

    from casecohort_lib.audit.corrections import is_affected_release
    from casecohort_lib.audit.recomputed import disagreements
    from casecohort_lib.audit.stored import StoredResults
    from casecohort_lib.audit.verify import find_inputs
    from casecohort_lib.cli.runner import run_study
    from casecohort_lib.cli.study import study_of

    old = StoredResults(results)
    if not old.manifest["steps"]:
        raise InputError(f"{results} was pooled from bundles. Recompute at each site instead.")
    places = find_inputs(old.folder, old.manifest, data)
    config = copy.deepcopy(old.manifest["config"])
    for analysis in config["analyses"].values():
        for file in (analysis["data"], *analysis["data"]["join"]):
            if places[file["path"]][0] is None:
                raise InputError(
                    f"--recompute needs the input {file['path']}. Work from the study's folder, "
                    "or say where it is with --data."
                )
            file["path"] = str(places[file["path"]][0])
    with tempfile.TemporaryDirectory(prefix="casecohort-") as elsewhere:
        try:
            run_study(study_of(config, "manifest.json", None, elsewhere), None, None)
        except InputError as error:
            if not is_affected_release(old.manifest["versions"]):
                raise
            return [f"This release refuses the study, which an earlier one let pass: {error}"]
        new = StoredResults(Path(elsewhere))
        same = all(old.manifest[key] == new.manifest[key] for key in ("versions", "code_digest"))
        tolerance = _SAME_SOFTWARE if same else _OTHER_SOFTWARE
        problems = disagreements(old, new, tolerance)
    software = "the same software" if same else "other versions of the software"
    if old.manifest["artifacts"] == new.manifest["artifacts"]:
        say(f"Recomputed with {software}: every file is identical, byte for byte.")
    else:
        verdict = "do not agree" if problems else "agree"
        say(f"Recomputed with {software}: the numbers {verdict} to a tolerance of {tolerance:g}.")
    return problems
