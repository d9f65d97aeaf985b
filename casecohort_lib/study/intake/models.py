"""Learns every formula of an analysis from its rows, once for all groups and copies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casecohort_lib.config.keys import Periods
from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import Variable, is_missing, lacks_any
from casecohort_lib.errors import Findings, InputError, listing, quoted
from casecohort_lib.formula.learning import Learner, Locate, Population, check_finite
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.formula.syntax import parse_expression
from casecohort_lib.formula.terms import Formula, timed_terms
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.cohort_about import Models
from casecohort_lib.study.intake.covariates import Covariates
from casecohort_lib.study.intake.origins import check_origins
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.wanted import Wanted

_MOST_GROUPS = 20  # distinct numbers that are still taken for codes


@dataclass(frozen=True)
class Analysed:
    """The rows from which formulas are learned. Arrays cover the analysis's rows in every copy."""

    in_file: Ints
    episodes: Episodes
    measured: Bools
    fitted: Bools  # in phase three, and in the domain
    population: Callable[[Model | None], Population]  # given the model of `missing.formula`


def learn_models(
    reading: Reading, wanted: Wanted, intake: Intake, found: Covariates, rows: Analysed
) -> Models:
    """Fix the levels, knots and cuts of every formula in the analysis.

    They come from the sampled people who have all covariates (phase three), since only their rows
    are read whole. A formula that cannot be learned is noted as a problem, and left out.
    """
    findings = reading.findings
    variables = found.variables
    losses: Model | None = None

    def population() -> Population:
        return rows.population(losses)

    def learner(chosen: Bools | None, names: Sequence[str]) -> Learner:
        at: Any = slice(None) if chosen is None or chosen.all() else np.flatnonzero(chosen)
        person = rows.episodes.person
        return Learner(
            variables={name: variables[name][at] for name in names},
            findings=findings,
            locate=reading.locator(rows.in_file[at]),
            population=population,
            person=None if person is None else person[at],
        )

    def learn(
        formula: Formula, key: str, chosen: Bools | None, shared: bool = False
    ) -> Model | None:
        """The model from the `chosen` rows, or from all if that is None.

        Terms whose column is absent, such as a scan's exposure, are dropped, so that the others can
        still be checked. `shared` keeps the levels that nobody has, for the groups of `by`.
        """
        formula = formula.restricted(variables)
        if chosen is None or chosen.any():
            with findings.collecting():
                own = replace(learner(chosen, formula.columns), keep_levels=shared)
                return own.model(formula, key)
        return None

    def having(names: Sequence[str], key: str) -> Bools:
        """The fitted rows of those people who also have a value in each of these columns."""
        among = rows.fitted
        lacking = lacks_any(variables, filter(variables.__contains__, names), len(among))
        left = among & ~rows.episodes.spread(rows.episodes.any(lacking))
        if among.any() and not left.any() and not findings.problems:
            findings.problem(
                f"'{key}': nobody who is analysed has a value for {quoted(names)}. Check the "
                "column, or remove the key."
            )
        return np.asarray(left)

    # First, since the weights for loss bear on the other formulas' cuts.
    if wanted.losses.terms and not findings.problems:
        losses = learn(wanted.losses, "missing.formula", rows.measured)
    grouped = intake.selection.by is not None
    before = len(findings.problems)
    main = learn(wanted.formula, "formula", rows.fitted, grouped)
    if main is not None and intake.calibration.method and len(findings.problems) == before:
        _check_for_everyone(main, wanted, found, findings, reading.locator(rows.in_file))
    predictors = {
        name: learn(formula, f"calibration.impute.{name}", None)
        for name, formula in wanted.predictors.items()
        if _complete(variables, formula.columns)
    }
    causes = {}
    for name, formula in wanted.causes.items():
        everyone = intake.further.competing[name].fit == "cohort"
        if not everyone or _complete(variables, formula.columns):
            key = f"competing.{name}.formula"
            chosen = None if everyone else having(formula.columns, key)
            causes[name] = learn(formula, key, chosen, grouped)
    against = None
    if wanted.against.terms and set(wanted.against.columns) <= set(variables):
        key = "performance.against"
        against = learn(wanted.against, key, having(wanted.against.columns, key), grouped)
    groupings = {}
    # Table 1 describes the lost too, so its levels are the fullest, and are learned last.
    for key, name in reversed(intake.further.groupings):
        columns = wanted.grouping_columns(name)
        if not columns or not set(columns) <= set(variables):
            continue
        needed = parse_expression(wanted.groupings[name]).needed_columns
        if key == "describe.by":
            usable = rows.measured & ~lacks_any(variables, needed, len(rows.measured))
        else:
            usable = having(needed, key)
        if rows.fitted.any() and (usable.any() or key == "describe.by"):
            with findings.collecting():
                groupings[name] = _grouping(learner(usable, columns), name, wanted, key)
    models = Models(
        model=main,
        predictors={name: model for name, model in predictors.items() if model},
        causes={name: model for name, model in causes.items() if model},
        against=against,
        losses=losses,
        groupings=groupings,
    )
    if main is None or findings.problems:
        return models
    if intake.terms.periods is not None:
        models = _in_periods(models, main, wanted.formula, intake.terms.periods, findings)
    assert models.model is not None
    if not wanted.scanning and any(len(term) > 1 for term in wanted.formula.terms):
        fitted = learner(rows.fitted, wanted.covariates).variables
        check_origins(models.model, fitted, intake.terms.baseline_strata, findings)
    return models


