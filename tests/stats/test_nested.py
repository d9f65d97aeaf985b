"""Nested case-control designs against a cases × people array, and against every possible draw."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import nested
from casecohort_lib.stats.designs.nested import from_pool_sizes, nested_design
from casecohort_lib.stats.designs.pools import Matching
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.risk_sets import FollowUp


def cohort(calipers, gaps, size=400):
    """Whole numbers, so that times tie and values fall on the calipers' edges."""
    rng = np.random.default_rng(calipers)
    person = np.repeat(np.arange(size), rng.integers(1, 3, size) if gaps else 1)
    second = np.diff(person, prepend=-1) == 0
    entry = rng.integers(6, size=len(person)) + 12.0 * second
    exit = entry + rng.integers(1, 8, len(person))
    return Matching(
        FollowUp(exit, np.zeros(len(person), dtype=bool), entry),
        rng.random(size) < 0.25,
        1.0 * rng.integers(4, size=size),
        rng.integers(2, size=size),
        1.0 * rng.integers(20, size=(size, calipers)),
        np.array([3.0, 7, 9])[:calipers],
        Episodes(person if gaps else None),
    )


def standing(matching):
    """(cases, people): who stands in whose pool."""
    rows, cases = matching.follow_up, np.flatnonzero(matching.index_case)
    time = matching.episodes.last(rows.exit)[cases, None]
    at_risk = matching.episodes.sums(1.0 * ((rows.entry < time) & (time <= rows.exit)).T).T > 0
    near = np.abs(matching.calipers - matching.calipers[cases, None]) <= matching.widths
    other = np.arange(len(matching.cell)) != cases[:, None]
    return at_risk & near.all(axis=2) & (matching.cell == matching.cell[cases, None]) & other


def drawn(matching):
    rng, measured = np.random.default_rng(1), matching.index_case.copy()
    for pool, m in zip(standing(matching), matching.drawn, strict=True):
        measured[rng.permutation(np.flatnonzero(pool))[: int(m)]] = True
    return measured, np.flatnonzero(measured | (rng.random(len(measured)) < 0.1))


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("calipers", range(4))
def test_weights_and_pairs_are_the_double_sums(calipers, gaps):
    matching = cohort(calipers, gaps)
    measured, people = drawn(matching)
    found = nested_design(matching, measured, people)

    pools, m = standing(matching), matching.drawn
    n = pools.sum(axis=1)
    chance = 1 - (1 - pools * np.minimum(m / n.clip(min=1), 1)[:, None]).prod(axis=0)
    w2 = 1 / np.where(measured & ~matching.index_case, chance, 1)[people]
    assert_array_equal(found.pool_sizes, n)
    assert_array_equal(found.unpooled, (chance == 0) & ~matching.index_case)

    kappa = [-b / ((a - 1) * (a - b)) if a > b > 0 else 0 for a, b in zip(n, m, strict=True)]
    v = pools[:, people] * (w2 - 1)
    pairs = (v.T * kappa) @ v
    left, right = np.random.default_rng(2).normal(size=(2, len(people), 3))
    rebuilt = from_pool_sizes(matching.take(people), 1.0 * n, measured[people], len(measured))
    for design in found.design, rebuilt:
        assert_allclose(design.weights, w2 * measured[people])
        assert_allclose(design.pairs.own, pairs.diagonal(), atol=1e-12)
        assert_allclose(design.pairs.between(Columns(left), Columns(right)), left.T @ pairs @ right)


def test_sparse_columns_give_the_diagonal(monkeypatch):
    matching, rng = cohort(1, False), np.random.default_rng(3)
    measured, people = drawn(matching)
    pairs, size = nested_design(matching, measured, people).design.pairs, len(people)
    monkeypatch.setattr(nested, "_BLOCK_CELLS", 3 * size)

    def sparse():
        own = Columns.by_stratum(rng.normal(size=(size, 2)), rng.integers(4, size=size), 4)
        group = rng.integers(3, size=size)
        mixed = own.plus_product(rng.normal(size=(size, 2)), rng.normal(size=(2, 8)))
        return (mixed + own.sums(group, 3).spread(group)).times(rng.random(size))

    one, other = sparse(), sparse()
    for right in one, other:
        whole = pairs.between(Columns(one.formed()), Columns(right.formed()))
        assert_allclose(pairs.between(one, right), whole.diagonal())
        assert_allclose(pairs.between(Columns(one.formed()), right), whole)


def plain(exit, cases, m):
    size = len(exit)
    case = np.arange(size) < cases
    follow_up = FollowUp(np.array(exit, dtype=float), case, np.zeros(size))
    return Matching(
        follow_up, case, np.full(size, m), np.zeros(size, int), np.empty((size, 0)), np.empty(0)
    )


def test_the_chances_are_those_of_every_possible_draw():
    matching = plain([1, 3, 6, 0.5, 2, 3, 4, 7], 3, 2.0)
    pools = [np.flatnonzero(pool) for pool in standing(matching)]
    draws = [set().union(*d) for d in product(*(combinations(p, min(2, len(p))) for p in pools))]
    chances = [np.mean([person in draw for draw in draws]) for person in range(4, 8)]
    found = nested_design(matching, np.ones(8, dtype=bool), np.arange(8))
    assert_allclose(found.design.w2, [1, 1, 1, 1, *np.reciprocal(chances)])
    assert np.flatnonzero(found.unpooled).tolist() == [3]


def test_one_pool_has_the_covariance_of_a_simple_random_sample():
    n, m = 9, 3
    matching, measured = plain(np.arange(1, n + 2), 1, 1.0 * m), np.arange(n + 1) <= m
    pairs = nested_design(matching, measured, np.arange(m + 1)).design.pairs
    each = Columns(np.eye(m + 1))
    one, both = m / n, m * (m - 1) / (n * (n - 1))
    assert_allclose(pairs.between(each, each)[1, 2], (both - one**2) / one**2)


@pytest.mark.parametrize("stored", [np.float64, np.float32])
def test_rounding_does_not_move_a_calipers_edge(stored):
    for tenths in range(-50, 700, 7):
        values = (tenths + np.array([[0], [20], [-20], [21], [-21]])) / 10
        calipers = values.astype(stored).astype(float)
        matching = replace(plain([1] * 5, 1, 1.0), calipers=calipers, widths=np.array([2.0]))
        found = nested_design(matching, matching.index_case, np.arange(5))
        assert found.unpooled.tolist() == [False, False, False, True, True]


def test_what_would_change_the_pools_is_refused():
    matching = cohort(1, False)
    measured, people = drawn(matching)
    with pytest.raises(ValueError, match="every index case"):
        nested_design(matching, measured, people[20:])
    with pytest.raises(ValueError, match="everyone's value"):
        nested_design(replace(matching, calipers=np.nan * matching.calipers), measured, people)
