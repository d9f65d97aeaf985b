"""A term's effect in each level of a modifier, from a further fit with the same weights."""

from collections.abc import Iterator

import numpy as np

from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.model import Model, block
from casecohort_lib.formula.terms import Formula
from casecohort_lib.study.estimates import Rows, Test, differences
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.solvers import chosen


def subgroups(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    if (wanted := asked.further.subgroups) is None:
        return
    cohort, model = fitted.cohort, fitted.cohort.model
    term = subgroup_term(model, wanted.term)
    columns, names = model.terms[term], model.names()
    others = [at for at in range(len(names)) if at not in columns]
    exposure, used = cohort.covariates[:, columns], cohort.analysed_rows
    for modifier in wanted.by:
        factor, groups = cohort.about.groupings[modifier], cohort.grouping(modifier)
        if set(factor.expression.columns) & set(model.factors[term].expression.columns):
            raise InputError(
                f"'subgroups.by': {modifier!r} is the term itself. Name another column."
            )
        levels = block(groups)
        effects = (levels[:, :, None] * exposure[:, None]).reshape(len(levels), -1)
        labels = [f"{names[at]} | {modifier}={level}" for level in groups.levels for at in columns]
        # What other terms or the baseline strata hold of it drops out as collinear.
        own = levels[:, :0] if _factor_for(model, modifier) in model.terms else levels[:, 1:]
        cases = groups[cohort.sample_follow_up.case & used].counts()
        if empty := chosen(groups.levels, (cases == 0) & (groups[used].counts() > 0)):
            findings.warn(
                f"'subgroups': there is no case where {modifier!r} is {quoted(empty)}, so no "
                "hazard ratio there. Merge it with another level."
            )
        covariates = np.column_stack([cohort.covariates[:, others], own, effects])
        first = covariates.shape[1] - len(labels)
        rows = fitted.further(
            "subgroup_log_hr",
            covariates,
            [""] * first + labels,
            list(range(first, first + len(labels))),
            findings,
        )
        yield rows
        whole = np.ravel(np.isin(labels, rows.terms).reshape(-1, len(columns)).all(axis=1))
        if whole.sum() > 1:
            tested = rows.where(np.isin(rows.terms, chosen(labels, whole.repeat(len(columns)))))
            equal = np.kron(differences(int(whole.sum())), np.eye(len(columns)))
            yield Test.of(
                "interaction",
                f"{term} | {modifier}",
                tested.estimates.combined(equal),
                tested.cautions,
            )


def _factor_for(model: Model, name: str) -> str | None:
    return Formula({key: each.text for key, each in model.own_factors.items()}, ()).factor_for(name)


def subgroup_term(model: Model, name: str) -> str:
    term = _factor_for(model, name)
    if term is None or term not in model.terms:
        raise InputError(
            f"'subgroups.term' is {name!r}, which is no single term of the formula. Its terms are "
            f"{quoted(model.terms, 12)}."
        )
    if model.interacts(term):
        raise InputError(
            f"'subgroups.term': {term!r} is in an interaction of the formula, so it has no one "
            "effect in a subgroup. Take the interaction out, or use 'contrasts'."
        )
    return term
