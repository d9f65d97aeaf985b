"""A first config for a file, guessed from its columns. It quotes names and labels, never values."""

import keyword
import math
from collections.abc import Iterable, Mapping

import yaml

from casecohort_lib.cli.guess_config import vocabulary
from casecohort_lib.cli.guess_config.covariates import are_codes, guess_terms
from casecohort_lib.cli.guess_config.roles import Choice, guess_roles, is_sample_alone
from casecohort_lib.cli.guess_config.rows import are_episodes, find_copies, find_sets, is_matched_on
from casecohort_lib.cli.guess_config.traits import Traits
from casecohort_lib.config.loading import FILL_IN
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.readers import read_names, read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import Text
from casecohort_lib.errors import Findings, InputError, NoticeKind

_COLUMNS_READ = 100
_CANDIDATES = 12
_LABELS = 30

_MEANINGS = {
    "id": "One identifier for each person.",
    "time": "When follow-up ends: a number, or a date together with `origin`.",
    "entry": "When follow-up starts, on the same scale as `time`. Leave out if that is zero.",
    "origin": "The date, or the column of dates, from which time counts.",
    "status": "The outcome: 1, yes or true for a case. For other codes, set `event`.",
    "subcohort": "Who was drawn into the subcohort. Remove only if all is known for everyone.",
    "strata": "The strata within which the subcohort was drawn. Set this if there were any.",
}
_OPTIONAL = {"id", "entry", "origin", "strata"}
# The setting under `data` that the user must fill in, for each reason why a file is not read.
_SETTINGS: dict[NoticeKind, str] = {"needs_sheet": "sheet", "needs_encoding": "encoding"}


def guess_config(path: str) -> str:
    """A config for this data file, as commented YAML.

    What cannot be guessed is written as FILL IN, so that the config will not run until it is set.
    """
    lines = [
        "# A first config. Check each line marked GUESS against the study's design,",
        f"# replace each {_quoted(FILL_IN)}, then run `casecohort check`.",
        "data:",
        f"  path: {_quoted(path)}",
    ]
    try:
        names, columns = _read(path)
    except InputError as error:
        setting = _SETTINGS.get(error.notice.kind)
        if setting is None:
            raise
        lines += [f"  # {_quoted(str(error))}", f"  {setting}: {_quoted(FILL_IN)}"]
        names = []
        columns = {}
    copies, one_copy = find_copies(columns)
    traits = [Traits.of(name, column) for name, column in one_copy.items()]
    roles = guess_roles(traits)
    if matched := find_sets(one_copy, traits, roles):
        lines += _matched_sets(*matched, traits, roles, one_copy)
    else:
        lines += _cohort(traits, roles, one_copy)
    if copies is not None:
        lines += [
            "",
            "# The file seems to stack imputed copies of the data, which this column numbers.",
            f"imputations: {_quoted(copies)}  # GUESS",
        ]
    too_many = len(names) > _COLUMNS_READ
    lines += ["", "# The file's columns begin with:" if too_many else "# The file's columns:"]
    for name in names[:_COLUMNS_READ]:
        label = columns[name].label if name in columns else None
        lines.append(f"#   {_quoted(name)}" + (f"  {_quoted(label[:100])}" if label else ""))
    return "\n".join(lines) + "\n"


def _cohort(
    traits: list[Traits], roles: Mapping[str, Choice], columns: Mapping[str, Column]
) -> list[str]:
    """The config's lines, after the path of `data`, for a file with follow-up."""
    lines = []
    timing = (roles[key].guess for key in ("time", "entry", "origin"))
    if any(
        column and column.kind == "date" and _needs_date_format(columns[column.name])
        for column in timing
    ):
        lines += [
            "  # '%d/%m/%Y' if the day comes first, '%m/%d/%Y' if the month does.",
            f"  date_format: {_quoted(FILL_IN)}",
        ]
    episodes = are_episodes(columns, roles)
    for key, choice in roles.items():
        lines += _role(key, choice, columns, may_repeat=episodes)
    if episodes:
        lines += [
            "",
            "# A person seems to have several rows, each over (`entry`, `time`].",
            "episodes: true  # GUESS",
        ]
    return [*lines, *_model(traits, roles, matched=False), *_cohort_size(traits, roles)]


def _matched_sets(
    sets: Traits,
    case: Traits,
    traits: list[Traits],
    roles: Mapping[str, Choice],
    columns: Mapping[str, Column],
) -> list[str]:
    """The same for a file of matched sets, which needs neither times nor a subcohort."""
    candidates = [roles["id"].guess, *roles["id"].others]
    people = [column for column in candidates if column and column.levels > sets.levels]
    own = {"id": Choice.among(people[:1], people), "status": Choice(case)}
    lines = []
    for key, choice in own.items():
        lines += _role(key, choice, columns, may_repeat=True)
    lines += [
        "",
        "# The file seems to hold matched sets, each of a case and its controls.",
        f"sets: {_quoted(sets.name)}  # GUESS",
        "estimator: conditional  # GUESS",
    ]
    varying = [
        column for column in traits if not is_matched_on(columns[column.name], columns[sets.name])
    ]
    unused = {key: Choice() for key in ("entry", "origin", "subcohort")}
    return [*lines, *_model(varying, {**roles, **own, **unused}, matched=True)]