def _in_periods(
    models: Models, main: Model, formula: Formula, periods: Periods, findings: Findings
) -> Models:
    """The models with a coefficient in each period for the terms that `periods` lists."""
    timed = timed_terms(formula, periods.terms)
    terms = formula.terms
    if fixed := [":".join(t) for t in terms if ":".join(t) not in timed and set(t) & set(timed)]:
        findings.warn(
            listing(fixed), " stays the same in all periods, unless 'periods.terms' lists it."
        )
    causes = {name: model.in_periods(timed, periods.cuts) for name, model in models.causes.items()}
    return models.model_copy(
        update={"model": main.in_periods(timed, periods.cuts), "causes": causes}
    )


def _grouping(learner: Learner, name: str, wanted: Wanted, key: str) -> Factor:
    """The factor that parts people into the groups which `name` stands for under `key`.

    It is a category, numbers that are codes, or the formula's own grouping of a measurement.
    """
    text = wanted.groupings[name]
    try:
        if factor := _as_groups(learner, name, text, key):
            return factor
        # A measurement has no groups of its own, so only those that the formula makes can be meant.
        term = wanted.formula.factor_for(name)
        if term is not None and len(wanted.formula.factors[term].columns) == 1:
            factor = _as_groups(learner, term, wanted.formula.texts[term], key)
        if factor:
            learner.findings.warn(
                f"'{key}': {name!r} is a number with no groups of its own, so the levels shown "
                f"are those of the formula's {term!r}. Write that in its place to confirm."
            )
            return factor
        column = parse_expression(text).columns[0]
        raise InputError(
            f"is a number, and groups are needed. Write quantiles({column}, 3) or "
            f"cut({column}, [...])."
        )
    except InputError as error:
        raise InputError(error.notice.after(f"'{key}': {name!r} ")) from None


def _as_groups(learner: Learner, name: str, text: str, key: str) -> Factor | None:
    """The factor `text` as a category, or None if it has too many numbers to be codes."""
    factor = learner.factor(name, text, key)
    if factor.levels is not None:
        return factor
    value = np.asarray(factor.value(learner.variables))
    if value.ndim > 1 or len(np.unique(value)) > _MOST_GROUPS:
        return None
    return learner.factor(name, f"C({text})", key)


def _complete(variables: dict[str, Variable], names: Sequence[str]) -> bool:
    return all(name in variables and not is_missing(variables[name]).any() for name in names)


def _check_for_everyone(
    model: Model, wanted: Wanted, found: Covariates, findings: Findings, locate: Locate
) -> None:
    """Check that everyone has a value of each factor that calibration does not impute."""
    cohort = found.variables | found.predictions
    for factor in model.factors.values():
        columns = factor.expression.columns
        imputed = not wanted.predictors.keys().isdisjoint(columns)
        if factor.levels is None and not imputed and _complete(cohort, columns):
            key = (
                "formula" if found.predictions.keys().isdisjoint(columns) else "calibration.impute"
            )
            check_finite(factor.expression, factor.value(cohort), key, findings, locate)
