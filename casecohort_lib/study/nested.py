"""A nested sample as it was drawn, in the table `draws`.

Pools are the whole cohort's, over all of follow-up. A subset, a group or a window is a domain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from casecohort_lib.stats.arrays import Floats, Ints
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Pairs
from casecohort_lib.stats.designs.nested import from_pool_sizes
from casecohort_lib.stats.designs.pools import Matching
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.risk_sets import FollowUp
from casecohort_lib.study.tables import Record, Table


class DrawsAbout(Record):
    """What goes with the table `draws`: the calipers' widths, and the size of the cohort."""

    widths: list[float]
    cohort_size: int


def draws_table(sample: Matching, pool_sizes: Floats, cohort_size: int) -> Table:
    """The table `draws`: how each of phase two's rows was matched, and each case's pool size."""
    spread, follow_up = sample.episodes.spread, sample.follow_up
    sizes = np.zeros(len(sample.cell))
    sizes[sample.index_case] = pool_sizes
    columns = {
        "last": np.diff(spread(np.arange(len(sizes))), append=-1) != 0,
        "entry": np.zeros(len(follow_up.exit)) if follow_up.entry is None else follow_up.entry,
        "exit": follow_up.exit,
        "index_case": spread(sample.index_case),
        "controls": spread(np.where(sample.index_case, sample.controls, 0.0)),
        "pool": spread(sizes),
        "cell": spread(sample.cell).astype(np.int64),
        **{f"within:{at}": spread(values) for at, values in enumerate(sample.calipers.T)},
    }
    return Table.of(columns, DrawsAbout(widths=sample.widths.tolist(), cohort_size=cohort_size))


def _pools(table: Table) -> Pairs:
    about, episodes = table.about(DrawsAbout), Episodes.ending(table.column("last"))

    def of_people(name: str) -> NDArray[Any]:
        return np.asarray(episodes.last(table.column(name)))

    index_case = of_people("index_case")
    calipers = np.array([of_people(f"within:{at}") for at in range(len(about.widths))])
    matching = Matching(
        follow_up=FollowUp(table.column("exit"), table.column("index_case"), table.column("entry")),
        index_case=index_case,
        controls=of_people("controls"),
        cell=of_people("cell"),
        calipers=calipers.reshape(-1, len(index_case)).T,
        widths=np.array(about.widths),
        episodes=episodes,
    )
    sizes = of_people("pool")[index_case]
    everyone = np.ones_like(index_case)
    pairs = from_pool_sizes(matching, sizes, everyone, about.cohort_size).pairs
    assert pairs is not None
    return pairs


@dataclass(frozen=True)
class Among:
    """The dependence between the draws of a whole nested sample, seen from a part of it."""

    pairs: Pairs
    place: Ints  # of each of ours there; −1 for the unmeasured, whose d is 0

    @classmethod
    def of(cls, draws: Table, place: Ints) -> "Among":
        """From the table `draws`, for the people at these places in it."""
        return cls(draws.derived("pools", lambda: _pools(draws)), place)

    @property
    def own(self) -> Floats:
        """As `Pairs.own`, for our people."""
        return self.pairs.own[self.place] * (self.place >= 0)

    def between(self, left: Columns, right: Columns) -> Floats:
        """As `Pairs.between`, for columns over our people."""
        place, people = self.place.clip(min=0), len(self.pairs.own)
        moved = left.sums(place, people)
        return self.pairs.between(moved, moved if right is left else right.sums(place, people))
