"""Hazard ratios between the pairs of stated values under `contrasts`."""

from collections.abc import Iterator

import numpy as np

from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, quoted, suggestion
from casecohort_lib.formula.model import Model, block
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.estimates import Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.fragility import fragile, warn_fragile
from casecohort_lib.study.people import stated_values, unmatched
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import Given

_AT_ONCE = 50  # each direction takes several arrays with a value for every sampled row


def contrasts(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """The log ratio for each pair of values under `contrasts`."""
    if not asked.contrasts:
        return
    found: dict[Given, Floats] = {}
    for name, pair in asked.contrasts.items():
        found |= per_period(name, contrast_directions(fitted.cohort, name, pair, findings))
    names, directions = list(found), list(found.values())
    rows, known = combinations(fitted, "log_contrast", names, np.array(directions))
    warn_fragile(names, rows.cautions, findings)
    if not known.all():
        findings.warn(
            f"There is no contrast {quoted(chosen(names, ~known))}, for want of a term's estimate."
        )
    yield rows.where(known)


def combinations(
    fitted: Fitted, quantity: str, names: list[Given], directions: Floats
) -> tuple[Rows, Bools]:
    """A combination of the coefficients for each of `directions` (k, terms).

    The marks say which of them can be given, since all their terms have an estimate.
    """
    batches = np.split(directions, range(_AT_ONCE, len(directions), _AT_ONCE))
    cautions = [each for some in batches for each in fragile(fitted.sample, fitted.fit, some)]
    rows = Rows.of(quantity, names, fitted.coefficients.combined(directions), cautions)
    return rows, np.asarray(~directions[:, ~fitted.estimable].any(axis=1))


def per_period(name: str, directions: Floats) -> dict[Given, Floats]:
    """From directions (periods, ...): one for each period, or just one if they are all alike."""
    if (directions == directions[0]).all():
        return {Given(name): directions[0]}
    return {Given(name, period): each for period, each in enumerate(directions, 1)}


def contrast_directions(
    cohort: Cohort, name: str, pair: list[dict[str, str]], findings: Findings
) -> Floats:
    """The first profile's covariates less the second's: (periods, terms).

    A column that neither profile states may be left out, if it cancels.
    """
    model, key = cohort.model, f"'contrasts.{name}'"
    first, second = _stated_columns(model, key, pair)
    profiles = {"first": first, "second": second}
    variables = stated_values(profiles, list(first), cohort, key, findings).variables
    blocks: dict[str, Floats] = {}
    unstated: dict[str, list[str]] = {}  # by factor
    for factor_name, factor in model.own_factors.items():
        columns = factor.expression.columns
        if left_out := [column for column in columns if column not in first]:
            # Whatever it is, it is the same on both sides, unless part of it is stated apart.
            unstated[factor_name] = left_out
            blocks[factor_name] = np.ones((2, len(factor.levels or factor.suffixes)))
            if any(first.get(column) != second.get(column) for column in columns):
                blocks[factor_name][1] = 2
        else:
            blocks[factor_name] = block(factor.value(variables, findings))
    matrices = model.over_periods(blocks, 2)
    directions = matrices[:, 0] - matrices[:, 1]
    if not np.isfinite(directions).all():
        raise InputError(
            f"{key}: the formula has no value there, as for the log of 0. Choose others."
        )
    for at in model.involving(unstated):
        if directions[:, at].any():
            needed = [c for f, *_ in model.layout[at] for c in unstated.get(f, ())]
            raise InputError(
                f"{key} does not cancel: through the term {model.names()[at]!r} it depends on "
                f"{quoted(needed)}. Give that a value on both sides."
            )
    if not directions.any():
        raise InputError(f"{key} compares two alike: the model gives them the same hazard.")
    return np.asarray(directions)


def _stated_columns(
    model: Model, key: str, pair: list[dict[str, str]]
) -> tuple[dict[str, str], dict[str, str]]:
    """Both profiles under the formula's spelling of their columns, which must be the same."""
    if unknown := [column for each in pair for column in unmatched(each, model.columns)]:
        hint = suggestion(unknown[0], model.columns)
        hint = hint or f" Its columns are {quoted(model.columns, 12)}."
        raise InputError(f"{key} names {unknown[0]!r}, which the formula lacks.{hint}")
    first, second = (rekeyed(each, model.columns) for each in pair)
    if lone := set(first) ^ set(second):
        raise InputError(
            f"{key} gives {quoted(sorted(lone))} on one side alone. Give both a value."
        )
    return first, second
