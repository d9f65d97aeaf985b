"""Names that may be a person's: those of strata, groups and levels with very few people.

Tables on the user's own disk keep them, but for messages that a table holds as words. Warnings,
and so the manifest, and the report do not.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import TypeVar, cast

from pydantic import Field

from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Name, Notice
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.limits import FEWEST
from casecohort_lib.study.cautions import LeftOut, PoolCaution
from casecohort_lib.study.tables import Record
from casecohort_lib.study.terms import (
    Auxiliary,
    Baseline,
    InLevel,
    InSubgroup,
    OfCause,
    OfMarker,
    Predictors,
)

T = TypeVar("T")


def small_levels(category: Category, stated: Collection[str] = ()) -> list[str]:
    """A name that the config states is in the manifest anyway."""
    counts = category.counts()
    small = [name for name, n in zip(category.levels, counts, strict=True) if 0 < n < FEWEST]
    return [name for name in small if name not in stated]


class PrivateNames(Record):
    """The gate for names. It works on records, so no spelling of a name can slip past it."""

    strata: list[str] = Field(default_factory=list)  # and groups
    levels: dict[str, list[str]] = Field(default_factory=dict)  # by column, factor or grouping

    @cached_property
    def _stand_ins(self) -> dict[str, str]:
        names = dict.fromkeys([*self.strata, *(n for each in self.levels.values() for n in each)])
        return {name: f"(small group {number})" for number, name in enumerate(names, 1)}

    def __bool__(self) -> bool:
        return bool(self._stand_ins)

    def stratum(self, name: str) -> str:
        """A stratum's or a group's name, or its stand-in."""
        return self._stand_ins[name] if name in self._small_strata else name

    @cached_property
    def _small_strata(self) -> frozenset[str]:
        return frozenset(self.strata)

    def level(self, factor: str, level: str) -> str:
        """The name of a level of this column, factor or grouping, or its stand-in."""
        return self._stand_ins[level] if level in self.levels.get(factor, ()) else level

    def shown(self, item: T) -> T:
        """A notice, a term or any other record, with stand-ins for the small groups in it."""
        return cast(T, self._shown(item)) if self else item

    def _shown(self, item: object) -> object:
        match item:
            case Name(text):
                return Name(self._stand_ins.get(text, text))
            case Notice():
                return item.through(self._shown)
            case Coefficient():
                return replace(item, parts=tuple(self._part(each) for each in item.parts))
            case OfMarker(marker, effect):
                parts = tuple(self._part(each, marker) for each in effect.parts)
                return replace(item, effect=replace(effect, parts=parts))
            case InSubgroup(effect, modifier, level):
                return InSubgroup(self.shown(effect), modifier, self.level(modifier, level))
            case OfCause(cause, effect):
                return OfCause(cause, self.shown(effect))
            case InLevel(factor, level):
                return InLevel(factor, self.level(factor, level))
            case Baseline(stratum):
                return Baseline(self.stratum(stratum))
            case Predictors(terms):
                return Predictors(tuple(map(self.shown, terms)))
            case Auxiliary():
                return replace(item, of=self.shown(item.of))
            case LeftOut(groups):
                return LeftOut(tuple(replace(g, group=self.stratum(g.group)) for g in groups))
            case PoolCaution(left_out, kept):
                return PoolCaution(
                    tuple(map(self.stratum, left_out)), tuple(map(self.stratum, kept))
                )
        return item

    def _part(self, part: Part, marker: str = "") -> Part:
        if part.level is None:
            return part
        return replace(part, level=self.level(marker, self.level(part.factor, part.level)))
