"""casecohort export"""

from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib.cli import options
from casecohort_lib.cli.console import say
from casecohort_lib.errors import CaseCohortError, InputError, quoted


def export(
    results: options.Results,
    site: Annotated[str, typer.Option(metavar="NAME", help="This site's name in pooled results.")],
    output: Annotated[str, typer.Option(metavar="FILE", help="A new file, such as north.json.")],
) -> None:
    """Write one file of aggregates, for a coordinator to pool. It holds no person's data."""
    from casecohort_lib.audit.files import write_bytes
    from casecohort_lib.audit.folder import ResultsFolder
    from casecohort_lib.audit.stored import StoredResults
    from casecohort_lib.audit.verify import verify_files
    from casecohort_lib.consortium.bundle import checked_site
    from casecohort_lib.consortium.bundle_file import bundle_bytes
    from casecohort_lib.consortium.export import build_bundle

    target, folder = options.new_file(output), ResultsFolder(Path(results))
    checked_site(site)
    if target.resolve().is_relative_to(folder.path):
        raise InputError(
            f"--output: {output} lies inside {results}, which would then fail 'verify'. "
            "Write it elsewhere."
        )
    findings = verify_files(folder)
    if findings.problems:
        heading = f"{results} fails verification, so nothing is exported:"
        advice = "Move away what does not belong, run the study again, and then export."
        raise CaseCohortError("\n  ".join([heading, *map(str, findings.problems)]) + f"\n{advice}")
    bundle = build_bundle(StoredResults(Path(results)), site, findings)
    write_bytes(target, bundle_bytes(bundle))
    for warning in findings.warnings:
        say(f"warning: {warning}")
    say(
        f"Wrote {output}, with {quoted(bundle.analyses, 20)} of the site {site!r}. "
        "It is plain text: read it before you send it."
    )
