"""variance: every estimate with its design-based variance, and the covariance matrix."""

import math
from dataclasses import dataclass

import numpy as np

from casecohort_lib import limits
from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.stages.fit import reachable
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.hazard import Hazards
from casecohort_lib.stats.risk import (
    Positive,
    baseline_covariance,
    cumulative_hazard,
    log_interval,
    normal_quantile,
)
from casecohort_lib.stats.variance import COMPONENTS, design_based
from casecohort_lib.study.fitted import Fitted, check_intervals
from casecohort_lib.study.outcomes import chosen
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.tables import Table, Tables, text

_NO_VARIANCE = 1e-16  # of a log hazard ratio over its covariate's range


@dataclass(frozen=True)
class _Rows:
    quantity: str
    terms: list[str]
    interval: tuple[float, float]
    estimate: Floats
    components: Floats  # (4, rows)
    limits: tuple[Floats, Floats]
    p_value: Floats


def variance(tables: Tables, settings: Settings, findings: Findings) -> dict[str, Table]:
    fitted = Fitted(tables, settings)
    terms, keep = chosen(fitted.cohort.model.names(), fitted.estimable), fitted.estimable
    covariance = fitted.covariance[:, keep][:, :, keep]
    rows = _coefficient_rows(terms, fitted.beta[keep], covariance, settings.confidence)
    _check_certainty(fitted, findings)
    pairs = [_pairs(terms, terms, covariance)]
    if settings.intervals:
        intervals = np.array(settings.intervals, dtype=float)
        strata = fitted.cohort.baseline_names
        if len(intervals) * (len(strata) * len(terms) + len(settings.profiles)) > limits.RISK_ROWS:
            raise InputError(
                f"'risk' asks for more than {limits.RISK_ROWS:,} rows. Give fewer intervals, or "
                "use 'casecohort predict'."
            )
        check_intervals(fitted.cohort, intervals, "'risk.intervals'", findings)
        hazards = fitted.hazards(intervals)
        at_zero = reachable(fitted.sample, keep, np.zeros((1, len(keep))))[0]
        rows += _risk_rows(fitted, hazards, at_zero, settings, findings)
        if at_zero:
            names = [f"{s} ({a:.15g}, {b:.15g}]" for a, b in intervals for s in strata]
            pairs += _hazard_pairs(hazards, terms, names, keep)
    split = settings.estimator == "weighted"
    return {
        "estimates": _estimates_table(rows, settings.name, split, findings),
        "covariance": Table.of(
            {
                "row": text([name for left, _, _ in pairs for name in left]),
                "column": text([name for _, right, _ in pairs for name in right]),
                **_components(np.hstack([each for _, _, each in pairs]), "covariance", split),
            }
        ),
    }


def _check_certainty(fitted: Fitted, findings: Findings) -> None:
    """In a degenerate sample, as when all at risk fail together, nobody has any influence."""
    variances, sample = np.abs(design_based(fitted.covariance).diagonal()), fitted.sample
    if (certain := fitted.estimable & (variances < _NO_VARIANCE)).any():
        ranges = np.ptp(sample.covariates[sample.design.complete], axis=0)
        if names := chosen(
            fitted.cohort.model.names(), certain & (variances * ranges**2 < _NO_VARIANCE)
        ):
            findings.warn(
                f"The variance of {quoted(names)} comes out as 0, so its interval means nothing. "
                "Too few subjects are at risk beside the cases."
            )


def wald(estimate: Floats, error: Floats, confidence: float) -> tuple[Floats, Floats, Floats]:
    """The lower limit, the upper limit and the two-sided p-value."""
    reach = normal_quantile(confidence) * error
    with np.errstate(divide="ignore", invalid="ignore"):
        return estimate - reach, estimate + reach, two_sided(estimate / error)


def two_sided(z: Floats) -> Floats:
    return np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z.tolist()])


def root(variance: Floats) -> Floats:
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def _coefficient_rows(
    terms: list[str], beta: Floats, covariance: Floats, confidence: float
) -> list[_Rows]:
    components = covariance.diagonal(axis1=1, axis2=2)
    with np.errstate(all="ignore"):
        low, high, p_value = wald(beta, root(design_based(components)), confidence)
        ratio, ratio_limits = np.exp(beta), (np.exp(low), np.exp(high))
        on_ratio = components * ratio**2
    none = (math.nan, math.nan)
    return [
        _Rows("log_hr", terms, none, beta, components, (low, high), p_value),
        _Rows("hazard_ratio", terms, none, ratio, on_ratio, ratio_limits, p_value),
    ]


