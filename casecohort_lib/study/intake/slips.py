"""Slips in the data or the formula that would give a wrong number, and no failure."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Intake, Outcome
from casecohort_lib.data import values
from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.values.variables import Category, Variable, category_of, rekeyed
from casecohort_lib.errors import Findings, InputError, counted, listed
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.study.intake.arrangement import SEVERAL_ROWS
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.intake.times import Times, read_times

_IDENTIFIER = re.compile(
    r"(|.*[ _.]|p|e|pat|patient|person|subj|subject|study|participant)(id|ident|identifier)"
    r"|seqno|subject|patient|person",
    re.IGNORECASE,
)
# 77, 88, 97, 98 and 99, then 777, 888, 997, 998 and 999, and so on up to eight digits.
_ROUND_CODES = [
    int(digits)
    for length in range(2, 9)
    for digits in ("7" * length, "8" * length, *("9" * (length - 1) + last for last in "789"))
]
_MISSING_CODES = np.concatenate(
    [
        [-1, -2, -3, -7, -8, -9, 9, 99.9, 999.9, 99.99, 999.99, 9999.9],
        _ROUND_CODES,
        np.negative(_ROUND_CODES),
    ]
)
_BEYOND_CHANCE = 1e7  # a pattern that comes up once in so many tries is taken to be no accident
_MANY_TIMES = 20
_COPY = re.compile(r"\.imp|_mi_m|_mj|_?imputation_?", re.IGNORECASE)
_SAME_TIME = 0.9999  # a correlation that only a copy in other units has


def likely_identifiers(names: Sequence[str]) -> list[str]:
    """Up to three columns whose names suggest that they identify a person."""
    return [name for name in names if _IDENTIFIER.fullmatch(name) and names.count(name) == 1][:3]


def likely_copies(names: Sequence[str]) -> list[str]:
    """The first column, if any, that is named as mice, Stata or SAS names its imputed copies."""
    return [name for name in names if _COPY.fullmatch(name) and names.count(name) == 1][:1]


def check_stacked_copies(reading: Reading, names: Sequence[str], outcome: Outcome) -> None:
    """Raise if one of these columns numbers imputed copies, though `imputations` is not set.

    It does if its last two values have the same times of exit.
    """
    for name in filter(reading.has, names):
        copy = category_of(reading.column(name), None, Findings())
        _, times = read_times(reading.quiet(), outcome, needed=False)
        last = [np.sort(times[copy.codes == at]) for at in range(len(copy.levels))[-2:]]
        if len(last) == 2 and np.array_equal(last[0], last[1], equal_nan=True):
            raise InputError(
                f"{reading.column(name).where} numbers {len(copy.levels):,} imputed copies, and "
                f"each would count as further people. Set 'imputations: {name}'."
            )


def check_unnumbered_copies(reading: Reading, intake: Intake, subjects: Subjects) -> None:
    """Report a file in which every person seems to stand several times, as in stacked copies.

    The sign is that the counts of all outcomes share a factor, whatever the columns are called.
    """
    if intake.sampling.sets is not None or reading.findings.problems:
        return
    exit_ = subjects.episodes.last(subjects.given.exit)
    of_cases = np.unique(exit_[subjects.case_in_file], return_counts=True)[1]
    if np.gcd.reduce(of_cases) < 2:
        return
    outcomes = pd.DataFrame({"exit": exit_, "case": subjects.case_in_file, "in": subjects.member})
    counts = outcomes.value_counts().to_numpy()
    copies = int(np.gcd.reduce(counts))
    if len(counts) * math.log(copies) < math.log(_BEYOND_CHANCE):
        return
    message = (
        f"{reading.sheet.file}: each time of exit, with its status, stands on {copies} rows or a "
        f"multiple of {copies}, as if every person were there {copies} times. Each row counts as a "
        "person, so intervals would be far too narrow. For stacked imputed copies, name the "
        "column that numbers them under 'imputations'; else keep one row for each person."
    )
    if intake.selection.id is None and len(of_cases) >= _MANY_TIMES:
        reading.findings.problem(f"{message} If they are different people, set 'id'.")
    else:
        reading.findings.warn(message)


def check_repeated_people(reading: Reading, names: Sequence[str], subjects: Subjects) -> None:
    """With no `id`, look for one person on two rows under a column that is named like one."""
    times = subjects.given
    quiet = reading.quiet()
    for column in map(quiet.column, filter(quiet.has, names)):
        who = values.identifiers(column, quiet.findings, None)
        rows = np.flatnonzero(who.duplicated(keep=False) & who.notna())
        person = pd.factorize(who.iloc[rows])[0]
        if not len(rows) or np.bincount(person).mean() > 20:  # a centre's or a batch's
            continue
        order = np.lexsort([subjects.case[rows], times.exit[rows], person])
        same = np.diff(person[order]) == 0
        before = rows[order][:-1][same]
        after = rows[order][1:][same]
        # Relatives share a family's identifier, but seldom the very day on which a row ends.
        ends = times.exit[before]
        linked = np.isclose(ends, times.exit[after]) | np.isclose(ends, times.start[after])
        informative = subjects.case[after]
        if not informative.any():  # many end together at the close of a study, but not before it
            informative = ends < np.median(ends) if len(np.unique(ends)) > 20 else informative
        if not informative.any() or linked.sum() < 2:
            continue
        # With a few visits for times, many end together by chance.
        shares = np.unique(ends[informative], return_counts=True)[1] / informative.sum()
        coarse = shares @ shares > 0.1 + 1 / informative.sum()
        if linked[informative].mean() > (0.95 if coarse else 0.5):
            report = reading.findings.warn if coarse else reading.findings.problem
            report(
                f"{column.where} has one value on more than one row for "
                f"{counted(int(person.max()) + 1, 'person', 'people')} ({column.rows(rows)}), and "
                "each row would count as a person. Keep one row for each, and set 'id'. "
                + SEVERAL_ROWS,
                kind="repeated_people",
            )


def check_twins(
    variables: Mapping[str, Variable], exit_: Floats, rows: Ints, findings: Findings
) -> None:
    """Warn of rows that seem to be one person twice, where there is no identifier to tell.

    They are alike in the time of exit and in all covariates, of which one has too many values for
    that to be chance.
    """
    columns = [
        each.codes[rows] if isinstance(each, Category) else each[rows]
        for each in variables.values()
    ]
    if not any(len(np.unique(each[:1000])) > 0.7 * min(len(rows), 1000) for each in columns):
        return
    frame = pd.DataFrame(np.column_stack([exit_[rows], *columns]))
    # Those who leave together, at the close of a study, could be alike by chance.
    alone = frame[0].map(frame[0].value_counts()) <= 3
    if (twins := int(frame[alone].duplicated().sum())) >= max(5, alone.sum() / 200):
        findings.warn(
            f"{counted(twins, 'row')} repeat another's time of exit and all its covariates. If one "
            "person stands on two rows, each counts as a person: set 'id', to have that checked."
        )


def check_outcome_in_terms(
    reading: Reading, intake: Intake, terms: Mapping[str, list[str]]
) -> None:
    """Note a problem if the status, the time of exit or the sample's flag is used as a covariate.

    `terms` has, for each key of the config, the columns whose values must be known before the
    event.
    """
    outcome = intake.outcome
    headers = Headers("", reading.sheet.names)
    reasons = {
        **dict.fromkeys(
            [intake.sampling.subcohort, intake.sampling.sampled, intake.sampling.also_sampled],
            "says who was sampled, which among the sampled tells who is a case. Remove it",
        ),
        outcome.status: "is the outcome. Remove it",
        outcome.time: "is the time of exit, and so not known until follow-up ends. It does not "
        "stand for the running time, as it does in SAS. Remove it; for an effect that changes "
        "with time, use 'periods'",
    }
    places = {at: why for name, why in reasons.items() if name for at in headers.candidates(name)}
    for key, names in terms.items():
        for name in names:
            for at in places.keys() & headers.candidates(name):
                reading.findings.problem(
                    f"'{key}' holds {name!r}, which {places[at]}.", kind="outcome_in_terms"
                )


def check_subset_on_time(reading: Reading, intake: Intake, subjects: Subjects) -> None:
    """Warn if `subset` reads the time of exit: those it keeps were sure to survive until then."""
    subset = intake.selection.subset
    time = intake.outcome.time
    if subset is None or time is None or reading.findings.problems:
        return
    condition = parse_condition(subset, "subset")
    reads_time = any(map(condition.reads_values, rekeyed({time: None}, condition.columns)))
    times = subjects.given
    left_out = subjects.episodes.any(times.exit > times.start) & ~subjects.in_subset
    if reads_time and left_out.any():
        people = counted(int(left_out.sum()), "person", "people")
        reading.findings.warn(
            f"'subset' reads the time of exit, and leaves out {people} "
            "with follow-up. Choosing people by how long they were followed can bias risks and "
            "hazard ratios. For a lag or a horizon, use 'follow_up'.",
            kind="subset_on_exit",
        )


def check_copies_of_time(
    variables: Mapping[str, Variable], times: Times, case: Bools, key: str, findings: Findings
) -> None:
    """Report a variable under `key` that, among the cases, merely restates when they left.

    It may be the time of exit or the length of follow-up, under another name, transformed or
    grouped.
    """
    rows = np.flatnonzero(case)

    def follows(numbers: Floats, time: Floats, order: Ints) -> bool:
        """Whether they are the time in other units, or any rising or falling function of it."""
        order = order[np.isfinite(numbers + time)[order]]
        numbers = numbers[order]
        time = time[order]
        steps = np.diff(numbers)
        moved = np.diff(time) > 0
        if np.count_nonzero(moved) >= 10 and np.count_nonzero(steps) >= 10:
            with np.errstate(all="ignore"):
                if abs(np.corrcoef(numbers, time)[0, 1]) > _SAME_TIME:
                    return True
        if steps[~moved].any() or ((steps > 0).any() and (steps < 0).any()):
            return False
        counts = np.unique(numbers, return_counts=True)[1].tolist()
        orders = math.lgamma(len(numbers) + 1) - sum(math.lgamma(n + 1) for n in counts)
        return orders > math.log(_BEYOND_CHANCE)

    start = times.start[rows]
    exit_ = times.exit[rows]
    entry = start, np.argsort(start)
    # Without an entry time, the length of follow-up is the exit time itself.
    outcomes = [exit_] if times.entry is None else [exit_, exit_ - start]
    ends = [(time, np.argsort(time)) for time in outcomes]
    for name, variable in variables.items():
        numbers = (
            variable.codes[rows].astype(float) if isinstance(variable, Category) else variable[rows]
        )
        if any(follows(numbers, *end) for end in ends) and not follows(numbers, *entry):
            # Each centre may have had one visit of its own.
            report = findings.problem if len(np.unique(exit_)) >= 10 else findings.warn
            report(
                f"'{key}' holds {name!r}, which in all {len(rows):,} cases moves with the time of "
                "exit or the length of follow-up. What is not known until follow-up ends cannot "
                "be a covariate: if so, remove it. For an effect that changes with time, use "
                "'periods'.",
                kind="outcome_in_terms",
            )


def check_codes(where: str, variable: Variable, findings: Findings) -> None:
    """Warn of a value such as −99 or 999 that lies far from the others, and may mean 'missing'.

    `where` names the column in the message.
    """
    if isinstance(variable, Category) or not len(variable):
        return
    ends = np.fmin.reduce(variable), np.fmax.reduce(variable)
    if not (np.abs(np.subtract.outer(ends, _MISSING_CODES)) < 1e-3).any():
        return
    distinct, counts = np.unique(variable[~np.isnan(variable)], return_counts=True)
    is_code = np.isin(distinct.round(3), _MISSING_CODES)
    others = distinct[~is_code]
    if len(others) < 2:
        return
    width = others[-1] - others[0]
    gap = np.maximum(others[0] - distinct, distinct - others[-1])
    far = gap > np.where(np.abs(distinct) < 10, width, width / 2)
    far |= (distinct < 0) & (others[0] >= 0) & (len(others) >= 20) & (counts > 1)
    if (found := is_code & far).any():
        codes = [f"{code:g}" for code in distinct[found]]
        findings.warn(
            f"{where} is {listed(codes)} in {counted(int(counts[found].sum()), 'row')}, far from "
            "its other values. It is taken as measured. If it is a code for a missing value, "
            "list it under data.missing_values, or blank it in the data.",
            kind="missing_code",
        )
