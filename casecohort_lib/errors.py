"""What can go wrong, as records, and the helpers that put it in words."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias, cast

Mistake: TypeAlias = Literal[
    "sample_as_cohort",
    "unlike_shares",
    "flag_is_assayed",
    "flag_is_controls",
    "weight_out_of_range",
    "weights_of_cases",
    "unlike_losses",
    "outcome_in_terms",
    "subset_on_exit",
    "prepared_entry",
    "short_stratum",
    "repeated_people",
    "missing_code",
]
"""A slip of the user's that a guard suspects. The simulations count how often each is found."""

Unstated: TypeAlias = Literal["needs_sheet", "needs_encoding", "needs_date_format"]
"""A setting without which a file cannot be read. `casecohort init` leaves it to be filled in."""

NoticeKind: TypeAlias = (
    Literal["other", "lost", "domain", "no_pool", "fragile", "thin"] | Mistake | Unstated
)
"""What code needs to know of a warning: that it counts the lost, tells of a domain, and so on."""

# The last two ranges part lines, and turn the direction of the text that follows.
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")

Gate: TypeAlias = Callable[[object], object]
"""Gives a name, a term or another record as a reader may see it."""


@dataclass(frozen=True)
class Name:
    """A level, stratum, group or other value from the user's data, which could be a person's."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Listed:
    """Names, terms or notices inside a notice. They stay records until it is worded."""

    items: tuple[object, ...]
    most: int = 5
    in_quotes: bool = True


def listing(items: Iterable[object], most: int = 5) -> Listed:
    """Terms or other records, to be worded as `quoted` words them."""
    return Listed(tuple(items), most)


def data_names(texts: Iterable[object], most: int = 5) -> Listed:
    """The same for values from the user's data, so that a small group's name can be hidden."""
    return Listed(tuple(Name(str(each)) for each in texts), most)


Piece: TypeAlias = "str | Listed | Notice"


@dataclass(frozen=True)
class Notice:
    """A warning or a problem. `str` words it with every name, and `through` hides some first."""

    pieces: tuple[Piece, ...]
    kind: NoticeKind = "other"
    group: Name | None = None  # of `by`, if it is about one

    @classmethod
    def of(cls, *pieces: Piece, kind: NoticeKind = "other") -> "Notice":
        """From text and lists, in the order in which they are read. A lone notice stays itself."""
        if len(pieces) == 1 and isinstance(pieces[0], Notice):
            return pieces[0]
        return cls(pieces, kind)

    def after(self, *pieces: Piece) -> "Notice":
        """The same notice, with something said before it."""
        return replace(self, pieces=(*pieces, *self.pieces))

    def through(self, gate: Gate) -> "Notice":
        """With each name and term as the gate shows it."""

        def shown(item: object) -> object:
            if isinstance(item, Listed):
                return replace(item, items=tuple(map(shown, item.items)))
            return item.through(gate) if isinstance(item, Notice) else gate(item)

        pieces = tuple(cast(Piece, shown(piece)) for piece in self.pieces)
        return Notice(pieces, self.kind, self.group and Name(str(gate(self.group))))

    @property
    def body(self) -> str:
        """Its words, without the group."""
        return "".join(map(_worded, self.pieces))

    def __str__(self) -> str:
        return self.body if self.group is None else f"Group {quoted([self.group])}: {self.body}"


def _worded(piece: Piece) -> str:
    if not isinstance(piece, Listed):
        return str(piece)
    return (quoted if piece.in_quotes else listed)(piece.items, piece.most)


class CaseCohortError(Exception):
    """Base of every error raised on purpose. Commands print it without a traceback.

    It is made from the pieces of one notice, or by `of_all` from several.
    """

    exit_status = 1

    def __init__(self, *pieces: Piece) -> None:
        self.notices = [Notice.of(*pieces)]
        super().__init__(str(self.notices[0]))

    @classmethod
    def of_all(cls, notices: Iterable[Notice]) -> Self:
        """One error whose message has a line for each notice."""
        every = list(notices)
        error = cls("\n".join(map(str, every)))
        error.notices = every
        return error

    @property
    def notice(self) -> Notice:
        """All that it says, on one line."""
        return Notice.of(*[piece for each in self.notices for piece in (" ", each)][1:])


class InputError(CaseCohortError, ValueError):
    """The config or the data is at fault. The message says what, where, and what to do."""

    exit_status = 2


class EstimationError(InputError):
    """The data admit no estimate: collinear terms, separation, or no convergence."""


class CaseCohortWarning(UserWarning):
    """Something was dropped, merged or assumed."""


class Findings:
    """Collects problems and warnings, each once, so that one pass reports them all."""

    def __init__(self) -> None:
        self._problems: dict[str, Notice] = {}
        self._warnings: dict[str, Notice] = {}

    @property
    def problems(self) -> list[Notice]:
        return list(self._problems.values())

    @property
    def warnings(self) -> list[Notice]:
        return list(self._warnings.values())

    def problem(self, *pieces: Piece, kind: NoticeKind = "other") -> None:
        """Note something that stops the analysis."""
        notice = Notice.of(*pieces, kind=kind)
        self._problems.setdefault(str(notice), notice)

    def warn(self, *pieces: Piece, kind: NoticeKind = "other") -> None:
        """Note something that the reader must know. Values from the data go in `data_names`."""
        notice = Notice.of(*pieces, kind=kind)
        self._warnings.setdefault(str(notice), notice)

    def extend(self, other: "Findings") -> None:
        """Take over the warnings and problems that were collected apart."""
        for warning in other.warnings:
            self.warn(warning)
        for problem in other.problems:
            self.problem(problem)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError raised in the block, and go on after the block."""
        try:
            yield
        except InputError as error:
            for notice in error.notices:
                self.problem(notice)

    def raise_problems(self) -> None:
        """Raise every problem so far as one InputError, a line each."""
        if self._problems:
            raise InputError.of_all(self.problems)


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def listed(items: Iterable[object], most: int = 5) -> str:
    """'a, b and c'; past `most`, 'a, b and 7 more'."""
    every = list(items)
    words = [str(item) for item in every[:most]]
    if len(every) > most:
        words.append(f"{len(every) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def quoted(items: Iterable[object], most: int = 5) -> str:
    """Like `listed`, with each item shortened and in quotes that escape control characters."""
    texts = (str(item) for item in items)
    return listed((repr(text if len(text) <= 80 else text[:77] + "...") for text in texts), most)


def printable(text: str) -> str:
    """The text with '?' for each character that a terminal would obey. Lines stay lines."""
    return _CONTROL.sub("?", text.replace("\t", " "))


def suggestion(name: str, choices: Sequence[str]) -> str:
    """' Did you mean ...?' if one of the choices is near the name, else nothing."""
    near = _nearest(name, choices)
    return "" if near is None else f" Did you mean {near!r}?"


def data_suggestion(name: str, choices: Sequence[str]) -> Piece:
    """The same for a warning whose choices are values from the user's data."""
    near = _nearest(name, choices)
    return "" if near is None else Notice.of(" Did you mean ", data_names([near]), "?")


def _nearest(name: str, choices: Sequence[str]) -> str | None:
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name[:200].casefold(), folded, n=1)
    return folded[near[0]] if near else None
