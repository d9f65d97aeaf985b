"""The weights by which the sample shows the cohort, for cuts and for Table 1."""

import numpy as np

from casecohort_lib.config.settings import Scheme
from casecohort_lib.data.values.variables import Category, combine
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.designs.stratified import StratumCounts, varying_strata
from casecohort_lib.study.intake.drawing import Drawing
from casecohort_lib.study.intake.subjects import Subjects, flags_say_nothing


def population_weights(
    drawing: Drawing, subjects: Subjects, group: Category | None, scheme: Scheme
) -> Floats:
    """Over the file's people: n/m for the subcohort or, if its cases are unknown, w2.

    Matched sets have no weights. Their controls are what shows the population.
    """
    if scheme == "sets":
        return np.asarray(subjects.included & ~subjects.case, dtype=np.float64)
    member, certain = subjects.member, subjects.certain
    stratum, own = drawing.stratum, drawing.own_weights
    if drawing.sizes is None and group is not None and own is None:
        stratum = combine([stratum, group], len(member))
    known = (stratum.codes >= 0) & subjects.included
    codes, strata = stratum.codes[known].astype(np.intp), len(stratum.levels)
    counts = StratumCounts.of(codes, strata, certain[known], member[known])
    counts = counts if drawing.sizes is None else drawing.sizes.counts(of_certain=True)
    drawn, by_w2 = (
        (member & ~certain)[known],
        flags_say_nothing(member[known], subjects.case[known]),
    )
    n, m = counts.drawn(poststratified=by_w2)
    of_stratum = n / np.maximum(m, 1)
    if own is not None:
        if (
            drawing.place is not None
            or varying_strata(codes[drawn], own[known][drawn], strata).any()
        ):
            return np.where(certain, 1, np.nan_to_num(own)) * known
        of_stratum[codes[drawn]] = own[known][drawn]
    weights = of_stratum[stratum.codes] * member
    return np.asarray((np.where(certain, 1, weights) if by_w2 else weights) * known)
