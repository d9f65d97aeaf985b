"""Spans and risk sets against the subjects × times array that they avoid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from casecohort_lib.stats import spans as spans_module
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.spans import Spans
from tests.stats.brute_force import at_risk


def check_spans(first, stop, size):
    """Whole numbers add exactly, so the sums must be equal."""
    rng = np.random.default_rng(0)
    positions = np.arange(size)[:, None]
    covers = (positions >= (0 if first is None else first)) & (positions < stop)
    values, increments = (1.0 * rng.integers(-999, 999, (n, 3)) for n in (len(stop), size))
    spans = Spans(first, stop, size)
    assert_array_equal(spans.totals(iter(values.T), values.shape[1]), covers @ values)
    assert_array_equal(spans.integrals(increments), covers.T @ increments)


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.data(), st.integers(0, 70), st.booleans())
def test_spans_against_brute_force(data, size, from_zero):
    ends = data.draw(st.lists(st.tuples(*[st.integers(0, size)] * 2), max_size=20))
    first, stop = np.array(ends, dtype=np.intp).reshape(-1, 2).T
    check_spans(None if from_zero else first, stop, size)


def test_every_span_with_one_column_at_a_time(monkeypatch):
    monkeypatch.setattr(spans_module, "_TABLE_CELLS", 1)
    check_spans(*np.triu_indices(38), 37)


def test_a_huge_value_leaves_no_trace_outside_its_span():
    spans = Spans(np.array([0, 2, 5]), np.array([3, 4, 6]), 7)
    totals = spans.totals(iter([np.array([1e30, 1e-30, 1e30])]), 1)[:, 0]
    assert_array_equal(totals, [1e30, 1e30, 1e30, 1e-30, 0, 1e30, 0])


@pytest.mark.parametrize("size", [300, 6000])  # the larger is searched on a grid
@pytest.mark.parametrize("strata", [1, 100])
def test_who_is_at_risk(size, strata):
    rng = np.random.default_rng(size)
    entry = rng.integers(-50, 50, size) / 4
    exit = entry + np.ceil(rng.lognormal(2, 2, size)) / 4
    codes = rng.integers(strata, size=size).astype(np.int8)  # as narrow as pandas makes them
    follow_up = FollowUp(exit, rng.random(size) < 150 / size, entry, codes, strata)
    risk_sets, values = RiskSets.of(follow_up), 1.0 * rng.integers(999, size=size)
    assert_array_equal(risk_sets.times[risk_sets.case_time], exit[follow_up.case])
    assert_array_equal(risk_sets.totals(values)[risk_sets.case_time], at_risk(follow_up) @ values)


def test_narrow_stratum_codes_do_not_overflow_the_counts():
    everyone = np.ones(100, dtype=bool)
    counts = StratumCounts.of(np.arange(100, dtype=np.int8), 100, everyone, everyone)
    assert_array_equal(counts.cohort, 1)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("gap", "at_risk_counts"), [(4e-13, [3]), (1e-11, [3, 2])])
def test_times_are_tied_within_rounding_error(unit, gap, at_risk_counts):
    # Two events, someone who leaves just before them, and someone who enters just before them.
    exit = unit * np.array([1, 1 + gap, 1 - gap, 2])
    entry = unit * np.array([0, 0, 0, 1 - gap])
    case = np.array([True, True, False, False])
    risk_sets = RiskSets.of(FollowUp(exit, case, entry))
    assert_array_equal(risk_sets.totals(np.ones(4)), at_risk_counts)


def test_an_event_tied_with_a_limit_belongs_to_the_interval_that_ends_there():
    risk_sets = RiskSets.of(FollowUp(np.array([0.1 + 0.2]), np.array([True])))
    assert_array_equal(risk_sets.inside(np.array([[0, 0.3], [0.3, 1]])), [[True, False]])
