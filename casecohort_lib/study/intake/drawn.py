"""Subsets, groups and terms that read who was sampled.

Weights take a person's values to be their own, whether or not they were drawn. Among the sampled,
a column that tells who was drawn also tells who is a case.
"""

from dataclasses import astuple

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import (
    Category,
    Variable,
    is_missing,
    rekeyed,
)
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.expressions import evaluate
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.stats.chance import unlike_shares
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.study.intake.conditions import Condition, parse_condition
from casecohort_lib.study.intake.drawing import Drawing
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.intake.wanted import Wanted, before_the_event

_SUSPECT = 1e-4
_SURE = 1e-6
_MOST_LEVELS = 50


def check_reading_the_draw(
    reading: Reading, intake: Intake, wanted: Wanted, subjects: Subjects, drawing: Drawing
) -> None:
    """Refuse what surely reads the draw, and warn of what goes with it more than by chance."""
    if not intake.sampling.is_sampled or reading.findings.problems:
        return
    if intake.selection.subset is not None:
        _check_subset(reading, intake, intake.selection.subset, subjects, drawing)
    cases = subjects.included & subjects.case
    if intake.sampling.subcohort is None or len(np.unique(subjects.member[cases])) < 2:
        return
    quiet, measured_rows = (
        reading.quiet(),
        subjects.last_rows(subjects.followed & subjects.measured),
    )
    for key, names in _columns_by_key(intake, wanted).items():
        for name in filter(reading.has, names):
            codes = _codes(quiet.variable(name, subjects.last_rows(cases)))
            suspect = _tells(codes, subjects.member[cases])
            if suspect and _is_the_flag(quiet.variable(name, measured_rows), subjects):
                reading.findings.problem(
                    f"'{key}' holds {name!r}, which says who is in the subcohort. Among the "
                    "sampled that tells who is a case, so the results would be wrong. Remove it."
                )
            elif _goes_with_the_draw(codes, cases, subjects, drawing):
                _warn(reading, f"'{key}' holds {name!r}, which")


def _columns_by_key(intake: Intake, wanted: Wanted) -> dict[str, list[str]]:
    columns = before_the_event(intake, wanted)
    columns["formula"] = wanted.modelled  # a scan's markers are measurements, and may be thousands
    by = intake.further.describe.by if intake.further.describe else None
    columns["describe"] = [*wanted.described, *(wanted.grouping_columns(by) if by else ())]
    columns["calibration"] = [*wanted.predictor_columns, *intake.calibration.columns]
    return columns


def _codes(variable: Variable) -> Ints:
    """A number for each distinct value, and −1 for a missing one."""
    if isinstance(variable, Category):
        return variable.codes.astype(np.intp)
    return np.where(is_missing(variable), -1, np.unique(variable, return_inverse=True)[1])


def _tells(codes: Ints, member: Bools) -> bool:
    """Whether the members have one value, and everyone else another."""
    inside, outside = np.unique(codes[member]), np.unique(codes[~member])
    return len(inside) == len(outside) == 1 and inside[0] != outside[0]


def _is_the_flag(values: Variable, subjects: Subjects) -> bool:
    """Whether the values of those who were measured are the subcohort's flag, however coded."""
    return _tells(_codes(values), subjects.member[subjects.followed & subjects.measured])


def _goes_with_the_draw(codes: Ints, cases: Bools, subjects: Subjects, drawing: Drawing) -> bool:
    """Within a sampling stratum, the subcohort's cases are like the other cases.

    `codes` are over the `cases`. Chances that the user gives may differ in any way, and pass.
    """
    strata = drawing.stratum[cases]
    known, levels = (codes >= 0) & (strata.codes >= 0), np.unique(codes[codes >= 0])
    if drawing.own_weights is not None or not 2 <= len(levels) <= _MOST_LEVELS:
        return False
    member = subjects.member[cases][known]
    for level in levels:
        counts = StratumCounts.of(
            strata.codes[known], len(strata.levels), codes[known] == level, member
        )
        if unlike_shares(*astuple(counts)) * len(levels) < _SUSPECT:
            return True
    return False


