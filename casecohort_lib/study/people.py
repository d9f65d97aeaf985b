"""People outside the study (risk profiles, or a new table), put in the fitted model's terms."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.data import values
from casecohort_lib.data.columns import Sheet
from casecohort_lib.data.label_matching import flag, numeral
from casecohort_lib.data.values.variables import Category, Variable, category_of, combine, rekeyed
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.model import block, check_finite
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.sizes import match_strata

Where = Callable[[Bools], str]


@dataclass(frozen=True)
class People:
    covariates: Floats  # (people, terms)
    stratum: Ints  # the baseline stratum; −1 if this group of `by` has no such stratum


def columns_needed(cohort: Cohort) -> list[str]:
    return list(dict.fromkeys([*cohort.model.columns, *cohort.about.baseline_strata]))


def _is_category(cohort: Cohort, name: str) -> bool:
    return name not in cohort.model.columns or isinstance(cohort.sample_variables[name], Category)


def from_profiles(
    profiles: Mapping[str, Mapping[str, str | None]], cohort: Cohort, findings: Findings
) -> People:
    names, needed = list(profiles), columns_needed(cohort)
    given = [rekeyed(profile, needed) for profile in profiles.values()]
    own = Findings()
    keys = dict.fromkeys(key for profile in profiles.values() for key in profile)
    used = {
        key
        for profile in profiles.values()
        for key in rekeyed({key: key for key in profile}, needed).values()
    }
    if unused := [key for key in keys if key not in used]:
        own.warn(f"the model has no {quoted(unused)}, so the values given there play no part.")

    def where(chosen: Bools) -> str:
        return f"'risk.profiles' {quoted(names[at] for at in np.flatnonzero(chosen))}"

    labels: dict[str, Category] = {}
    variables: dict[str, Variable] = {}
    for column in needed:
        texts = [profile.get(column) for profile in given]
        if (lacking := np.array([each is None for each in texts], dtype=bool)).any():
            own.problem(f"{where(lacking)}: the covariate {column!r} is missing. Give it a value.")
        levels = {level: at for at, level in enumerate(dict.fromkeys(filter(None, texts)))}
        codes = np.array([-1 if each is None else levels[each] for each in texts], dtype=np.intp)
        variables[column] = labels[column] = Category(codes, list(levels))
        if not _is_category(cohort, column):
            numbers = [flag(t) if numeral(t) is None else numeral(t) for t in levels]
            variables[column] = found = np.array([*numbers, None], dtype=float)[codes]
            if (bad := ~np.isfinite(found) & ~lacking).any():
                value = texts[int(bad.argmax())]
                own.problem(f"{where(bad)}: {column!r} must be a number, not {value!r}.")
    people = _people(variables, labels, cohort, len(names), where, own)
    for warning in own.warnings:
        findings.warn(f"'risk.profiles': {warning}")
    return people


def from_sheet(sheet: Sheet, rows: Ints, cohort: Cohort, findings: Findings) -> People:
    reading = Reading(sheet, {}, findings)
    advice = "A risk needs every covariate: fill these in, or remove the rows."
    labels: dict[str, Category] = {}
    variables: dict[str, Variable] = {}
    for name in filter(reading.has, columns_needed(cohort)):
        if _is_category(cohort, name) or name in cohort.about.baseline_strata:
            variables[name] = labels[name] = reading.convert(
                name, lambda column, own: category_of(column, None, own), True, advice, rows
            )
        if not _is_category(cohort, name):
            variables[name] = reading.convert(name, values.numbers, True, advice, rows)
    first = reading.column(columns_needed(cohort)[0], rows)
    return _people(
        variables,
        labels,
        cohort,
        len(rows),
        lambda bad: f"{sheet.file}, {first.rows(bad)}",
        findings,
    )


def _people(
    variables: dict[str, Variable],
    labels: Mapping[str, Category],
    cohort: Cohort,
    size: int,
    where: Where,
    findings: Findings,
) -> People:
    """Raises the problems in `findings`, with any that it finds itself."""
    for name in cohort.model.columns:
        if isinstance(known := cohort.sample_variables[name], Category):
            codes = translate(labels[name], known, f"level of {name!r}", where, findings)
            variables[name] = replace(known, codes=codes)
    stratum = np.zeros(size, dtype=np.intp)
    if cohort.baseline is not None:
        given = combine([labels[name] for name in cohort.about.baseline_strata], size)
        everywhere = replace(cohort.get("baseline_stratum"), aliases=cohort.baseline.aliases)
        codes = translate(given, everywhere, "baseline stratum", where, findings)
        here = {name: at for at, name in enumerate(cohort.baseline.levels)}
        stratum = np.array([*(here.get(name, -1) for name in everywhere.levels), -1])[codes]
    findings.raise_problems()
    blocks = {}
    for name, factor in cohort.model.factors.items():
        try:
            value = factor.value(variables, findings)
        except InputError as error:
            raise InputError(f"{where(np.ones(size, dtype=bool))}: {name!r} {error}") from None
        check_finite(factor.expression, value, "formula", findings, lambda _, bad: where(bad))
        blocks[name] = block(value)
    findings.raise_problems()
    return People(cohort.model.assemble(blocks, size), stratum)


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
