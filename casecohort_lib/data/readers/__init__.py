"""Reads the wanted columns of a cohort file, and of the files joined to it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

from casecohort_lib.data.column_names import Headers, tidy
from casecohort_lib.data.columns import Column, Sheet, Spelling, without_errors
from casecohort_lib.data.readers.base import Reader, file_name, reading
from casecohort_lib.data.readers.choose import open_reader
from casecohort_lib.data.readers.join import line_up, one_of
from casecohort_lib.data.readers.spool import Spool, release
from casecohort_lib.data.source import JoinedSource, Source
from casecohort_lib.errors import Findings, InputError, suggestion

Opening: TypeAlias = Callable[[Source], Reader]
"""Gives the reader of one file. Analyses that share a file pass one that remembers its work."""


def read_names(source: Source, opening: Opening = open_reader) -> list[str]:
    """The headers of the file and of its joined files, each once."""
    return list(
        dict.fromkeys(name for part in _open(source, opening) for name in part.headers.names)
    )


def read_sheet(
    source: Source,
    wanted: Sequence[str],
    findings: Findings,
    id: str | None = None,
    opening: Opening = open_reader,
) -> Sheet:
    """Read the wanted columns, with one row for each row of the main file.

    `id` is the column by which other files are joined. A column that is absent or ambiguous is
    noted as a problem, and left out.
    """
    main, *joined = parts = _open(source, opening)
    if joined and id is None:
        raise InputError("data.join needs `id`, the column that identifies a person in each file.")
    for part in parts:
        part.find_coded_columns(findings)
    if id is not None:
        if joined or len(main.headers.candidates(id)) == 1:
            main.find_id(id, findings)
        for part in joined:
            part.find_id(part.source.id or id, findings)

    # A joined file's identifier repeats the main file's, so it is no second column of that name.
    places = [
        (part, position)
        for part in parts
        for position in range(len(part.reader.names))
        if part is main or position != part.id_position
    ]
    headers = Headers(
        main.file,
        [part.reader.names[position] for part, position in places],
        [part.file for part, _ in places],
    )
    # A name that several files hold, once each, is read from them all and compared.
    copies = {}
    for name in wanted:
        found = [places[at] for at in headers.candidates(name)]
        if len({part for part, _ in found}) == len(found) > 1:
            copies[name] = found
    once = [name for name in wanted if name not in copies]
    copies |= {name: [places[at]] for name, at in headers.locate(once, findings).items()}

    def asked_of(part: _Part) -> dict[str, int]:
        return {name: at for name, found in copies.items() for owner, at in found if owner is part}

    ours, people, length = main.read(asked_of(main), bool(joined), findings)
    columns = {name: [column] for name, column in ours.items()}
    for part in joined:
        if people is None or part.id_position is None or not asked_of(part):
            continue
        theirs, their_people, _ = part.read(asked_of(part), True, findings)
        assert their_people is not None
        index = line_up(people, their_people, findings)
        spool = Spool(len(theirs), length)
        rows = their_people.aligned(index, people).row_numbers
        for name, column in theirs.items():
            lined_up = column.aligned(index, people)
            lined_up = replace(lined_up, cells=spool.keep(lined_up.cells), row_numbers=rows)
            columns.setdefault(name, []).append(lined_up)
            release()
    ordered = {name: one_of(columns[name], findings) for name in wanted if name in columns}
    return Sheet(main.file, headers.names, length, ordered)


class _Part:
    """One file of a source."""

    def __init__(self, source: Source, opening: Opening) -> None:
        self.source = source
        self.file = file_name(source)
        self.id_name = ""
        self.id_position: int | None = None
        self.missing_codes: dict[int, tuple[str, ...]] = {}  # by position
        if source.decimal not in (None, ".", ","):
            raise InputError(
                f"{source.setting('decimal')} is {source.decimal!r}. It must be '.' or ','."
            )
        with reading(source):
            self.reader = opening(source)
        self.headers = Headers(self.file, self.reader.names)

    def find_id(self, name: str, findings: Findings) -> None:
        """Note which column holds the identifiers, or the problem if no single one does."""
        own = Findings()
        self.id_name = name
        self.id_position = self.headers.locate([name], own).get(name)
        for problem in own.problems:
            if isinstance(self.source, JoinedSource):
                advice = " Name its identifier under `id` in its entry of data.join."
                findings.problem(problem, advice)
            else:
                findings.problem(problem)

    def find_coded_columns(self, findings: Findings) -> None:
        """Note the columns that `missing_values` names, or the problem if the file lacks one."""
        for entry in self.source.missing_by_column:
            positions = self.headers.candidates(entry.column)
            for at in positions:
                self.missing_codes[at] = (*self.missing_codes.get(at, ()), *entry.codes)
            if not positions:
                hint = suggestion(entry.column, self.headers.names)
                findings.problem(
                    f"{self.source.setting('missing_values')} names {entry.column!r}, but "
                    f"{self.file} has no such column."
                    + (hint or " List a column's codes with the file that holds it.")
                )

    def read(
        self, wanted: dict[str, int], with_id: bool, findings: Findings
    ) -> tuple[dict[str, Column], Column | None, int]:
        """The wanted columns, the identifiers if asked for, and the number of rows."""
        id_position = self.id_position if with_id else None
        positions = set(wanted.values())
        if id_position is not None:
            positions.add(id_position)
        own = Findings()  # dropped if the file turns out to be unreadable
        with reading(self.source):
            table = self.reader.read(sorted(positions) or [0], self.id_position, own)
        findings.extend(own)
        if not len(table.row_numbers):
            raise InputError(f"{self.file} has headers but no rows.")
        source = self.source
        spelling = Spelling(
            decimal=source.decimal,
            usual_decimal=table.usual_decimal,
            date_format=source.date_format,
            missing_values=source.missing_values,
            key=source.key,
            below_limit=source.below_limit,
        )

        def column(name: str, at: int) -> Column:
            own_codes = self.missing_codes.get(at)
            return Column(
                name,
                self.file,
                table.cells[at],
                table.row_numbers,
                replace(spelling, own_missing_values=own_codes) if own_codes else spelling,
                table.code_labels.get(at, {}),
                label=tidy(table.labels.get(at) or "") or None,
            )

        people = None if id_position is None else column(self.id_name, id_position)
        columns = {name: column(name, at) for name, at in wanted.items()}
        return without_errors(columns, findings), people, len(table.row_numbers)


def _open(source: Source, opening: Opening) -> list[_Part]:
    if any(entry.join for entry in source.join):
        raise InputError("An entry of data.join cannot have a `join`. List all files side by side.")
    return [_Part(each, opening) for each in (source, *map(JoinedSource.of, source.join))]
