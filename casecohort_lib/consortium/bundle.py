"""A bundle: every field that may leave a site.

docs/consortia.md lists these fields for those who must approve them. Change the two together.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from casecohort_lib import limits
from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.disclosure import STEP
from casecohort_lib.consortium.meaning import formula_of
from casecohort_lib.errors import InputError
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.formula.terms import Formula, timed_terms
from casecohort_lib.study.estimates import TWINS

MODEL_KEYS = (
    *("time", "entry", "origin", "status", "event", "formula", "categorical", "baseline_strata"),
    *("ties", "estimator", "subset", "confidence", "pooling", "follow_up", "periods", "scan"),
)
ASKED_KEYS = ("risk", "performance", "contrasts", "subgroups", "competing", "reference")
DESIGN_KEYS = (
    *("subcohort", "strata", "sampling", "weights", "missing", "calibration", "sampled"),
    *("also_sampled", "nested", "sets", "episodes", "imputations", "seed"),
)
SHOWN_KEYS = ("labels", "figures")
SHARED_KEYS = (*MODEL_KEYS, *ASKED_KEYS, *DESIGN_KEYS, *SHOWN_KEYS, "by")
"""The config's keys that travel."""
LOCAL_KEYS = ("data", "id", "cohort_size", "sampling_fraction", "describe", "incidence")
"""The others: paths, and whatever holds or gives exact counts or people's own values."""

RISKS = (
    *("cumulative_hazard", "pure_risk", "absolute_risk", "risk_difference", "risk_ratio"),
    *("attributable_fraction", "c_index", "c_index_gain"),
)
QUANTITIES = (*TWINS, *TWINS.values(), *RISKS)
"""Those that travel. The variance of an observed rate or risk would give its exact cases."""

Real = float | Literal["inf", "-inf"] | None  # JSON has no infinity, and None stands for NaN
Count = Annotated[int, Field(ge=STEP, le=10**12, multiple_of=STEP)] | None
Digest = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


def real(value: float) -> Real:
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    return None if math.isnan(value) else float(value)


def checked_site(name: str) -> str:
    """'/' is kept for joining a site's name to those of its groups."""
    plain = name == name.strip() and name.isprintable() and "/" not in name
    if not plain or not 0 < len(name) <= limits.NAME_LENGTH:
        raise InputError(
            f"{name[:200]!r} cannot name a site. Use 1 to {limits.NAME_LENGTH} characters, with "
            "no '/' and no space at either end."
        )
    return name


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class Counts(_Record):
    subjects: Count
    subcohort: Count
    cases: Count
    complete_subcohort: Count
    complete_cases: Count


def _travels(quantity: str) -> str:
    if quantity not in QUANTITIES:
        raise ValueError("this quantity does not travel")
    return quantity


class Estimate(_Record):
    quantity: Annotated[str, AfterValidator(_travels)]
    term: str
    start: Real
    end: Real
    estimate: Real
    std_error: Real
    conf_low: Real
    conf_high: Real
    p_value: Real
    variance: Real
    variance_phase1: Real
    variance_phase2: Real
    variance_phase3: Real
    variance_robust: Real
    caution: str


class SharedTest(_Record):
    test: str
    term: str
    statistic: Real
    df: Annotated[int, Field(ge=0, le=10**9)]
    p_value: Real
    caution: str


class MarkerRow(NamedTuple):
    """A row of a scan. It is written without its names, since there may be very many."""

    exposure: str
    term: str = ""
    family: str = ""
    reference: str = ""  # the reference levels of the categories in the marker's terms
    estimate: Real = None
    variance: Real = None
    df: Real = None  # with imputations
    cases: Count = None
    failure: Literal["", "no fit", "withheld"] = ""
    caution: str = ""


class FragilePoints(_Record):
    """Places on a curve's grid. The exact shares would show where an outlying person lies."""

    marked: list[int]
    grave: list[int]  # those of them that stay out of the pool


