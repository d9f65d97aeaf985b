"""Round numbers along a scale: for the ticks of an axis, and for the rows of a curve's table."""

import math
from itertools import count

import numpy as np

from casecohort_lib.stats.arrays import Floats

_SLACK = 1e-9  # an end that misses a round number by less than this share is taken to be on it
_MIDWAY = 1e-6
_LADDERS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 3, 5), (1, 2, 5), (1, 3), (1,))
_NEARLY_LINEAR = 2.5  # a log scale whose ends have a smaller ratio gets even steps


def covering(low: float, high: float, most: int, log: bool = False) -> list[float]:
    """At `most` so many round numbers (3 or more), from `low` or below to `high` or above.

    With `log`, the ends are positive, and the numbers suit a logarithmic scale.
    """
    if not low < high:
        return [low]
    if log and high / low >= _NEARLY_LINEAR:
        return _on_a_ladder(low, high, most)
    for power in count(math.floor(math.log10((high - low) / most))):
        for digit in (1, 2, 5):
            step = digit * 10.0**power
            first = math.floor(low / step + _SLACK)
            last = math.ceil(high / step - _SLACK)
            if last - first < most:
                if log and first < 1:
                    return _on_a_ladder(low, high, most)
                return [float(f"{at * digit}e{power}") for at in range(first, last + 1)]
    raise AssertionError("A large enough step covers any range.")


def _on_a_ladder(low: float, high: float, most: int) -> list[float]:
    """The same digits in every decade or, over many decades, every so many powers of ten."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in _LADDERS:
        rungs = [float(f"{digit}e{power}") for power in powers for digit in digits]
        start = max(rung for rung in rungs if rung <= low * (1 + _SLACK))
        end = min(rung for rung in rungs if rung >= high * (1 - _SLACK))
        if len(found := [rung for rung in rungs if start <= rung <= end]) <= most:
            return found
    return [10.0**power for power in covering(powers[0], powers[-1], most)]


def inside(low: float, high: float, log: bool) -> list[float]:
    """Up to a dozen round numbers between the ends."""
    return [each for each in covering(low, high, 12, log) if low <= each <= high]


def curve_grid(low: float, high: float, points: int, log: bool) -> Floats:
    """Evenly spaced points. The one nearest to each round number `inside` is moved to it."""
    values = np.geomspace(low, high, points) if log else np.linspace(low, high, points)
    inner = values[1:-1]
    for each in inside(low, high, log):
        if low < each < high:
            # Midway between two points, the first is taken whatever the rounding.
            gaps = np.abs(inner - each)
            inner[np.argmax(gaps <= gaps.min() * (1 + _MIDWAY))] = each
    return values


def with_round_numbers(points: Floats) -> Floats:
    """These increasing points, and the round numbers `inside` them that they lack."""
    near = _SLACK * (points[-1] - points[0])
    wanted = inside(points[0], points[-1], log=False)
    return np.union1d(points, [each for each in wanted if np.abs(points - each).min() > near])
