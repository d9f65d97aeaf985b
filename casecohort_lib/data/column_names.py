"""Finds the column that a config's name stands for."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache

from casecohort_lib.errors import Findings, counted, listed, quoted, suggestion

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_SUGGESTIONS = 20  # each compares the name with every header


@lru_cache(maxsize=1 << 18)  # this and the next save 8% of reading a scan
def tidy(text: str) -> str:
    """The text without what a reader cannot see: extra spaces, hidden marks, Unicode forms."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


@lru_cache(maxsize=1 << 18)
def folded(text: str) -> str:
    """The `tidy` text, without letter case."""
    return tidy(text).casefold()


def _loose(text: str) -> str:
    """The `folded` text, with '.', '_' and a space all alike."""
    return re.sub(r"[._ ]", "_", folded(text))


_RULES: tuple[Callable[[str], str], ...] = (tidy, folded, _loose)


class Headers:
    """The headers of a file, or of several joined files laid side by side."""

    def __init__(self, file: str, names: Sequence[str], files: Sequence[str] | None = None) -> None:
        self.file = file
        self._names = [tidy(name) for name in names]
        self._files = files or [file] * len(names)
        self._indexes: dict[Callable[[str], str], dict[str, list[int]]] = {}

    @property
    def names(self) -> list[str]:
        return [name for name in self._names if name]

    def locate(self, wanted: Sequence[str], findings: Findings) -> dict[str, int]:
        """The position of each wanted name that stands for exactly one column."""
        found: dict[str, int] = {}
        absent: list[str] = []
        contested: set[int] = set()
        for name in dict.fromkeys(wanted):
            positions = self.candidates(name)
            if not positions:
                absent.append(name)
            elif len(positions) > 1:
                contested.update(positions)
                findings.problem(self._ambiguous(name, positions))
            else:
                found[name] = position = positions[0]
                if folded(self._names[position]) != folded(name):
                    findings.warn(
                        f"{self._files[position]}: column {self._names[position]!r} "
                        f"is taken for {name!r}."
                    )
        self._report_absent(absent, findings)
        self._report_repeats(contested, findings)
        return found

    def candidates(self, name: str) -> list[int]:
        """The positions of the columns that this name could stand for.

        An exact match wins over one that ignores letter case, and that over one that ignores
        separators.
        """
        for rule in _RULES:
            if positions := self._index(rule).get(rule(name)):
                return positions
        return []

    def _index(self, rule: Callable[[str], str]) -> dict[str, list[int]]:
        if rule not in self._indexes:
            index = self._indexes[rule] = {}
            for position, name in enumerate(self._names):
                if name:
                    index.setdefault(rule(name), []).append(position)
        return self._indexes[rule]

    def _ambiguous(self, name: str, positions: list[int]) -> str:
        files = list(dict.fromkeys(self._files[position] for position in positions))
        if len(files) > 1:
            return f"Column {name!r} is in {listed(files)}. Rename or remove it in all but one."
        return (
            f"{files[0]}: {len(positions)} columns have the header {name!r} "
            f"({quoted(self._names[position] for position in positions)}). "
            "Rename or remove the duplicates."
        )

    def _report_absent(self, absent: list[str], findings: Findings) -> None:
        for name in absent[:_SUGGESTIONS]:
            hint = suggestion(name, self.names) or f" Its columns are {quoted(self.names, 12)}."
            findings.problem(f"{self.file} has no column {name!r}.{hint}")
        if rest := absent[_SUGGESTIONS:]:
            findings.problem(
                f"{self.file} also lacks {counted(len(rest), 'column')}: {quoted(rest)}."
            )

    def _report_repeats(self, contested: set[int], findings: Findings) -> None:
        repeats: dict[str, list[str]] = {}
        for name, positions in self._index(tidy).items():
            if len(positions) > 1 and positions[0] not in contested:
                files = [self._files[position] for position in positions]
                for file in dict.fromkeys(files):
                    if files.count(file) > 1:
                        repeats.setdefault(file, []).append(name)
        for file, names in repeats.items():
            findings.warn(f"{file}: duplicate headers, which are not in use: {quoted(names)}.")
