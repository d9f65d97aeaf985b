"""What can go wrong, and the helpers that put it in words."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class CaseCohortError(Exception):
    """Base of every error raised on purpose. Commands print it without a traceback."""

    exit_status = 1


class InputError(CaseCohortError, ValueError):
    """The config or the data is at fault. The message says what, where, and what to do."""

    exit_status = 2


class EstimationError(InputError):
    """The data admit no estimate: collinear terms, separation, or no convergence."""


class CaseCohortWarning(UserWarning):
    """Something was dropped, merged or assumed."""


class Findings:
    """Collects problems and warnings, so that one pass reports them all."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self.warnings: list[str] = []

    def problem(self, message: str) -> None:
        if message not in self.problems:
            self.problems.append(message)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an InputError raised in the block, and go on after the block."""
        try:
            yield
        except InputError as error:
            for line in str(error).splitlines():
                self.problem(line)

    def raise_problems(self) -> None:
        """Raise every problem so far as one InputError, a line each."""
        if self.problems:
            raise InputError("\n".join(self.problems))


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


def suggestion(name: str, choices: Sequence[str]) -> str:
    """' Did you mean ...?' if one of the choices is near the name, else nothing."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name[:200].casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""
