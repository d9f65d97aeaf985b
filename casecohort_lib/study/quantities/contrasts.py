"""Hazard ratios between stated values: `contrasts`, and each spline's curve."""

from collections.abc import Iterator, Mapping

import numpy as np

from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, quoted, suggestion
from casecohort_lib.formula.model import block
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.estimates import Block, Curve, Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.fragility import fragile, warn_fragile
from casecohort_lib.study.people import stated_values
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import Given

_POINTS = 50


def contrasts(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """The log ratio for each pair of values under `contrasts`."""
    if not asked.contrasts:
        return
    found: dict[Given, Floats] = {}
    for name, pair in asked.contrasts.items():
        found |= per_period(name, contrast_directions(fitted.cohort, name, pair, findings))
    names, directions = list(found), list(found.values())
    rows, known = _combined(fitted, "log_contrast", names, np.array(directions))
    warn_fragile(names, rows.cautions, findings)
    if not known.all():
        findings.warn(
            f"There is no contrast {quoted(chosen(names, ~known))}, for want of a term's estimate."
        )
    yield rows.where(known)


def _combined(
    fitted: Fitted, quantity: str, names: list[Given], directions: Floats
) -> tuple[Rows, Bools]:
    """With the marks of those that need no term without an estimate."""
    cautions = fragile(fitted.sample, fitted.fit, directions)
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
    """The first profile's covariates less the second's: (periods, terms)."""
    model, key = cohort.model, f"'contrasts.{name}'"
    first, second = (rekeyed(each, model.columns) for each in pair)
    if unknown := [c for each in pair for c in each if not rekeyed({c: None}, model.columns)]:
        raise InputError(
            f"{key} names {unknown[0]!r}, which the formula lacks."
            + (
                suggestion(unknown[0], model.columns)
                or f" Its columns are {quoted(model.columns, 12)}."
            )
        )
    if lone := set(first) ^ set(second):
        raise InputError(
            f"{key} gives {quoted(sorted(lone))} on one side alone. Give both a value."
        )
    profiles = {"first": first, "second": second}
    variables = stated_values(profiles, list(first), cohort, key, findings).variables
    blocks, open_columns = dict[str, Floats](), dict[str, list[str]]()
    for factor_name, factor in model.own_factors.items():
        columns = factor.expression.columns
        if left_out := [column for column in columns if column not in first]:
            # Whatever it is, it is the same on both sides, unless part of it is stated apart.
            open_columns[factor_name] = left_out
            blocks[factor_name] = np.ones((2, len(factor.levels or factor.suffixes)))
            blocks[factor_name][1] += any(first.get(c) != second.get(c) for c in columns)
        else:
            blocks[factor_name] = block(factor.value(variables, findings))
    matrices = model.over_periods(blocks, 2)
    directions = matrices[:, 0] - matrices[:, 1]
    if not np.isfinite(directions).all():
        raise InputError(
            f"{key}: the formula has no value there, as for the log of 0. Choose others."
        )
    for at in model.involving(open_columns):
        if directions[:, at].any():
            needed = [c for f, *_ in model.layout[at] for c in open_columns.get(f, ())]
            raise InputError(
                f"{key} does not cancel: through the term {model.names()[at]!r} it depends on "
                f"{quoted(needed)}. Give that a value on both sides."
            )
    if not directions.any():
        raise InputError(f"{key} compares two alike: the model gives them the same hazard.")
    return np.asarray(directions)


def spline_curves(
    fitted: Fitted, reference: Mapping[str, float], findings: Findings
) -> Iterator[Curve]:
    """Against a reference value, with all else at 0 or at its reference level."""
    cohort, model = fitted.cohort, fitted.cohort.model
    splines = {f.expression.columns[0]: f for f in reversed(model.factors.values()) if f.span}
    stated = rekeyed(reference, list(splines))
    for column in (c for c in reference if not rekeyed({c: None}, list(splines))):
        findings.warn(f"'reference' names {column!r}, which is in no spline, so it plays no part.")
    for column, spline in reversed(splines.items()):
        low, middle, high = spline.span
        middle = stated.get(column, middle)
        values = np.union1d(np.linspace(low, high, _POINTS), middle)
        at_zero = {
            n: np.eye(1, len(f.levels or f.suffixes)) * bool(f.levels)
            for n, f in model.own_factors.items()
        }
        blocks: dict[str, Floats] = {
            name: each.repeat(len(values), axis=0) for name, each in at_zero.items()
        }
        own = [n for n, f in model.own_factors.items() if f.expression.columns == (column,)]
        blocks |= {name: block(model.factors[name].value({column: values})) for name in own}
        others = [f for each in model.blocks if dict(each).keys() & set(own) for f, _ in each]
        if others := [f for f in dict.fromkeys(others) if f not in own and f in model.own_factors]:
            findings.warn(
                f"The curve of {column!r} holds where {quoted(others)} is 0, or at its reference "
                "level, since the two interact. Centre such a number, or use 'contrasts'."
            )
        matrices = model.over_periods(blocks, len(values))
        directions = matrices - matrices[:, values == middle]
        if not np.isfinite(directions).all():
            raise InputError(
                f"'reference': the formula has no value where {column!r} is {middle:g}."
            )
        if not low - (high - low) / 2 <= middle <= high + (high - low) / 2:
            findings.warn(
                f"'reference' puts {column!r} at {middle:g}, far outside the data. Check its unit."
            )
        rows, numbers = (
            cohort.sample.analysed_rows,
            np.asarray(cohort.sample.rows.variables[column]),
        )
        weights = (fitted.sample.row_weights * cohort.sample.rows.timeline.shares)[rows]
        edges = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
        share = np.histogram(numbers[rows], edges, weights=weights)[0] / weights.sum()
        for name, each in per_period(column, directions).items():
            found, known = _combined(fitted, "log_hr", [name] * len(values), each)
            if known.all():
                columns: Block = {
                    "value": values,
                    "reference": np.full(len(values), middle),
                    "share": share,
                }
                yield Curve(found, columns)
