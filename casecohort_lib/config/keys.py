"""The keys of a config, and the shapes that their values may take.

Each class is the section of the config that has its name. config/README.md says what the keys mean.
"""

import math
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_serializer,
    model_validator,
)

from casecohort_lib import limits
from casecohort_lib.config.labels import Labels
from casecohort_lib.config.sections import (
    Fault,
    Number,
    Section,
    Text,
    Texts,
    as_list,
    as_text,
    not_a_flag,
    short_for,
)
from casecohort_lib.errors import suggestion
from casecohort_lib.stats.kinds import Estimator

T = TypeVar("T")


def _ordered(interval: list[float]) -> list[float]:
    if len(interval) != 2 or not interval[0] < interval[1]:
        raise ValueError("must be [start, end], with start before end")
    return interval


def _a_pair(values: list[T]) -> list[T]:
    if len(values) != 2:
        raise ValueError("must list two: the first is compared with the second")
    return values


def _increasing(cuts: list[float]) -> list[float]:
    if not 0 < len(cuts) <= limits.PERIOD_CUTS or cuts != sorted(set(cuts)):
        raise ValueError(f"must list 1 to {limits.PERIOD_CUTS} times, in increasing order")
    return cuts


def _window(ends: list[float | None]) -> list[float | None]:
    if len(ends) != 2 or not 0 <= (ends[0] or 0) < (math.inf if ends[1] is None else ends[1]):
        raise ValueError("must be [lag, horizon], from 0 up, with null for no horizon")
    return [ends[0] or 0.0, ends[1]]


FormulaText = Annotated[Text, Field(max_length=limits.FORMULA_LENGTH)]
SomeTexts = Annotated[Texts, Field(min_length=1)]
Profile = dict[str, Text | None]
Interval = Annotated[list[Number], AfterValidator(_ordered)]
Codes = Annotated[list[Annotated[str, BeforeValidator(as_text)]], BeforeValidator(as_list)]

EVERY_COLUMN = "*"
"""Under `missing_values`, it stands in place of a column's name."""


class File(Section):
    path: Annotated[str, BeforeValidator(as_text), Field(pattern=r"^[^\x00]+$")]
    sheet: str | int | None = None
    catalog: Annotated[str, BeforeValidator(as_text), Field(pattern=r"^[^\x00]+$")] | None = None
    encoding: Text | None = None
    separator: Text | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Text | None = None
    below_limit: Literal["half", "sqrt2", "limit"] | None = None
    missing_values: Annotated[dict[str, Codes], short_for(EVERY_COLUMN)] = {}

    @field_serializer("missing_values")
    def _as_written(self, codes: dict[str, list[str]]) -> dict[str, list[str]] | list[str]:
        """A plain list, if no column is named."""
        return codes if set(codes) - {EVERY_COLUMN} else codes.get(EVERY_COLUMN, [])


class JoinedFile(File):
    id: Text | None = None


class Data(File):
    join: Annotated[list[Annotated[JoinedFile, short_for("path")]], BeforeValidator(as_list)] = []


class Weights(Section):
    kind: Literal["design", "poststratified"] | None = None
    column: Text | None = None
    probabilities: Text | None = None

    @model_validator(mode="after")
    def _exactly_one(self) -> "Weights":
        if len(self.model_fields_set) != 1:
            raise ValueError(
                "must be design, poststratified, {column: ...} or {probabilities: ...}"
            )
        return self


class MissingWeights(Section):
    kind: Literal["estimated"] | None = None
    column: Text | None = None


class Missing(Section):
    formula: FormulaText | None = None
    strata: Texts | None = None
    weights: Annotated[MissingWeights, short_for("kind")] | None = None


def _sum_of(predictors: Any) -> Any:
    """A list of columns as the formula that adds them."""
    if isinstance(predictors, list):
        return " + ".join(f"`{name}`" for name in predictors)
    return predictors


class Imputed(Section):
    predictors: Text | None = None
    column: Text | None = None

    @model_validator(mode="after")
    def _exactly_one(self) -> "Imputed":
        if len(self.model_fields_set) != 1:
            raise ValueError('must be predictors, as in "proxy + age", or {column: ...}')
        return self


class Calibration(Section):
    auxiliaries: SomeTexts = ["shin"]
    impute: dict[str, Annotated[Imputed, short_for("predictors", _sum_of)]] = {}


def _one_or_more(intervals: Any) -> Any:
    """Let a single pair stand for a list of one pair."""
    single = isinstance(intervals, list) and intervals and not isinstance(intervals[0], list)
    return [intervals] if single else intervals


class Risk(Section):
    intervals: Annotated[
        list[Interval],
        BeforeValidator(_one_or_more),
        Field(min_length=1, max_length=limits.RISK_INTERVALS),
    ]
    profiles: dict[str, Profile] = {}
    standardize: (
        dict[str, Annotated[dict[str, Text], BeforeValidator(lambda v: v or {})]] | None
    ) = None
    compare: (
        Annotated[list[Annotated[Texts, AfterValidator(_a_pair)]], BeforeValidator(_one_or_more)]
        | None
    ) = None
    limits: Literal["log", "log_log"] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "Risk":
        names = [*self.profiles, *(self.standardize or ())]
        if len(set(map(tuple, self.intervals))) < len(self.intervals):
            raise Fault("'risk.intervals' lists an interval twice. Keep one.")
        if twice := [name for name in self.standardize or () if name in self.profiles]:
            raise Fault(f"'risk' has a profile and a standardised risk named {twice[0]!r}.")
        compared = (name for pair in self.compare or () for name in pair)
        if unknown := [name for name in compared if name not in names]:
            raise Fault(
                f"'risk.compare' names {unknown[0]!r}, which is under neither 'profiles' nor "
                f"'standardize'.{suggestion(unknown[0], names)}"
            )
        return self