def _read(path: str) -> tuple[list[str], dict[str, Column]]:
    """All the file's headers, and its first columns with any whose name suggests a role."""
    source = Source(path)
    names = read_names(source)
    telling = [
        name
        for name in names
        if any(vocabulary.rank(key, name) for key in _MEANINGS)
        or vocabulary.is_called(f"{vocabulary.COPY}|{vocabulary.SET}", name, None)
    ]
    wanted = [*names[:_COLUMNS_READ], *telling[:_COLUMNS_READ]]
    return names, read_sheet(source, wanted, Findings()).columns


def _role(key: str, choice: Choice, columns: Mapping[str, Column], may_repeat: bool) -> list[str]:
    """The config's lines for one key, such as `time`: its meaning, candidates and guess.

    `may_repeat` says that a person is expected on several rows.
    """
    guess = choice.guess
    lines = ["", f"# {_MEANINGS[key]}"]
    lines += _candidates("Other candidates" if guess else "Candidates", choice.others)
    if guess is None:
        optional = key in _OPTIONAL and not choice.needed
        line = f"{key}: {_quoted(FILL_IN)}"
        return [*lines, f"# {line}" if optional else line]
    if key == "id" and not may_repeat and _repeats(columns[guess.name]):
        lines.append(
            "# Some of its values repeat. Keep it here: `casecohort check` says what to do."
        )
    if key != "origin" and guess.rank(key) is None:
        lines.append("# Its name does not say so: this is judged from its values alone.")
    lines.append(f"{key}: {_quoted(guess.name)}  # GUESS")
    return [*lines, *_event(guess, columns[guess.name])] if key == "status" else lines


def _event(status: Traits, column: Column) -> list[str]:
    """The values that the file labels in the status, and `event` unless that is a flag."""
    labelled = [
        f"#   {_quoted(code)}  {_quoted(label[:100])}"
        for code, label in values.value_labels(column).items()
    ]
    if isinstance(column.cells, Text) and column.cells.factor and not labelled:
        labelled = [f"#   {_quoted(level[:100])}" for level in column.cells.words.to_pylist()]
    lines = ["# Its labelled values:", *labelled[:_LABELS]] if labelled else []
    if len(labelled) > _LABELS:
        lines.append(f"#   and {len(labelled) - _LABELS:,} more")
    if status.is_flag:
        return lines
    by = ", by code or by label" if column.code_labels else ""
    return [*lines, f"# The value or values that mean a case{by}.", f"event: [{_quoted(FILL_IN)}]"]


def _model(columns: list[Traits], roles: Mapping[str, Choice], matched: bool) -> list[str]:
    terms, others = guess_terms(columns, roles, matched)
    formula = " + ".join(_in_formula(term.name) for term in terms) or FILL_IN
    mark = "  # GUESS" if terms else ""
    lines = [
        "",
        "# The model: the covariates that it should have, joined with +.",
        *_candidates("Candidates, unless they are outcomes or times", others),
        f"formula: {_quoted(formula)}{mark}",
    ]
    # A labelled candidate is listed too, ready for when it is added to the formula.
    coded = [term for term in terms if term.kind == "labelled" or are_codes(term)]
    coded += [column for column in others if column.kind == "labelled"]
    if coded:
        lines += [
            "# Columns with value labels, and numbers that are codes, not amounts.",
            f"categorical: [{_names(coded)}]  # GUESS",
        ]
    return lines


def _cohort_size(columns: list[Traits], roles: Mapping[str, Choice]) -> list[str]:
    subcohort = roles["subcohort"].guess
    status = roles["status"].guess
    if not (subcohort and status and is_sample_alone(subcohort, status)):
        return [
            "",
            "# If the file holds only the subcohort and the cases, give the whole cohort's size.",
            f"# cohort_size: {_quoted(FILL_IN)}",
        ]
    kinds = {"probabilities": vocabulary.PROBABILITY, "column": vocabulary.WEIGHT}
    weights = [
        f"#   weights: {{{kind}: {_quoted(column.name)}}}"
        for kind, pattern in kinds.items()
        for column in columns
        if column.is_called(pattern)
    ]
    lines = [
        "",
        "# The file seems to hold only the subcohort and the cases. Give the size of the whole",
        "# cohort or, with strata, of each: {north: 5210, south: 4790}.",
        f"cohort_size: {_quoted(FILL_IN)}",
    ]
    if weights:
        lines.append("# Or, in its place, the subcohort's sampling fractions or weights:")
    return lines + weights[:_CANDIDATES]


def _candidates(title: str, columns: list[Traits]) -> list[str]:
    more = f" and {len(columns) - _CANDIDATES} more" if len(columns) > _CANDIDATES else ""
    return [f"# {title}: {_names(columns[:_CANDIDATES])}{more}"] if columns else []


def _repeats(column: Column) -> bool:
    return bool(values.identifiers(column, Findings()).dropna().duplicated().any())


def _needs_date_format(column: Column) -> bool:
    findings = Findings()
    values.times(column, "1800-01-01", findings)
    return any(problem.kind == "needs_date_format" for problem in findings.problems)


def _in_formula(name: str) -> str:
    """A column's name as a formula must write it, in backticks if need be."""
    bare = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if bare and name.lower() not in ("true", "false") else f"`{name}`"


def _quoted(text: str) -> str:
    """One line of YAML that reads back as this text, whatever it holds."""
    return yaml.safe_dump(text, default_style='"', width=math.inf, allow_unicode=True).strip()


def _names(columns: Iterable[Traits]) -> str:
    return ", ".join(_quoted(column.name) for column in columns)
