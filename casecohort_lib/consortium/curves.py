"""Splines' curves on a grid that follows from the config alone, and so is the same at each site."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.consortium.meaning import arguments
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.formula.model import Factor, Model, block
from casecohort_lib.stats.arrays import Floats

_POINTS = 50
_SIZES = np.geomspace(1e-12, 1e12, 97)


@dataclass(frozen=True)
class Grid:
    term: str
    values: Floats
    reference: float
    directions: Floats  # (values, terms): what the coefficients are multiplied by


def grids(model: Model, reference: Mapping[str, float], findings: Findings) -> Iterator[Grid]:
    """From the lowest stated knot or bound to the highest, with all else at 0 or its reference."""
    splines: dict[str, Factor] = {}
    for factor in model.own_factors.values():
        if not factor.levels and factor.suffixes != [""] and len(factor.expression.columns) == 1:
            splines.setdefault(factor.expression.columns[0], factor)
    stated = rekeyed(reference, list(splines))
    for column, spline in splines.items():
        try:
            points = np.array([_undone(spline, knot) for knot in _stated_points(spline)])
            if len(points) < 2:
                raise InputError("it states no knots or bounds, as numbers, to draw one between.")
            middle = stated.get(column, float(np.median(points)))
            values = np.union1d(np.linspace(points.min(), points.max(), _POINTS), middle)
            matrices = model.over_periods(_blocks(model, column, values), len(values))
        except InputError as error:
            findings.warn(f"There is no curve for {column!r}: {error} Use 'contrasts'.")
            continue
        directions = matrices - matrices[:, values == middle]
        if (directions == directions[0]).all():
            yield Grid(column, values, middle, directions[0])
        else:
            for at, each in enumerate(directions, 1):
                yield Grid(f"{column}:period[{at}]", values, middle, each)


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


def _undone(spline: Factor, knot: float) -> float:
    """The column's value at a knot, which for rcs(log(x), ...) is a value of log(x)."""
    from scipy.optimize import brentq

    def gap(values: Floats) -> Floats:
        return spline.argument({spline.expression.columns[0]: values}) - knot

    trials = np.r_[-_SIZES[::-1], 0, _SIZES]
    above = np.where(np.isfinite(gaps := gap(trials)), gaps >= 0, np.nan)
    crossings = np.flatnonzero(np.abs(np.diff(above)) == 1)
    if len(crossings) != 1:
        raise InputError("a knot does not stand for one value of it.")
    ends = trials[crossings[0] : crossings[0] + 2]
    root = brentq(lambda value: gap(np.array([value]))[0], *ends, xtol=1e-30, maxiter=500)
    return float(f"{root:.12g}")


def _blocks(model: Model, column: str, values: Floats) -> dict[str, Floats]:
    blocks = {}
    for name, factor in model.own_factors.items():
        if factor.expression.columns == (column,):
            blocks[name] = block(replace(factor, states={}).value({column: values}))
        else:
            first = np.eye(1, len(factor.levels or factor.suffixes)) * bool(factor.levels)
            blocks[name] = first.repeat(len(values), axis=0)
    return blocks
