"""Why an estimate cannot be trusted, or is not in a pool. Each column's text is `str` of these."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from casecohort_lib.errors import Notice, Piece, data_names
from casecohort_lib.stats.arrays import Bools

GRAVE_PERCENT = 50
"""If one person carries this much of the information, the variance may have collapsed."""

Doubt: TypeAlias = Literal[
    "carried",
    "carried_in_part",
    "few_people",
    "unseen_value",
    "leaning",
    "beyond_follow_up",
    "far_from_data",
    "lone_event",
    "all_failed",
    "breslow_for_efron",
]

WORDS: dict[Doubt, str] = {
    "carried": "one person carries {percent}% of the information",
    # A bundle says no more than these two of a curve's points, lest they show where someone lies.
    "carried_in_part": "one person carries 20% of the information, or more",
    "few_people": "it rests on very few people",
    "unseen_value": "no sampled non-case has one of its values",
    "leaning": "it rests on a fragile estimate",
    "beyond_follow_up": "the interval reaches beyond follow-up",
    "far_from_data": "a covariate is far outside the data",
    "lone_event": "it leans on an event with no drawn non-case at risk",
    "all_failed": "everyone at risk had the event, so it has no error",
    "breslow_for_efron": "an earlier release gave it by Breslow's hazard, which is too low with "
    "ties",
}


@dataclass(frozen=True)
class Reason:
    """One doubt about an estimate."""

    doubt: Doubt
    percent: int = 0  # for 'carried'

    @property
    def is_grave(self) -> bool:
        """Whether it keeps the estimate out of a pool."""
        if self.doubt == "carried":
            return self.percent >= GRAVE_PERCENT
        return self.doubt != "carried_in_part"

    def __str__(self) -> str:
        return WORDS[self.doubt].format(percent=self.percent)


@dataclass(frozen=True)
class Caution:
    """The reasons to doubt one estimate or test. With none it is false, and its text is empty."""

    reasons: tuple[Reason, ...] = ()
    kind: Literal["caution"] = "caution"

    @classmethod
    def of(cls, doubt: Doubt, percent: int = 0) -> "Caution":
        """A caution with one reason."""
        return cls((Reason(doubt, percent),))

    @property
    def is_grave(self) -> bool:
        """Whether the variance may have collapsed, so that the estimate must stay out of a pool.

        A lesser share is no reason: it grows with the estimate, so the pool would lean towards 0.
        """
        return any(reason.is_grave for reason in self.reasons)

    def __bool__(self) -> bool:
        return bool(self.reasons)

    def __str__(self) -> str:
        return self._text

    @cached_property
    def _text(self) -> str:
        return "; ".join(map(str, self.reasons))


SOUND = Caution()


def where(marked: Bools | np.bool_ | bool, doubt: Doubt) -> list[Caution]:
    """This caution for each estimate that is marked, and none for the others."""
    caution = Caution.of(doubt)
    return [caution if each else SOUND for each in np.ravel(marked).tolist()]


def joined(*cautions: Sequence[Caution]) -> list[Caution]:
    """From several lists with a caution for each estimate, one list with all their reasons."""
    some = [each for each in cautions if any(each)]
    if len(some) < 2:
        return list((some or cautions)[0])
    rows = zip(*some, strict=True)
    return [Caution(tuple(dict.fromkeys(r for each in row for r in each.reasons))) for row in rows]


def summarised(cautions: Iterable[Caution]) -> str:
    """The reasons of a curve's points in words: each once, and the shares carried as a range."""
    reasons = [reason for caution in cautions for reason in caution.reasons]
    words = {reason.doubt: str(reason) for reason in reasons}
    shares = {reason.percent for reason in reasons if reason.doubt == "carried"}
    if len(shares) > 1:
        words["carried"] = WORDS["carried"].format(percent=f"{min(shares)}% to {max(shares)}")
    return "; ".join(words.values())


def gravest(cautions: Iterable[Caution]) -> Caution:
    """Of those that imputed copies give one estimate. The choice does not depend on their order."""

    def gravity(caution: Caution) -> tuple[bool, int, int, list[Doubt]]:
        percent = max((reason.percent for reason in caution.reasons), default=0)
        doubts = [reason.doubt for reason in caution.reasons]
        return caution.is_grave, len(doubts), percent, doubts

    return max(cautions, key=gravity)


@dataclass(frozen=True)
class Absent:
    """A group that is not in a term's pool: for a reason in words, or for its grave caution."""

    group: str
    why: str = ""
    caution: Caution = SOUND

    def __str__(self) -> str:
        why = f"fragile, as {self.caution}" if self.caution else self.why
        return f"{self.group}: {why}"


@dataclass(frozen=True)
class LeftOut:
    """The groups that are not in one pool."""

    groups: tuple[Absent, ...] = ()
    kind: Literal["left_out"] = "left_out"

    def __bool__(self) -> bool:
        return bool(self.groups)

    def __str__(self) -> str:
        return "; ".join(map(str, self.groups))


@dataclass(frozen=True)
class PoolCaution:
    """The groups whose estimates are fragile, by whether the pool has them."""

    left_out: tuple[str, ...] = ()
    kept: tuple[str, ...] = ()
    kind: Literal["pool_caution"] = "pool_caution"

    @property
    def notice(self) -> Notice:
        """In words, with the groups' names as records."""
        pieces: list[Piece] = []
        for words, groups in (
            ("left out as fragile", self.left_out),
            ("kept, though fragile", self.kept),
        ):
            if groups:
                pieces += ["; " if pieces else "", f"{words}: ", data_names(groups, 30)]
        return Notice(tuple(pieces))

    def __bool__(self) -> bool:
        return bool(self.left_out or self.kept)

    def __str__(self) -> str:
        return str(self.notice)
