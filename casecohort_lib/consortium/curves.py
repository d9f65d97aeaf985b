"""Splines' curves on a grid that follows from the config alone, and so is the same at each site."""

import ast
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.consortium.meaning import arguments
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.study.quantities.contrasts import per_period
from casecohort_lib.study.quantities.splines import curve_directions
from casecohort_lib.study.terms import Given, Term

_POINTS = 50
_SIZES = np.geomspace(1e-12, 1e12, 97)


@dataclass(frozen=True)
class Grid:
    """The points of one curve."""

    curve: Given
    values: Floats
    reference: float
    directions: dict[Term, Floats]  # what each coefficient is multiplied by, at each value

    def needs_only(self, terms: Collection[Term]) -> bool:
        """Whether these coefficients are enough to draw the curve."""
        return all(term in terms for term, weights in self.directions.items() if weights.any())

    def directions_for(self, terms: Sequence[Term]) -> Floats:
        """What these coefficients are multiplied by: (values, terms)."""
        matrix = np.zeros((len(self.values), len(terms)), order="F")
        for at, term in enumerate(terms):
            matrix[:, at] = self.directions.get(term, 0.0)
        return matrix


def grids(model: Model, reference: Mapping[str, float], findings: Findings) -> Iterator[Grid]:
    """Each spline's curves, from its lowest stated knot or bound to its highest."""
    splines: dict[str, Factor] = {}
    for factor in model.own_factors.values():
        if not factor.levels and factor.suffixes != [""] and len(factor.expression.columns) == 1:
            splines.setdefault(factor.expression.columns[0], factor)
    stated = rekeyed(reference, list(splines))
    for column, spline in splines.items():
        try:
            points = np.array([_value_at(spline, knot) for knot in _stated_points(spline)])
            if len(points) < 2:
                raise InputError("it states no knots or bounds, as numbers, to draw one between.")
            middle = stated.get(column, float(np.median(points)))
            values = np.union1d(np.linspace(points.min(), points.max(), _POINTS), middle)
            directions = curve_directions(_unlearned(model), column, values, middle, Findings())
        except InputError as error:
            findings.warn(f"There is no curve for {column!r}: {error} Use 'contrasts'.")
            continue
        for curve, matrix in per_period(column, directions).items():
            by_term = dict[Term, Floats](zip(model.coefficients(), matrix.T, strict=True))
            yield Grid(curve, values, reference=middle, directions=by_term)


def _unlearned(model: Model) -> Model:
    """A copy to evaluate, since factors keep what they learn from the first values they see."""
    factors = {name: replace(factor, states={}) for name, factor in model.factors.items()}
    return replace(model, factors=factors)


def with_stated_knots(model: Model) -> Model:
    """For describing a bundle's model, whose factors have learned nothing."""
    splines = {
        name: replace(factor, states={name: {"knots": _stated_points(factor)}})
        for name, factor in model.own_factors.items()
        if factor.expression.function in ("rcs", "ns")
    }
    return replace(model, factors=model.factors | splines)


def _stated_points(spline: Factor) -> list[float]:
    call = spline.expression.tree
    given = arguments(call) if isinstance(call, ast.Call) else {}
    nodes = [given[key] for key in ("lower_bound", "knots", "upper_bound") if key in given]
    try:
        return [float(each) for node in nodes for each in np.ravel(ast.literal_eval(node))]
    except ValueError:
        return []


def _value_at(spline: Factor, knot: float) -> float:
    """The column's value at a knot, which for rcs(log(x), ...) is a value of log(x)."""
    from scipy.optimize import brentq

    def gap(values: Floats) -> Floats:
        return spline.argument({spline.expression.columns[0]: values}) - knot

    trials = np.r_[-_SIZES[::-1], 0, _SIZES]
    gaps = gap(trials)
    above = np.where(np.isfinite(gaps), gaps >= 0, np.nan)
    crossings = np.flatnonzero(np.abs(np.diff(above)) == 1)
    if len(crossings) != 1:
        raise InputError("a knot does not stand for one value of it.")
    ends = trials[crossings[0] : crossings[0] + 2]
    root = brentq(lambda value: gap(np.array([value]))[0], *ends, xtol=1e-30, maxiter=500)
    return float(f"{root:.12g}")
