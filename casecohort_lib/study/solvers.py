"""Puts a solver's failure in words that name the term or the auxiliary at fault."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from casecohort_lib.errors import EstimationError, Findings, Notice, data_names, listing
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.stats.cox import CoxOutcome
from casecohort_lib.stats.raking import RakingOutcome
from casecohort_lib.study.tables import Record
from casecohort_lib.study.terms import Auxiliary

_REASONS = {
    "constant": (
        "it does not vary among those at risk together",
        "Remove it from the formula; baseline strata and matched sets absorb what is constant "
        "within them.",
    ),
    "collinear": (
        "it is collinear with other terms",
        "Remove one of the collinear terms from the formula.",
    ),
    "runaway": (
        "separation sends its hazard ratio to 0 or infinity, as when a level has no case",
        "Merge sparse levels, or remove the term.",
    ),
}


T = TypeVar("T")


def chosen(items: Sequence[T], marks: Bools | np.bool_) -> list[T]:
    """The items that are marked."""
    return [items[at] for at in np.flatnonzero(marks).tolist()]


def named_strata(names: Sequence[str], marks: Bools) -> Notice:
    """For a message: "stratum 'a'" or "strata 'a' and 'b'", of those that are marked."""
    found = chosen(names, marks)
    return Notice.of("stratum " if len(found) == 1 else "strata ", data_names(found))


def reasons(outcome: CoxOutcome) -> list[str]:
    """For each term, why it has no estimate; empty if it has one."""
    return [
        next((why for kind, (why, _) in _REASONS.items() if getattr(outcome, kind)[term]), "")
        for term in range(len(outcome.constant))
    ]


def not_estimable(outcome: CoxOutcome, terms: Sequence[object]) -> EstimationError:
    """The error that names the terms without an estimate, says why, and what to do."""
    notices = []
    for kind, (why, advice) in _REASONS.items():
        if failed := chosen(terms, getattr(outcome, kind)):
            if kind == "runaway" and not outcome.settled:
                why = "the fit does not converge, most likely because of separation or an outlier"
            which = "term" if len(failed) == 1 else "any of the terms"
            start = f"There is no estimate for {which} "
            notices.append(Notice.of(start, listing(failed, 12), f": {why}. {advice}"))
    if notices:
        return EstimationError.of_all(notices)
    return EstimationError(
        "The fit of ", listing(terms), " does not converge. Simplify the formula."
    )


def raise_if_unmatched(outcome: RakingOutcome, auxiliaries: Sequence[Auxiliary]) -> None:
    """Raise EstimationError unless raking reached the cohort's total of every auxiliary."""
    if outcome.unmatched.any():
        raise EstimationError(
            "'calibration' has no solution: no positive weights make the sample match the "
            "cohort's totals of ",
            listing(chosen(auxiliaries, outcome.unmatched[1:]) or auxiliaries, 8),
            ". The sample may lack a kind of subject that the cohort has. Use fewer or other "
            "auxiliaries, or remove 'calibration'.",
        )


def warn_of_no_estimate(outcome: CoxOutcome, terms: Sequence[object], findings: Findings) -> None:
    """Name the terms that a tolerant fit went on without, and say why."""
    if outcome.estimable.all():
        return
    problems = reasons(outcome)
    for why in dict.fromkeys(filter(None, problems)):
        failed = [term for term, problem in zip(terms, problems, strict=True) if problem == why]
        findings.warn("There is no estimate for ", listing(failed), f": {why}.")


class Convergence(Record):
    """How one solver ended: a row of the table `solvers`."""

    solver: str
    iterations: int
    decrement: float | None

    @classmethod
    def of(cls, solver: str, outcome: CoxOutcome | RakingOutcome) -> "Convergence":
        """`solver` is its name for readers."""
        decrement = outcome.decrement if np.isfinite(outcome.decrement) else None
        return cls(solver=solver, iterations=outcome.iterations, decrement=decrement)


class Solved(Record):
    """About a table that solvers made."""

    solvers: list[Convergence]
