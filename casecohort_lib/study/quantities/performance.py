"""How well the model tells cases from others, and how its risks compare with those observed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from casecohort_lib.config.settings import Risk
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import EstimationError, Findings, InputError
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands import scales
from casecohort_lib.stats.estimands.concordance import concordance
from casecohort_lib.stats.summaries import weighted_quantiles
from casecohort_lib.study.estimates import Curve, Rows, Test
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.fitting import solve
from casecohort_lib.study.quantities import Asked
from casecohort_lib.study.quantities.incidence import in_groups, observed_risks
from casecohort_lib.study.quantities.risks import (
    by_interval,
    everyone_with,
    for_model,
    limits_of,
    risk_models,
)

_GROUPS = 10


def performance(fitted: Fitted, asked: Asked, findings: Findings) -> Iterator[Rows | Test]:
    if (wanted := asked.further.performance) is None:
        return
    sample, intervals = fitted.sample, np.array(asked.risk.intervals, dtype=float)
    scores: dict[str, Floats] = {"model": sample.covariates @ fitted.beta}
    if wanted.against is not None:
        scores["against"] = _rival(fitted, wanted.against.column)
    indices = {
        name: concordance(sample.risk_sets, sample.row_weights, score, intervals, sample.episodes)
        for name, score in scores.items()
    }
    for name, index in indices.items():
        yield from by_interval(
            Rows("c_index", [name], scales.rescaled(sample.measure(index), scales.LOGIT)), intervals
        )
    if "against" in indices:
        if (indices["against"].value < 0.45).any():
            findings.warn(
                "'performance.against' has a C-index well below 0.5. A high score is taken to mean "
                "a high risk: if it means a low one, give its negative."
            )
        gain = scales.rescaled(sample.measure(scales.difference(*indices.values())), scales.ATANH)
        yield from by_interval(Rows("c_index_gain", ["model vs against"], gain), intervals)


def _rival(fitted: Fitted, column: str | None) -> Floats:
    """An existing score, or the linear predictor of another model."""
    model = fitted.cohort.about.against
    assert model is not None
    covariates = fitted.cohort.matrix(model)
    if column is not None:
        if any(factor.levels for factor in model.factors.values()):
            raise InputError(f"'performance.against': column {column!r} must hold numbers.")
        return covariates[:, 0]
    try:
        sample = replace(fitted.sample, covariates=covariates)
        return (
            covariates
            @ solve(sample, model.names(), fitted.cohort.about.grouped, Findings()).fit.beta
        )
    except EstimationError as error:
        raise EstimationError(f"'performance.against': {error}") from None


def risk_tenths(fitted: Fitted, risk: Risk, findings: Findings) -> Iterator[Curve]:
    """Observed against predicted risk. Equal risks stay together, so groups can be fewer."""
    cohort, weights = fitted.cohort, fitted.sample.weights
    if cohort.about.episodes:
        findings.warn(
            "'performance' gives no table of observed against predicted risk with 'episodes': a "
            "person's covariates are unknown after their follow-up ends."
        )
        return
    model = list(risk_models(fitted).values())[-1]
    people = for_model(everyone_with(cohort, "", {}, findings), model)
    for interval in np.array(risk.intervals, dtype=float):
        followed = cohort.sample_episodes.any(cohort.sample_follow_up.time_at_risk(*interval) > 0)
        predicted, weight = model.values(people, interval), weights * followed
        cuts = np.unique(weighted_quantiles(predicted, weight, np.arange(1, _GROUPS + 1) / _GROUPS))
        codes = np.where(weight > 0, np.searchsorted(cuts, predicted), -1)
        groups, inside = Category(codes, [str(at + 1) for at in range(len(cuts))]), codes >= 0
        totals = np.bincount(codes[inside], weight[inside], len(cuts))
        mean = np.bincount(codes[inside], (weight * predicted)[inside], len(cuts)) / totals
        found = observed_risks(
            fitted, in_groups(fitted, cohort.sample_episodes.spread(groups)), interval[None]
        )
        start, end = np.tile(interval, (len(cuts), 1)).T
        yield Curve(
            Rows("observed_risk", list(groups.levels), found, limits_on=limits_of(risk)),
            {"start": start, "end": end, "people": totals, "predicted": mean},
        )
