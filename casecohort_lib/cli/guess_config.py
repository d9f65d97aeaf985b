"""A first config for a file, guessed from its columns. It quotes names, never values."""

import keyword
import math
import re
from collections.abc import Callable, Iterable

import numpy as np
import yaml

from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.readers import read_names, read_sheet
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, InputError

# No column has this name, so a config that still holds it stops instead of assuming something.
FILL_IN = "FILL IN"
_COLUMNS_READ = 100
_TERMS = 8
_LEVELS = 10

# For each key, patterns of lower-case names with '_' between words, the likeliest first.
_NAMES = {
    "id": [r"id|eid|pid|seqno|usubjid", r"(subject|patient|person|participant|study|record)_?id"],
    "time": [
        r"time",
        r"futime|follow_?up|fu|edrel|exit|stop|tstop|age_(at_)?(exit|out)",
        r"(follow_?up|fu|surv|survival|event|exit|end)_?(time|years|months|days|date)",
        r"(time|years|days)_to_.*|date_(of_)?(exit|end)|pyears|person_years",
    ],
    "entry": [r"entry|tstart|age_(at_)?(entry|in)|entry_(age|time|date)|date_(of_)?entry"],
    "origin": [r"dob|born|birth(_?date)?|date_(of_)?birth", r"baseline(_date)?|date_baseline"],
    "status": [r"status|event|case|outcome", r"rel|relapse|died|dead|death|failed|failure"],
    "subcohort": [r"(in_?|is_?)?sub_?co(h|hort)?", r".*sub_?cohort.*"],
    "strata": [r"(sampling_)?strat(um|a)"],
}
_NOT_COVARIATES = r".*(weight\d|sampling|censor).*|wt|wgt|cause|years|months|days"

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


def guess_config(path: str) -> str:
    """Commented YAML. What cannot be guessed is left so that the config will not run."""
    lines = [
        "# A first config. Check each line marked GUESS against the study's design,",
        f"# replace each {_quoted(FILL_IN)}, then run `casecohort check`.",
        "data:",
        f"  path: {_quoted(path)}",
    ]
    try:
        names, columns = _read(path)
    except InputError as error:
        setting = re.search(r"data\.(sheet|encoding)", str(error))
        if setting is None:
            raise
        lines += [f"  # {_quoted(str(error))}", f"  {setting[1]}: {_quoted(FILL_IN)}"]
        names, columns = [], {}
    guesses = _guess(columns)
    dated = "time" in guesses and values.kind(columns[guesses["time"]]) == "date"
    if dated and _needs_date_format(columns[guesses["time"]]):
        lines += [
            "  # '%d/%m/%Y' if the day comes first, '%m/%d/%Y' if the month does.",
            f"  date_format: {_quoted(FILL_IN)}",
        ]
    for key, meaning in _MEANINGS.items():
        lines += ["", f"# {meaning}"]
        if key in guesses:
            lines.append(f"{key}: {_quoted(guesses[key])}  # GUESS")
        else:
            optional = key in _OPTIONAL and not (key == "origin" and dated)
            lines.append(f"{'# ' * optional}{key}: {_quoted(FILL_IN)}")
        if key == "status" and key in guesses and not _is_flag(columns[guesses[key]]):
            lines += ["# The value or values that mean a case.", f"event: [{_quoted(FILL_IN)}]"]
    lines += _model(columns, set(guesses.values()))
    lines += [
        "",
        "# If the file holds only the subcohort and the cases, give the size of the whole cohort.",
        f"# cohort_size: {_quoted(FILL_IN)}",
        "",
        f"# The file's columns{' begin with' * (len(names) > _COLUMNS_READ)}:",
        *(f"#   {_quoted(name)}" for name in names[:_COLUMNS_READ]),
    ]
    return "\n".join(lines) + "\n"


