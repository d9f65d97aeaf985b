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
        return cls(guess, [c for c in dict.fromkeys([*best, *others]) if c is not guess], needed)


def guess_roles(columns: list[Traits]) -> dict[str, Choice]:
    """A choice of column for each key that names one, in the config's order."""
    identifier = _identifier(columns)
    columns = [c for c in columns if c is not identifier.guess]
    times = [c for c in columns if c.may_be_time]
    time = _time(columns, None)
    named = _best(columns, "subcohort", lambda c: c.is_flag)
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
    return sorted((c for c in columns if c.rank(key)), key=lambda c: c.rank(key) or ())


def _best(
    columns: list[Traits], key: str, fits: Callable[[Traits], bool] = lambda _: True
) -> list[Traits]:
    """Of the columns that `fits` accepts, those whose names suggest this key most strongly."""
    found = list(filter(fits, _named(columns, key)))
    return [c for c in found if c.rank(key) == found[0].rank(key)]


def _identifier(columns: list[Traits]) -> Choice:
    """The column for `id`. One is guessed even if its values repeat, or it has rivals.

    Without `id`, nobody would notice that a person stands on two rows.
    """
    found = [
        c
        for c in _named(columns, "id")
        if _is_surely_named(c, "id") or c.levels > max(LEVELS, len(c.numbers) / 20)
    ]
    found += [c for c in columns[:2] if _is_serial(c) and not c.rank("time")]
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
    times = [c for c in columns if c.may_be_time and not c.rank("origin")]
    best = _best(times, "time", lambda c: not c.rank("entry"))
    # Follow-up may stand twice: as its length, and as ages or dates.
    best = [c for c in best if not any(o.is_span(s, c) for o in best for s in times if o is not c)]
    if len(best) == 1 or len({vocabulary.stem(c.name) for c in best}) == 1:
        best = _last([c for c in times if _same_stem(c, best[0])]) or best
    if not best:
        ages = [c for c in times if c.is_called(vocabulary.AGE)]
        best = _last([c for c in times if c.kind == "date"]) or _last(ages)
    early = [c for c in times if status and _ends_early(c, status)]
    return Choice.among(best or early, [*_named(columns, "time"), *early])


def _same_stem(one: Traits, other: Traits) -> bool:
    return vocabulary.stem(one.name) == vocabulary.stem(other.name)


def _last(columns: list[Traits]) -> list[Traits]:
    """The one, if any, that comes after all the others."""
    last = [c for c in columns if all(o is c or o.is_before(c) for o in columns)]
    return last if len(columns) > 1 else []


def _ends_early(time: Traits, status: Traits) -> bool:
    """Whether the cases have clearly lower values of this time than the others."""
    return status.is_flag and time.lower_among(status.yes, ~status.yes) >= _EARLY


def _start(times: list[Traits], time: Traits | None) -> tuple[Choice, Choice]:
    """The choices for `entry` and for `origin`, given the column of exit times."""
    if time is None:
        return Choice.among([], _named(times, "entry")), Choice()
    alike = [c for c in times if c.kind == time.kind and c is not time]
    earlier = [c for c in alike if c.is_before(time) or not (c.filled & time.filled).any()]
    if time.kind == "date":
        births = _best(earlier, "origin")
        starts = [c for c in earlier if c not in births]
        best = _best(starts, "entry") or starts
        if births:
            return Choice.among(best, starts, needed=True), Choice.among(births, needed=True)
        return Choice(), Choice.among(best, starts, needed=True)
    # An age at entry goes with an age at exit, not with years of follow-up.
    aged = time.is_called(vocabulary.AGE)
    ages = [c for c in earlier if c.is_called(vocabulary.AGE) and np.nanmax(time.numbers) < 120]
    starts = [c for c in earlier if c in ages or not c.is_called(vocabulary.AGE)]
    starts = [c for c in starts if not any(time.is_span(c, end) for end in alike)]
    best = _best(starts, "entry") or [c for c in starts if _same_stem(c, time) or c in ages]
    return Choice.among(best, _named(starts, "entry"), needed=aged or bool(best)), Choice()


