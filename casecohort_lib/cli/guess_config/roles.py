"""Which column is the time, the outcome and so on: by name where names tell, else by content."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from casecohort_lib.cli.guess_config import vocabulary
from casecohort_lib.cli.guess_config.traits import FEW, LEVELS, Traits, share
from casecohort_lib.stats.arrays import Bools

# Cases leave early. An exposure seldom parts cases from others as well as follow-up does.
_EARLY = 0.72


@dataclass(frozen=True)
class Choice:
    """The column guessed for one key of the config, and the other candidates."""

    guess: Traits | None = None
    others: list[Traits] = field(default_factory=list)
    needed: bool = False  # an optional key that this file cannot do without

    @classmethod
    def among(
        cls, best: Sequence[Traits], others: Sequence[Traits] = (), needed: bool = False
    ) -> "Choice":
        """Guess the `best` column if there is just one. Between several, the user chooses."""
        guess = best[0] if len(best) == 1 else None
        return cls(
            guess,
            [column for column in dict.fromkeys([*best, *others]) if column is not guess],
            needed,
        )


def guess_roles(columns: list[Traits]) -> dict[str, Choice]:
    """A choice of column for each key that names one, in the config's order."""
    identifier = _identifier(columns)
    columns = [column for column in columns if column is not identifier.guess]
    times = [column for column in columns if column.may_be_time]
    time = _time(columns, None)
    named = _best(columns, "subcohort", lambda column: column.is_flag)
    status = _status(columns, [time.guess] if time.guess else times, Choice.among(named).guess)
    time = _time(columns, status.guess)
    subcohort = _subcohort(columns, named, status.guess, time.guess)
    entry, origin = _start(times, time.guess)
    strata = _strata(columns, subcohort.guess, status.guess)
    return {
        "id": identifier,
        "time": time,
        "entry": entry,
        "origin": origin,
        "status": status,
        "subcohort": subcohort,
        "strata": strata,
    }


def is_sample_alone(subcohort: Traits, status: Traits) -> bool:
    """Whether all outside the subcohort are cases. Several codes of `status` may mean a case."""
    outside = ~subcohort.yes
    if status.is_flag or not outside.any():
        return not outside.any() or share(status.yes[outside]) >= 0.95
    codes, counts = np.unique(status.numbers[subcohort.yes], return_counts=True)
    return len(codes) > 0 and codes[counts.argmax()] not in status.numbers[outside]


def is_assay(column: Traits, subcohort: Bools, cases: Bools) -> bool:
    """Whether it is filled for the subcohort and the cases, and for nobody else."""
    parts = (subcohort & ~cases, cases & ~subcohort, ~subcohort & ~cases)
    members, outside, rest = (share(column.filled[part]) for part in parts)
    return min(part.sum() for part in parts) >= FEW and min(members, outside) > 0.6 and rest < 0.01


def _named(columns: list[Traits], key: str) -> list[Traits]:
    """The columns whose names suggest this key, the likeliest first."""
    return sorted(
        (column for column in columns if column.rank(key)),
        key=lambda column: column.rank(key) or (),
    )


def _best(
    columns: list[Traits], key: str, fits: Callable[[Traits], bool] = lambda _: True
) -> list[Traits]:
    """Of the columns that `fits` accepts, those whose names suggest this key most strongly."""
    found = list(filter(fits, _named(columns, key)))
    return [column for column in found if column.rank(key) == found[0].rank(key)]


def _identifier(columns: list[Traits]) -> Choice:
    """The column for `id`. One is guessed even if its values repeat, or it has rivals.

    Without `id`, nobody would notice that a person stands on two rows.
    """
    found = [
        column
        for column in _named(columns, "id")
        if _is_surely_named(column, "id") or column.levels > max(LEVELS, len(column.numbers) / 20)
    ]
    found += [column for column in columns[:2] if _is_serial(column) and not column.rank("time")]
    return Choice.among(found[:1], found)


def _is_surely_named(column: Traits, key: str) -> bool:
    """Whether its name fits the likeliest of the patterns for this key."""
    rank = column.rank(key)
    return rank is not None and rank[0] == 0


def _is_serial(column: Traits) -> bool:
    """Mostly distinct, and text, or whole numbers that leave few gaps or mostly rise."""
    numbers = column.numbers
    if column.levels <= max(5 * LEVELS, 0.7 * len(numbers)):
        return False
    counting = np.ptp(numbers) < 1.1 * column.levels or share(np.diff(numbers) > 0) > 0.7
    whole = column.kind == "number" and not (numbers % 1).any()
    return column.kind == "text" or bool(whole and counting)


def _time(columns: list[Traits], status: Traits | None) -> Choice:
    times = [column for column in columns if column.may_be_time and not column.rank("origin")]
    best = _best(times, "time", lambda column: not column.rank("entry"))
    # Follow-up may stand twice: as its length, and as ages or dates.
    best = [
        column
        for column in best
        if not any(
            other.is_span(start, column) for other in best for start in times if other is not column
        )
    ]
    if len(best) == 1 or len({vocabulary.stem(column.name) for column in best}) == 1:
        best = _last([column for column in times if _same_stem(column, best[0])]) or best
    if not best:
        ages = [column for column in times if column.is_called(vocabulary.AGE)]
        best = _last([column for column in times if column.kind == "date"]) or _last(ages)
    early = [column for column in times if status and _ends_early(column, status)]
    return Choice.among(best or early, [*_named(columns, "time"), *early])


def _same_stem(one: Traits, other: Traits) -> bool:
    return vocabulary.stem(one.name) == vocabulary.stem(other.name)


