"""A subjects × estimates matrix that need not be formed.

A subject pulls on the hazard of their own baseline stratum directly, and on every other one
through a few shared quantities (auxiliaries, phase-three weights). With thousands of strata the
matrix is therefore kept as a sparse part plus thin products, and costs stay linear.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from casecohort_lib.stats.arrays import Floats, Ints, group_sums, product, take_rows, weighted_cross

Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array


def _sparse_rows(values: Floats, column: Ints, columns: int) -> Matrix:
    """From values (rows, k), each in the column that `column` (rows, k) gives."""
    from scipy.sparse import csr_array

    starts = np.arange(len(values) + 1) * values.shape[1]
    return csr_array((values.ravel(), column.ravel(), starts), shape=(len(values), columns))


def _indicators(group: Ints, groups: int) -> Matrix:
    return _sparse_rows(np.ones((len(group), 1)), group, groups)


def _dense(matrix: Matrix) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


def _cheaper_formed(features: Matrix, loadings: Matrix) -> bool:
    """Whether a sparse product costs less to form than features'·features·loadings would.

    Few sampling strata over thousands of phase-three strata make features'·features dense.
    """
    if isinstance(features, np.ndarray):
        return False
    width = features.shape[1]
    rows, columns = features.nonzero()
    spread = np.bincount(loadings.nonzero()[0], minlength=width)
    pairs = (np.bincount(rows) ** 2).sum()
    return bool(spread[columns].sum() < pairs + min(pairs, width**2) * spread.mean())


@dataclass(frozen=True)
class Columns:
    """The matrix `own + Σ features @ loadings`. If `own` is dense, it is the whole matrix."""

    own: Matrix
    products: tuple[tuple[Matrix, Matrix], ...] = ()

    @classmethod
    def by_stratum(cls, values: Floats, stratum: Ints, strata: int) -> "Columns":
        """Split each column of values (subjects, k) into one for each stratum, 0 outside it."""
        count = values.shape[1]
        places = stratum[:, None] + strata * np.arange(count)
        return cls(_sparse_rows(values, places, strata * count))

    @property
    def is_dense(self) -> bool:
        """Whether the matrix is held as one ordinary array."""
        return isinstance(self.own, np.ndarray)

    def formed(self) -> Floats:
        """The whole matrix, as an ordinary array."""
        return sum((_dense(f @ loadings) for f, loadings in self.products), _dense(self.own))

    def plus_product(self, features: Floats, loadings: Floats) -> "Columns":
        """This matrix plus features (subjects, k) @ loadings (k, estimates)."""
        if self.is_dense:
            return Columns(self.own + product(features, loadings))
        return Columns(self.own, (*self.products, (features, loadings)))

    def __add__(self, other: "Columns") -> "Columns":
        merged = {id(loadings): (features, loadings) for features, loadings in self.products}
        for features, loadings in other.products:
            known = merged.get(id(loadings))
            merged[id(loadings)] = (features if known is None else known[0] + features, loadings)
        return Columns(self.own + other.own, tuple(merged.values()))

    def times(self, factor: Floats) -> "Columns":
        """Each row multiplied by its factor."""
        column = factor[:, None]
        return Columns(self.own * column, tuple((f * column, each) for f, each in self.products))

    def sums(self, group: Ints, groups: int) -> "Columns":
        """The rows summed within groups."""
        if self.is_dense:
            return Columns(group_sums(self.own, group, groups))
        adder = _indicators(group, groups).T
        own, products = adder @ self.own, []
        for features, loadings in self.products:
            summed = adder @ features
            if _cheaper_formed(summed, loadings):
                own = own + summed @ loadings
            else:
                products.append((summed, loadings))
        return Columns(own, tuple(products))

    def spread(self, group: Ints) -> "Columns":
        """From a matrix with a row for each group, one with each subject's group's row."""
        if self.is_dense:
            return Columns(take_rows(self.own, group))
        picker = _indicators(group, self.own.shape[0])
        nothing = type(picker)((len(group), self.own.shape[1]))
        shared = tuple((picker @ features, loadings) for features, loadings in self.products)
        return Columns(nothing, (*shared, (picker, self.own)))

    def against(self, features: Floats) -> Floats:
        """features' @ self, for features (subjects, k): (k, estimates)."""
        parts = (_dense((features.T @ f) @ loadings) for f, loadings in self.products)
        return sum(parts, _dense(features.T @ self.own))

    def cross(self, other: "Columns", weights: Floats | None = None) -> Floats:
        """Σᵢ weightᵢ·selfᵢ·otherᵢ'. If self is not dense, only the diagonal of that."""
        if self.is_dense and other.is_dense and weights is not None:
            return weighted_cross(self.own, other.own, weights)
        weighted = self if weights is None else self.times(weights)
        if self.is_dense:
            return other.against(weighted.own)
        diagonal = (weighted.own * other.own).sum(axis=0)
        for side, rest in ((weighted, other), (other, weighted)):
            for features, loadings in side.products:
                diagonal = diagonal + (loadings * (features.T @ rest.own)).sum(axis=0)
        for pair in ((left, right) for left in weighted.products for right in other.products):
            # With the dense factor outside, no intermediate is larger than its loadings.
            outer, inner = pair if isinstance(pair[0][0], np.ndarray) else pair[::-1]
            diagonal = diagonal + (outer[1] * ((outer[0].T @ inner[0]) @ inner[1])).sum(axis=0)
        return np.asarray(diagonal, dtype=np.float64)
