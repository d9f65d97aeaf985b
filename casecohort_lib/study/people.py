"""People outside the study (profiles, contrasts, or a new table), put in the models' terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from casecohort_lib.data import values
from casecohort_lib.data.columns import Column, Sheet
from casecohort_lib.data.label_matching import flag, numeral
from casecohort_lib.data.values.variables import Category, Variable, category_of, combine, rekeyed
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.learning import check_finite
from casecohort_lib.formula.model import Model, block
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.summaries import is_far_outside
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.sizes import match_strata
from casecohort_lib.study.solvers import chosen

Where = Callable[[Bools], str]
"""Says, for a message, where the marked people were given."""


@dataclass(frozen=True)
class Stated:
    """Values as the study's own columns have them."""

    variables: dict[str, Variable]
    labels: dict[str, Category]  # as they were written
    far: Bools  # some value is far outside the data
    where: Where


@dataclass(frozen=True)
class People:
    """People whose risks are wanted, as the models take them."""

    covariates: list[Floats]  # for each of `Cohort.models`: (periods, people, terms)
    stratum: Ints  # the baseline stratum; −1 if this group of `by` has no such stratum
    far: Bools  # some value is far outside the data


def model_columns(cohort: Cohort) -> list[str]:
    """The columns that the outcome's formula or a competing cause's reads."""
    return list(dict.fromkeys(name for model in cohort.models for name in model.columns))


def columns_needed(cohort: Cohort) -> list[str]:
    """The columns that a person must have for a risk."""
    return list(dict.fromkeys([*model_columns(cohort), *cohort.about.baseline_strata]))


def unmatched(names: Iterable[str], columns: Sequence[str]) -> list[str]:
    """The names, from a config, that stand for none of these columns in any spelling."""
    return [name for name in names if not rekeyed({name: None}, columns)]


def _known(cohort: Cohort, name: str) -> Variable | None:
    """The study's own values. None for a column that is in the baseline strata alone."""
    return cohort.sample.rows.variables[name] if name in model_columns(cohort) else None


def from_profiles(
    profiles: Mapping[str, Mapping[str, str | None]], cohort: Cohort, findings: Findings
) -> People:
    """The people of `risk.profiles`. Warns of values that no model reads."""
    needed, key = columns_needed(cohort), "'risk.profiles'"
    keys = dict.fromkeys(name for profile in profiles.values() for name in profile)
    used = {
        name
        for each in profiles.values()
        for name in rekeyed({n: n for n in each}, needed).values()
    }
    if unused := [name for name in keys if name not in used]:
        findings.warn(
            f"{key}: the model has no {quoted(unused)}, so the values given there play no part."
        )
    own = Findings()
    people = _people(stated_values(profiles, needed, cohort, key, findings), cohort, own)
    for warning in own.warnings:
        findings.warn(warning.after(f"{key}: "))
    return people


def stated_values(
    profiles: Mapping[str, Mapping[str, str | None]],
    needed: list[str],
    cohort: Cohort,
    key: str,
    findings: Findings,
) -> Stated:
    """Values that a config gives as text. Raises what is wrong with them."""
    names, own = list(profiles), Findings()
    given = [rekeyed(profile, needed) for profile in profiles.values()]

    def where(marked: Bools) -> str:
        return f"{key} {quoted(chosen(names, marked))}"

    labels: dict[str, Category] = {}
    variables: dict[str, Variable] = {}
    for column in needed:
        texts = [profile.get(column) for profile in given]
        if (lacking := np.array([each is None for each in texts], dtype=bool)).any():
            own.problem(f"{where(lacking)}: the covariate {column!r} is missing. Give it a value.")
        levels = {level: at for at, level in enumerate(dict.fromkeys(filter(None, texts)))}
        codes = np.array([-1 if each is None else levels[each] for each in texts], dtype=np.intp)
        variables[column] = labels[column] = Category(codes, list(levels))
        if isinstance(_known(cohort, column), np.ndarray):
            numbers = [flag(t) if numeral(t) is None else numeral(t) for t in levels]
            variables[column] = found = np.array([*numbers, None], dtype=float)[codes]
            if (bad := ~np.isfinite(found) & ~lacking).any():
                value = texts[int(bad.argmax())]
                own.problem(
                    f"{where(bad)}: {column!r} must be a number, not {value!r}. For a group, give "
                    "a number inside it."
                )
    stated = _translated(variables, labels, cohort, len(names), where, own)
    for warning in own.warnings:
        findings.warn(warning)
    return stated


