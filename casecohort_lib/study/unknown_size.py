"""A sample's file with no cohort size, which Prentice's estimator can do without."""

import numpy as np

from casecohort_lib.stats.designs.stratified import Strata
from casecohort_lib.study.cohort import Cohort


def size_is_unknown(cohort: Cohort) -> bool:
    """Whether the file holds the sample alone, and nothing says how large the cohort is."""
    return cohort.about.sample_only and cohort.about.sizes is None


def unsized_draws(cohort: Cohort) -> Strata:
    """Draws with no finite-population term, so that the variance is the robust one.

    Neither the estimate nor its variance reads the weights. Means and standard deviations do, and
    for those each non-case stands for as many as there are cases for each case in the subcohort.
    Cases then have the share that they have in the subcohort.
    """
    stratum = cohort.sample.people.stratum
    case, member = cohort.sample.people.case, cohort.sample.people.member
    weight = case.sum() / max((case & member).sum(), 1)
    return Strata(
        kappa=np.zeros(len(stratum.levels)),
        stratum=stratum.codes.astype(np.intp),
        member=member,
        weight=np.full(len(member), weight),
        drawn=member & ~cohort.sample.people.certain,
    )