def _read(path: str) -> tuple[list[str], dict[str, Column]]:
    source = Source(path)
    names = read_names(source)
    telling = [name for name in names if _has_role(name)]
    wanted = [*names[:_COLUMNS_READ], *telling[:_COLUMNS_READ]]
    return names, read_sheet(source, wanted, Findings()).columns


def _guess(columns: dict[str, Column]) -> dict[str, str]:
    guesses: dict[str, str] = {}

    def pick(key: str, fits: Callable[[Column], bool]) -> None:
        for pattern in _NAMES[key]:
            found = [
                name
                for name, column in columns.items()
                if re.fullmatch(pattern, _words(name)) and fits(column)
            ]
            if len(found) == 1:
                guesses[key] = found[0]
            if found:  # Between several equally likely columns, the user chooses.
                return

    pick("id", lambda column: _passes(values.identifiers, column))
    pick("time", lambda column: values.kind(column) in ("number", "date"))
    pick("status", lambda column: 2 <= _levels(column) <= _LEVELS)
    pick("subcohort", _is_flag)
    pick("strata", lambda column: _levels(column) > 1)
    if "time" in guesses:
        scale = values.kind(columns[guesses["time"]])
        # An age at entry goes with an age at exit, not with years of follow-up.
        aged = _words(guesses["time"]).startswith("age")
        pick("entry", lambda c: values.kind(c) == scale and ("age" in _words(c.name)) == aged)
        if scale == "date":
            pick("origin", lambda column: values.kind(column) == "date")
    return guesses


def _model(columns: dict[str, Column], taken: set[str]) -> list[str]:
    terms: list[str] = []
    coded: list[str] = []
    for name, column in columns.items():
        if len(terms) == _TERMS:
            break
        unsuitable = _has_role(name) or re.fullmatch(_NOT_COVARIATES, _words(name))
        if name in taken or unsuitable or "`" in name or len(name) > 100:
            continue
        kind, levels = values.kind(column), _levels(column)
        if kind == "date" or levels < 2 or (kind != "number" and levels > _LEVELS):
            continue
        terms.append(name)
        if kind == "number" and 2 < levels <= _LEVELS and _are_codes(column):
            coded.append(name)
    formula = _quoted(" + ".join(_in_formula(name) for name in terms or [FILL_IN]))
    lines = [
        "",
        "# The model. Keep only the covariates that it should have.",
        f"formula: {formula}{'  # GUESS' * bool(terms)}",
    ]
    if coded:
        lines += ["# Numbers that are codes, not amounts.", f"categorical: {_list(coded)}  # GUESS"]
    return lines


def _words(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.casefold()).strip("_")


def _has_role(name: str) -> bool:
    words = _words(name)
    return any(re.fullmatch(pattern, words) for patterns in _NAMES.values() for pattern in patterns)


def _passes(convert: Callable[[Column, Findings], object], column: Column) -> bool:
    findings = Findings()
    convert(column, findings)
    return not findings.problems


def _is_flag(column: Column) -> bool:
    return _passes(values.flags, column)


def _levels(column: Column) -> int:
    """Counted in a spread of rows, as labelling every value of a measurement would be slow."""
    sample = column.take(np.arange(0, len(column), len(column) // 5_000 + 1))
    return len(values.labels(sample, Findings()).categories)


def _are_codes(column: Column) -> bool:
    numbers = values.numbers(column, Findings())
    return bool(np.isin(numbers[~np.isnan(numbers)], np.arange(_LEVELS + 1)).all())


def _needs_date_format(column: Column) -> bool:
    findings = Findings()
    values.times(column, "1800-01-01", findings)
    return any("day first" in problem for problem in findings.problems)


def _in_formula(name: str) -> str:
    bare = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if bare and name.lower() not in ("true", "false") else f"`{name}`"


def _quoted(text: str) -> str:
    """One line of YAML that reads back as this text, whatever it holds."""
    return yaml.safe_dump(text, default_style='"', width=math.inf, allow_unicode=True).strip()


def _list(names: Iterable[str]) -> str:
    return f"[{', '.join(map(_quoted, names))}]"
