"""The terms of a first formula. A column gets in on evidence that it is no outcome and no time."""

from collections.abc import Mapping

import numpy as np

from casecohort_lib.cli.guess_config import vocabulary
from casecohort_lib.cli.guess_config.roles import Choice, is_assay
from casecohort_lib.cli.guess_config.traits import FEW, LEVELS, Traits, share

_TERMS = 8


def guess_terms(
    columns: list[Traits], roles: Mapping[str, Choice]
) -> tuple[list[Traits], list[Traits]]:
    """The columns to put in the formula, and those to offer as candidates only.

    Only the user can tell the candidates from an outcome or a time.
    """
    taken = [choice.guess for key, choice in roles.items() if key != "strata"]
    taken += [c for key in ("id", "time", "status", "subcohort") for c in roles[key].others]
    possible = [c for c in columns if c not in taken and _may_be_term(c)]
    time, status, subcohort = (roles[key].guess for key in ("time", "status", "subcohort"))
    if time is None or status is None:
        return [], possible
    codes, counts = np.unique(status.numbers, return_counts=True)
    cases = status.yes if status.is_flag else status.numbers != codes[counts.argmax()]
    sample = cases | subcohort.yes if subcohort else np.ones_like(cases)
    assays = [c for c in possible if subcohort and is_assay(c, subcohort.yes, cases)]
    # On the age scale, age is the time.
    aged = time.is_called(vocabulary.AGE) or roles["entry"].guess is not None
    ages = [c for c in columns if c.is_called(vocabulary.AGE)]

    def is_safe(c: Traits) -> bool:
        if c in ages and (
            aged or any(other.is_before(c) for other in ages if other.levels > LEVELS)
        ):
            return False
        # The stage of an incident tumour is known for cases alone.
        if share(c.filled[sample]) < 0.6 or c.levels_among(~cases) < min(2, (~cases).sum()):
            return False
        if c.moves_with(time) or c.moves_with(status):
            return False
        signed = c.kind == "number" and c.levels_among(c.numbers < 0) >= FEW
        return c.is_called(vocabulary.COVARIATE) or signed or (c in assays and not c.is_flag)

    safe = sorted(filter(is_safe, possible), key=lambda c: c not in assays)[:_TERMS]
    return [c for c in possible if c in safe], [c for c in possible if c not in safe]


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
