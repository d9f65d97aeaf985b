"""Baseline hazards, and the pure and absolute risks of stated people."""

from collections.abc import Iterator

import numpy as np

from casecohort_lib import limits
from casecohort_lib.config.settings import Risk
from casecohort_lib.errors import Findings, InputError, data_names, listing, quoted
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import (
    LOG_RISK,
    Estimates,
    Scale,
    scales,
)
from casecohort_lib.stats.estimands.pure_risk import cumulative_hazard, pure_risk
from casecohort_lib.study.causes import RiskBasis
from casecohort_lib.study.cautions import Caution, joined, where
from casecohort_lib.study.estimates import Curve, Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.intervals import (
    check_intervals,
    check_strata,
    gaps_between,
    short_strata,
)
from casecohort_lib.study.people import (
    People,
    from_profiles,
)
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.leaning import check_lone_events
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.terms import Baseline, Given

_CELLS = 2_000_000  # rows × intervals held at once


def risks_of(fitted: Fitted, people: People, intervals: Floats) -> dict[str, list[Estimates]]:
    """Any number of people's risks: by quantity, a list with an entry for each interval."""
    found: dict[str, list[Estimates]] = {}
    if not fitted.cohort.model.cuts:
        found["pure_risk"] = list(_pure_risks(fitted, people, intervals))
    for quantity, basis in fitted.bases.items():
        if quantity not in found:
            own, measure = basis.people(people), basis.weighed.sample.measure
            found[quantity] = [basis.risks.predict(own, each, measure) for each in intervals]
    return found


