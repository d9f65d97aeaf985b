"""The model's covariates, and what calibration reads for the whole cohort."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.values.variables import (
    Category,
    Variable,
    category_of,
    is_missing,
    rekeyed,
)
from casecohort_lib.errors import Findings, InputError, quoted, suggestion
from casecohort_lib.formula.model import Model, check_finite
from casecohort_lib.formula.terms import Formula, parse_formula
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.study.cohort import EXPOSURE
from casecohort_lib.study.intake.reading import Reading, spread


@dataclass(frozen=True)
class Wanted:
    """What the config asks for, before any data is read."""

    formula: Formula
    predictors: dict[str, Formula]  # by imputed covariate
    predictions: dict[str, str]
    markers: list[str]
    scanning: bool

    @classmethod
    def of(cls, settings: Intake, markers: list[str], findings: Findings) -> "Wanted":
        formula = Formula({}, ())
        with findings.collecting():
            formula = parse_formula(settings.terms.formula, "formula")
            if not formula.terms:
                raise InputError("'formula' has no term. Name the covariates, as in 'sex + age'.")
            if settings.scan.batches and EXPOSURE not in formula.columns:
                raise InputError(
                    f"'scan' puts each column in turn for {EXPOSURE!r}, which 'formula' lacks. "
                    f"Write it as in '{EXPOSURE} + age'."
                )
        predictors = {}
        for name, text in rekeyed(settings.calibration.impute, formula.columns).items():
            with findings.collecting():
                predictors[name] = parse_formula(text, f"calibration.impute.{name}")
        for name in [*settings.calibration.impute, *settings.calibration.predictions]:
            if formula.terms and not rekeyed({name: None}, formula.columns):
                findings.warn(
                    f"'calibration.impute' lists {name!r}, which is not in the formula, so it is "
                    "not imputed." + suggestion(name, formula.columns)
                )
        predictions = rekeyed(settings.calibration.predictions, formula.columns)
        return cls(formula, predictors, predictions, markers, bool(settings.scan.batches))

    @property
    def covariates(self) -> list[str]:
        return [c for c in self.formula.columns if c != EXPOSURE or not self.scanning]

    @property
    def predictor_columns(self) -> list[str]:
        return [column for formula in self.predictors.values() for column in formula.columns]

    @property
    def columns(self) -> list[str]:
        return [
            *self.covariates,
            *self.predictor_columns,
            *self.predictions.values(),
            *self.markers,
        ]

    def is_imputed(self, name: str) -> bool:
        return name in self.predictors or name in self.predictions


def matching_markers(pattern: str, names: list[str]) -> list[str]:
    markers = [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
    if not markers:
        raise InputError(
            f"'scan.pattern': no column matches {pattern!r}. The columns are {quoted(names, 12)}."
        )
    return markers


@dataclass
class Covariates:
    """Arrays over the analysis's rows. A value that no stage reads is left missing."""

    complete: Bools
    variables: dict[str, Variable] = field(default_factory=dict)
    predictions: dict[str, Variable] = field(default_factory=dict)
    auxiliaries: dict[str, Variable] = field(default_factory=dict)
    model: Model | None = None
    predictors: dict[str, Model] = field(default_factory=dict)


