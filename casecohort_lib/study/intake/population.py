"""The weights by which the sample stands for the cohort, in cut points and in Table 1."""

import numpy as np

from casecohort_lib.config.settings import Scheme
from casecohort_lib.data.values.variables import Category, combine
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.designs.stratified import StratumCounts, varying_strata
from casecohort_lib.study.intake.drawing import Drawing
from casecohort_lib.study.intake.subjects import Subjects, drawn_cases_are_unknown


def population_weights(
    drawing: Drawing, subjects: Subjects, group: Category | None, scheme: Scheme
) -> Floats:
    """For each of the file's people, how many of the cohort they stand for.

    A member of the subcohort stands for the stratum's size over its number of members, and others
    for nobody. If it is not known which cases were drawn, or the user's weights vary within a
    stratum, each case stands for one and the drawn non-cases for the rest. Matched sets have no
    weights: each control stands for one.
    """
    if scheme == "sets":
        return np.asarray(subjects.included & ~subjects.case, dtype=np.float64)
    member = subjects.member
    certain = subjects.certain
    stratum = drawing.stratum
    own = drawing.own_weights
    if drawing.sizes is None and group is not None and own is None:
        stratum = combine([stratum, group], len(member))
    known = (stratum.codes >= 0) & subjects.included
    codes = stratum.codes[known].astype(np.intp)
    strata = len(stratum.levels)
    counts = StratumCounts.of(codes, strata, certain[known], member[known])
    counts = counts if drawing.sizes is None else drawing.sizes.counts(of_certain=True)
    drawn = (member & ~certain)[known]
    poststratified = drawn_cases_are_unknown(member[known], subjects.case[known])
    in_cohort, in_sample = counts.drawn(poststratified=poststratified)
    of_stratum = in_cohort / np.maximum(in_sample, 1)
    if own is not None:
        if (
            drawing.place is not None
            or varying_strata(codes[drawn], own[known][drawn], strata).any()
        ):
            return np.where(certain, 1, np.nan_to_num(own)) * known
        of_stratum[codes[drawn]] = own[known][drawn]
    weights = of_stratum[stratum.codes] * member
    if poststratified:
        weights = np.where(certain, 1, weights)
    return np.asarray(weights * known)
