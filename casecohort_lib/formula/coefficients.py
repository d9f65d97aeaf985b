"""What a column of the model matrix is, as a record from which its name is made."""

from dataclasses import dataclass, replace
from typing import Literal


@dataclass(frozen=True)
class Part:
    """One factor's share in a column: a number, one column of a spline, or one level."""

    factor: str
    level: str | None = None
    reduced: bool = False  # the level is compared with the reference, which has no column
    suffix: str = ""  # of a spline's column, as in '[2]'

    def __str__(self) -> str:
        if self.level is None:
            return self.factor + self.suffix
        return f"{self.factor}[T.{self.level}]" if self.reduced else f"{self.factor}[{self.level}]"


@dataclass(frozen=True)
class Coefficient:
    """The product of its parts, named as formulaic names it: `stage[T.2]`, `log(crp):X2`."""

    parts: tuple[Part, ...]
    period: int | None = None  # counted from 1, if the term has a coefficient in each
    kind: Literal["coefficient"] = "coefficient"

    @property
    def in_any_period(self) -> "Coefficient":
        return replace(self, period=None)

    def __str__(self) -> str:
        return with_period(":".join(map(str, self.parts)), self.period)


def with_period(name: str, period: int | None) -> str:
    """The name of something that holds in one period, as in `x:period[2]`."""
    return name if period is None else f"{name}:period[{period}]"
