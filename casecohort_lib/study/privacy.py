"""Names that may be a person's: those of strata, groups and levels with very few people.

Tables on the user's own disk keep them. Warnings, and so the manifest, and the report do not.
"""

import re
from collections.abc import Collection
from functools import cached_property

import pandas as pd
from pydantic import Field

from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import quoted
from casecohort_lib.study.tables import Record

FEWEST = 5
"""The name or the mean of fewer people could give one of them away."""

_OF_STRATA = ("group", "stratum")
_QUOTED = re.compile(r"""(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")""")


def small_levels(category: Category, stated: Collection[str] = ()) -> list[str]:
    """A name that the config states is in the manifest anyway."""
    counts = category.counts()
    small = [name for name, n in zip(category.levels, counts, strict=True) if 0 < n < FEWEST]
    return [name for name in small if name not in stated]


class PrivateNames(Record):
    strata: list[str] = Field(default_factory=list)  # and groups
    levels: dict[str, list[str]] = Field(default_factory=dict)  # by column

    @cached_property
    def _stand_ins(self) -> dict[str, str]:
        names = dict.fromkeys([*self.strata, *(n for each in self.levels.values() for n in each)])
        return {name: f"(small group {number})" for number, name in enumerate(names, 1)}

    @cached_property
    def _quoted(self) -> dict[str, str]:
        return {quoted([name]): repr(other) for name, other in self._stand_ins.items()} | {
            repr(name): repr(other) for name, other in self._stand_ins.items()
        }

    def text(self, words: str) -> str:
        """For a message or a term: `'name'`, `x[T.name]`, `x=name`, `x: name vs name`."""
        if not self._stand_ins:
            return words
        words = _QUOTED.sub(lambda found: self._quoted.get(found[0], found[0]), words)
        for column, levels in self.levels.items():
            if column in words:
                names = "|".join(map(re.escape, sorted(levels, key=len, reverse=True)))
                for start in (r"(?:\[(?:T\.)?|=|: )", r": [^×]*? vs "):
                    pattern = rf"({re.escape(column)}`?\)?{start})({names})(?=[]' :]|$)"
                    words = re.sub(pattern, lambda m: m[1] + self._stand_ins[m[2]], words)
        return words

    def frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self._stand_ins:
            return frame
        strata = {name: self._stand_ins[name] for name in self.strata}
        shown = frame.copy()
        for name in (name for name in frame if pd.api.types.is_string_dtype(frame[name])):
            shown[name] = frame[name].map(self.text, na_action="ignore").astype(frame[name].dtype)
            if name in _OF_STRATA:
                shown[name] = [strata.get(each, each) for each in frame[name]]
        if "quantity" in frame and "term" in frame:
            hazards = frame["quantity"] == "cumulative_hazard"
            shown.loc[hazards, "term"] = [strata.get(t, t) for t in frame.loc[hazards, "term"]]
        if "level" in frame:
            shown["level"] = [self._stand_ins.get(level, level) for level in frame["level"]]
        if "left_out" in frame:
            group = r"(?:^|(?<=; ))[^;]*?(?=: )"
            shown["left_out"] = [
                re.sub(group, lambda m: strata.get(m[0], m[0]), each) for each in shown["left_out"]
            ]
        return shown
