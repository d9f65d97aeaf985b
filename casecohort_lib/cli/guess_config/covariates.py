"""The terms of a first formula. A column gets in on evidence that it is no outcome and no time."""

from collections.abc import Mapping

import numpy as np

from casecohort_lib.cli.guess_config import vocabulary
from casecohort_lib.cli.guess_config.roles import Choice, is_assay
from casecohort_lib.cli.guess_config.traits import FEW, LEVELS, Traits, share

_TERMS = 8


def guess_terms(
    columns: list[Traits], roles: Mapping[str, Choice], matched: bool
) -> tuple[list[Traits], list[Traits]]:
    """The columns to put in the formula, and those to offer as candidates only.

    Only the user can tell the candidates from an outcome or a time. A file of `matched` sets needs
    no time.
    """
    taken = [choice.guess for key, choice in roles.items() if key != "strata"]
    taken += [
        column for key in ("id", "time", "status", "subcohort") for column in roles[key].others
    ]
    possible = [column for column in columns if column not in taken and _may_be_term(column)]
    time, status, subcohort = (roles[key].guess for key in ("time", "status", "subcohort"))
    if status is None or (time is None and not matched):
        return [], possible
    codes, counts = np.unique(status.numbers, return_counts=True)
    cases = status.yes if status.is_flag else status.numbers != codes[counts.argmax()]
    sample = cases | subcohort.yes if subcohort else np.ones_like(cases)
    assays = [column for column in possible if subcohort and is_assay(column, subcohort.yes, cases)]
    # On the age scale, age is the time.
    aged = (time and time.is_called(vocabulary.AGE)) or roles["entry"].guess is not None
    ages = [column for column in columns if column.is_called(vocabulary.AGE)]

    def is_safe(column: Traits) -> bool:
        if column in ages and (
            aged or any(other.is_before(column) for other in ages if other.levels > LEVELS)
        ):
            return False
        # The stage of an incident tumour is known for cases alone.
        if share(column.filled[sample]) < 0.6 or column.levels_among(~cases) < min(
            2, (~cases).sum()
        ):
            return False
        if (time and column.moves_with(time)) or column.moves_with(status):
            return False
        signed = column.kind == "number" and column.levels_among(column.numbers < 0) >= FEW
        return (
            column.is_called(vocabulary.COVARIATE)
            or signed
            or (column in assays and not column.is_flag)
        )

    safe = sorted(filter(is_safe, possible), key=lambda column: column not in assays)[:_TERMS]
    return [column for column in possible if column in safe], [
        column for column in possible if column not in safe
    ]


def are_codes(column: Traits) -> bool:
    """Whether the column holds a few small whole numbers, which are likely to be categories."""
    small = np.isin(column.numbers[column.filled], np.arange(LEVELS + 1)).all()
    return column.kind == "number" and 2 < column.levels <= LEVELS and bool(small)


def _may_be_term(column: Traits) -> bool:
    if "`" in column.name or len(column.name) > 100 or column.is_called(vocabulary.NO_COVARIATE):
        return False
    if column.kind == "date" or column.rank("status") or column.rank("subcohort"):
        return False
    return column.levels > 1 and (column.kind == "number" or column.levels <= LEVELS)
