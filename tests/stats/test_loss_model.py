"""Modelled losses against strata, of which they are the general case, and against derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.losses import LossModel, lost_by_model
from tests.stats.studies import analyse, small_study


@pytest.mark.parametrize("none_lost_in_one", [False, True])
@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize("strata", [1, 3])
def test_indicators_give_the_weights_and_variances_of_strata(strata, calibrated, none_lost_in_one):
    study = small_study(400, strata)
    if none_lost_in_one:
        study = replace(study, complete=study.complete | (study.missing_stratum == 1))
    sample, rows = study.sample("estimated", calibrated), study.phase_two
    found = lost_by_model(
        study.design(), study.complete[rows], np.eye(3)[study.missing_stratum[rows]]
    )
    assert (found.settled, found.separated) == (True, none_lost_in_one)
    assert found.dropped.tolist() == [False, False, True]
    assert_allclose(found.design.w3, sample.design.w3, rtol=1e-8)
    modelled, expected = analyse(replace(sample, design=found.design)), analyse(sample)
    for name in ("beta_covariance", "cross_covariance", "variance"):
        assert_allclose(getattr(modelled, name), getattr(expected, name), rtol=1e-6, atol=1e-12)


def test_b_is_what_a_person_adds_through_the_model():
    """With a weight u on each person in the fit, ∂(Σ w·z)/∂uᵢ = w2ᵢ·bᵢ·(1 − w3ᵢ if complete)."""
    rng, size = np.random.default_rng(0), 60
    measured = np.arange(size) >= 5
    complete = measured & (rng.random(size) < 0.7)
    predictors = np.where(measured[:, None], rng.normal(size=(size, 2)) * [1, 50] + 9, np.nan)
    z = rng.normal(size=(size, 2)) * complete[:, None]
    base = Design.of(500, measured, rng.uniform(1, 5, size), None)
    design = lost_by_model(base, complete, predictors).design
    h = np.column_stack([np.ones(size), np.nan_to_num(predictors)])

    def total(u):
        point = np.zeros(3)
        for _ in range(12):
            p = 1 / (1 + np.exp(-h @ point))
            point = point + np.linalg.solve((h.T * u * p * (1 - p)) @ h, (u * (complete - p)) @ h)
        return (base.w2 / p) @ z

    assert_allclose(design.weights @ z, total(1.0 * measured))
    slopes = np.array([total(measured + 1e-20j * step).imag * 1e20 for step in np.eye(size)])
    for model in design.losses, LossModel.of(predictors, measured, design.w3):
        b = model.phase_two_part(Columns(z), design).formed()
        factor = design.w2 * (1 - design.w3 * complete)
        assert_allclose(b * factor[:, None], slopes * measured[:, None], rtol=1e-7)


def test_a_group_that_is_all_lost_is_flagged_and_has_a_tiny_chance():
    study = small_study(400)
    rows = study.phase_two
    group = study.missing_stratum[rows] == 0
    found = lost_by_model(study.design(), study.complete[rows] & ~group, 1.0 * group[:, None])
    assert found.separated
    assert (found.design.w3[group] > 1e6).all()
    sample = replace(study.sample(), design=found.design)
    assert np.isfinite(analyse(sample).variance).all()


def test_with_nothing_lost_there_is_no_model():
    design = small_study().design()
    found = lost_by_model(design, design.measured, design.w2[:, None])
    assert found.design.losses is None
    assert_allclose(found.design.weights, design.weights)