def from_sheet(sheet: Sheet, rows: Ints, cohort: Cohort, findings: Findings) -> People:
    """The people in these rows of a new table. Raises what is wrong with their values."""
    reading = Reading(sheet, {}, findings)
    advice = "A risk needs every covariate: fill these in, or remove the rows."
    labels: dict[str, Category] = {}
    variables: dict[str, Variable] = {}
    for name in filter(reading.has, columns_needed(cohort)):
        known = _known(cohort, name)
        if not isinstance(known, np.ndarray) or name in cohort.about.baseline_strata:
            like = known if isinstance(known, Category) else cohort.all_baseline_strata
            assert like is not None
            typed = partial(_labels, like.levels)
            variables[name] = labels[name] = reading.convert(name, typed, True, advice, rows)
        if isinstance(known, np.ndarray):
            variables[name] = reading.convert(name, values.numbers, True, advice, rows)
    first = reading.column(columns_needed(cohort)[0], rows)

    def where(marked: Bools) -> str:
        return f"{sheet.file}, {first.rows(marked)}"

    return _people(
        _translated(variables, labels, cohort, len(rows), where, findings), cohort, findings
    )


def _labels(known: Sequence[str], column: Column, findings: Findings) -> Category:
    return category_of(column, None, findings, known)


def _translated(
    variables: dict[str, Variable],
    labels: dict[str, Category],
    cohort: Cohort,
    size: int,
    where: Where,
    findings: Findings,
) -> Stated:
    """Match levels to the study's, and mark far values. Raises the problems in `findings`."""
    far = np.zeros(size, dtype=bool)
    for name, given in variables.items():
        if isinstance(known := _known(cohort, name), Category):
            codes = translate(labels[name], known, f"level of {name!r}", where, findings)
            variables[name] = replace(known, codes=codes)
        elif known is not None:
            seen = known[cohort.sample.analysed_rows & ~np.isnan(known)]
            if not len(seen):
                continue
            if (beyond := is_far_outside(np.asarray(given), seen)).any():
                far |= beyond
                findings.warn(
                    f"{where(beyond)}: {name!r} is far outside the study's values, so what the "
                    "model says there is a guess. Check its unit, and that it is no code for a "
                    "missing value."
                )
    findings.raise_problems()
    return Stated(variables, labels, far, where)


def _people(stated: Stated, cohort: Cohort, findings: Findings) -> People:
    size, where = len(stated.far), stated.where
    stratum = np.zeros(size, dtype=np.intp)
    if (everywhere := cohort.all_baseline_strata) is not None:
        given = combine([stated.labels[name] for name in cohort.about.baseline_strata], size)
        codes = translate(given, everywhere, "baseline stratum", where, findings)
        here = {name: at for at, name in enumerate(cohort.baseline_names)}
        stratum = np.array([*(here.get(name, -1) for name in everywhere.levels), -1])[codes]
    covariates = [
        matrices(model, stated.variables, size, where, findings) for model in cohort.models
    ]
    return People(covariates, stratum, stated.far)


def matrices(
    model: Model, variables: Mapping[str, Variable], size: int, where: Where, findings: Findings
) -> Floats:
    """The model matrix (periods, people, terms). Raises the problems in `findings`."""
    blocks = {}
    for name, factor in model.own_factors.items():
        try:
            value = factor.value(variables, findings)
        except InputError as error:
            raise InputError(f"{where(np.ones(size, dtype=bool))}: {name!r} {error}") from None
        check_finite(factor.expression, value, "formula", findings, lambda _, bad: where(bad))
        blocks[name] = block(value)
    findings.raise_problems()
    return model.over_periods(blocks, size)


def translate(
    given: Category, known: Category, what: str, where: Where, findings: Findings
) -> Ints:
    """The position of each given value among the known levels."""
    places = match_strata(list(given.levels), known)
    for alias, level in given.aliases.items():  # a value label's code, if the label is unknown
        if places[at := list(given.levels).index(level)] is None:
            places[at] = known.find([alias])[0]
    codes: Ints = np.array([-1 if at is None else at for at in [*places, None]])[given.codes]
    if (bad := (codes < 0) & (given.codes >= 0)).any():
        unknown = [given.levels[at] for at in np.unique(given.codes[bad])]
        findings.problem(
            f"{where(bad)}: {quoted(unknown)} is an unknown {what}. "
            f"The study has {quoted(known.levels, 12)}."
        )
    return codes
