"""Which sums over groups of people can stand side by side, without giving away a small group's."""

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats, Ints

_ZERO = 1e-9  # entries are small whole numbers, or simple fractions of them


def safe_sums(sums: Bools, people: Ints, fewest: int) -> Bools:
    """Mark the sums to show, so that no combination of them is over 1 to `fewest` − 1 people.

    `sums` is (sums, groups), and marks the groups that each is over. The groups do not overlap,
    and `people` has their sizes. Earlier sums have the first claim.
    """
    small = (people > 0) & (people < fewest)
    shown = np.ones(len(sums), dtype=bool)
    if not small.any():
        return shown
    # With the large groups first, elimination leaves the combinations of small ones on their own.
    order = np.r_[np.flatnonzero(people >= fewest), np.flatnonzero(small)]
    sizes = people[order]
    basis: Floats = np.empty((0, len(order)))
    for at, row in enumerate(sums[:, order]):
        wider = _with_row(basis, row.astype(float))
        involved = np.abs(wider) > _ZERO
        of_small = involved[~involved[:, sizes >= fewest].any(axis=1)]
        # Two combinations that share a group could cancel there, and leave fewer people.
        shown[at] = (of_small @ sizes >= fewest).all() and (of_small.sum(axis=0) <= 1).all()
        if shown[at]:
            basis = wider
    return shown


def _with_row(basis: Floats, row: Floats) -> Floats:
    """A matrix in reduced echelon form, widened to span this row too."""
    pivots = (np.abs(basis) > _ZERO).argmax(axis=1)
    rest = row - row[pivots] @ basis
    left = np.flatnonzero(np.abs(rest) > _ZERO)
    if not len(left):
        return basis
    rest = rest / rest[left[0]]
    return np.vstack([basis - np.outer(basis[:, left[0]], rest), rest])
