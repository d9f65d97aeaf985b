"""casecohort pool"""

from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib.cli.console import say
from casecohort_lib.errors import Findings, InputError


def pool(
    bundles: Annotated[list[str], typer.Argument(help="The files that the sites exported.")],
    results: Annotated[str, typer.Option(metavar="DIR", help="Write the results to this folder.")],
) -> None:
    """Pool the sites' bundles, as 'by' would pool their joined data."""
    from casecohort_lib.audit.files import digest
    from casecohort_lib.audit.folder import ResultsFolder
    from casecohort_lib.consortium.bundle import Bundle
    from casecohort_lib.consortium.bundle_file import read_bundle
    from casecohort_lib.consortium.combine import combine
    from casecohort_lib.pipeline.pooled import write_pooled

    folder, findings = ResultsFolder(Path(results)), Findings()
    read: dict[str, Bundle] = {}
    inputs = {}
    for file in sorted(bundles):
        with findings.collecting():
            if file in read:
                raise InputError(
                    f"The site {read[file].site!r} is given twice, as {file}. Keep one."
                )
            read[file] = read_bundle(Path(file))
            sha256 = digest(Path(file))
            if sha256 is None or Path(file).resolve().is_relative_to(folder.path):
                raise InputError(
                    f"{file} must be a file outside {results}, or the results could not be "
                    "verified. Move it, or choose another folder with --results."
                )
            inputs[file] = sha256
    findings.raise_problems()
    analyses = combine(read, findings)
    sites = sorted(bundle.site for bundle in read.values())
    say(write_pooled(folder, analyses, inputs, sites, findings))
    for warning in findings.warnings:
        say(f"warning: {warning}")
    say(f"The report is {folder.shown}/report.html; every digit is in the CSV files beside it.")