def read_covariates(
    reading: Reading, wanted: Wanted, settings: Intake, rows: Ints, sampled: Bools
) -> Covariates:
    """`rows` are the analysis's rows in the file, and `sampled` marks phase two among them."""
    everyone = dict.fromkeys(
        wanted.predictor_columns,
        "It is a predictor under 'calibration.impute', which must be complete for the whole "
        "cohort: fill these in, or choose another predictor.",
    )
    if settings.calibration.method is not None:
        advice = (
            "Calibration needs each covariate for the whole cohort: list this one under "
            "'calibration.impute', with predictors that are known for everyone."
        )
        everyone = {c: advice for c in wanted.covariates if not wanted.is_imputed(c)} | everyone
    phase_two = np.flatnonzero(sampled)
    found = Covariates(sampled.copy())
    for name in filter(reading.has, dict.fromkeys([*wanted.covariates, *everyone])):
        if name in everyone:
            found.variables[name] = reading.variable(name, rows, True, everyone[name])
        else:
            measured = reading.variable(name, rows[phase_two])
            found.variables[name] = spread(measured, phase_two, len(rows))
        if name in wanted.covariates:
            lost = is_missing(found.variables[name])
            found.complete &= ~lost
            if len(phase_two) and lost[phase_two].all():
                reading.findings.problem(
                    f"{reading.column(name).where} has no usable value for anyone in the sample. "
                    "Check the column, or remove it from the formula."
                )
    _read_for_calibration(reading, wanted, settings, rows, found)
    if found.complete.any():
        with reading.findings.collecting():
            _learn_model(reading, wanted, settings, rows, found)
    elif not reading.findings.problems:
        reading.findings.problem(
            f"{reading.sheet.file}: nobody in the sample has all of "
            f"{quoted(wanted.covariates, 12)}. Remove a covariate from the formula."
        )
    return found


def _read_for_calibration(
    reading: Reading, wanted: Wanted, settings: Intake, rows: Ints, found: Covariates
) -> None:
    advice = "Calibration needs it for the whole cohort, so fill these in."
    for name in filter(reading.has, settings.calibration.columns):
        found.auxiliaries[name] = reading.variable(name, rows, True, advice)
    for name, source in wanted.predictions.items():
        if not reading.has(source):
            continue
        like = found.variables.get(name)
        if isinstance(like, Category):
            typed = partial(_among, like.levels)
            found.predictions[name] = reading.convert(source, typed, True, advice, rows)
        else:
            found.predictions[name] = reading.convert(source, values.numbers, True, advice, rows)
    for name, formula in wanted.predictors.items():
        if _complete(found.variables, formula.columns):
            with reading.findings.collecting():
                key, locate = f"calibration.impute.{name}", reading.locator(rows)
                model = Model.learn(formula, found.variables, key, reading.findings, locate)
                found.predictors[name] = model


def _among(levels: Sequence[str], column: Column, findings: Findings) -> Category:
    return category_of(column, levels, findings)


def _complete(variables: dict[str, Variable], names: Sequence[str]) -> bool:
    return all(name in variables and not is_missing(variables[name]).any() for name in names)


def _learn_model(
    reading: Reading, wanted: Wanted, settings: Intake, rows: Ints, found: Covariates
) -> None:
    """Levels and knots come from phase three, the only rows in which every covariate is read."""
    formula, findings = wanted.formula, reading.findings
    # Without a column (or in a scan, the exposure) the other factors can still be checked.
    usable = {f for f, e in formula.factors.items() if set(e.columns) <= set(found.variables)}
    formula = Formula(
        {name: text for name, text in formula.texts.items() if name in usable},
        tuple(term for term in formula.terms if usable.issuperset(term)),
    )
    three = np.flatnonzero(found.complete)
    whole = len(three) == len(rows)
    sample = {
        c: found.variables[c] if whole else found.variables[c][three] for c in formula.columns
    }
    before = len(findings.problems)
    locate = reading.locator(rows[three])
    found.model = Model.learn(
        formula, sample, "formula", findings, locate, settings.selection.by is not None
    )
    if settings.calibration.method is None or len(findings.problems) > before:
        return
    cohort = found.variables | found.predictions
    for factor in found.model.factors.values():
        columns = factor.expression.columns
        if (
            factor.levels is None
            and wanted.predictors.keys().isdisjoint(columns)
            and _complete(cohort, columns)
        ):
            key = (
                "formula" if found.predictions.keys().isdisjoint(columns) else "calibration.impute"
            )
            check_finite(
                factor.expression, factor.value(cohort), key, findings, reading.locator(rows)
            )
