"""The baseline hazard, and its derivatives with β held fixed."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Floats, centre_within, group_sums, standardise, take_rows
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.risk_sets import RiskSets


@dataclass(frozen=True)
class BaselineHazard:
    """The hazard of a row whose covariates are its stratum's `centre`, at each event time.

    The hazard at covariates 0 can overflow (think of a calendar year); this one cannot. Under
    Efron's rule, 1/S0 is the mean over k < d of 1/(S0 − (k/d)·S0 of the d tied cases).
    """

    risk_sets: RiskSets
    centre: Floats  # (strata, terms)
    relative_hazard: Floats  # (rows,), 0 outside phase three
    events: Floats  # the cohort's, cases with lost covariates included; or the sample's, weighted
    weighted_events: bool
    inverse_total: Floats  # 1/S0, and 0 where nobody of the sample is at risk
    slope: Floats  # −∂dΛ/∂S0
    tied_slope: Floats  # how much less that is for the tied cases' part of S0
    mean: Floats  # E − centre: (times, terms)

    @classmethod
    def of(
        cls,
        risk_sets: RiskSets,
        covariates: Floats,
        weights: Floats,
        beta: Floats,
        efron: bool = False,
        weighted_events: bool = False,
    ) -> "BaselineHazard":
        """Breslow's estimate, or Efron's, from covariates (rows, terms) and their coefficients.

        Each event counts 1, unless `weighted_events` says that the rows lack some of the cohort's.
        """
        used = weights > 0
        scaled, centre, scale = standardise(covariates, used)
        follow_up = risk_sets.follow_up
        cases, case_time = risk_sets.cases, risk_sets.case_time
        means = centre_within(scaled, used, follow_up.stratum, follow_up.strata)
        relative_hazard = np.exp(scaled @ (beta * scale)) * used
        weighted = weights * relative_hazard
        total, moment = risk_sets.moments(weighted, scaled)
        times = len(total)
        counted = weights[cases] if weighted_events else np.ones(len(cases))
        events = group_sums(counted, case_time, times)
        steps = np.bincount(case_time[counted > 0], minlength=times).clip(min=1) if efron else None
        if steps is None or (steps == 1).all():
            inverse = 1 / np.where(total > 0, total, np.inf)
            slope = events * inverse**2
            tied_slope = np.zeros(times)
            mean = moment * inverse[:, None]
        else:
            time = np.repeat(np.arange(times), steps)
            share = (np.arange(len(time)) - (np.cumsum(steps) - steps)[time]) / steps[time]
            left = total[time] - share * group_sums(weighted[cases], case_time, times)[time]
            each = 1 / np.where(left > 0, left, np.inf)
            inverse, square, tied_square = (
                group_sums(values, time, times) / steps
                for values in (each, each**2, share * each**2)
            )
            tied = group_sums(take_rows(scaled, cases) * weighted[cases, None], case_time, times)
            mean = moment * square[:, None] - tied * tied_square[:, None]
            mean /= np.where(inverse > 0, inverse, 1)[:, None]
            slope, tied_slope = events * square, events * tied_square
        return cls(
            risk_sets=risk_sets,
            centre=centre + means * scale,
            relative_hazard=relative_hazard,
            events=events,
            weighted_events=weighted_events,
            inverse_total=inverse,
            slope=slope,
            tied_slope=tied_slope,
            mean=mean * scale,
        )

    @property
    def increments(self) -> Floats:
        """The step of the cumulative hazard at each event time."""
        return self.events * self.inverse_total

    def cumulative(self, intervals: Floats) -> tuple[Floats, Floats]:
        """The cumulative hazards Λ (hazards,), and ∫ E dΛ (hazards, terms), which is −∂Λ/∂β.

        There is one for each of the intervals (intervals, 2) and, within that, for each stratum.
        """
        stratum, strata = self.risk_sets.time_stratum, self.risk_sets.follow_up.strata
        inside = self.risk_sets.inside(intervals).T
        if strata == 1:
            increments = inside * self.increments
            return increments.sum(axis=1), increments @ self.mean
        steps = self.increments[:, None] * np.column_stack([np.ones(len(stratum)), self.mean])
        sums = np.vstack([group_sums(steps[times], stratum[times], strata) for times in inside])
        return sums[:, 0], sums[:, 1:]

    def pulls(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """How sums Σ multiplier(t)·dΛ(t) move with each row's weight (z) and own event (a).

        Multipliers are (times, k), and z and a are (rows, k).

        z = −exp(β'Xᵢ) ∫ Yᵢ dΛ/S0 and a = ∫ dNᵢ/S0; if events are weighted, z has both.
        """
        risk_sets = self.risk_sets
        cases, case_time = risk_sets.cases, risk_sets.case_time
        z = risk_sets.integrals(multipliers * self.slope[:, None])
        z[cases] -= (multipliers * self.tied_slope[:, None])[case_time]
        z *= -self.relative_hazard[:, None]
        a = np.zeros_like(z)
        own = (multipliers * self.inverse_total[:, None])[case_time]
        if self.weighted_events:
            z[cases] += own * (self.relative_hazard[cases, None] > 0)
        else:
            a[cases] = own
        return z, a

    def derivatives(self, intervals: Floats) -> tuple[Columns, Columns]:
        """z and a of the cumulative hazards: dense for one baseline, and sparse for several."""
        z, a = self.pulls(1.0 * self.risk_sets.inside(intervals))
        stratum, strata = self.risk_sets.follow_up.stratum, self.risk_sets.follow_up.strata
        if stratum is None or strata == 1:
            return Columns(z), Columns(a)
        return Columns.by_stratum(z, stratum, strata), Columns.by_stratum(a, stratum, strata)
