"""A term's effect in each level of a modifier, from a further fit with the same weights."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from casecohort_lib.errors import Findings, InputError, data_names, quoted
from casecohort_lib.formula.model import PERIOD, Model, block
from casecohort_lib.formula.terms import Formula
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.study.estimates import Rows, Test, differences
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.further import Weighed
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.refits import refitted
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import InSubgroup, Modified, Term, WholeTerm


def subgroups(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """For each modifier: the term's log ratios in each level, and the test that they are equal."""
    if (wanted := asked.further.subgroups) is None:
        return
    model = fitted.cohort.model
    term = subgroup_term(model, wanted.term)
    for modifier in wanted.by:
        expression = fitted.cohort.about.groupings[modifier].expression
        if set(expression.columns) & set(model.factors[term].expression.columns):
            raise InputError(
                f"'subgroups.by': {modifier!r} is the term itself. Name another column."
            )
        weighed = fitted.weighed.having_or_none(expression.needed_columns, "subgroups", findings)
        if weighed is not None:
            yield from _in_levels(weighed, term, modifier, findings)


def _in_levels(
    weighed: Weighed, term: str, modifier: str, findings: Findings
) -> Iterator[Rows | Test]:
    cohort, model = weighed.cohort, weighed.cohort.model
    groups, used = cohort.grouping(modifier), cohort.sample.analysed_rows
    cases = groups[cohort.sample.rows.follow_up.case & used].counts()
    if empty := chosen(groups.levels, (cases == 0) & (groups[used].counts() > 0)):
        findings.warn(
            f"'subgroups': there is no case where {modifier!r} is ",
            data_names(empty),
            ", so no hazard ratio there. Merge it with another level.",
        )
    columns = model.terms[term]
    names = model.coefficients()
    levels = block(groups)
    others = [at for at in range(len(names)) if at not in columns]
    # Each level has an effect of its own, in each period in which the term has one. Without it the
    # slopes would depend on where the term is 0. What the formula or the baseline strata already
    # hold of it drops out as collinear.
    own_effects = levels[:, 1:]
    if model.is_timed(term):
        own_effects = _products(own_effects, block(cohort.sample.rows.variables[PERIOD]))
    adjusters = np.column_stack([cohort.covariates[:, others], own_effects])
    covariates = np.column_stack([adjusters, _products(levels, cohort.covariates[:, columns])])
    by_level: list[list[Term]] = [
        [InSubgroup(names[at], modifier, level) for at in columns] for level in groups.levels
    ]
    wanted = dict(enumerate(chain(*by_level), adjusters.shape[1]))
    rows = refitted(weighed.sample, "subgroup_log_hr", covariates, wanted, findings)
    yield rows
    whole = [terms for terms in by_level if set(terms) <= set(rows.terms)]
    if len(whole) > 1:
        tested = rows.among(set(chain(*whole)))
        equal = np.kron(differences(len(whole)), np.eye(len(columns)))
        modified = Modified(WholeTerm((term,)), modifier)
        yield Test.of("interaction", modified, tested.estimates.combined(equal), tested.cautions)


def _products(outer: Floats, inner: Floats) -> Floats:
    """Each column of `outer` times each of `inner`, with the latter varying fastest."""
    return (outer[:, :, None] * inner[:, None]).reshape(len(outer), -1)


def subgroup_term(model: Model, name: str) -> str:
    """The formula's term that `subgroups.term` names."""
    texts = {key: each.text for key, each in model.own_factors.items()}
    term = Formula(texts, ()).factor_for(name)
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
