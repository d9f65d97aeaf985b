"""The keys of a config, and the shapes that their values may take."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from casecohort_lib import limits
from casecohort_lib.errors import InputError, listed, suggestion


def as_text(value: Any) -> Any:
    """A name or level that YAML, or a program, gave as a number or a truth value."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool | int | float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _distinct(values: list[str]) -> list[str]:
    if len(set(values)) < len(values):
        raise ValueError("lists a value twice")
    return values


def _ordered(interval: list[float]) -> list[float]:
    if len(interval) != 2 or not interval[0] < interval[1]:
        raise ValueError("must be [start, end], with start before end")
    return interval


def _short_for(key: str, convert: Callable[[Any], Any] = lambda value: value) -> BeforeValidator:
    """Let a bare value stand for {key: value}."""
    return BeforeValidator(lambda v: v if isinstance(v, dict) else {key: convert(v)})


Text = Annotated[str, BeforeValidator(as_text), Field(min_length=1)]
Texts = Annotated[list[Text], BeforeValidator(_as_list), AfterValidator(_distinct)]
Number = Annotated[float, BeforeValidator(_not_a_flag), Field(allow_inf_nan=False)]
Interval = Annotated[list[Number], AfterValidator(_ordered)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        """An unknown key is refused with the nearest known one; null removes a key."""
        if not isinstance(values, dict):
            return values
        known = list(cls.model_fields)
        unknown = [
            f"unknown key {key!r}." + (suggestion(key, known) or f" Known: {listed(known, 30)}.")
            for key in values
            if key not in known
        ]
        if unknown:
            raise ValueError(" ".join(unknown[:5]))
        return {key: value for key, value in values.items() if value is not None}


class File(_Section):
    path: Annotated[str, BeforeValidator(as_text), Field(pattern=r"^[^\x00]+$")]
    sheet: str | int | None = None
    catalog: Annotated[str, BeforeValidator(as_text), Field(pattern=r"^[^\x00]+$")] | None = None
    encoding: Text | None = None
    separator: Text | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Text | None = None
    below_limit: Literal["half", "sqrt2", "limit"] | None = None
    missing_values: Annotated[
        list[Annotated[str, BeforeValidator(as_text)]], BeforeValidator(_as_list)
    ] = []


class JoinedFile(File):
    id: Text | None = None


class Data(File):
    join: Annotated[list[Annotated[JoinedFile, _short_for("path")]], BeforeValidator(_as_list)] = []


class Weights(_Section):
    kind: Literal["design", "poststratified"] | None = None
    column: Text | None = None
    probabilities: Text | None = None

    @model_validator(mode="after")
    def _one(self) -> "Weights":
        if len(self.model_fields_set) != 1:
            raise ValueError(
                "must be design, poststratified, {column: ...} or {probabilities: ...}"
            )
        return self


class MissingWeights(_Section):
    kind: Literal["estimated"] | None = None
    column: Text | None = None


class Missing(_Section):
    strata: Texts | None = None
    weights: Annotated[MissingWeights, _short_for("kind")] | None = None


def _sum_of(predictors: Any) -> Any:
    if isinstance(predictors, list):
        return " + ".join(f"`{name}`" for name in predictors)
    return predictors


class Imputed(_Section):
    predictors: Text | None = None
    column: Text | None = None

    @model_validator(mode="after")
    def _one(self) -> "Imputed":
        if len(self.model_fields_set) != 1:
            raise ValueError('must be predictors, as in "proxy + age", or {column: ...}')
        return self


class Calibration(_Section):
    auxiliaries: Annotated[Texts, Field(min_length=1)] = ["shin"]
    impute: dict[str, Annotated[Imputed, _short_for("predictors", _sum_of)]] = {}


def _one_or_more(intervals: Any) -> Any:
    single = isinstance(intervals, list) and intervals and not isinstance(intervals[0], list)
    return [intervals] if single else intervals


class Risk(_Section):
    intervals: Annotated[
        list[Interval],
        BeforeValidator(_one_or_more),
        Field(min_length=1, max_length=limits.RISK_INTERVALS),
    ]
    profiles: dict[str, dict[str, Text | None]] = {}


class Scan(_Section):
    columns: Annotated[Texts, Field(min_length=1)] | None = None
    pattern: Text | None = None
    per_sd: bool = False
    batches: Annotated[int, Field(ge=1, le=1000)] = 8

    @model_validator(mode="after")
    def _one(self) -> "Scan":
        if (self.columns is None) == (self.pattern is None):
            raise ValueError("needs either 'columns' or 'pattern'")
        return self


class Pooling(_Section):
    hartung_knapp: bool = False


def _columns_or_levels(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    return {str(as_text(name)): None for name in _as_list(value)}


def _sizes(value: Any) -> Any:
    return value if isinstance(value, dict) else {"": value}


class Analysis(_Section):
    """One analysis. config/README.md says what each key means."""

    data: Annotated[Data, _short_for("path")] | None = None
    id: Text | None = None
    time: Text
    entry: Text | None = None
    origin: Text | None = None
    status: Text
    event: Annotated[Texts, Field(min_length=1)] | None = None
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
    weights: Annotated[Weights, _short_for("kind")] | None = None
    formula: Annotated[Text, Field(max_length=limits.FORMULA_LENGTH)]
    categorical: Annotated[
        dict[str, Annotated[Texts, Field(min_length=1, max_length=limits.CATEGORY_LEVELS)] | None],
        BeforeValidator(_columns_or_levels),
    ] = {}
    baseline_strata: Texts = []
    ties: Literal["breslow", "efron"] = "breslow"
    estimator: Literal["weighted", "prentice", "borgan_i"] = "weighted"
    missing: Missing | None = None
    calibration: Calibration | None = None
    risk: Risk | None = None
    confidence: Annotated[Number, Field(gt=0, lt=1)] = 0.95
    subset: Text | None = None
    by: Text | None = None
    scan: Annotated[Scan, _short_for("columns")] | None = None
    pooling: Pooling | None = None


def json_schema() -> dict[str, Any]:
    """For editors: it offers the keys, and flags unknown ones. It does not judge all values."""
    keys: dict[str, Any] = {key: {} for key in Analysis.model_fields}
    for key, field in Analysis.model_fields.items():
        if get_origin(field.annotation) is Literal:
            keys[key] = {"enum": [*get_args(field.annotation), None]}
    analysis = {"type": ["object", "null"], "properties": keys, "additionalProperties": False}
    top = {"results": {"type": "string"}, "analyses": {"additionalProperties": analysis}}
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "casecohort"}
    return {**schema, **analysis, "properties": {**keys, **top}}


def parse_analysis(keys: Mapping[str, Any], where: Callable[[str], str]) -> Analysis:
    """`where` gives the start of a message about a top-level key of this analysis."""
    try:
        return Analysis.model_validate(dict(keys))
    except ValidationError as error:
        lines = []
        for detail in error.errors(include_url=False)[:20]:
            path = [str(part) for part in detail["loc"] if part not in ("kind", "")]
            lines.append(where(path[0] if path else "") + _explain(".".join(path), detail))
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def _explain(key: str, detail: Mapping[str, Any]) -> str:
    if detail["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    message = str(detail["msg"]).removeprefix("Value error, ")
    if message.startswith("unknown key"):
        return f"under '{key}', {message}" if key else message
    if detail["type"] in ("model_type", "dict_type"):
        message = "must hold keys and values"
    message = message.replace("Input should", "must").replace("String should", "must")
    found = repr(detail["input"])
    return (
        f"'{key}' {message[0].lower()}{message[1:]}, not {found[:60]}{'...' * (len(found) > 60)}."
    )
