"""The models' covariates, and what calibration reads for the whole cohort."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.values.variables import Category, Variable, category_of, is_missing
from casecohort_lib.errors import Findings, quoted
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.intake.reading import Reading, spread
from casecohort_lib.study.intake.slips import check_codes
from casecohort_lib.study.intake.wanted import Wanted


@dataclass(frozen=True)
class Covariates:
    """The typed covariates, with a value for each of the analysis's rows in every imputed copy.

    A value that no stage reads, such as that of someone outside the sample, is missing.
    """

    complete: Bools  # the row's person is in phase three
    variables: dict[str, Variable]
    predictions: dict[str, Variable]
    auxiliaries: dict[str, Variable]


def read_covariates(
    reading: Reading,
    wanted: Wanted,
    intake: Intake,
    rows: Ints,
    episodes: Episodes,
    measured: Bools,
    undecided: Bools | bool,
) -> Covariates:
    """Read the covariates and the calibration's columns, and find who has them all.

    `rows` are the positions of the analysis's rows in the file, and `measured` marks the sample
    (phase two) among them. `undecided` marks those of whom it is not known whether they are in the
    subset: they count as lost.
    """
    everyone = _needed_for_everyone(wanted, intake)
    findings = reading.findings
    phase_two = np.flatnonzero(measured)
    lacking = ~measured | undecided
    variables: dict[str, Variable] = {}
    for name in filter(reading.has, wanted.variables):
        if name in everyone:
            found = reading.variable(name, rows, needed=True, advice=everyone[name])
            variables[name] = found
        else:
            advice = "'missing.formula' needs it for everyone in the sample, the lost included."
            needed = name in wanted.losses.columns
            found = reading.variable(name, rows[phase_two], needed, advice)
            variables[name] = spread(found, phase_two, len(rows))
        check_codes(reading.column(name).where, found, findings)
        if name in wanted.covariates:
            lacking |= is_missing(variables[name])
        if (
            name in wanted.modelled
            and len(phase_two)
            and is_missing(variables[name])[phase_two].all()
        ):
            findings.problem(
                f"{reading.column(name).where} has no usable value for anyone in the sample. "
                "Check the column, or remove it from the formula."
            )
    complete = ~episodes.spread(episodes.any(lacking))
    if not complete.any() and not findings.problems:
        findings.problem(
            f"{reading.sheet.file}: nobody in the sample has all of "
            f"{quoted(wanted.covariates, 12)}. Remove a covariate from the formula."
        )
    advice = "Calibration needs it for the whole cohort, so fill these in."
    auxiliaries = {
        name: reading.variable(name, rows, needed=True, advice=advice)
        for name in filter(reading.has, intake.calibration.columns)
    }
    predictions: dict[str, Variable] = {}
    for name, source in wanted.predictions.items():
        if not reading.has(source):
            continue
        if isinstance(like := variables.get(name), Category):
            typed = partial(_with_levels, like.levels)
            predictions[name] = reading.convert(
                source, typed, needed=True, advice=advice, rows=rows
            )
        else:
            predictions[name] = reading.convert(
                source, values.numbers, needed=True, advice=advice, rows=rows
            )
    return Covariates(complete, variables, predictions, auxiliaries)


def _with_levels(levels: Sequence[str], column: Column, findings: Findings) -> Category:
    return category_of(column, levels, findings)


def _needed_for_everyone(wanted: Wanted, intake: Intake) -> dict[str, str]:
    """The columns that the whole cohort must have, each with the advice to give if it has gaps."""
    needed: dict[str, str] = {}
    for name, cause in intake.further.competing.items():
        if cause.fit == "cohort":
            needed |= dict.fromkeys(
                wanted.causes.get(name, wanted.formula).columns,
                f"'competing.{name}' is fitted to the cohort, so it needs a 'formula' of columns "
                "that everyone has. Give it one, or remove 'fit'.",
            )
    if intake.calibration.method is not None:
        needed |= dict.fromkeys(
            (name for name in wanted.covariates if not wanted.is_imputed(name)),
            "Calibration needs each covariate for the whole cohort: list this one under "
            "'calibration.impute', with predictors that are known for everyone.",
        )
    return needed | dict.fromkeys(
        wanted.predictor_columns,
        "It is a predictor under 'calibration.impute', which must be complete for the whole "
        "cohort: fill these in, or choose another predictor.",
    )
