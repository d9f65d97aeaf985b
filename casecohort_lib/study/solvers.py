"""Puts a solver's failure in words that name the term or the auxiliary at fault."""

from collections.abc import Sequence

import numpy as np

from casecohort_lib.errors import EstimationError, Findings, quoted
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.stats.cox import CoxOutcome
from casecohort_lib.stats.raking import RakingOutcome
from casecohort_lib.study.tables import Record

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


def chosen(names: Sequence[str], marks: Bools | np.bool_) -> list[str]:
    return [names[at] for at in np.flatnonzero(marks).tolist()]


def reasons(outcome: CoxOutcome) -> list[str]:
    """For each term, why it has no estimate; empty if it has one."""
    return [
        next((why for kind, (why, _) in _REASONS.items() if getattr(outcome, kind)[term]), "")
        for term in range(len(outcome.constant))
    ]


def heed_cox(outcome: CoxOutcome, terms: Sequence[str], tolerant: bool) -> None:
    """Raise unless every term has an estimate or, if tolerant, some term has."""
    if outcome.estimable.all() or (tolerant and outcome.estimable.any()):
        return
    lines = []
    for kind, (why, advice) in _REASONS.items():
        if failed := chosen(terms, getattr(outcome, kind)):
            if kind == "runaway" and not outcome.settled:
                why = "the fit does not converge, most likely because of separation or an outlier"
            which = "term" if len(failed) == 1 else "any of the terms"
            lines.append(f"There is no estimate for {which} {quoted(failed, 12)}: {why}. {advice}")
    raise EstimationError(
        "\n".join(lines) or f"The fit of {quoted(terms)} does not converge. Simplify the formula."
    )


def heed_raking(outcome: RakingOutcome, auxiliaries: Sequence[str]) -> None:
    if outcome.unmatched.any():
        names = chosen(auxiliaries, outcome.unmatched[1:]) or auxiliaries
        raise EstimationError(
            "'calibration' has no solution: no positive weights make the sample match the "
            f"cohort's totals of {quoted(names, 8)}. The sample may lack a kind of subject that "
            "the cohort has. Use fewer or other auxiliaries, or remove 'calibration'."
        )


def warn_of_no_estimate(outcome: CoxOutcome, terms: Sequence[str], findings: Findings) -> None:
    """Name the terms that a tolerant fit went on without, and say why."""
    problems = reasons(outcome)
    for why in dict.fromkeys(filter(None, problems)):
        failed = [term for term, problem in zip(terms, problems, strict=True) if problem == why]
        findings.warn(f"There is no estimate for {quoted(failed)}: {why}.")


class Convergence(Record):
    solver: str
    iterations: int
    decrement: float | None

    @classmethod
    def of(cls, solver: str, outcome: CoxOutcome | RakingOutcome) -> "Convergence":
        decrement = outcome.decrement if np.isfinite(outcome.decrement) else None
        return cls(solver=solver, iterations=outcome.iterations, decrement=decrement)


class Solved(Record):
    """About a table that solvers made."""

    solvers: list[Convergence]
