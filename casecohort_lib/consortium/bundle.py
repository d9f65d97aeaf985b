"""A bundle: every field that may leave a site, and what must be true of one that arrives.

docs/consortia.md lists these fields for those who must approve them. Change the two together.
"""

import math
from collections import Counter
from typing import Annotated, Literal, NamedTuple, Self, TypeAlias

from pydantic import AfterValidator, Field, model_validator

from casecohort_lib import limits
from casecohort_lib.consortium.disclosure import STEP
from casecohort_lib.consortium.shared_model import Models, Shared, SharedModel
from casecohort_lib.errors import InputError, quoted
from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.study.cautions import Caution, Reason
from casecohort_lib.study.quantity_table import QUANTITIES, TESTS, quantity_of
from casecohort_lib.study.schemas import SCHEMAS
from casecohort_lib.study.table_rows import table_of_rows
from casecohort_lib.study.terms import Given, Term

Real: TypeAlias = float | Literal["inf", "-inf"] | None
"""JSON has no infinity, and None stands for NaN."""

Count: TypeAlias = Annotated[int, Field(ge=STEP, le=10**12, multiple_of=STEP)] | None
Digest: TypeAlias = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
AnyTerm: TypeAlias = Annotated[Term, Field(discriminator="kind")]


def real(value: float) -> Real:
    """A number as a bundle holds it."""
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    return None if math.isnan(value) else float(value)


def checked_site(name: str) -> str:
    """The name, if it can be a site's. '/' is kept for joining it to those of the site's groups."""
    plain = name == name.strip() and name.isprintable() and "/" not in name
    if not plain or not 0 < len(name) <= limits.NAME_LENGTH:
        raise InputError(
            f"{name[:200]!r} cannot name a site. Use 1 to {limits.NAME_LENGTH} characters, with "
            "no '/' and no space at either end."
        )
    return name


def travels(quantity: str) -> bool:
    """Whether this value of the column `quantity` is declared, and may ever leave a site."""
    allowed = (each for each in QUANTITIES.values() if each.withheld != "always")
    return any(quantity in (each.name, each.twin) for each in allowed)


def _checked_quantity(quantity: str) -> str:
    if not travels(quantity):
        raise ValueError("this quantity does not travel")
    return quantity


def _check_size(estimate: Real, variance: Real) -> None:
    """No fit gives numbers so extreme that the arithmetic of a pool would overflow."""
    if not isinstance(variance, float) or variance <= 0:
        return  # it stays out of the pool
    if not (isinstance(estimate, float) and abs(estimate) < 1e60 and 1e-120 < variance < 1e120):
        raise ValueError("an estimate or its variance is too extreme to be pooled")


def _checked_test(test: str) -> str:
    if test not in TESTS:
        raise ValueError("there is no such test")
    return test


class Counts(Shared):
    """A unit's people, each count rounded down. One that is withheld is None."""

    subjects: Count
    subcohort: Count
    cases: Count
    complete_subcohort: Count
    complete_cases: Count


class Estimate(Shared):
    """A row of the table `estimates`."""

    quantity: Annotated[str, AfterValidator(_checked_quantity)]
    term: AnyTerm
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
    caution: Caution

    @model_validator(mode="after")
    def _check_kind_of_term(self) -> Self:
        if not isinstance(self.term, quantity_of(self.quantity).term):
            raise ValueError(f"{quoted([self.term])} cannot be a term of {self.quantity!r}")
        return self


class SharedTest(Shared):
    """A row of the table `tests`."""

    test: Annotated[str, AfterValidator(_checked_test)]
    term: AnyTerm
    statistic: Real
    df: Annotated[int, Field(ge=0, le=10**9)]
    p_value: Real
    caution: Caution


class MarkerRow(NamedTuple):
    """A row of a scan. It is written short, without its fields' names: there may be very many."""

    exposure: str
    family: int | None = None  # a position in the unit's `families`, if there is an estimate
    reference: str = ""  # the reference levels of the categories in the marker's terms
    estimate: Real = None
    variance: Real = None
    df: Annotated[float, Field(gt=0)] | None = None  # with imputations
    cases: Count = None
    failure: Literal["", "no fit", "withheld"] = ""
    reasons: tuple[Reason, ...] = ()  # those of its caution


class NoEstimate(Shared):
    """A term of the model for which a unit sends no estimate."""

    term: Coefficient
    why: str


class FragilePoints(Shared):
    """Places on a curve's grid. The exact shares would show where an outlying person lies."""

    curve: Given
    marked: list[int]
    grave: list[int]  # those of them that stay out of the pool


