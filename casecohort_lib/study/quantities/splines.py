"""Each spline's log hazard ratio along its column, against a reference value."""

from collections.abc import Iterator, Mapping

import numpy as np

from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.model import Model, block
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.round_numbers import curve_grid
from casecohort_lib.study.estimates import Block, Curve
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.people import unmatched
from casecohort_lib.study.quantities.contrasts import combinations, per_period

_POINTS = 50


def spline_curves(
    fitted: Fitted, reference: Mapping[str, float], findings: Findings
) -> Iterator[Curve]:
    """A curve for each column in a spline, with all else at 0 or at its reference level."""
    model = fitted.cohort.model
    # A column that is in two splines takes the span of the first.
    splines = {f.expression.columns[0]: f for f in reversed(model.factors.values()) if f.span}
    stated = rekeyed(reference, list(splines))
    for column in unmatched(reference, list(splines)):
        findings.warn(f"'reference' names {column!r}, which is in no spline, so it plays no part.")
    for column, spline in reversed(splines.items()):
        low, median, high = spline.span
        middle = stated.get(column, median)
        values = np.union1d(curve_grid(low, high, _POINTS, spline.bends_a_logarithm), middle)
        directions = curve_directions(model, column, values, middle, findings)
        if not np.isfinite(directions).all():
            raise InputError(
                f"'reference': the formula has no value where {column!r} is {middle:g}."
            )
        if not low - (high - low) / 2 <= middle <= high + (high - low) / 2:
            findings.warn(
                f"'reference' puts {column!r} at {middle:g}, far outside the data. Check its unit."
            )
        columns: Block = {
            "value": values,
            "reference": np.full(len(values), middle),
            "share": _shares_near(fitted, column, values),
        }
        for name, each in per_period(column, directions).items():
            rows, known = combinations(fitted, "log_hr", [name] * len(values), each)
            if known.all():
                yield Curve(rows, columns)


def curve_directions(
    model: Model, column: str, values: Floats, reference: float, findings: Findings
) -> Floats:
    """The covariates (periods, values, terms) at a column's values, less those at `reference`.

    That is one of the values. Every other factor is 0, or at its reference level.
    """
    own = [name for name, f in model.own_factors.items() if f.expression.columns == (column,)]
    blocks = {}
    for name, factor in model.own_factors.items():
        if name in own:
            blocks[name] = block(factor.value({column: values}))
        else:
            blocks[name] = np.zeros((len(values), len(factor.levels or factor.suffixes)))
            if factor.levels:
                blocks[name][:, 0] = 1
    with_column = [dict(term) for term in model.blocks if dict(term).keys() & set(own)]
    partners = dict.fromkeys(name for term in with_column for name in term)
    if others := [name for name in partners if name not in own and name in model.own_factors]:
        findings.warn(
            f"The curve of {column!r} holds where {quoted(others)} is 0, or at its reference "
            "level, since the two interact. Centre such a number, or use 'contrasts'."
        )
    matrices = model.over_periods(blocks, len(values))
    return np.asarray(matrices - matrices[:, values == reference])


def _shares_near(fitted: Fitted, column: str, values: Floats) -> Floats:
    """The weighted share of people who are nearer to each value than to any other."""
    sample = fitted.cohort.sample
    numbers = np.asarray(sample.rows.variables[column])[sample.analysed_rows]
    weights = (fitted.sample.row_weights * sample.rows.timeline.shares)[sample.analysed_rows]
    edges = np.r_[values[0], (values[1:] + values[:-1]) / 2, values[-1]]
    return np.asarray(np.histogram(numbers, edges, weights=weights)[0] / weights.sum())