def _risk_rows(
    fitted: Fitted, hazards: Hazards, at_zero: bool, settings: Settings, findings: Findings
) -> list[_Rows]:
    people = from_profiles(settings.profiles, fitted.cohort, findings)
    covered, profiles = fitted.covers(people), list(settings.profiles)
    if not at_zero or not covered.all():
        lacking = ["the baseline"] * (not at_zero) + chosen(profiles, ~covered)
        findings.warn(
            f"There is no risk for {quoted(lacking)}, for want of a term's estimate or of the "
            "baseline stratum."
        )
    strata = fitted.cohort.baseline_names
    zeros = np.zeros((len(strata), len(fitted.beta)))
    everywhere = np.full(len(strata), at_zero)
    rows = []

    def add(quantity: str, names: list[str], keep: Bools, found: Positive, cap: float) -> None:
        estimate, log_variance = found.estimate[keep], design_based(found.log_variance[:, keep])
        limits = log_interval(estimate, log_variance, settings.confidence, cap)
        no_test = np.full(len(estimate), np.nan)
        components = found.variance[:, keep]
        rows.append(
            _Rows(
                quantity, chosen(names, keep), (start, end), estimate, components, limits, no_test
            )
        )

    for at, (start, end) in enumerate(settings.intervals):
        which = at * len(strata) + np.arange(len(strata))
        baseline = cumulative_hazard(hazards, zeros, which)
        add("cumulative_hazard", strata, everywhere, baseline, math.inf)
        add("pure_risk", profiles, covered, fitted.risks(hazards, people, at), 1)
        none = hazards.cumulative[which] == 0
        if none.any() and not none.all():
            findings.warn(
                f"In ({start:g}, {end:g}] there is no event in the baseline strata "
                f"{quoted(chosen(strata, none))}. Their hazards and risks are 0, with no interval."
            )
        if at_zero and (~none & ~(np.abs(np.log10(baseline.estimate + 1e-300)) < 150)).any():
            findings.warn(
                "The baseline hazard, at covariates 0, is too far from the data to be written "
                "in full. Hazard ratios and risks are not affected; centre covariates such as "
                "calendar year to make it readable."
            )
    return rows


def _components(components: Floats, name: str, split: bool) -> dict[str, Floats]:
    """The older estimators have no split into phases."""
    columns = {name: design_based(components)}
    for part, values in zip(COMPONENTS, components, strict=True):
        known = split or part == "robust"
        columns[f"{name}_{part}"] = values if known else np.full(len(values), np.nan)
    return columns


def _estimates_table(rows: list[_Rows], name: str, split: bool, findings: Findings) -> Table:
    sizes = [len(each.terms) for each in rows]
    terms = [term for each in rows for term in each.terms]
    with np.errstate(invalid="ignore"):
        variances = _components(np.hstack([each.components for each in rows]), "variance", split)
    if negative := dict.fromkeys(chosen(terms, variances["variance"] < 0)):
        findings.warn(
            f"The variance of {quoted(negative)} comes out negative, so there is no interval. "
            "The sample is too small for this design."
        )
    start, end = np.repeat([each.interval for each in rows], sizes, axis=0).T
    low, high = np.hstack([each.limits for each in rows])
    return Table.of(
        {
            "analysis": text([name] * len(terms)),
            "group": text([""] * len(terms)),
            "quantity": text([each.quantity for each in rows for _ in each.terms]),
            "term": text(terms),
            "start": start,
            "end": end,
            "estimate": np.concatenate([each.estimate for each in rows]),
            "std_error": root(variances["variance"]),
            "conf_low": low,
            "conf_high": high,
            "p_value": np.concatenate([each.p_value for each in rows]),
            **variances,
        }
    )


_Pairs = tuple[list[str], list[str], Floats]


def _pairs(left: list[str], right: list[str], block: Floats) -> _Pairs:
    return [name for name in left for _ in right], right * len(left), block.reshape(4, -1)


def _hazard_pairs(
    hazards: Hazards, terms: list[str], names: list[str], keep: Bools
) -> list[_Pairs]:
    """With baseline strata, pairs of different hazards are left out: they grow as the square."""
    cross, among = baseline_covariance(hazards)
    cross = cross[:, keep]
    pairs = [_pairs(terms, names, cross), _pairs(names, terms, cross.transpose(0, 2, 1))]
    if among is not None:
        return [*pairs, _pairs(names, names, among)]
    zeros = np.zeros((len(names), len(keep)))
    return [
        *pairs,
        (names, names, cumulative_hazard(hazards, zeros, np.arange(len(names))).variance),
    ]
