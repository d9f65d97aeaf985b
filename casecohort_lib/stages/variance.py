"""variance: every estimate with its design-based variance, and the covariance matrix."""

import numpy as np

from casecohort_lib import limits
from casecohort_lib.config.settings import Method, Risk
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.estimands import Estimates, design_based
from casecohort_lib.stats.estimands.pure_risk import Hazards, baseline_covariance, cumulative_hazard
from casecohort_lib.study.estimates import Rows, components, estimates_table
from casecohort_lib.study.fitted import Fitted, check_intervals
from casecohort_lib.study.fitting import reachable
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.tables import Table, Tables, text

_NO_VARIANCE = 1e-16  # of a log hazard ratio over its covariate's range


def variance(
    tables: Tables, findings: Findings, name: str, method: Method, risk: Risk, confidence: float
) -> dict[str, Table]:
    fitted = Fitted(tables, method)
    terms, keep = chosen(fitted.cohort.model.names(), fitted.estimable), fitted.estimable
    covariance = fitted.covariance[:, keep][:, :, keep]
    rows = [Rows("log_hr", terms, Estimates(fitted.beta[keep], covariance), twin="hazard_ratio")]
    _check_certainty(fitted, findings)
    pairs = [_pairs(terms, terms, covariance)]
    if risk.intervals:
        intervals = np.array(risk.intervals, dtype=float)
        strata = fitted.cohort.baseline_names
        if len(intervals) * (len(strata) * len(terms) + len(risk.profiles)) > limits.RISK_ROWS:
            raise InputError(
                f"'risk' asks for more than {limits.RISK_ROWS:,} rows. Give fewer intervals, or "
                "use 'casecohort predict'."
            )
        check_intervals(fitted.cohort, intervals, "'risk.intervals'", findings)
        hazards = fitted.hazards(intervals)
        at_zero = reachable(fitted.sample, keep, np.zeros((1, len(keep))))[0]
        rows += _risk_rows(fitted, hazards, at_zero, risk, findings)
        if at_zero:
            names = [f"{s} ({a:.15g}, {b:.15g}]" for a, b in intervals for s in strata]
            pairs += _hazard_pairs(hazards, terms, names, keep)
    split = method.estimator == "weighted"
    return {
        "estimates": estimates_table(rows, name, confidence, split, findings),
        "covariance": Table.of(
            {
                "row": text([name for left, _, _ in pairs for name in left]),
                "column": text([name for _, right, _ in pairs for name in right]),
                **components(np.hstack([each for _, _, each in pairs]), "covariance", split),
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


def _risk_rows(
    fitted: Fitted, hazards: Hazards, at_zero: bool, risk: Risk, findings: Findings
) -> list[Rows]:
    people = from_profiles(risk.profiles, fitted.cohort, findings)
    covered, profiles = fitted.covers(people), list(risk.profiles)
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

    for at, (start, end) in enumerate(risk.intervals):
        which = at * len(strata) + np.arange(len(strata))
        baseline = cumulative_hazard(hazards, zeros, which)
        rows.append(Rows("cumulative_hazard", strata, baseline, (start, end)).where(everywhere))
        risks = fitted.risks(hazards, people, at)
        rows.append(Rows("pure_risk", profiles, risks, (start, end)).where(covered))
        none = hazards.cumulative[which] == 0
        if none.any() and not none.all():
            findings.warn(
                f"In ({start:g}, {end:g}] there is no event in the baseline strata "
                f"{quoted(chosen(strata, none))}. Their hazards and risks are 0, with no interval."
            )
        if at_zero and (~none & ~(np.abs(np.log10(baseline.value + 1e-300)) < 150)).any():
            findings.warn(
                "The baseline hazard, at covariates 0, is too far from the data to be written "
                "in full. Hazard ratios and risks are not affected; centre covariates such as "
                "calendar year to make it readable."
            )
    return rows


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