class Cause(Section):
    status: Text | None = None
    event: SomeTexts | None = None
    formula: FormulaText | None = None
    fit: Literal["sample", "cohort"] = "sample"


class Against(Section):
    formula: FormulaText | None = None
    column: Text | None = None

    @model_validator(mode="after")
    def _exactly_one(self) -> "Against":
        if len(self.model_fields_set) != 1:
            raise ValueError('must be a formula, as in "age + sex", or {column: ...}')
        return self


class Performance(Section):
    against: Annotated[Against, short_for("formula", _sum_of)] | None = None


class Subgroups(Section):
    term: Text
    by: SomeTexts


class Describe(Section):
    columns: SomeTexts
    by: Text | None = None
    medians: Texts = []


class Periods(Section):
    cuts: Annotated[list[Number], BeforeValidator(as_list), AfterValidator(_increasing)]
    terms: SomeTexts


class Nested(Section):
    controls: Annotated[int, BeforeValidator(not_a_flag), Field(ge=1)] | Text
    match: Texts = []
    within: dict[str, Annotated[Number, Field(ge=0)]] = {}
    cases: Text | None = None

    @model_validator(mode="after")
    def _number_or_column(self) -> "Nested":
        if isinstance(self.controls, str) and self.controls.strip("-.0123456789") == "":
            raise Fault("'nested.controls' must be a whole number from 1 up, or a column.")
        return self


class Scan(Section):
    columns: SomeTexts | None = None
    pattern: Text | None = None
    per_sd: bool = False
    batches: Annotated[int, Field(ge=1, le=1000)] = 8

    @model_validator(mode="after")
    def _exactly_one(self) -> "Scan":
        if (self.columns is None) == (self.pattern is None):
            raise ValueError("needs either 'columns' or 'pattern'")
        return self


class Pooling(Section):
    hartung_knapp: bool = False


def _columns_or_levels(value: Any) -> Any:
    """Let a list of columns stand for those columns with no levels stated."""
    if isinstance(value, dict):
        return value
    return {str(as_text(name)): None for name in as_list(value)}


def _sizes(value: Any) -> Any:
    """Let a single number stand for all strata, under the name ""."""
    return value if isinstance(value, dict) else {"": value}


class Analysis(Section):
    """One analysis. config/README.md says what each key means."""

    data: Annotated[Data, short_for("path")] | None = None
    id: Text | None = None
    time: Text | None = None
    entry: Text | None = None
    origin: Text | None = None
    status: Text
    event: SomeTexts | None = None
    subcohort: Text | None = None
    strata: Texts = []
    cohort_size: (
        Annotated[
            dict[str, Annotated[Number, Field(gt=0, le=1e12, multiple_of=1)]],
            BeforeValidator(_sizes),
        ]
        | None
    ) = None
    sampling: Literal["without_replacement", "bernoulli"] = "without_replacement"
    weights: Annotated[Weights, short_for("kind")] | None = None
    formula: FormulaText
    categorical: Annotated[
        dict[str, Annotated[Texts, Field(min_length=1, max_length=limits.CATEGORY_LEVELS)] | None],
        BeforeValidator(_columns_or_levels),
    ] = {}
    baseline_strata: Texts = []
    ties: Literal["breslow", "efron"] = "breslow"
    estimator: Estimator = "weighted"
    missing: Missing | None = None
    calibration: Calibration | None = None
    risk: Risk | None = None
    confidence: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    subset: Text | None = None
    by: Text | None = None
    scan: Annotated[Scan, short_for("columns")] | None = None
    pooling: Pooling | None = None
    follow_up: Annotated[list[Number | None], AfterValidator(_window)] | None = None
    episodes: bool | None = None
    periods: Periods | None = None
    also_sampled: Text | None = None
    sampled: Text | None = None
    sampling_fraction: (
        Annotated[dict[str, Annotated[Number, Field(gt=0, le=1)]], BeforeValidator(_sizes)] | None
    ) = None
    nested: Nested | None = None
    sets: Text | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    imputations: Text | None = None
    contrasts: dict[str, Annotated[list[dict[str, Text]], AfterValidator(_a_pair)]] | None = None
    subgroups: Subgroups | None = None
    reference: dict[str, Number] | None = None
    describe: Annotated[Describe, short_for("columns")] | None = None
    competing: Annotated[dict[str, Cause], Field(min_length=1, max_length=limits.CAUSES)] | None = (
        None
    )
    incidence: SomeTexts | None = None
    performance: (
        Annotated[Performance, BeforeValidator(lambda v: {} if v is True else v)] | None
    ) = None
    labels: Labels | None = None
    figures: Annotated[list[Literal["pdf", "png"]], BeforeValidator(as_list)] | None = None


def json_schema() -> dict[str, Any]:
    """A schema by which editors offer the keys and flag unknown ones. Few values are checked."""
    keys: dict[str, Any] = {key: {} for key in Analysis.model_fields}
    for key, field in Analysis.model_fields.items():
        if get_origin(field.annotation) is Literal:
            keys[key] = {"enum": [*get_args(field.annotation), None]}
    analysis = {"type": ["object", "null"], "properties": keys, "additionalProperties": False}
    top = {"results": {"type": "string"}, "analyses": {"additionalProperties": analysis}}
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "casecohort"}
    return {**schema, **analysis, "properties": {**keys, **top}}
