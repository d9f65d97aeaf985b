"""Warns where a formula's results depend on the point at which a covariate is 0."""

from collections.abc import Collection, Mapping

from casecohort_lib.data.values.variables import Variable, is_zero_one, rekeyed
from casecohort_lib.errors import Findings, listing
from casecohort_lib.formula.model import Model, block
from casecohort_lib.stats.summaries import is_far_outside


def check_origins(
    model: Model, variables: Mapping[str, Variable], baseline: Collection[str], findings: Findings
) -> None:
    """Warn of main effects that hold far from the data, and of products that lack a lower term.

    `variables` are those of the rows that are fitted, and `baseline` the baseline strata's columns.
    """
    terms = {frozenset(model.factors_of(term)): term for term in model.terms}
    for name, factor in model.own_factors.items():
        if factor.straight_line is not None and name in model.terms:
            terms.setdefault(frozenset([factor.straight_line]), name)
    products = [factors for factors in terms if len(factors) > 1]
    for name, factor in model.own_factors.items():
        own = [factors for factors in products if name in factors]
        if factor.levels is not None or not own:
            continue
        value = factor.value(variables)
        if is_zero_one(value):
            continue
        lower = [terms[factors - {name}] for factors in own if factors - {name} in terms]
        if lower and is_far_outside(0.0, block(value)).any():
            advice = "give it under 'contrasts', at a usual value"
            if factor.suffixes == [""]:
                inner = name if name.isidentifier() else factor.text.strip()
                advice = f"write I({inner} - VALUE) in its place, or {advice}"
            findings.warn(
                "'formula': the ratio for ",
                listing(lower),
                f" holds where {name!r} is 0, which is "
                "far outside the data. Tests and risks are not affected. For a ratio that "
                f"means something, {advice}.",
            )
        for factors in own:
            rest = [each for each in model.factors_of(terms[factors]) if each != name]
            if not _in_baseline(model, rest, baseline):
                _check_lower_term(model, terms[factors], name, terms.get(frozenset(rest)), findings)


def _in_baseline(model: Model, factors: list[str], baseline: Collection[str]) -> bool:
    """Whether these factors read only columns of the baseline strata, which absorb their effect."""
    columns = {column for name in factors for column in model.factors[name].expression.columns}
    return len(rekeyed(dict.fromkeys(baseline), list(columns))) == len(columns)


def _check_lower_term(
    model: Model, term: str, number: str, lower: str | None, findings: Findings
) -> None:
    """Warn if the product `term` lacks its lower term, in the formula or in `periods.terms`.

    `number` is the product's numeric factor, and `lower` the term without it, if the formula has
    that.
    """
    consequence = f"so every result depends on where {number!r} is 0."
    if lower is None:
        rest = ":".join(name for name in model.factors_of(term) if name != number)
        findings.warn(
            f"'formula' has {term!r} without {rest!r}, {consequence} Add that term, unless it can "
            "have no effect there."
        )
    elif model.is_timed(term) and not model.is_timed(lower):
        findings.warn(
            f"'periods.terms' has {term!r} without {lower!r}, {consequence} List that too."
        )
