"""What each row of estimates, tests and curves is about. The column `term` is `str` of these."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from casecohort_lib.formula.coefficients import Coefficient, with_period


@dataclass(frozen=True)
class WholeTerm:
    """A term of the formula with all its columns, as a test has it: `stage`, `x:sex`."""

    factors: tuple[str, ...]
    kind: Literal["whole_term"] = "whole_term"

    def __str__(self) -> str:
        return ":".join(self.factors)


@dataclass(frozen=True)
class Modified:
    """A term and what may modify its effect, for a test of interaction: `x | sex`."""

    term: WholeTerm
    modifier: str
    kind: Literal["modified"] = "modified"

    def __str__(self) -> str:
        return f"{self.term} | {self.modifier}"


@dataclass(frozen=True)
class InSubgroup:
    """An effect in one level of a modifier, which is named as the config spells it: `x | sex=f`."""

    effect: Coefficient
    modifier: str
    level: str
    kind: Literal["in_subgroup"] = "in_subgroup"

    def __str__(self) -> str:
        return f"{self.effect} | {self.modifier}={self.level}"


@dataclass(frozen=True)
class OfCause:
    """An effect on a competing cause: `death/x`."""

    cause: str
    effect: Coefficient
    kind: Literal["of_cause"] = "of_cause"

    def __str__(self) -> str:
        return f"{self.cause}/{self.effect}"


@dataclass(frozen=True)
class OfMarker:
    """An effect in a scan, whose parts have the marker's name in place of `exposure`.

    A marker that could not be fitted has no parts.
    """

    marker: str
    effect: Coefficient
    kind: Literal["of_marker"] = "of_marker"

    def __str__(self) -> str:
        return str(self.effect)


@dataclass(frozen=True)
class Given:
    """Something that the config names: a profile, a contrast, or the column of a spline's curve."""

    name: str
    period: int | None = None  # counted from 1, if it differs between the periods
    kind: Literal["given"] = "given"

    def __str__(self) -> str:
        return with_period(self.name, self.period)


@dataclass(frozen=True)
class Compared:
    """Two profiles or standardised risks: `a vs b`."""

    first: str
    second: str
    kind: Literal["compared"] = "compared"

    def __str__(self) -> str:
        return f"{self.first} vs {self.second}"


@dataclass(frozen=True)
class Baseline:
    """A baseline stratum, or the single baseline."""

    stratum: str
    kind: Literal["baseline"] = "baseline"

    def __str__(self) -> str:
        return self.stratum


@dataclass(frozen=True)
class InLevel:
    """The people in one level of a grouping, which is named as the config spells it: `sex[f]`."""

    factor: str
    level: str
    kind: Literal["in_level"] = "in_level"

    def __str__(self) -> str:
        return f"{self.factor}[{self.level}]"


@dataclass(frozen=True)
class Judged:
    """Whose performance it is: the model's, its rival's, or the gain of the one over the other."""

    what: Literal["model", "against", "gain"]
    kind: Literal["judged"] = "judged"

    def __str__(self) -> str:
        return "model vs against" if self.what == "gain" else self.what


Term: TypeAlias = (
    Coefficient
    | WholeTerm
    | Modified
    | InSubgroup
    | OfCause
    | OfMarker
    | Given
    | Compared
    | Baseline
    | InLevel
    | Judged
)


@dataclass(frozen=True)
class Predictors:
    """The columns of an imputation model."""

    terms: tuple[Coefficient, ...]
    kind: Literal["predictors"] = "predictors"

    def __str__(self) -> str:
        return ", ".join(map(str, self.terms))


@dataclass(frozen=True)
class Auxiliary:
    """A column on which weights are calibrated: the user's own, or one that is built."""

    of: Coefficient | Baseline | None  # None for Shin's exposure
    built: bool = True
    interval: tuple[float, float] | None = None

    def __str__(self) -> str:
        if not self.built:
            return str(self.of)
        what = "exposure in" if self.of is None else f"influence on {self.of}"
        if self.interval is None:
            return what
        return f"{what} ({self.interval[0]:.15g}, {self.interval[1]:.15g}]"
