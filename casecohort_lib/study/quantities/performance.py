"""How well the model tells cases from others, and how its risks compare with those observed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Risk
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import EstimationError, Findings, InputError, counted
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import Estimand, Estimates, scales
from casecohort_lib.stats.estimands.concordance import concordance
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.summaries import weighted_quantiles
from casecohort_lib.study.causes import RiskBasis
from casecohort_lib.study.cautions import joined, where
from casecohort_lib.study.estimates import Block, Curve, Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.further import Weighed
from casecohort_lib.study.intervals import falls_short
from casecohort_lib.study.model_fit import fit_model, required_in
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.incidence import in_groups, observed_risks
from casecohort_lib.study.quantities.leaning import (
    check_observed,
    lone_in_levels,
    observed_cautions,
)
from casecohort_lib.study.quantities.risks import limits_of
from casecohort_lib.study.quantities.standardised import everyone_with
from casecohort_lib.study.terms import Given, Judged

_GROUPS = 10
_EQUAL_RISKS = 1 + 1e-9  # risks within this ratio differ by rounding alone


def performance(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    """The model's C-index. A rival's, and the gain, are among those who have its columns too."""
    if (wanted := asked.further.performance) is None:
        return
    intervals = np.array(asked.risk.intervals, dtype=float)
    score = fitted.sample.covariates @ fitted.beta

    def index(sample: Sample, score: Floats) -> Estimand:
        return concordance(sample.risk_sets, sample.row_weights, score, intervals, sample.episodes)

    def rows(quantity: str, term: Judged, found: Estimates) -> Iterator[Rows]:
        return Rows.of(quantity, [term], found).by_interval(intervals)

    own = index(fitted.sample, score)
    yield from rows("c_index", Judged("model"), fitted.sample.measure(own))
    if wanted.against is None or (rival := _rival(fitted, wanted.against.column, findings)) is None:
        return
    sample, rival_score = rival
    other = index(sample, rival_score)
    if (other.value < 0.45).any():
        findings.warn(
            "'performance.against' has a C-index well below 0.5. A high score is taken to mean "
            "a high risk: if it means a low one, give its negative."
        )
    yield from rows("c_index", Judged("against"), sample.measure(other))
    gain = scales.difference(own if sample is fitted.sample else index(sample, score), other)
    yield from rows("c_index_gain", Judged("gain"), sample.measure(gain))


def _rival(fitted: Fitted, column: str | None, findings: Findings) -> tuple[Sample, Floats] | None:
    """The sample of those who have the rival's columns, and its score on their rows.

    The score is an existing column, or the linear predictor of another model.
    """
    cohort, key = fitted.cohort, "performance.against"
    model = cohort.about.against
    assert model is not None
    if column is not None and any(factor.levels for factor in model.factors.values()):
        raise InputError(f"'{key}': column {column!r} must hold numbers.")
    if (weighed := fitted.weighed.having_or_none(model.columns, key, findings)) is None:
        return None
    covariates = cohort.sample.matrix(model)
    if column is not None:
        return weighed.sample, covariates[:, 0]
    try:
        sample = replace(weighed.sample, covariates=covariates)
        outcome = fit_model(sample, model.coefficients(), required_in(cohort), Findings())
    except EstimationError as error:
        if not cohort.about.grouped:
            raise EstimationError(f"'{key}': ", error.notice) from None
        findings.warn(f"'{key}': ", error.notice, " That estimate is left out.")
        return None
    return weighed.sample, covariates @ outcome.fit.beta


@dataclass(frozen=True)
class _Predicted:
    """One imputed copy's risks in one interval, over the sample's people."""

    weighed: Weighed
    risks: Floats
    weights: Floats  # 0 for whoever is not at risk in the interval

    @classmethod
    def of(cls, basis: RiskBasis, interval: Floats, findings: Findings) -> "_Predicted":
        cohort = basis.weighed.cohort
        people = basis.people(everyone_with(cohort, basis.models, "", {}, findings))
        followed = cohort.sample.rows.episodes.any(
            cohort.sample.rows.follow_up.time_at_risk(*interval) > 0
        )
        weights = basis.weighed.sample.weights * followed
        return cls(basis.weighed, basis.risks.values(people, interval), weights)

    @cached_property
    def cuts(self) -> Floats:
        """The top of each tenth."""
        return weighted_quantiles(self.risks, self.weights, np.arange(1, _GROUPS + 1) / _GROUPS)


def risk_tenths(copies: Sequence[Fitted], risk: Risk, findings: Findings) -> list[list[Curve]]:
    """Observed against predicted risk: for each imputed copy, a curve for each interval.

    Equal risks stay together, so there can be fewer than ten groups. Two tenths that are merged in
    one copy are merged in all.
    """
    curves: list[list[Curve]] = [[] for _ in copies]
    if copies[0].cohort.about.episodes:
        findings.warn(
            "'performance' gives no table of observed against predicted risk with 'episodes': a "
            "person's covariates are unknown after their follow-up ends."
        )
        return curves
    bases = [fitted.acted_on for fitted in copies if fitted.acted_on is not None]
    if len(bases) < len(copies):
        return curves
    for interval in np.array(risk.intervals, dtype=float):
        predicted = [_Predicted.of(basis, interval, findings) for basis in bases]
        if not all(each.weights.any() for each in predicted):
            continue  # a group of `by` in which nobody is followed then
        apart = np.all(
            [each.cuts[:-1] * _EQUAL_RISKS < each.cuts[1:] for each in predicted], axis=0
        )
        for own, each in zip(curves, predicted, strict=True):
            own.append(_in_tenths(each, each.cuts[:-1][apart], interval, risk, findings))
    return curves


def _in_tenths(
    predicted: _Predicted, cuts: Floats, interval: Floats, risk: Risk, findings: Findings
) -> Curve:
    cohort, weights = predicted.weighed.cohort, predicted.weights
    count = len(cuts) + 1
    inside = weights > 0
    codes = np.where(inside, np.searchsorted(cuts * _EQUAL_RISKS, predicted.risks), -1)
    totals = np.bincount(codes[inside], weights[inside], count)
    mean = np.bincount(codes[inside], (weights * predicted.risks)[inside], count) / totals
    names = [str(at + 1) for at in range(count)]
    groups = cohort.sample.rows.episodes.spread(Category(codes, names))
    found = observed_risks(predicted.weighed, in_groups(predicted.weighed, groups), interval[None])
    (short,) = falls_short(
        cohort.sample.rows.follow_up, groups, cohort.sample.analysed_rows, interval[None]
    )
    start, end = interval
    if short.any():
        findings.warn(
            f"'performance': ({start:g}, {end:g}] reaches beyond the follow-up of "
            f"{counted(int(short.sum()), 'tenth')} of predicted risk, so the observed risk there "
            "is too low, even if the model is right. Shorten 'risk.intervals' or, on the age "
            "scale, judge the model in time since entry."
        )
    lone = lone_in_levels(predicted.weighed, groups, interval[None])
    tenths = [Given(f"tenth {name}") for name in names]
    advice = " or, on the age scale, judge the model in time since entry"
    check_observed(lone, found.value, tenths, "'performance'", advice, findings)
    cautions = joined(where(short, "beyond_follow_up"), observed_cautions(lone, found.value))
    rows = Rows.of("observed_risk", list(map(Given, names)), found, cautions, limits_of(risk))
    columns: Block = {"start": np.full(count, start), "end": np.full(count, end)}
    columns["people"] = np.asarray(totals, dtype=float)
    columns["subjects"] = np.bincount(codes[inside], minlength=count).astype(float)
    columns["predicted"] = np.asarray(mean, dtype=float)
    return Curve(rows, columns)
