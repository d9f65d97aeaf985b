"""Which counts leave a site, and how coarsely.

Blanking small counts is not enough, since differences give them back. So no exact count leaves:
each is rounded down to a multiple of 10, and one under 10 is withheld. Then

- two nested counts (before and after an exclusion, in one analysis or two) that differ by less
  than 5 read the same if they differ by 9: as 109 and 100 inside one ten, or 100 and 91 across two;
- a part under 5 of a total reads the same if it is 9: lower the other parts, each inside its
  ten, until they add up to the bottom of the total's ten, or are below that already;
- the subcohort's cases cannot be counted, because neither that overlap nor the union is given.
"""

import numpy as np

from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Bools, Floats

STEP = 10
BREAKDOWN = ("variance_phase1", "variance_phase2", "variance_phase3", "variance_robust")
_NO_KAPPA = 1e-12


def blurred(count: int) -> int | None:
    """The count rounded down to a multiple of `STEP`, or None if that would be 0."""
    return count // STEP * STEP or None


def breakdown_tells_counts(kappa: Floats, lost: int) -> bool:
    """Whether the parts of the weighted estimator's variance must stay at the site.

    Without a κ term (a whole cohort, or Bernoulli sampling) they differ from the robust variance
    by the factor N/(N−1) alone, which gives N exactly. And phase three grows with each person lost.
    """
    return bool((np.abs(kappa) < _NO_KAPPA).all()) or 0 < lost < FEWEST


def shared_counts(
    case: Bools, member: Bools, complete: Bools, whole_cohort: bool
) -> dict[str, int | None]:
    """The counts that leave, from arrays over a unit's people.

    Unless those are the `whole_cohort`, their number is withheld: it would be that of the union
    of subcohort and cases.
    """
    counted = {
        "subjects": np.full(len(case), whole_cohort),
        "subcohort": member,
        "cases": case,
        "complete_subcohort": member & complete,
        "complete_cases": case & complete,
    }
    return {name: blurred(int(marks.sum())) for name, marks in counted.items()}
