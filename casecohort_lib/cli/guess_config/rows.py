"""Files whose rows are not one for each person of a cohort: copies, episodes and matched sets."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from casecohort_lib.cli.guess_config import vocabulary
from casecohort_lib.cli.guess_config.roles import Choice, guess_roles
from casecohort_lib.cli.guess_config.traits import FEW, Traits, share
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Floats, Ints


def find_copies(columns: Mapping[str, Column]) -> tuple[str | None, dict[str, Column]]:
    """The column that numbers stacked imputed copies, and the other columns of one such copy.

    Without such a column, they are returned whole. Its name must suggest it, and the last two
    copies must have the same outcomes.
    """
    for name, column in columns.items():
        if not vocabulary.is_called(vocabulary.COPY, name, column.label):
            continue
        copy = _groups(column)
        last = copy == copy.max()
        before = copy == copy.max() - 1
        if copy.max() < 1 or last.sum() != before.sum():
            continue
        one = {other: each.take(last) for other, each in columns.items() if other != name}
        roles = guess_roles([Traits.of(other, each) for other, each in one.items()])
        guesses = (roles[key].guess for key in ("id", "time", "status"))
        fixed = [_groups(columns[guess.name]) for guess in guesses if guess]
        if fixed and all(np.array_equal(np.sort(f[last]), np.sort(f[before])) for f in fixed):
            return name, one
    return None, dict(columns)


def are_episodes(columns: Mapping[str, Column], roles: Mapping[str, Choice]) -> bool:
    """Whether people have several rows, most of which start where the one before ends.

    If only cases have several, the file was rather prepared for Barlow's method.
    """
    person, entry, time, status = (roles[key].guess for key in ("id", "entry", "time", "status"))
    if person is None or entry is None or time is None:
        return False
    who = _groups(columns[person.name])
    start = _numbers(columns[entry.name])
    end = _numbers(columns[time.name])
    order = np.lexsort([end, who])
    same_person = np.diff(who[order]) == 0
    earlier = order[:-1][same_person]
    later = order[1:][same_person]
    if status and status.is_flag and (_numbers(columns[status.name])[later] == 1).all():
        return False
    return share(np.isclose(end[earlier], start[later], rtol=1e-9)) > 0.5


def find_sets(
    columns: Mapping[str, Column], traits: list[Traits], roles: Mapping[str, Choice]
) -> tuple[Traits, Traits] | None:
    """The column of matched sets and the flag of their cases, if the file has such a pair.

    Nearly every set has a case and a control. Unless the column's name suggests sets, each must
    also have just one case.
    """
    subcohort = roles["subcohort"].guess
    if subcohort and subcohort.rank("subcohort"):
        return None
    status = roles["status"].guess
    flags = [status] if status else [column for column in traits if column.rank("status")]
    named_first = sorted(traits, key=lambda column: not column.is_called(vocabulary.SET))
    for flag in (column for column in flags if column.is_flag):
        case = _numbers(columns[flag.name]) == 1
        for column in named_first:
            if not column.is_complete or column.levels < FEW:
                continue
            sets = np.unique(_groups(columns[column.name]), return_inverse=True)[1]
            cases = np.bincount(sets, case)
            mixed = (cases > 0) & (cases < np.bincount(sets))
            # Sampling strata have cases and controls too, but many of each.
            few_cases = share(cases == 1) >= (0.5 if column.is_called(vocabulary.SET) else 0.95)
            if share(mixed) >= 0.9 and few_cases:
                return column, flag
    return None


def is_matched_on(column: Column, sets: Column) -> bool:
    """Whether the column has one value within each set, so that no effect of it can be told."""
    groups = pd.Series(_groups(column)).groupby(_groups(sets))
    return bool((groups.nunique() == 1).all())


def _groups(column: Column) -> Ints:
    """A number for each distinct value, in the values' order. A missing value has −1."""
    return np.asarray(values.labels(column, Findings()).codes, dtype=np.intp)


def _numbers(column: Column) -> Floats:
    """As Traits reads them, but in every row of a long file too."""
    return Traits.of_every_row(column.name, column).numbers