def _status(columns: list[Traits], times: list[Traits], subcohort: Traits | None) -> Choice:
    coded = [
        c
        for c in columns
        if 2 <= c.levels <= LEVELS
        and c.is_complete
        and c.kind != "date"
        and not c.rank("subcohort")
    ]
    censoring = [c for c in coded if c.is_called(vocabulary.CENSORING)]
    coded = [c for c in coded if c not in censoring]
    rare = [
        c for c in coded if c.is_flag and share(c.yes[subcohort.yes] if subcohort else c.yes) < 0.5
    ]
    sampled = [c for c in rare if subcohort and _make_the_sample(columns, subcohort, c)]
    # With the time known, the cases may be most of the file, as in a file of the sample alone.
    early = [
        c
        for c in (coded if len(times) == 1 else rare)
        if any(_ends_early(time, c) for time in times)
    ]
    best = _best(coded, "status")
    if not best and not subcohort:
        sampled = [c for c in early if _subcohort(columns, [], c, None).guess]
    if len(sampled) == 1:  # The design outranks names: of several outcomes, this one was sampled.
        best = sampled if not best or best[0].is_flag else best
    others = [*_named(coded, "status"), *sampled, *early, *censoring]
    return Choice.among(best or sampled or early, others)


def _make_the_sample(columns: list[Traits], subcohort: Traits, status: Traits) -> bool:
    """Whether subcohort and cases together are all rows, or those that have some assay."""
    if (~subcohort.yes).sum() >= FEW and status.yes[~subcohort.yes].all():
        return True
    return any(is_assay(c, subcohort.yes, status.yes) for c in columns if not c.is_complete)


def _subcohort(
    columns: list[Traits], named: list[Traits], status: Traits | None, time: Traits | None
) -> Choice:
    flags = [c for c in columns if c.is_flag and c.levels == 2 and c is not status]
    drawn = []
    if status and status.is_flag:
        drawn = [
            c
            for c in flags
            # A flag for "measured" holds nearly every case, and one for "survived" the late ones.
            if 0 < share(c.yes[status.yes]) < 0.7
            and not (c.rank("status") or c.is_called(vocabulary.CENSORING))
            and not (time and time.lower_among(status.yes & ~c.yes, status.yes & c.yes) > 0.65)
            and _make_the_sample(columns, c, status)
        ]
    best = [c for c in named if c in drawn] or named or drawn
    hinted = [c for c in flags if c.is_called(r".*(sampl|select|phase|ph$|cohort|observed).*")]
    return Choice.among(best, [*_named(flags, "subcohort"), *drawn, *hinted])


def _strata(columns: list[Traits], subcohort: Traits | None, status: Traits | None) -> Choice:
    if best := _best(columns, "strata", lambda c: c.levels > 1):
        return Choice.among(best, needed=True)
    if not (subcohort and status):
        return Choice()
    # Sampling fractions that differ betray strata, and the column that they go with.
    rows = subcohort.yes & ~status.yes
    pattern = "|".join([vocabulary.PROBABILITY, vocabulary.WEIGHT, vocabulary.STRATUM_SIZE])
    design = [c for c in columns if c.is_called(pattern) and 1 < c.levels_among(rows) <= 5 * LEVELS]
    paired = [
        c
        for c in columns
        if not c.is_called(vocabulary.NO_COVARIATE)
        and any(_same_groups(c, other, rows) for other in design)
    ]
    return Choice.among(paired, needed=bool(design))


def _same_groups(one: Traits, other: Traits, rows: Bools) -> bool:
    if one.levels_among(rows) != other.levels_among(rows):
        return False
    pairs = np.c_[one.numbers, other.numbers][rows & one.filled & other.filled]
    return len(np.unique(pairs, axis=0)) == one.levels_among(rows)
