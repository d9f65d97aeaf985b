"""Predictions, for the whole cohort, of the factors that the sample alone has."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib import limits
from casecohort_lib.data.values.variables import Category, Variable, is_missing
from casecohort_lib.errors import EstimationError, Findings, InputError, listing
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.formula.model import Factor, block
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.imputation import impute_levels, impute_linear
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.terms import Predictors


@dataclass(frozen=True)
class ImputationFit:
    """One row of the table `imputation`."""

    factor: str
    model: str
    predictors: Predictors
    subjects: int
    explained: float
    iterations: int
    decrement: float


def imputed_covariates(
    cohort: Cohort, design: Design, findings: Findings
) -> tuple[Floats, list[ImputationFit]]:
    """The imputed model matrix (cohort, terms), and each regression's fit."""
    predictions = cohort.rows.stored.predictions
    blocks, fits = {}, []
    for name, factor in cohort.model.factors.items():
        if cohort.about.predictors.keys().isdisjoint(factor.expression.columns):
            blocks[name] = _known(name, factor, cohort.rows.variables | predictions, predictions)
        else:
            blocks[name], fit = _regress(name, factor, cohort, design, predictions, findings)
            fits.append(fit)
    return cohort.model.assemble(blocks, len(cohort.rows.follow_up.exit)), fits


def _known(
    name: str, factor: Factor, variables: dict[str, Variable], predictions: dict[str, Variable]
) -> Floats:
    value = factor.value(variables)
    if isinstance(value, Category):
        # A level that only the unsampled have does no harm, unless it is a prediction.
        unusable = (value.codes < 0).any() and any(
            column in predictions or is_missing(variables[column]).any()
            for column in factor.expression.columns
        )
    else:
        unusable = ~np.isfinite(value).all()
    if unusable:
        raise InputError(
            f"Calibration needs {name!r} for the whole cohort, but some rows give it no value. "
            "List its column under 'calibration.impute', with predictors known for everyone."
        )
    return block(value)


def _regress(
    name: str,
    factor: Factor,
    cohort: Cohort,
    design: Design,
    predictions: dict[str, Variable],
    findings: Findings,
) -> tuple[Floats, ImputationFit]:
    """The factor's expected value for everyone, given the predictors of each column in it."""
    columns: dict[Coefficient, Floats] = {}
    size = len(cohort.rows.follow_up.exit)
    for column in factor.expression.columns:
        if column in predictions:
            for at, values in enumerate(block(predictions[column]).T):
                columns[Coefficient((Part(column, suffix=f" {at}"),))] = values
        elif column in cohort.about.predictors:
            model = cohort.about.predictors[column]
            matrix = model.matrix(cohort.rows.variables, size)
            columns |= dict(zip(model.coefficients(), matrix.T, strict=True))
    predictors = np.array(list(columns.values())).reshape(len(columns), size).T
    used = cohort.sample.analysed_rows
    rows = cohort.sample.row_positions[used]
    sampled = cohort.sample.rows
    weights = (sampled.episodes.spread(design.weights) * sampled.timeline.shares)[used]
    value = factor.value(sampled.variables)[used]
    if isinstance(value, Category):
        if (count := (len(value.levels) - 1) * (len(columns) + 1)) > limits.IMPUTATION_COEFFICIENTS:
            raise InputError(
                f"The model that imputes {name!r} would have {count:,} coefficients, and it may "
                f"have {limits.IMPUTATION_COEFFICIENTS:,}. Group the levels, or give it fewer "
                "predictors under 'calibration.impute'."
            )
        kind = "logistic" if len(value.levels) <= 2 else "multinomial"
        fit = impute_levels(
            predictors, rows, weights, value.codes.astype(np.intp), len(value.levels)
        )
        expected = fit.expected
    elif value.ndim == 1 and np.isin(value, ends := _two_values(value)).all():
        kind = "logistic"
        fit = impute_levels(predictors, rows, weights, (value == ends[1]).astype(np.intp), 2)
        expected = ends[0] + (ends[1] - ends[0]) * fit.expected[:, 1:]
    else:
        kind = "linear"
        fit = impute_linear(predictors, rows, weights, block(value))
        expected = fit.expected

    if not fit.settled:
        raise EstimationError(
            f"The {kind} model that imputes {name!r} did not converge. Give it fewer or other "
            "predictors under 'calibration.impute'."
        )
    if dropped := [key for key, out in zip(columns, fit.dropped, strict=True) if out]:
        findings.warn(
            f"The model that imputes {name!r} leaves out ",
            listing(dropped),
            ": constant in the sample, or collinear with other predictors.",
        )
    if fit.separated:
        findings.warn(
            f"The predictors of {name!r} fix its level for some subjects, who are imputed with "
            "probability 0 or 1. Calibration stays valid."
        )
    return expected, ImputationFit(
        name,
        kind,
        Predictors(tuple(columns)),
        int(cohort.sample.analysed.sum()),
        fit.explained,
        fit.iterations,
        fit.decrement,
    )


def _two_values(numbers: Floats) -> tuple[float, float]:
    """The lowest and the highest. Coded 0 and 1 or 1 and 2, a flag is imputed alike."""
    low, high = float(numbers.min()), float(numbers.max())
    return (0.0, 1.0) if low == high else (low, high)
