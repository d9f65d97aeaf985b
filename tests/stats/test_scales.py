"""Scales for limits, and comparisons of risks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.estimands import LOG_RISK, Estimand, Estimates, scales

SCALES = [LOG_RISK, scales.LOG_LOG, scales.LOGIT, scales.ATANH, scales.LOG_COMPLEMENT]


@pytest.mark.parametrize("scale", SCALES)
def test_a_change_of_scale_keeps_the_variance_and_follows_the_slope(scale):
    value = np.array([0.02, 0.6, 0.97])
    linear = Estimates(value, np.tile(1e-4 * (1 + np.eye(3)), (4, 1, 1)))
    moved = scales.rescaled(linear, scale)
    slope = (scale.forward(value + 1e-7) - scale.forward(value - 1e-7)) / 2e-7
    assert_allclose(moved.covariance, linear.covariance * np.outer(slope, slope), rtol=1e-6)
    assert_allclose(scales.rescaled(moved, scales.LOG_LOG).variance, linear.variance)
    low, high = moved.limits(0.95)
    assert ((low < value) & (value < high) & (high <= 1)).all()


@pytest.mark.parametrize("scale", SCALES)
def test_risks_of_0_and_1_keep_a_variance_of_0(scale):
    ends = Estimates(np.array([0.0, 1]), np.zeros((4, 2)), LOG_RISK)
    assert_allclose(scales.rescaled(ends, scale).variance, 0)


@pytest.mark.parametrize(
    ("compare", "value", "on_first", "on_second"),
    [
        (scales.difference, 0.3, 1, -1),
        (scales.ratio, 2.5, 5, -12.5),
        (scales.attributable_fraction, 0.6, 0.8, -2),
    ],
)
def test_comparisons_by_hand(compare, value, on_first, on_second):
    first = Estimand(np.array([0.5]), np.array([[1.0], [0]]))
    found = compare(first, Estimand(np.array([0.2]), np.array([[0], [1.0]]), np.ones((2, 1))))
    assert_allclose(found.value, value)
    assert_allclose(found.z[:, 0], [on_first, on_second])
    assert_allclose(found.a, on_second)