def _last(columns: list[Traits]) -> list[Traits]:
    """The one, if any, that comes after all the others."""
    last = [
        column
        for column in columns
        if all(other is column or other.is_before(column) for other in columns)
    ]
    return last if len(columns) > 1 else []


def _ends_early(time: Traits, status: Traits) -> bool:
    """Whether the cases have clearly lower values of this time than the others."""
    return status.is_flag and time.lower_among(status.yes, ~status.yes) >= _EARLY


def _start(times: list[Traits], time: Traits | None) -> tuple[Choice, Choice]:
    """The choices for `entry` and for `origin`, given the column of exit times."""
    if time is None:
        return Choice.among([], _named(times, "entry")), Choice()
    alike = [column for column in times if column.kind == time.kind and column is not time]
    earlier = [
        column
        for column in alike
        if column.is_before(time) or not (column.filled & time.filled).any()
    ]
    if time.kind == "date":
        births = _best(earlier, "origin")
        starts = [column for column in earlier if column not in births]
        best = _best(starts, "entry") or starts
        if births:
            return Choice.among(best, starts, needed=True), Choice.among(births, needed=True)
        return Choice(), Choice.among(best, starts, needed=True)
    # An age at entry goes with an age at exit, not with years of follow-up.
    aged = time.is_called(vocabulary.AGE)
    ages = [
        column
        for column in earlier
        if column.is_called(vocabulary.AGE) and np.nanmax(time.numbers) < 120
    ]
    starts = [
        column for column in earlier if column in ages or not column.is_called(vocabulary.AGE)
    ]
    starts = [column for column in starts if not any(time.is_span(column, end) for end in alike)]
    best = _best(starts, "entry") or [
        column for column in starts if _same_stem(column, time) or column in ages
    ]
    return Choice.among(best, _named(starts, "entry"), needed=aged or bool(best)), Choice()


def _status(columns: list[Traits], times: list[Traits], subcohort: Traits | None) -> Choice:
    coded = [
        column
        for column in columns
        if 2 <= column.levels <= LEVELS
        and column.is_complete
        and column.kind != "date"
        and not column.rank("subcohort")
    ]
    censoring = [column for column in coded if column.is_called(vocabulary.CENSORING)]
    coded = [column for column in coded if column not in censoring]
    rare = [
        column
        for column in coded
        if column.is_flag and share(column.yes[subcohort.yes] if subcohort else column.yes) < 0.5
    ]
    sampled = [
        column for column in rare if subcohort and _make_the_sample(columns, subcohort, column)
    ]
    # With the time known, the cases may be most of the file, as in a file of the sample alone.
    early = [
        column
        for column in (coded if len(times) == 1 else rare)
        if any(_ends_early(time, column) for time in times)
    ]
    best = _best(coded, "status")
    if not best and not subcohort:
        sampled = [column for column in early if _subcohort(columns, [], column, None).guess]
    if len(sampled) == 1:  # The design outranks names: of several outcomes, this one was sampled.
        best = sampled if not best or best[0].is_flag else best
    others = [*_named(coded, "status"), *sampled, *early, *censoring]
    return Choice.among(best or sampled or early, others)


def _make_the_sample(columns: list[Traits], subcohort: Traits, status: Traits) -> bool:
    """Whether subcohort and cases together are all rows, or those that have some assay."""
    if (~subcohort.yes).sum() >= FEW and status.yes[~subcohort.yes].all():
        return True
    return any(
        is_assay(column, subcohort.yes, status.yes) for column in columns if not column.is_complete
    )


def _subcohort(
    columns: list[Traits], named: list[Traits], status: Traits | None, time: Traits | None
) -> Choice:
    flags = [
        column
        for column in columns
        if column.is_flag and column.levels == 2 and column is not status
    ]
    drawn = []
    if status and status.is_flag:
        drawn = [
            column
            for column in flags
            # A flag for "measured" holds nearly every case, and one for "survived" the late ones.
            if 0 < share(column.yes[status.yes]) < 0.7
            and not (column.rank("status") or column.is_called(vocabulary.CENSORING))
            and not (
                time and time.lower_among(status.yes & ~column.yes, status.yes & column.yes) > 0.65
            )
            and _make_the_sample(columns, column, status)
        ]
    best = [column for column in named if column in drawn] or named or drawn
    hinted = [
        column
        for column in flags
        if column.is_called(r".*(sampl|select|phase|ph$|cohort|observed).*")
    ]
    return Choice.among(best, [*_named(flags, "subcohort"), *drawn, *hinted])


def _strata(columns: list[Traits], subcohort: Traits | None, status: Traits | None) -> Choice:
    if best := _best(columns, "strata", lambda column: column.levels > 1):
        return Choice.among(best, needed=True)
    if not (subcohort and status):
        return Choice()
    # Sampling fractions that differ betray strata, and the column that they go with.
    rows = subcohort.yes & ~status.yes
    pattern = "|".join([vocabulary.PROBABILITY, vocabulary.WEIGHT, vocabulary.STRATUM_SIZE])
    design = [
        column
        for column in columns
        if column.is_called(pattern) and 1 < column.levels_among(rows) <= 5 * LEVELS
    ]
    paired = [
        column
        for column in columns
        if not column.is_called(vocabulary.NO_COVARIATE)
        and any(_same_groups(column, other, rows) for other in design)
    ]
    return Choice.among(paired, needed=bool(design))


def _same_groups(one: Traits, other: Traits, rows: Bools) -> bool:
    if one.levels_among(rows) != other.levels_among(rows):
        return False
    pairs = np.c_[one.numbers, other.numbers][rows & one.filled & other.filled]
    return len(np.unique(pairs, axis=0)) == one.levels_among(rows)
