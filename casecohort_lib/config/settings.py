"""One analysis's settings, in groups by what they describe. A stage is handed its own alone.

A field is annotated with its key in the config, where that has another name.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from operator import attrgetter
from typing import Annotated, Any, Literal

from pydantic_core import to_jsonable_python

from casecohort_lib.config.keys import Cause, Describe, Nested, Performance, Periods, Subgroups
from casecohort_lib.config.labels import Labels
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Notice
from casecohort_lib.stats.kinds import AuxiliaryMethod, Estimator

Scheme = Literal["subcohort", "cells", "nested", "sets"]
"""How people were sampled. A whole cohort is a subcohort of everyone."""


@dataclass(frozen=True)
class Selection:
    """Whose rows are analysed, and how they part into people, groups and imputed copies."""

    id: str | None
    subset: str | None
    by: str | None
    episodes: bool
    imputations: str | None


@dataclass(frozen=True)
class Outcome:
    """The columns of follow-up and of the event that ends it."""

    time: str | None  # None for matched sets
    entry: str | None
    origin: str | None
    status: str
    event: list[str] | None
    follow_up: list[float | None] | None


@dataclass(frozen=True)
class Sampling:
    """Who was measured, and what is known of the cohort beyond the file."""

    subcohort: str | None
    strata: list[str]
    cohort_size: dict[str, float] | None  # a single number stands under ""
    weights_column: Annotated[str | None, "weights.column"]
    weights_are_probabilities: Annotated[bool, "weights.probabilities"]
    sampling_fraction: dict[str, float] | None  # as `cohort_size`
    also_sampled: str | None
    sampled: str | None
    nested: Nested | None
    sets: str | None
    size_is_optional: Annotated[bool, "estimator"] = False  # `Settings` sets it from its method

    @property
    def scheme(self) -> Scheme:
        """How people were sampled, as the keys that are set imply."""
        if self.sampled is not None:
            return "cells" if self.nested is None else "nested"
        return "subcohort" if self.sets is None else "sets"

    @property
    def is_sampled(self) -> bool:
        """Whether covariates were measured for a sample only, and so need weights."""
        return self.subcohort is not None or self.sampled is not None

    @property
    def states_sizes(self) -> bool:
        """Whether the cohort may be more than the file's rows."""
        return bool(self.cohort_size or self.sampling_fraction or self.weights_column)

    @property
    def conditions(self) -> dict[str, str]:
        """The conditions on columns that say who was sampled, by key. `sampled: true` is none."""
        stated = {
            "also_sampled": self.also_sampled,
            "sampled": None if self.sampled == "true" else self.sampled,
            "nested.cases": self.nested.cases if self.nested else None,
        }
        return {key: text for key, text in stated.items() if text is not None}


@dataclass(frozen=True)
class Terms:
    """The model: its formula, its categories, its baseline strata and its periods."""

    formula: str
    categorical: dict[str, list[str] | None]
    baseline_strata: list[str]
    periods: Periods | None


@dataclass(frozen=True)
class Losses:
    """How sampled people who lack a covariate are made up for."""

    strata: Annotated[list[str] | None, "missing.strata"]  # None: by case status
    weights: Annotated[str | None, "missing.weights"]
    formula: Annotated[str | None, "missing.formula"]


@dataclass(frozen=True)
class CalibrationSettings:
    """What the weights are calibrated to. It is false if it has neither method nor columns."""

    method: Annotated[AuxiliaryMethod | None, "calibration"]
    columns: Annotated[list[str], "calibration.auxiliaries"]
    impute: Annotated[dict[str, str], "calibration.impute"]  # covariate → predictors
    predictions: Annotated[dict[str, str], "calibration.impute.column"]  # covariate → column

    def __bool__(self) -> bool:
        return bool(self.method or self.columns)


@dataclass(frozen=True)
class Scan:
    """The markers that take the exposure's place in turn. It is false without a scan."""

    columns: Annotated[list[str] | None, "scan.columns"]
    pattern: Annotated[str | None, "scan.pattern"]
    batches: Annotated[int, "scan.batches"]  # 0 without a scan

    def __bool__(self) -> bool:
        return bool(self.batches)


