"""One analysis's settings, in groups by what they describe. A stage is handed its own alone.

A field is annotated with its key in the config, where that has another name.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass
from operator import attrgetter
from typing import Annotated, Any

from pydantic_core import to_jsonable_python

from casecohort_lib.data.source import Source
from casecohort_lib.stats.kinds import AuxiliaryMethod, Estimator


@dataclass(frozen=True)
class Selection:
    id: str | None
    subset: str | None
    by: str | None


@dataclass(frozen=True)
class Outcome:
    time: str
    entry: str | None
    origin: str | None
    status: str
    event: list[str] | None


@dataclass(frozen=True)
class Sampling:
    """Who was measured, and what is known of the cohort beyond the file."""

    subcohort: str | None
    strata: list[str]
    cohort_size: dict[str, float] | None  # a single number stands under ""
    weights_column: Annotated[str | None, "weights.column"]
    weights_are_probabilities: Annotated[bool, "weights.probabilities"]

    @property
    def states_sizes(self) -> bool:
        """Whether the cohort may be more than the file's rows."""
        return self.cohort_size is not None or self.weights_column is not None


@dataclass(frozen=True)
class Terms:
    formula: str
    categorical: dict[str, list[str] | None]
    baseline_strata: list[str]


@dataclass(frozen=True)
class Losses:
    strata: Annotated[list[str] | None, "missing.strata"]  # None: by case status
    weights: Annotated[str | None, "missing.weights"]


@dataclass(frozen=True)
class Calibration:
    """With neither a method nor columns, there is none."""

    method: Annotated[AuxiliaryMethod | None, "calibration"]
    columns: Annotated[list[str], "calibration.auxiliaries"]
    impute: Annotated[dict[str, str], "calibration.impute"]  # covariate → predictors
    predictions: Annotated[dict[str, str], "calibration.impute.column"]  # covariate → column

    def __bool__(self) -> bool:
        return bool(self.method or self.columns)


@dataclass(frozen=True)
class Scan:
    columns: Annotated[list[str] | None, "scan.columns"]
    pattern: Annotated[str | None, "scan.pattern"]
    batches: Annotated[int, "scan.batches"]  # 0 without a scan

    def __bool__(self) -> bool:
        return bool(self.batches)


@dataclass(frozen=True)
class Method:
    estimator: Estimator
    efron: Annotated[bool, "ties"]


@dataclass(frozen=True)
class Weighting:
    bernoulli: Annotated[bool, "sampling"]
    poststratified: Annotated[bool, "weights"]


@dataclass(frozen=True)
class Risk:
    intervals: Annotated[list[list[float]], "risk.intervals"]
    profiles: Annotated[dict[str, dict[str, str | None]], "risk.profiles"]


@dataclass(frozen=True)
class Intake:
    """All that bears on how the data is read."""

    selection: Selection
    outcome: Outcome
    sampling: Sampling
    terms: Terms
    losses: Losses
    calibration: Calibration
    scan: Scan


@dataclass(frozen=True)
class Settings(Intake):
    name: str
    method: Method
    weighting: Weighting
    risk: Risk
    confidence: float
    notices: list[str]
    resolved: dict[str, Any]  # the config's own keys, defaults filled in
    source: Annotated[Source | None, "data"]
    auxiliary_intervals: Annotated[list[list[float]], "risk.intervals"]
    per_sd: Annotated[bool, "scan.per_sd"]
    hartung_knapp: Annotated[bool, "pooling"]

    @property
    def intake(self) -> Intake:
        return Intake(*(getattr(self, each.name) for each in fields(Intake)))

    def pick(self, paths: Iterable[str]) -> dict[str, Any]:
        """As keyword arguments: 'method' is a group, and 'method.efron' gives `efron` alone."""
        return {path.rpartition(".")[2]: attrgetter(path)(self) for path in paths}

    def values(self, paths: Iterable[str]) -> dict[str, Any]:
        """The same as JSON values, under their keys in the config."""
        found: dict[str, Any] = {}
        for path in paths:
            group, _, name = path.rpartition(".")
            found.update(_flat(attrgetter(group)(self) if group else self, name))
        return found


def _flat(group: Any, name: str) -> Iterator[tuple[str, Any]]:
    value = getattr(group, name)
    if is_dataclass(value) and type(value).__module__ == __name__:
        for each in fields(value):
            yield from _flat(value, each.name)
    else:
        key, *_ = getattr(
            next(f.type for f in fields(group) if f.name == name), "__metadata__", [name]
        )
        yield key, to_jsonable_python(value)
