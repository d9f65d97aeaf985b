"""Learns every formula of an analysis from its rows, once for all groups and copies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import Variable, is_missing
from casecohort_lib.errors import Findings, InputError, counted, quoted
from casecohort_lib.formula.learning import Learner, Locate, Population, check_finite
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.formula.terms import Formula, timed_terms
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.cohort import Models
from casecohort_lib.study.intake.covariates import Covariates
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.wanted import Wanted

_MOST_GROUPS = 20  # distinct numbers that are still taken for codes


@dataclass(frozen=True)
class Analysed:
    """Arrays over the analysis's rows, in every copy."""

    in_file: Ints
    episodes: Episodes
    measured: Bools
    fitted: Bools  # in phase three, and in the domain
    population: Callable[[], Floats]


def learn_models(
    reading: Reading, wanted: Wanted, intake: Intake, found: Covariates, rows: Analysed
) -> Models:
    """Levels and knots come from phase three, the only rows in which every covariate is read."""
    findings, variables = reading.findings, found.variables
    population = cache(lambda: Population(variables, rows.population()))

    def learner(chosen: Bools | None, names: Sequence[str]) -> Learner:
        at: Any = slice(None) if chosen is None or chosen.all() else np.flatnonzero(chosen)
        person = rows.episodes.person
        return Learner(
            {name: variables[name][at] for name in names},
            *(findings, reading.locator(rows.in_file[at]), population),
            None if person is None else person[at],
        )

    def learn(
        formula: Formula, key: str, chosen: Bools | None, shared: bool = False
    ) -> Model | None:
        """Without a column (or in a scan, the exposure) the other factors can still be checked."""
        formula = formula.restricted(variables)
        if chosen is None or chosen.any():
            with findings.collecting():
                own = replace(learner(chosen, formula.columns), keep_levels=shared)
                return own.model(formula, key)
        return None

    def known(names: Sequence[str], key: str) -> bool:
        """For columns that do not decide who is lost, and which phase three must have."""
        for name in filter(variables.__contains__, names):
            if (gaps := is_missing(variables[name]) & rows.fitted).any():
                column = reading.column(name)
                findings.problem(
                    f"{column.where} has {counted(int(gaps.sum()), 'missing value')} "
                    f"({column.rows(rows.in_file[gaps])}), and '{key}' needs it for everyone who "
                    "is analysed. Fill these in, or add it to 'formula', so that they count as "
                    "lost."
                )
                return False
        return set(names) <= set(variables)

    grouped, before = intake.selection.by is not None, len(findings.problems)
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
            causes[name] = learn(formula, key, None if everyone else rows.fitted, grouped)
    against = losses = None
    if wanted.against.terms and known(wanted.against.columns, "performance.against"):
        against = learn(wanted.against, "performance.against", rows.fitted, grouped)
    if wanted.losses.terms and not findings.problems:
        losses = learn(wanted.losses, "missing.formula", rows.measured)
    groupings = {}
    for key, name in intake.further.groupings:
        columns = wanted.grouping_columns(name)
        if columns and rows.fitted.any() and (key == "describe.by" or known(columns, key)):
            with findings.collecting():
                usable = np.all(
                    [~is_missing(variables[c]) for c in columns if c in variables], axis=0
                )
                if set(columns) <= set(variables):
                    own = learner(
                        usable & (rows.measured if key == "describe.by" else rows.fitted), columns
                    )
                    groupings[name] = _grouping(own, name, wanted.groupings[name], key)
    models = Models(
        model=main,
        predictors={name: model for name, model in predictors.items() if model},
        causes={name: model for name, model in causes.items() if model},
        against=against,
        losses=losses,
        groupings=groupings,
    )
    if intake.terms.periods is None or main is None or findings.problems:
        return models
    timed = timed_terms(wanted.formula, intake.terms.periods.terms)
    cuts, terms = intake.terms.periods.cuts, wanted.formula.terms
    if fixed := [":".join(t) for t in terms if ":".join(t) not in timed and set(t) & set(timed)]:
        findings.warn(
            f"{quoted(fixed)} stays the same in all periods, unless 'periods.terms' lists it."
        )
    in_periods = {name: model.in_periods(timed, cuts) for name, model in models.causes.items()}
    return models.model_copy(update={"model": main.in_periods(timed, cuts), "causes": in_periods})


def _grouping(learner: Learner, name: str, text: str, key: str) -> Factor:
    """A category, or numbers that are codes."""
    try:
        factor = learner.factor(name, text, key)
        if factor.levels is None:
            value = np.asarray(factor.value(learner.variables))
            if value.ndim > 1 or len(np.unique(value)) > _MOST_GROUPS:
                column = factor.expression.columns[0]
                raise InputError(
                    f"is a number, and groups are needed. Write quantiles({column}, 3) or "
                    f"cut({column}, [...])."
                )
            factor = learner.factor(name, f"C({text})", key)
    except InputError as error:
        raise InputError(f"'{key}': {name!r} {error}") from None
    return factor


def _complete(variables: dict[str, Variable], names: Sequence[str]) -> bool:
    return all(name in variables and not is_missing(variables[name]).any() for name in names)


def _check_for_everyone(
    model: Model, wanted: Wanted, found: Covariates, findings: Findings, locate: Locate
) -> None:
    """Calibration computes each factor that it does not impute for the whole cohort."""
    cohort = found.variables | found.predictions
    for factor in model.factors.values():
        columns = factor.expression.columns
        imputed = not wanted.predictors.keys().isdisjoint(columns)
        if factor.levels is None and not imputed and _complete(cohort, columns):
            key = (
                "formula" if found.predictions.keys().isdisjoint(columns) else "calibration.impute"
            )
            check_finite(factor.expression, factor.value(cohort), key, findings, locate)
