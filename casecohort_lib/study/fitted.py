"""A fitted analysis, from which hazards and risks follow for any interval and anyone."""

from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Method
from casecohort_lib.errors import Findings, counted
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.estimands import Estimates
from casecohort_lib.stats.estimands.pure_risk import Hazards, estimate_hazards, pure_risk
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitting import beta_of, influences_of, reachable, sample_of
from casecohort_lib.study.people import People
from casecohort_lib.study.tables import Tables


class Fitted:
    def __init__(self, tables: Tables, method: Method) -> None:
        self.cohort, self.sample = Cohort.of(tables), sample_of(tables, method)
        self.beta, self.influences = beta_of(tables), influences_of(tables)
        self.estimable: Bools = ~np.isnan(tables["coefficients"].column("estimate"))

    @cached_property
    def covariance(self) -> Floats:
        """Of β: (4, terms, terms)."""
        return self.sample.covariance(self.influences)

    def hazards(self, intervals: Floats) -> Hazards:
        return estimate_hazards(self.sample, self.beta, self.influences, self.covariance, intervals)

    def covers(self, people: People) -> Bools:
        """Whose risk can be estimated. Only a group of `by` can lack a term or a stratum."""
        return reachable(self.sample, self.estimable, people.covariates) & (people.stratum >= 0)

    def risks(self, hazards: Hazards, people: People, interval: int) -> Estimates:
        which = interval * len(self.cohort.baseline_names) + people.stratum
        return pure_risk(hazards, people.covariates, which)


def check_intervals(cohort: Cohort, intervals: Floats, key: str, findings: Findings) -> None:
    """An interval without events is a problem; in one group of several, a warning."""
    follow_up = cohort.follow_up
    events = np.sort(follow_up.exit[follow_up.case])
    counts = np.diff(np.searchsorted(events, just_after(intervals), "right"))[:, 0]
    entry = np.zeros(1) if follow_up.entry is None else follow_up.entry
    first, last = np.fmin.reduce(entry), np.fmax.reduce(follow_up.exit)
    for (start, end), count in zip(intervals, counts, strict=True):
        interval = f"{key}: ({start:g}, {end:g}]"
        if not count:
            (findings.warn if cohort.about.grouped else findings.problem)(
                f"{interval} has no events, so it tells nothing of risk. Intervals are on the "
                "scale of 'time'; check their unit."
            )
        elif end > just_after(last) or just_after(start) < first:
            findings.warn(
                f"{interval} reaches beyond follow-up, where nobody is at risk and the hazard "
                f"counts as 0. Its risks rest on {counted(int(count), 'event')} and are too low "
                "for the whole interval."
            )
