"""Who is in the analysis: follow-up, case status, sample membership and exclusions."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.columns import Column
from casecohort_lib.data.values.dates import unambiguous_date
from casecohort_lib.data.values.missing import present
from casecohort_lib.data.values.variables import Category, Variable, category_of, is_missing
from casecohort_lib.errors import Findings, InputError, counted
from casecohort_lib.formula.expressions import evaluate
from casecohort_lib.formula.syntax import Expression, parse_expression
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.intake.reading import Reading


@dataclass(frozen=True)
class Subjects:
    """Arrays over the file's rows."""

    entry: Floats | None
    exit: Floats
    case: Bools
    member: Bools
    followed: Bools  # exit is not the same as entry
    in_subset: Bools

    @property
    def included(self) -> Bools:
        return self.followed & self.in_subset


def origin_column(settings: Intake) -> str | None:
    is_date = (
        settings.outcome.origin is None
        or unambiguous_date(settings.outcome.origin.strip()) is not None
    )
    return None if is_date else settings.outcome.origin


def subset_condition(settings: Intake) -> Expression | None:
    try:
        return (
            None
            if settings.selection.subset is None
            else parse_expression(settings.selection.subset)
        )
    except InputError as error:
        raise InputError(f"'subset': {str(settings.selection.subset)[:200]!r} {error}") from None


def read_subjects(reading: Reading, settings: Intake, condition: Expression | None) -> Subjects:
    findings, size = reading.findings, reading.sheet.length
    in_subset = np.ones(size, dtype=bool)
    if condition is not None and reading.has(*condition.columns):
        with findings.collecting():
            in_subset = _subset(reading, condition)
    entry, exit_ = _follow_up(reading, settings, in_subset)
    start = np.zeros(size) if entry is None else entry
    followed = ~((exit_ <= just_after(start)) & (start <= just_after(exit_)))

    # With stated sizes, the rows outside a subset still count towards the weights.
    counted_rows = (
        followed if settings.sampling.cohort_size or settings.sampling.weights_column else in_subset
    )
    case, member = np.zeros(size, dtype=bool), np.ones(size, dtype=bool)
    if reading.has(settings.outcome.status):
        status = reading.convert(
            settings.outcome.status,
            lambda column, own: values.events(column, settings.outcome.event, own),
            counted_rows,
            "Everyone needs a status: fill it in, or remove the rows.",
        )
        case = status == 1
    if settings.sampling.subcohort is not None and reading.has(settings.sampling.subcohort):
        advice = "Write 0 for those who are not in the subcohort."
        member = (
            reading.convert(settings.sampling.subcohort, values.flags, counted_rows, advice) == 1
        )

    if (idle := ~followed & in_subset).any():
        findings.warn(
            f"Left out: {counted(int(idle.sum()), 'row')} with no follow-up (exit equals entry), "
            f"among them {counted(int((idle & case).sum()), 'case')}."
            + " 'cohort_size' is taken not to count them."
            * bool(settings.sampling.cohort_size)
        )
    return Subjects(entry, exit_, case, member, followed, in_subset)


def _subset_variable(reading: Reading, condition: Expression, name: str) -> Variable:
    column = reading.column(name)
    if not condition.reads_values(name) and values.kind(column) == "date":
        return np.where(present(column).codes < 0, np.nan, 0.0)
    if reading.declared.get(name):
        trial = Findings()
        category_of(column, reading.declared[name], trial)
        if trial.problems:  # the subset may be there to leave out the undeclared levels
            return category_of(column, None, reading.findings)
    return reading.variable(name)


def _subset(reading: Reading, condition: Expression) -> Bools:
    variables = {name: _subset_variable(reading, condition, name) for name in condition.columns}
    try:
        value = evaluate(condition, variables, {}, reading.findings)
        holds = value.as_numbers() if isinstance(value, Category) else value
        if holds is None or holds.ndim > 1 or not np.isin(holds[~np.isnan(holds)], (0, 1)).all():
            raise InputError("is not a condition. Compare a column with a value: age >= 50.")
    except InputError as error:
        raise InputError(f"'subset': {condition.name()!r} {error}") from None
    if (unknown := np.isnan(holds)).any():
        lacking = [name for name, each in variables.items() if is_missing(each)[unknown].any()]
        name = (lacking or condition.columns)[0]
        column = reading.sheet.columns[name]
        raise InputError(
            f"{column.where} leaves 'subset' undecided for {counted(int(unknown.sum()), 'row')} "
            f"({column.rows(unknown)}). A subset needs columns known for the whole cohort: fill "
            f"the values in, or say what becomes of these rows with is_missing({name})."
        )
    if not holds.any():
        raise InputError(f"'subset': nobody meets {condition.name()!r}. Check the condition.")
    return np.asarray(holds == 1)


def _follow_up(reading: Reading, settings: Intake, needed: Bools) -> tuple[Floats | None, Floats]:
    name = origin_column(settings)
    if not reading.has(settings.outcome.time, settings.outcome.entry, name):
        return None, np.full(len(needed), np.nan)
    origin: Column | str | None = reading.sheet.columns[name] if name else settings.outcome.origin

    def times(key: str) -> Floats:
        advice = "Everyone needs a time: fill it in, or remove the rows."
        return reading.convert(key, lambda c, own: values.times(c, origin, own), needed, advice)

    entry = None if settings.outcome.entry is None else times(settings.outcome.entry)
    exit_ = times(settings.outcome.time)
    if (early := (just_after(exit_) < (0 if entry is None else entry)) & needed).any():
        column = reading.sheet.columns[settings.outcome.time]
        what = "0" if entry is None else f"column {settings.outcome.entry!r}"
        reading.findings.problem(
            f"{column.where} puts exit before entry ({what}) in "
            f"{counted(int(early.sum()), 'row')} ({column.rows(early)}). Correct the times, or "
            "leave these rows out with 'subset'."
        )
    return entry, exit_
