"""The model's own hazard ratios, and the tests of its terms, which need no asking for."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from casecohort_lib.errors import Findings, listing
from casecohort_lib.formula.model import Model, block
from casecohort_lib.stats.arrays import Floats, standardise
from casecohort_lib.stats.estimands import design_based
from casecohort_lib.study.estimates import Rows, Test, differences
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.refits import refitted
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import Modified, Term, WholeTerm

_NO_VARIANCE = 1e-16  # of a log hazard ratio over its covariate's range
_STRAIGHT = 1e-8  # what a basis may leave of its own argument's variance


def hazard_ratios(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """The log hazard ratios, any trend over groups, and every test that the formula allows."""
    model, found = fitted.cohort.model, fitted.coefficients
    rows = Rows.of("log_hr", model.coefficients(), found, fitted.cautions)
    _check_certainty(fitted, findings)
    yield rows.where(fitted.estimable)

    def test(
        kind: str, term: Term, columns: list[int], weights: Floats | None = None
    ) -> list[Test]:
        """Of the columns that have an estimate; a test of their combinations needs them all."""
        known = [at for at in columns if fitted.estimable[at]]
        if not known or (weights is not None and known != columns):
            return []
        own = found[np.array(known)]
        cautions = [fitted.cautions[at] for at in known]
        return [Test.of(kind, term, own if weights is None else own.combined(weights), cautions)]

    # A main effect holds where the factors that it interacts with are 0, which is a matter of
    # coding. So each test covers the interactions too.
    for term in model.terms:
        whole, columns = WholeTerm(tuple(model.factors_of(term))), model.with_interactions(term)
        if len(columns) > 1:
            yield from test("overall", whole, columns)
        factor = model.own_factors.get(term)
        if factor and len(factor.suffixes) > 1 and (bends := _bends(fitted, term)) is not None:
            curves = _curves(model, term)
            yield from test("nonlinear", whole, list(chain(*curves)), _for_each(curves, bends))
        if factor and factor.medians and len(factor.medians) > 1 and not model.interacts(term):
            yield from _trend(fitted, term, findings)
        if modified := _modified(model, term):
            yield from test("interaction", modified, columns)
    timed = model.in_each_period()
    for name, own in timed.items():
        containing = model.columns_containing(own[0])
        tested = [each for each in timed.values() if each[0] in containing]
        yield from test(
            "periods", name, list(chain(*tested)), _for_each(tested, differences(len(own)))
        )


def _for_each(sets: list[list[int]], combinations: Floats) -> Floats:
    """The same combinations of each set of columns, for the sets laid end to end."""
    return np.kron(np.eye(len(sets)), combinations)


def _curves(model: Model, spline: str) -> list[list[int]]:
    """The spline's columns, and theirs again in each period and each column of an interaction."""
    found: dict[frozenset[tuple[str, int, bool]], list[int]] = {}
    for at in model.involving([spline]):
        others = frozenset(part for part in model.layout[at] if part[0] != spline)
        found.setdefault(others, []).append(at)
    return list(found.values())


def _check_certainty(fitted: Fitted, findings: Findings) -> None:
    """In a degenerate sample, as when all at risk fail together, nobody has any influence."""
    variances, cohort = np.abs(design_based(fitted.coefficients.variance)), fitted.cohort
    if (certain := fitted.estimable & (variances < _NO_VARIANCE)).any():
        ranges = np.ptp(cohort.covariates[cohort.sample.analysed_rows], axis=0)
        if names := chosen(
            cohort.model.coefficients(), certain & (variances * ranges**2 < _NO_VARIANCE)
        ):
            findings.warn(
                "The variance of ",
                listing(names),
                " comes out as 0, so its interval means nothing. Too few subjects are at risk "
                "beside the cases.",
            )


def _bends(fitted: Fitted, name: str) -> Floats | None:
    """The combinations of a spline's coefficients that are 0 for a straight line, if it has one."""
    cohort, factor = fitted.cohort, fitted.cohort.model.factors[name]
    variables = {
        c: cohort.sample.rows.variables[c][cohort.sample.analysed_rows]
        for c in factor.expression.columns
    }
    basis, _, scale = standardise(block(factor.value(variables)))
    line = standardise(factor.argument(variables)[:, None])[0][:, 0]
    straight = np.linalg.lstsq(basis, line)[0]
    if np.mean((basis @ straight - line) ** 2) > _STRAIGHT:
        return None
    return np.asarray(np.linalg.svd(straight[None])[2][1:] * scale)


def _modified(model: Model, term: str) -> Modified | None:
    """'x | sex' for a term x:sex whose second factor is a category, if both margins are there."""
    scoped = [each for each, owner in zip(model.blocks, model.owners, strict=True) if owner == term]
    names = [name for name, _ in scoped[0] if name in model.own_factors]
    if len(scoped) > 1 or len(names) != 2 or not set(names) <= set(model.terms):
        return None
    first, second = sorted(names, key=lambda name: model.factors[name].levels is not None)
    return Modified(WholeTerm((first,)), second) if model.factors[second].levels else None


def _trend(fitted: Fitted, name: str, findings: Findings) -> Iterator[Rows | Test]:
    """A further fit with each group's median in place of the groups."""
    cohort, model = fitted.cohort, fitted.cohort.model
    factor, variables = model.factors[name], cohort.sample.rows.variables
    scored = replace(
        model,
        factors={**model.factors, name: replace(factor, levels=None, suffixes=[""])},
        blocks=[[(f, reduced and f != name) for f, reduced in each] for each in model.blocks],
    )
    blocks = {key: block(each.value(variables)) for key, each in model.factors.items()}
    blocks[name] = blocks[name] @ np.array(factor.medians)[:, None]
    covariates = scored.assemble(blocks, len(cohort.sample.rows))
    wanted: dict[int, Term] = {at: scored.coefficient(at) for at in scored.terms[name]}
    rows = refitted(fitted.sample, "trend_log_hr", covariates, wanted, findings)
    if rows.terms:
        yield rows
        yield Test.of("trend", WholeTerm((name,)), rows.estimates, rows.cautions)
