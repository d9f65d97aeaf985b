"""Slips in the data or the formula that would give a wrong number, and no failure."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.values.variables import Category, Variable, rekeyed
from casecohort_lib.errors import Findings, counted, listed
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.study.intake.arrangement import TWO_ROWS
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.intake.times import Times

_IDENTIFIER = re.compile(
    r"(|.*[ _.]|p|e|pat|patient|person|subj|subject|study|participant)(id|ident|identifier)"
    r"|seqno|subject|patient|person",
    re.IGNORECASE,
)
_CODES = np.array(
    [
        *(-1, -2, -3, -7, -8, -9, 9, 99.9, 999.9, 99.99, 999.99, 9999.9),
        *(
            sign * int(digits)
            for sign in (1, -1)
            for n in range(2, 9)
            for digits in ("7" * n, "8" * n, *("9" * (n - 1) + last for last in "789"))
        ),
    ]
)
_SAME_TIME = 0.9999  # a correlation that only a copy in other units has


def likely_identifiers(names: Sequence[str]) -> list[str]:
    return [name for name in names if _IDENTIFIER.fullmatch(name) and names.count(name) == 1][:3]


def check_repeated_people(reading: Reading, names: Sequence[str], subjects: Subjects) -> None:
    """With no `id`, look for one person on two rows under a column that is named like one."""
    times, quiet = subjects.given, reading.quiet()
    for column in map(quiet.column, filter(quiet.has, names)):
        who = values.identifiers(column, quiet.findings, None)
        rows = np.flatnonzero(who.duplicated(keep=False) & who.notna())
        person = pd.factorize(who.iloc[rows])[0]
        if not len(rows) or np.bincount(person).mean() > 20:  # a centre's or a batch's
            continue
        order = np.lexsort([subjects.case[rows], times.exit[rows], person])
        same = np.diff(person[order]) == 0
        before, after = rows[order][:-1][same], rows[order][1:][same]
        # Relatives share a family's identifier, but seldom the very day on which a row ends.
        ends = times.exit[before]
        linked = np.isclose(ends, times.exit[after]) | np.isclose(ends, times.start[after])
        informative = subjects.case[after]
        if informative.any() and linked[informative].mean() > 0.5 and linked.sum() > 1:
            reading.findings.problem(
                f"{column.where} has one value on more than one row for "
                f"{counted(int(person.max()) + 1, 'person', 'people')} ({column.rows(rows)}), and "
                "each row would count as a person. Keep one row for each, and set 'id'. "
                f"{TWO_ROWS} For rows over (start, stop], set 'episodes'."
            )


def check_outcome_in_terms(
    reading: Reading, intake: Intake, terms: Mapping[str, list[str]]
) -> None:
    """`terms` has the columns under each key whose values must be known before the event."""
    outcome, headers = intake.outcome, Headers("", reading.sheet.names)
    reasons = {
        intake.sampling.subcohort: "says who was sampled, which among the sampled tells who is a "
        "case. Remove it",
        outcome.status: "is the outcome. Remove it",
        outcome.time: "is the time of exit, and so not known until follow-up ends. It does not "
        "stand for the running time, as it does in SAS. Remove it; for an effect that changes "
        "with time, use 'periods'",
    }
    places = {at: why for name, why in reasons.items() if name for at in headers.candidates(name)}
    for key, names in terms.items():
        for name in names:
            for at in places.keys() & headers.candidates(name):
                reading.findings.problem(f"'{key}' holds {name!r}, which {places[at]}.")


def check_subset_on_time(reading: Reading, intake: Intake, subjects: Subjects) -> None:
    """People chosen by when they leave were sure to survive until then."""
    subset, time = intake.selection.subset, intake.outcome.time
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
            "hazard ratios. For a lag or a horizon, use 'follow_up'."
        )


def check_copies_of_time(
    variables: Mapping[str, Variable], times: Times, case: Bools, findings: Findings
) -> None:
    """The exit time or the length of follow-up, under another name or in other units."""
    rows = np.flatnonzero(case)

    def alike(one: Floats, other: Floats) -> bool:
        known = np.isfinite(one) & np.isfinite(other)
        one, other = one[known], other[known]
        if min(len(np.unique(one[:200])), len(np.unique(other[:200]))) < 10:
            return False
        with np.errstate(all="ignore"):
            return bool(abs(np.corrcoef(one, other)[0, 1]) > _SAME_TIME)

    start, exit_ = times.start[rows], times.exit[rows]
    for name, variable in variables.items():
        if isinstance(variable, Category) or alike(numbers := variable[rows], start):
            continue
        if alike(numbers, exit_) or (times.entry is not None and alike(numbers, exit_ - start)):
            findings.problem(
                f"'formula' holds {name!r}, which in all {len(rows):,} cases moves with the time "
                "of exit or the length of follow-up. That is not known until follow-up ends, so "
                "it cannot be a covariate. Remove it; for an effect that changes with time, use "
                "'periods'."
            )


def check_codes(where: str, variable: Variable, findings: Findings) -> None:
    """A value such as −99 or 999, far from the others, is most likely a code for a missing one."""
    if isinstance(variable, Category) or not len(variable):
        return
    ends = np.fmin.reduce(variable), np.fmax.reduce(variable)
    if not (np.abs(np.subtract.outer(ends, _CODES)) < 1e-3).any():
        return
    distinct, counts = np.unique(variable[~np.isnan(variable)], return_counts=True)
    is_code = np.isin(distinct.round(3), _CODES)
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
            "list it under data.missing_values, or blank it in the data."
        )