class Unit(Shared):
    """The summary of what is pooled: a site or, with `by`, one of its groups."""

    group: str
    counts: Counts
    left_out: list[NoEstimate]
    risks_withheld: bool
    ratios_withheld: bool
    breakdown_withheld: bool
    estimates: list[Estimate]
    tests: list[SharedTest]
    covariance: list[list[Real]]  # of the log hazard ratios, in their order
    covariance_robust: list[list[Real]]
    fragile_points: list[FragilePoints]
    families: list[Coefficient]  # a scan's terms, with `exposure` in the marker's place
    markers: list[MarkerRow]

    def rows(self, quantity: str) -> list[Estimate]:
        """Its estimates of one quantity."""
        return [row for row in self.estimates if row.quantity == quantity]

    @model_validator(mode="after")
    def _check_schemas(self) -> Self:
        """Its rows must be such as a stage could have handed on."""
        for name, shared in (("estimates", self.estimates), ("tests", self.tests)):
            rows = [{**dict(row), "analysis": "", "group": self.group} for row in shared]
            if rows and (fault := SCHEMAS[name].first_fault(table_of_rows(name, rows).frame)):
                raise ValueError(f"in '{name}', {fault}")
        return self

    @model_validator(mode="after")
    def _check_estimates(self) -> Self:
        without_twins = [row for row in self.estimates if row.quantity in QUANTITIES]
        ratios = [row for row in without_twins if quantity_of(row.quantity).twin]
        if not all(isinstance(row.estimate, float) for row in ratios):
            raise ValueError("a log hazard ratio is not a number")
        for row in without_twins:
            if QUANTITIES[row.quantity].pooled:
                _check_size(row.estimate, row.variance)
        if len({(row.quantity, row.term) for row in ratios}) < len(ratios):
            raise ValueError("an estimate is there twice")
        terms = [row.term for row in self.rows("log_hr")]
        if terms != [row.term for row in self.rows("hazard_ratio")]:
            raise ValueError("the hazard ratios are not those of the log hazard ratios")
        for matrix in (self.covariance, self.covariance_robust):
            if len(matrix) != len(terms) or any(len(line) != len(terms) for line in matrix):
                raise ValueError("a covariance does not fit the log hazard ratios")
        return self

    @model_validator(mode="after")
    def _check_markers(self) -> Self:
        fitted = [row for row in self.markers if not row.failure]
        if not all(isinstance(row.estimate, float) for row in fitted):
            raise ValueError("a log hazard ratio is not a number")
        for row in fitted:
            _check_size(row.estimate, row.variance)
        places = {row.family for row in self.markers if not row.failure or row.family is not None}
        if not places <= set(range(len(self.families))):
            raise ValueError("a marker's term is not among the 'families'")
        repeats_family = len(set(self.families)) < len(self.families)
        if repeats_family or len({(row.exposure, row.family) for row in fitted}) < len(fitted):
            raise ValueError("an estimate is there twice")
        return self


class SharedAnalysis(SharedModel):
    """One analysis at one site."""

    data_digest: Digest
    results_format: Annotated[int, Field(ge=1)]  # of the results that it was exported from
    fragility_checked: bool
    warnings: Annotated[int, Field(ge=0)]  # how many; their texts hold counts
    names_withheld: bool
    units: Annotated[list[Unit], Field(min_length=1, max_length=limits.GROUPS)]

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        models = Models.of(self)
        wanted = Counter[Term]([] if models.settings.scan else models.outcome.coefficients())
        for unit in self.units:
            found = [row.term for row in unit.rows("log_hr")] + [row.term for row in unit.left_out]
            if Counter(found) != wanted:
                raise ValueError("the estimates are not those of the formula's terms")
            terms = [row.term for row in unit.estimates] + [row.term for row in unit.tests]
            unknown = [term for term in terms if not models.has(term)]
            unknown += [family for family in unit.families if not models.has_family(family)]
            if unknown:
                raise ValueError(f"{quoted(unknown[:1])} is not a term of the analysis")
        if len({unit.group for unit in self.units}) < len(self.units):
            raise ValueError("a group is there twice")
        return self


class Bundle(Shared):
    """All that one site sends."""

    kind: Literal["casecohort bundle"]
    format_version: int
    site: Annotated[str, AfterValidator(checked_site)]
    versions: dict[str, str]
    code_digest: Digest
    results_digest: Digest
    skipped: list[str]  # scans, which format 1 could not carry
    analyses: Annotated[dict[str, SharedAnalysis], Field(min_length=1, max_length=limits.ANALYSES)]
