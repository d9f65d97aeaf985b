"""The draws that the examples share."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from casecohort_lib.stats.arrays import Bools, Floats, Ints

_AGEING = 0.08  # the yearly rise of the log baseline hazard


def flags(chance: float | Floats, size: int, random: Generator) -> Ints:
    """For each of `size` people, 1 with this chance and else 0."""
    return np.asarray(random.random(size) < chance, dtype=int)


def follow(
    entry: Floats, closing: Floats, hazard_at_50: Floats, random: Generator
) -> tuple[Floats, Bools]:
    """Age at exit, and who is a case, under a Gompertz hazard that starts to count at entry."""
    tolerance = random.standard_exponential(len(entry)) * _AGEING / hazard_at_50
    event = 50 + np.log(np.exp(_AGEING * (entry - 50)) + tolerance) / _AGEING
    return np.maximum(np.minimum(event, closing), entry + 0.001).round(3), event <= closing


def subcohort(stratum: Ints, sizes: Sequence[int], random: Generator) -> Bools:
    """Marks a random sample of `sizes[k]` people from each stratum k, without replacement."""
    member = np.zeros(len(stratum), dtype=bool)
    for which, size in enumerate(sizes):
        member[random.choice(np.flatnonzero(stratum == which), size, replace=False)] = True
    return member