def _warn(reading: Reading, start: str) -> None:
    reading.findings.warn(
        f"{start} differs between the cases in the subcohort and the other cases, by more than a "
        "random draw gives. If the subcohort was drawn within its levels, list it under 'strata'. "
        "If it records how people came to be measured, as a batch may, it biases the results."
    )


def _check_subset(
    reading: Reading, intake: Intake, text: str, subjects: Subjects, drawing: Drawing
) -> None:
    condition = Condition.read(reading.quiet(), text, "subset")
    holds = subjects.episodes.last(condition.holds)
    cases, member = subjects.followed & subjects.case_as_drawn, subjects.member
    if intake.sampling.subcohort is not None and (cases & ~member).any() and member.any():
        rows = subjects.last_rows(subjects.followed & subjects.measured)
        flags = [name for name, v in condition.variables.items() if _is_the_flag(v[rows], subjects)]
        if_drawn = _supposing(condition, flags, subjects.last_rows(member)[0])
        if_not_drawn = _supposing(condition, flags, subjects.last_rows(cases & ~member)[0])
        if subjects.episodes.last(if_drawn != if_not_drawn)[cases].any():
            raise InputError(_refusal(flags, intake))
        if _goes_with_the_draw(_codes(holds[cases]), cases, subjects, drawing):
            _warn(reading, "Whether people meet 'subset'")
    if read := _design_columns(intake, condition.expression.needed_columns):
        people = subjects.followed & subjects.measured
        left_out, case = holds[people] == 0, cases[people]
        counts = StratumCounts.of(np.zeros(len(case), np.intp), 1, left_out, case)
        if len(np.unique(case[left_out])) == 1 and unlike_shares(*astuple(counts)) < _SURE:
            raise InputError(_refusal(read, intake))


def _supposing(condition: Condition, columns: list[str], row: int) -> Bools:
    """Where the condition would hold, if everyone had this row's values of these columns."""
    rows = np.full(len(condition.holds), row)
    variables = condition.variables | {name: condition.variables[name][rows] for name in columns}
    value = evaluate(condition.expression, variables, {}, Findings())
    return np.asarray((value.as_numbers() if isinstance(value, Category) else value) == 1)


def _design_columns(intake: Intake, columns: list[str]) -> list[str]:
    """Those among `columns` that hold the weights, or say who was `sampled`."""
    sampling = intake.sampling
    design = [] if sampling.weights_column is None else [sampling.weights_column]
    if "sampled" in sampling.conditions:
        design += parse_condition(sampling.conditions["sampled"], "sampled").needed_columns
    outcome = rekeyed({intake.outcome.status: None}, columns)
    return [name for name in rekeyed(dict.fromkeys(design), columns) if name not in outcome]


def _refusal(columns: list[str], intake: Intake) -> str:
    sampling = intake.sampling
    start = (
        f"'subset' reads {quoted(columns)}, and so chooses people by how they were sampled. The "
        "weights cannot allow for that, and the results would be wrong."
    )
    if sampling.subcohort is None:
        return f"{start} To analyse a smaller sample, say under 'sampled' who is in it."
    if not sampling.strata:
        return (
            f"{start} The subcohort alone is a cohort of its own. To analyse it, keep 'subset', "
            "and remove 'subcohort' with any 'cohort_size', 'sampling_fraction', 'weights' and "
            "'calibration'."
        )
    sizes = (
        " with the sizes of each stratum's cases and non-cases," if sampling.states_sizes else ""
    )
    return (
        f"{start} To analyse the subcohort alone, write 'sampled: {sampling.subcohort}'{sizes} in "
        "place of 'subcohort' and of this condition."
    )
