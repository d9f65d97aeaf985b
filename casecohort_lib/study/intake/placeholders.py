"""Columns that only the sample has, though everyone else has a code there, such as 'not done'."""

import numpy as np

from casecohort_lib.data.values.variables import Category, Variable
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.stats.designs.stratified import StratumCounts


def has_placeholder(
    variable: Variable, drawn: Bools, others: Bools, strata: Category, by_chance: float
) -> bool:
    """Whether the `others` all have one value, and the `drawn` differ from it beyond chance.

    The arrays are over people. Both kinds are non-cases: those who were drawn at random, and those
    who were not sampled. `by_chance` is the largest p-value that counts.
    """
    values = variable.codes if isinstance(variable, Category) else variable
    if not others.any():
        return False
    code = values[others][0]
    if not (values[others] == code).all():
        return False
    among = drawn | others
    counts = StratumCounts.of(
        strata.codes[among].clip(min=0).astype(np.intp),
        len(strata.levels),
        values[among] != code,
        drawn[among],
    )
    return counts.p_value < by_chance
