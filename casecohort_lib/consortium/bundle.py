"""A bundle: every field that may leave a site, and the file that carries them.

docs/consortia.md lists these fields for those who must approve them. Change the two together.
"""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from casecohort_lib import limits
from casecohort_lib.audit.files import fingerprint, json_bytes
from casecohort_lib.audit.software import check_format
from casecohort_lib.config.resolving import resolve
from casecohort_lib.consortium.disclosure import STEP
from casecohort_lib.errors import InputError
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.formula.terms import parse_formula

KIND = "casecohort bundle"
MODEL_KEYS = (
    *("time", "entry", "origin", "status", "event", "formula", "categorical", "baseline_strata"),
    *("ties", "estimator", "subset", "confidence", "pooling", "risk"),
)
DESIGN_KEYS = ("subcohort", "strata", "sampling", "weights", "missing", "calibration")
SHARED_KEYS = (*MODEL_KEYS, *DESIGN_KEYS, "by")
"""The config's keys that travel. `data` holds local paths, and `cohort_size` exact counts."""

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


class Estimate(_Record):
    quantity: Literal["log_hr", "hazard_ratio", "cumulative_hazard", "pure_risk"]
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


class Unit(_Record):
    """What is pooled: a site or, with `by`, one of its groups."""

    group: str
    counts: Counts
    left_out: dict[str, str]  # term → why it has no estimate
    risks_withheld: bool
    breakdown_withheld: bool
    estimates: list[Estimate]
    covariance: list[list[Real]]  # of the log hazard ratios, in their order
    covariance_robust: list[list[Real]]

    def rows(self, quantity: str) -> list[Estimate]:
        return [row for row in self.estimates if row.quantity == quantity]

    @model_validator(mode="after")
    def _square(self) -> Self:
        rows = self.rows("log_hr")
        if not all(isinstance(row.estimate, float) for row in rows):
            raise ValueError("a log hazard ratio is not a number")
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


class SharedAnalysis(_Record):
    settings: dict[str, Any]
    data_digest: Digest
    warnings: Annotated[int, Field(ge=0)]  # how many; their texts hold counts
    factors: dict[str, SharedFactor]
    units: Annotated[list[Unit], Field(min_length=1, max_length=limits.GROUPS)]

    def model(self) -> Model:
        formula = parse_formula(self.settings["formula"], "formula")
        if set(formula.texts) != set(self.factors):
            raise ValueError("the factors are not those of the formula")
        factors = {
            name: Factor(formula.texts[name], {}, each.levels, each.suffixes)
            for name, each in self.factors.items()
        }
        blocks = formula.scoped({name for name in factors if factors[name].levels})
        widths = {name: len(each.levels or each.suffixes) for name, each in factors.items()}
        width = sum(math.prod(widths[f] - reduced for f, reduced in each) for each in blocks)
        if width > limits.MODEL_COLUMNS:
            raise ValueError(f"the model has more than {limits.MODEL_COLUMNS:,} columns")
        return Model(factors, blocks)

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        if not set(self.settings) <= set(SHARED_KEYS):
            raise ValueError("the settings hold a key that does not travel")
        resolve("", self.settings, set(), None)
        terms = sorted(self.model().names())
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
    skipped: list[str]  # scans
    analyses: Annotated[dict[str, SharedAnalysis], Field(min_length=1, max_length=limits.ANALYSES)]


def bundle_bytes(bundle: Bundle) -> bytes:
    """Python writes the shortest digits that read back as the same float."""
    content = bundle.model_dump()
    written = json_bytes({**content, "checksum": fingerprint(content)})
    if len(written) > limits.BUNDLE_BYTES:
        raise InputError(
            f"The bundle would be larger than {limits.BUNDLE_BYTES:,} bytes. Export a study with "
            "fewer analyses, groups, terms or risks."
        )
    return written


def read_bundle(path: Path) -> Bundle:
    again = "Ask the site for the file as 'casecohort export' wrote it."
    try:
        with path.open("rb") as file:
            written = file.read(limits.BUNDLE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this bundle ({error.strerror}). Name files that "
            "'casecohort export' wrote."
        ) from None
    if len(written) > limits.BUNDLE_BYTES:
        raise InputError(f"{path} is larger than a bundle's {limits.BUNDLE_BYTES:,} bytes. {again}")
    try:
        content = json.loads(written)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{path} is not a bundle, or was cut short. {again}")
    check_format(content.get("format_version"), str(path))
    if content.pop("checksum", None) != fingerprint(content):
        raise InputError(f"{path} was changed after its export: the checksum is wrong. {again}")
    try:
        return Bundle.model_validate(content)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        place, what = ".".join(map(str, first["loc"])), first["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{path} is not a valid bundle ({place[:200]}: {what[:300].rstrip('.')}). {again}"
        ) from None