def _pure_risks(fitted: Fitted, people: People, intervals: Floats) -> Iterator[Estimates]:
    """A short way for a model without periods, where a risk is a function of one hazard."""
    cohort = fitted.cohort
    at_once = max(_CELLS // len(cohort.sample.rows), 1)
    for some in np.split(intervals, range(at_once, len(intervals), at_once)):
        hazards = fitted.hazards(some)
        for at in range(len(some)):
            which = at * len(cohort.baseline_names) + people.stratum.clip(min=0)
            yield pure_risk(hazards, people.covariates[0][0], which)


def risk_cautions(
    fitted: Fitted, people: People, interval: Floats, basis: RiskBasis | None = None
) -> list[Caution]:
    """A caution for each person's risk on this basis: by default, the one that people act on."""
    basis = basis or fitted.acted_on or fitted.pure
    lone = basis.lone_in_strata(interval[None])[0][people.stratum]
    short = short_strata(fitted.cohort, interval[None])[0][people.stratum]
    leaning = np.zeros(len(short), dtype=bool)
    if (weak := np.array(list(map(bool, fitted.cautions)))).any():
        # Only those whose value of a fragile term is not the usual one lean on its estimate.
        seen = fitted.cohort.covariates[fitted.cohort.sample.analysed_rows][:, weak]
        low, high = np.quantile(seen, [0.1, 0.9], axis=0)
        own = people.covariates[0][:, :, weak]
        leaning = ((own < low) | (own > high)).any(axis=(0, 2))
    return joined(
        where(short, "beyond_follow_up"),
        where(people.far, "far_from_data"),
        where(leaning, "leaning"),
        where(lone, "lone_event"),
    )


def limits_of(risk: Risk) -> Scale | None:
    """The scale of a risk's limits, if `risk.limits` asks for another than the usual."""
    return scales.LOG_LOG if risk.log_log else None


def risks(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """In each interval: the baseline hazards, and each profile's pure and absolute risk."""
    cohort, risk = fitted.cohort, asked.risk
    if not risk.intervals:
        return
    intervals, strata = np.array(risk.intervals, dtype=float), cohort.baseline_names
    if len(intervals) * (len(strata) * len(fitted.beta) + len(risk.profiles)) > limits.RISK_ROWS:
        raise InputError(
            f"'risk' asks for more than {limits.RISK_ROWS:,} rows. Give fewer intervals, or "
            "use 'casecohort predict'."
        )
    check_intervals(cohort, intervals, "'risk.intervals'", findings)
    people, profiles = from_profiles(risk.profiles, cohort, findings), list(risk.profiles)
    everywhere = np.arange(len(strata))
    check_strata(
        cohort,
        intervals,
        everywhere if risk.standardize else people.stratum,
        "'risk.intervals'",
        findings,
    )
    check_lone_events(fitted, intervals, everywhere, "'risk.intervals'", findings)
    if profiles:
        gaps = gaps_between(intervals)
        check_lone_events(fitted, gaps, people.stratum, "The curves of risk", findings)
    _check_absolute(fitted, findings)
    covered = {quantity: basis.covers(people) for quantity, basis in fitted.bases.items()}
    lacking = [] if fitted.reaches_zero else ["the baseline"]
    lacking += chosen(profiles, ~covered["pure_risk"])
    why = "for want of a term's estimate or of the baseline stratum"
    if lacking:
        findings.warn(f"There is no risk for {quoted(lacking)}, {why}.")
    if "absolute_risk" in covered and (
        pure_alone := chosen(profiles, covered["pure_risk"] & ~covered["absolute_risk"])
    ):
        findings.warn(f"There is no absolute risk for {quoted(pure_alone)}, {why}.")
    found = risks_of(fitted, people, intervals) if profiles else {}
    for at, interval in enumerate(intervals):
        yield _baselines(fitted, intervals, at, findings)
        for quantity, each in found.items():
            cautions = risk_cautions(fitted, people, interval, fitted.bases[quantity])
            rows = Rows.of(
                quantity, list(map(Given, profiles)), each[at], cautions, limits_of(risk)
            )
            yield rows.where(covered[quantity]).over(interval)


def _check_absolute(fitted: Fitted, findings: Findings) -> None:
    """Warn if absolute risks lack a fit or an estimate that pure risks have."""
    if fitted.acted_on is None:
        findings.warn("There is no absolute risk here, since a cause cannot be fitted.")
    elif (lost := fitted.estimable & ~fitted.acted_on.fits[0].estimable).any():
        findings.warn(
            "Absolute risks rest on the people who have the columns of every formula under "
            "'competing'. Among them there is no estimate for ",
            listing(chosen(fitted.cohort.model.coefficients(), lost)),
            ". Merge sparse levels, or take the columns with missing values out of those formulas.",
        )


def _baselines(fitted: Fitted, intervals: Floats, at: int, findings: Findings) -> Rows:
    """Each stratum's cumulative hazard at covariates 0, in the interval at this position."""
    strata = fitted.cohort.baseline_names
    hazards = fitted.hazards(intervals)
    which = at * len(strata) + np.arange(len(strata))
    start, end = intervals[at]
    baseline = cumulative_hazard(hazards, np.zeros((len(strata), len(fitted.beta))), which)
    none = hazards.cumulative[which] == 0
    if none.any() and not none.all():
        findings.warn(
            f"In ({start:g}, {end:g}] there is no event in the baseline strata ",
            data_names(chosen(strata, none)),
            ". Their hazards and risks are 0, with no interval.",
        )
    in_range = np.abs(np.log10(baseline.value + 1e-300)) < 150
    if fitted.reaches_zero and not (none | in_range).all():
        findings.warn(
            "The baseline hazard, at covariates 0, is too far from the data to be written "
            "in full. Hazard ratios and risks are not affected; centre covariates such as "
            "calendar year to make it readable."
        )
    short = where(short_strata(fitted.cohort, intervals[[at]]), "beyond_follow_up")
    cautions = joined(short, where(fitted.pure.lone_in_strata(intervals[[at]]), "lone_event"))
    rows = Rows.of("cumulative_hazard", list(map(Baseline, strata)), baseline, cautions)
    return rows.where(np.full(len(strata), fitted.reaches_zero)).over(intervals[at])


def risk_curves(fitted: Fitted, risk: Risk, intervals: Floats) -> Iterator[Curve]:
    """Each profile's risks over intervals that share their start."""
    people = from_profiles(risk.profiles, fitted.cohort, Findings())
    for quantity, each in risks_of(fitted, people, intervals).items():
        value = np.stack([found.value for found in each], axis=-1)
        variance = np.stack([found.covariance for found in each], axis=-1)
        lone = fitted.bases[quantity].lone_in_strata(intervals)
        for at, name in enumerate(risk.profiles):
            if fitted.bases[quantity].covers(people)[at]:
                found = Estimates(value[at], variance[:, at], LOG_RISK)
                cautions = where(lone[:, people.stratum[at]], "lone_event")
                rows = Rows.of(
                    quantity, [Given(name)] * len(intervals), found, cautions, limits_of(risk)
                )
                yield Curve(rows, {"start": intervals[:, 0], "end": intervals[:, 1]})
