"""casecohort predict"""

from pathlib import Path
from typing import Annotated

import typer

from casecohort_lib.cli import options
from casecohort_lib.cli.console import say
from casecohort_lib.errors import Findings, InputError, counted, quoted, suggestion


def predict(
    results: options.Results,
    people: Annotated[str, typer.Argument(help="A table with the model's covariates.")],
    output: Annotated[str, typer.Option(metavar="FILE", help="A new .csv or .parquet file.")],
    analysis: Annotated[
        str | None, typer.Option(metavar="NAME", help="Needed if the study has several.")
    ] = None,
    start: Annotated[float | None, typer.Option(help="Start of the interval.")] = None,
    end: Annotated[
        float | None, typer.Option(help="End of the interval.", show_default="the config's")
    ] = None,
) -> None:
    """Give the pure risk, with its interval, of each row of a new table."""
    from casecohort_lib.audit.csv_output import csv_bytes
    from casecohort_lib.audit.files import atomic
    from casecohort_lib.audit.parquet import write_table
    from casecohort_lib.audit.stored import StoredResults
    from casecohort_lib.data.column_names import Headers
    from casecohort_lib.data.readers import read_names
    from casecohort_lib.data.source import ColumnCodes, Source
    from casecohort_lib.study import prediction as stage
    from casecohort_lib.study.flow import FlowAbout
    from casecohort_lib.study.intake.reading import Opener
    from casecohort_lib.study.tables import Table

    target = options.new_file(output, (".csv", ".parquet"))
    stored = StoredResults(Path(results))
    if not stored.manifest["steps"]:
        raise InputError(f"{results} was pooled from bundles. Predict from a site's own results.")
    names = list(stored.analyses)
    name = analysis or (names[0] if len(names) == 1 else "")
    if name not in names:
        raise InputError(f"--analysis must be one of {quoted(names, 20)}.{suggestion(name, names)}")
    settings = stored.analyses[name]
    stage.check_predictable(settings)
    tables = {t: stored.table(f"{name}/{t}") for t in stage.NEEDS if stored.has(f"{name}/{t}")}
    # The study's missing codes hold for new people too: 999 must not become an age. So does its
    # rule for values below a limit, unless its files have different ones.
    study = settings.source or Source(people)
    files = (study, *study.join)
    rules = {file.below_limit for file in files} - {None}
    headers = Headers(people, read_names(Source(people)))
    coded = [entry for file in files for entry in file.missing_by_column]
    # A joined file's plain list holds for its own columns alone, which the run has noted.
    about = stored.table(f"{name}/flow").about(FlowAbout)
    coded += [ColumnCodes(column, tuple(codes)) for column, codes in about.missing_codes.items()]
    source = Source(
        people,
        missing_values=study.missing_values,
        missing_by_column=tuple(entry for entry in coded if headers.candidates(entry.column)),
        below_limit=rules.pop() if len(rules) == 1 else None,
    )
    findings = Findings()
    risks = stage.predict(tables, settings, Opener.of_source(source, None), (start, end), findings)
    with atomic(target) as temporary:
        if target.suffix.lower() == ".csv":
            temporary.write_bytes(csv_bytes(risks))
        else:
            write_table(Table(risks, warnings=findings.warnings), temporary)
    for warning in findings.warnings:
        say(f"warning: {warning}")
    interval = f"({risks['start'].iloc[0]:g}, {risks['end'].iloc[0]:g}]"
    say(f"Wrote the risks in {interval} of {counted(len(risks), 'row')} to {output}.")