class Unit(_Record):
    """What is pooled: a site or, with `by`, one of its groups."""

    group: str
    counts: Counts
    left_out: dict[str, str]  # term → why it has no estimate
    risks_withheld: bool
    ratios_withheld: bool
    breakdown_withheld: bool
    estimates: list[Estimate]
    tests: list[SharedTest]
    covariance: list[list[Real]]  # of the log hazard ratios, in their order
    covariance_robust: list[list[Real]]
    fragile_points: dict[str, FragilePoints]  # by curve
    markers: list[MarkerRow]

    def rows(self, quantity: str) -> list[Estimate]:
        return [row for row in self.estimates if row.quantity == quantity]

    @model_validator(mode="after")
    def _square(self) -> Self:
        rows = self.rows("log_hr")
        ratios = [row for row in self.estimates if row.quantity in TWINS]
        fitted = [row for row in self.markers if not row.failure]
        if not all(isinstance(row.estimate, float) for each in (ratios, fitted) for row in each):
            raise ValueError("a log hazard ratio is not a number")
        names = {(row.quantity, row.term) for row in ratios} | {row[:2] for row in fitted}
        if len(names) < len(ratios) + len(fitted):
            raise ValueError("an estimate is there twice")
        if [row.term for row in rows] != [row.term for row in self.rows("hazard_ratio")]:
            raise ValueError("the hazard ratios are not those of the log hazard ratios")
        for matrix in (self.covariance, self.covariance_robust):
            if [len(line) for line in matrix] != [len(rows)] * len(rows):
                raise ValueError("a covariance does not fit the log hazard ratios")
        return self


class SharedFactor(_Record):
    """A model's factor without what it learned: knots and bounds are people's own values."""

    levels: Annotated[list[str], Field(min_length=1)] | None  # the reference first
    suffixes: list[str]


Factors = dict[str, SharedFactor]


def settings_from(keys: Mapping[str, Any], name: str = "") -> Settings:
    """`episodes` needs an `id`, which does not travel."""
    return resolve(name, {**keys, "id": "id"} if keys.get("episodes") else keys, set(), None)


def _model(formula: Formula, shared: Factors) -> Model:
    if set(formula.texts) != set(shared):
        raise ValueError("the factors are not those of the formula")
    factors = {
        name: Factor(formula.texts[name], {}, each.levels, each.suffixes)
        for name, each in shared.items()
    }
    blocks = formula.scoped({name for name in factors if factors[name].levels})
    owners = [next(t for t in formula.terms if set(dict(b)) <= set(t)) for b in blocks]
    return Model(factors, blocks, list(map(":".join, owners))).checked("formula")


def models_from(
    settings: Settings, factors: Factors, causes: Mapping[str, Factors]
) -> dict[str, Model]:
    """The outcome's under '', and each competing cause's. A scan's is that of its adjusters."""
    main = formula_of(settings)
    models = {"": _model(main, factors)}
    for name, cause in settings.further.competing.items():
        own = causes.get(name, {} if cause.formula else factors)
        models[name] = _model(formula_of(settings, name), own)
    if (periods := settings.terms.periods) is None or settings.scan:
        return models
    timed = timed_terms(main, periods.terms)
    return {name: model.in_periods(timed, periods.cuts) for name, model in models.items()}


class SharedAnalysis(_Record):
    settings: dict[str, Any]
    data_digest: Digest
    results_format: Annotated[int, Field(ge=1)]  # of the results that it was exported from
    fragility_checked: bool
    warnings: Annotated[int, Field(ge=0)]  # how many; their texts hold counts
    names_withheld: bool
    factors: Factors
    causes: dict[str, Factors]  # those with a formula of their own
    units: Annotated[list[Unit], Field(min_length=1, max_length=limits.GROUPS)]

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not set(self.settings) <= set(SHARED_KEYS):
            raise ValueError("the settings hold a key that does not travel")
        settings = settings_from(self.settings)
        model = models_from(settings, self.factors, self.causes)[""]
        terms = [] if settings.scan else sorted(model.names())
        for unit in self.units:
            if sorted([*(row.term for row in unit.rows("log_hr")), *unit.left_out]) != terms:
                raise ValueError("the estimates are not those of the formula's terms")
        if len({unit.group for unit in self.units}) < len(self.units):
            raise ValueError("a group is there twice")
        return self


class Bundle(_Record):
    kind: Literal["casecohort bundle"]
    format_version: int
    site: Annotated[str, AfterValidator(checked_site)]
    versions: dict[str, str]
    code_digest: Digest
    results_digest: Digest
    skipped: list[str]  # scans, which format 1 could not carry
    analyses: Annotated[dict[str, SharedAnalysis], Field(min_length=1, max_length=limits.ANALYSES)]
