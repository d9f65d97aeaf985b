"""What a report has shown so far, so that no two of its tables differ by a few people."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal, TypeAlias

from casecohort_lib.config.settings import Settings
from casecohort_lib.report.gate.sizes import is_few

People: TypeAlias = Literal["cases", "cohort", "subcohort", "controls", "sample"]
Place: TypeAlias = tuple[tuple[str, str], ...]
"""The columns, each with its level, that mark off some people."""


@dataclass(frozen=True)
class Piece:
    """Some people whose values a table sums up. No person is in two of a table's pieces."""

    unit: Hashable  # pieces with the same unit are shown or withheld together
    place: Place
    people: int


def place_of(settings: Settings, group: str) -> Place:
    """That of a group of `by`, or of everyone."""
    return ((settings.selection.by, group),) if settings.selection.by else ()


def analysed_people(settings: Settings) -> People:
    """Whom the model is fitted to."""
    return "sample" if settings.sampling.is_sampled else "cohort"


class Ledger:
    """For each thing that has been summed, over how many people. One serves a whole report.

    Two sums over nearly as many people are taken to be over nearly the same ones, unless they are
    of different files or different subsets.
    """

    def __init__(self) -> None:
        self._shown: dict[Hashable, set[tuple[str | None, int]]] = defaultdict(set)
        self._partitions: dict[Hashable, dict[tuple[int, ...], bool]] = defaultdict(dict)

    def enter(
        self, settings: Settings, what: Hashable, people: People, pieces: Iterable[Piece]
    ) -> set[Hashable]:
        """Note a table's sums of `what`, and return the units that it must withhold."""
        subject = _subject(settings, what, people)
        subset = settings.selection.subset
        sums = _sums(pieces)
        withheld: set[Hashable] = set()

        def total(units: Counter[Hashable]) -> int:
            return sum(size for unit, size in units.items() if unit not in withheld)

        def tells(place: Place) -> bool:
            own = total(sums[place])
            return own > 0 and any(
                is_few(abs(own - other)) and (subset == theirs or None in (subset, theirs))
                for theirs, other in self._shown[subject, place]
            )

        while (place := next(filter(tells, sums), None)) is not None:
            left = [unit for unit in sums[place] if unit not in withheld]
            withheld.add(min(left, key=sums[place].__getitem__))
        for place, units in sums.items():
            if shown := total(units):
                self._shown[subject, place].add((subset, shown))
        return withheld

    def admits_levels(
        self, settings: Settings, what: Hashable, people: People, place: Place, sizes: Iterable[int]
    ) -> bool:
        """Whether `what` may be summed in levels of these sizes, which are then noted.

        It may not if it was summed in the same levels but for a small one that is merged in one of
        the two. The columns' names cannot tell that, so their sizes do.
        """
        own = tuple(sorted(filter(None, sizes)))
        admitted = self._partitions[_subject(settings, what, people), place]
        if own not in admitted:
            # Those that were refused count too: two ways of merging differ by the small level.
            admitted[own] = not any(
                _merges_a_small(own, each) or _merges_a_small(each, own) for each in admitted
            )
        return admitted[own]


def _subject(settings: Settings, what: Hashable, people: People) -> Hashable:
    outcome = settings.outcome
    whose = (people, outcome.status, repr(outcome.event)) if people == "cases" else people
    return settings.source.path if settings.source else None, what, whose


def _merges_a_small(coarse: Sequence[int], fine: Sequence[int]) -> bool:
    """Whether `fine` has a small level, and each level of `coarse` may be several of its levels."""
    if not (1 < len(coarse) < len(fine) and sum(coarse) == sum(fine) and any(map(is_few, fine))):
        return False
    reachable = 1  # bit n is set if some of the levels hold n people together
    for size in fine:
        reachable |= reachable << size
    return all(reachable >> size & 1 for size in coarse)


def _sums(pieces: Iterable[Piece]) -> dict[Place, Counter[Hashable]]:
    """Each place over which a reader can add pieces up, the narrowest first, with its units."""
    sums: dict[Place, Counter[Hashable]] = defaultdict(Counter)
    for piece in pieces:
        marks = sorted(set(piece.place))
        for count in range(len(marks) + 1 if piece.people else 0):
            for place in combinations(marks, count):
                sums[place][piece.unit] += piece.people
    return {place: sums[place] for place in sorted(sums, key=len, reverse=True)}