@dataclass(frozen=True)
class Method:
    """The estimator, the handling of ties, and the seed of any random draw."""

    estimator: Estimator
    efron: Annotated[bool, "ties"]
    seed: int


@dataclass(frozen=True)
class Weighting:
    """Whether people were drawn independently, and whether weights are poststratified."""

    bernoulli: Annotated[bool, "sampling"]
    poststratified: Annotated[bool, "weights"]


@dataclass(frozen=True)
class Risk:
    """The intervals and people for which risks are given, and how their limits are found."""

    intervals: Annotated[list[list[float]], "risk.intervals"]
    profiles: Annotated[dict[str, dict[str, str | None]], "risk.profiles"]
    standardize: Annotated[dict[str, dict[str, str]], "risk.standardize"]
    compare: Annotated[list[list[str]], "risk.compare"]
    log_log: Annotated[bool, "risk.limits"]


@dataclass(frozen=True)
class Further:
    """What is asked for beside the model, and reads columns of its own."""

    subgroups: Subgroups | None
    describe: Describe | None
    competing: dict[str, Cause]
    incidence: list[str]
    performance: Performance | None

    @property
    def groupings(self) -> list[tuple[str, str]]:
        """Each factor that parts people into groups, as (its key in the config, its name)."""
        found = []
        if self.describe and self.describe.by:
            found.append(("describe.by", self.describe.by))
        if self.subgroups:
            found += [("subgroups.by", name) for name in self.subgroups.by]
        return found + [("incidence", name) for name in self.incidence]


@dataclass(frozen=True)
class Intake:
    """All that bears on how the data is read."""

    selection: Selection
    outcome: Outcome
    sampling: Sampling
    terms: Terms
    losses: Losses
    calibration: CalibrationSettings
    scan: Scan
    further: Further


@dataclass(frozen=True)
class Settings(Intake):
    """Everything that the config says of one analysis."""

    name: str
    method: Method
    weighting: Weighting
    risk: Risk
    contrasts: dict[str, list[dict[str, str]]]
    reference: dict[str, float]
    confidence: float
    labels: Labels
    figures: list[Literal["pdf", "png"]]  # formats beside SVG
    notices: list[Notice]  # the config's own warnings
    resolved: dict[str, Any]  # the config's own keys, defaults filled in
    source: Annotated[Source | None, "data"]
    auxiliary_intervals: Annotated[list[list[float]], "risk.intervals"]
    per_sd: Annotated[bool, "scan.per_sd"]
    hartung_knapp: Annotated[bool, "pooling"]

    def __post_init__(self) -> None:
        optional = self.method.estimator == "prentice" and not self.sampling.states_sizes
        object.__setattr__(self, "sampling", replace(self.sampling, size_is_optional=optional))

    @property
    def intake(self) -> Intake:
        """The groups that reading the data depends on, without the rest."""
        return Intake(*(getattr(self, each.name) for each in fields(Intake)))

    def pick(self, paths: Iterable[str]) -> dict[str, Any]:
        """The settings at these paths, as a stage's keyword arguments.

        'method' gives the whole group as `method`, and 'method.efron' that one field as `efron`.
        """
        return {path.rpartition(".")[2]: attrgetter(path)(self) for path in paths}

    def values(self, paths: Iterable[str]) -> dict[str, Any]:
        """The settings at these paths as JSON values, under their keys in the config."""
        found: dict[str, Any] = {}
        for path in paths:
            group, _, name = path.rpartition(".")
            found.update(_flat(attrgetter(group)(self) if group else self, name))
        return found


def _flat(group: Any, name: str) -> Iterator[tuple[str, Any]]:
    """A field as (its key in the config, its JSON value). A group gives each of its fields."""
    value = getattr(group, name)
    if is_dataclass(value) and type(value).__module__ == __name__:
        for each in fields(value):
            yield from _flat(value, each.name)
    else:
        annotation = next(each.type for each in fields(group) if each.name == name)
        key, *_ = getattr(annotation, "__metadata__", [name])
        yield key, to_jsonable_python(value)
