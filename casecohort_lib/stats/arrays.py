"""Array types, and the small pieces of linear algebra that every model here needs."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from casecohort_lib.stats import tolerances

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

_BLOCK_ROWS = 1 << 14
_FEW_ROWS = 2000


def group_sums(values: Floats, group: Ints, groups: int) -> Floats:
    """Sum the rows of values (n, k) or (n,) within groups, giving (groups, k) or (groups,)."""
    if values.ndim == 1:
        return np.asarray(np.bincount(group, values, groups), dtype=np.float64)
    sums = np.empty((groups, values.shape[1]), order="F")
    for column in range(values.shape[1]):
        sums[:, column] = np.bincount(group, values[:, column], groups)
    return sums


def take_rows(values: Floats, rows: Ints) -> Floats:
    """Some rows of values (n, k), with each column contiguous, as the column-wise sums prefer."""
    return values.T.take(rows, axis=1).T


def product(tall: Floats, small: Floats) -> Floats:
    """The matrix product of tall (n, k) and small (k, m), with each column contiguous."""
    return (small.T @ tall.T).T


def weighted_cross(left: Floats, right: Floats, weights: Floats) -> Floats:
    """Σ weightᵢ·leftᵢ·rightᵢ' for (n, k) and (n, m), in blocks that stay in the cache."""
    if len(left) < _FEW_ROWS or (left.shape[1] == 1 and len(left) <= _BLOCK_ROWS):
        return (left.T * weights) @ right
    count = left.shape[1]
    total = np.zeros((count, right.shape[1]))
    # For a few long columns, half of a symmetric matrix, a row at a time, beats one whole product.
    by_rows = left is right and count <= 12
    for start in range(0, len(left), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        weighted, others = left[block].T * weights[block], right[block]
        if by_rows:
            for row in range(count):
                total[row, row:] += weighted[row] @ others[:, row:]
        else:
            total += weighted @ others
    return total + total.T - np.diag(total.diagonal()) if by_rows else total


def standardise(values: Floats, used: Bools | None = None) -> tuple[Floats, Floats, Floats]:
    """Return the columns of (n, k) centred and scaled over the used rows, the centre, the scale.

    Unused rows, whatever they held, and constant columns come back as 0.
    """
    scaled = np.array(values, dtype=np.float64, order="F")
    count = len(scaled) if used is None else np.count_nonzero(used)
    unused = slice(0) if used is None or count == len(scaled) else (~used).nonzero()[0]
    count = max(count, 1)
    scaled[unused] = 0
    centre = scaled.sum(axis=0) / count
    scaled -= centre
    scaled[unused] = 0
    scale = np.sqrt(np.vecdot(scaled.T, scaled.T) / count)
    constant = scale <= tolerances.CONSTANT * np.abs(centre)
    scale[constant] = 1
    scale = np.exp2(np.rint(np.log2(scale)))  # so that scaling, there and back, changes no digit
    scaled *= np.where(constant, 0, 1 / scale)
    return scaled, centre, scale


def centre_within(values: Floats, used: Bools, group: Ints | None, groups: int) -> Floats:
    """In place, take each group's mean from standardised values; return the means (groups, k)."""
    if group is None or groups == 1:
        return np.zeros((1, values.shape[1]))
    sizes = np.bincount(group, used, groups)
    means = group_sums(values, group, groups) / np.maximum(sizes, 1)[:, None]
    values -= take_rows(means, group)
    values[~used] = 0
    return means


def largest_magnitudes(values: Floats) -> Floats:
    """The largest absolute value in each column of (n, k)."""
    return np.asarray(np.maximum(values.max(axis=0, initial=0), -values.min(axis=0, initial=0)))


def independent_columns(gram: Floats, size: float) -> Bools:
    """Mark each column that the marked columns before it do not determine.

    `gram` is the columns' cross-product matrix, and `size` what a healthy diagonal entry would be.
    A residual is judged against the combination of columns that leaves it, as its rounding error
    grows with that: year and year² leave much noise of (year − 2000)².
    """
    floor = tolerances.COLLINEAR * np.maximum(gram.diagonal(), size)
    try:
        if (np.linalg.inv(np.linalg.cholesky(gram)) ** 2 @ floor < 1).all():
            return np.ones(len(gram), dtype=bool)
    except np.linalg.LinAlgError:
        pass
    residual = gram.copy()
    combination = np.eye(len(gram))
    keep = np.zeros(len(gram), dtype=bool)
    for column in range(len(gram)):
        pivot = residual[column, column]
        if pivot > combination[column] ** 2 @ floor:
            keep[column] = True
            combination -= np.outer(residual[:, column] / pivot, combination[column])
            residual -= np.outer(residual[:, column], residual[column] / pivot)
    return keep


def entangled_columns(gram: Floats, keep: Bools) -> Bools:
    """Mark the columns left out of `keep`, and the kept ones that add up to them."""
    entangled = ~keep
    if keep.any() and entangled.any():
        loadings = np.linalg.solve(gram[np.ix_(keep, keep)], gram[np.ix_(keep, ~keep)])
        entangled[keep] = np.abs(loadings).max(axis=1) > tolerances.COLLINEAR**0.5
    return entangled
