"""Finds subsets, groups and terms that depend on who was sampled.

The weights assume that a person's values would be the same whether or not they were drawn. Among
the sampled, a column that tells who was drawn also tells who is a case.
"""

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
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.study.cohort import EXPOSURE
from casecohort_lib.study.intake.conditions import Condition, parse_condition
from casecohort_lib.study.intake.drawing import Drawing
from casecohort_lib.study.intake.placeholders import has_placeholder
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.intake.wanted import Wanted, before_the_event

_P_TO_WARN = 1e-4
_P_TO_REFUSE = 1e-6
_MOST_LEVELS = 50
_NEARLY_CERTAIN = 1.5  # a weight
_GLANCE = 100  # people
_MARKERS_TRIED = 10


def check_reading_the_draw(
    reading: Reading, intake: Intake, wanted: Wanted, subjects: Subjects, drawing: Drawing
) -> None:
    """Check that no subset, group or term depends on who was drawn into the sample.

    One that surely does is a problem. One that goes with the draw more than chance allows gets a
    warning.
    """
    if not intake.sampling.is_sampled or reading.findings.problems:
        return
    if intake.selection.subset is not None:
        _check_subset(reading, intake, intake.selection.subset, subjects, drawing)
    _check_known_for_everyone(reading, intake, wanted, subjects, drawing)
    cases = subjects.included & subjects.case
    if intake.sampling.subcohort is None or len(np.unique(subjects.member[cases])) < 2:
        return
    quiet = reading.quiet()
    measured_rows = subjects.last_rows(subjects.followed & subjects.measured)
    for key, names in _columns_by_key(intake, wanted).items():
        for name in filter(reading.has, names):
            codes = _codes(quiet.variable(name, subjects.last_rows(cases)))
            suspect = _marks_members(codes, subjects.member[cases])
            if suspect and _is_the_flag(quiet.variable(name, measured_rows), subjects):
                reading.findings.problem(
                    f"'{key}' holds {name!r}, which says who is in the subcohort. Among the "
                    "sampled that tells who is a case, so the results would be wrong. Remove it."
                )
            elif _goes_with_the_draw(codes, cases, subjects, drawing):
                _warn_of_link_to_draw(reading, f"'{key}' holds {name!r}, which")


def _check_known_for_everyone(
    reading: Reading, intake: Intake, wanted: Wanted, subjects: Subjects, drawing: Drawing
) -> None:
    """Note a problem if a column that everyone needs holds a mere code for the unsampled."""
    non_cases = subjects.included & ~subjects.case_as_drawn & ~subjects.certain
    drawn = non_cases & subjects.member
    others = non_cases & ~subjects.member
    if drawing.own_weights is not None:  # a kind of person that was sampled whole has no others
        drawn &= drawing.own_weights >= _NEARLY_CERTAIN
    if not drawn.any() or not others.any():
        return
    among = drawn | others
    # Most columns show at once that they vary among the others, which spares reading them whole.
    some_others = subjects.last_rows(others)[:_GLANCE]
    for name, (key, advice) in _read_for_everyone(intake, wanted).items():
        quiet = reading.quiet()
        if not reading.has(name) or len(np.unique(_codes(quiet.variable(name, some_others)))) > 1:
            continue
        values = quiet.variable(name, subjects.last_rows(among))
        if is_missing(values)[others[among]].all():  # an empty column has its own problem
            continue
        if name in intake.calibration.columns and _marks_members(_codes(values), drawn[among]):
            continue  # no weights can match its total, which raking reports
        strata = drawing.stratum[among]
        if has_placeholder(values, drawn[among], others[among], strata, _P_TO_REFUSE):
            reading.findings.problem(
                f"{reading.column(name).where} has one value for all who were not sampled, and "
                f"others in the sample, so that value most likely means 'not measured'. But "
                f"'{key}' needs it for the whole cohort, and the results would be wrong. {advice}"
            )


def _read_for_everyone(intake: Intake, wanted: Wanted) -> dict[str, tuple[str, str]]:
    """The columns that are read for the whole cohort.

    Each comes with the key that needs it, and the advice to give if only the sample has it.
    """
    found: dict[str, tuple[str, str]] = {}
    if (by := intake.selection.by) and not (intake.sampling.states_sizes or intake.sampling.nested):
        found[by] = "by", "Give each of its groups an analysis with a 'subset' instead."
    for name, cause in intake.further.competing.items():
        if cause.fit == "cohort":
            columns = wanted.causes.get(name, wanted.formula).columns
            found |= dict.fromkeys(columns, (f"competing.{name}.fit", "Remove 'fit'."))
    if intake.calibration.method is not None:
        covariates = [name for name in wanted.covariates if not wanted.is_imputed(name)]
        found |= dict.fromkeys(covariates, ("calibration", "List it under 'calibration.impute'."))
        markers = [] if wanted.is_imputed(EXPOSURE) else wanted.markers[:_MARKERS_TRIED]
        advice = f"List {EXPOSURE!r} under 'calibration.impute'."
        found |= dict.fromkeys(markers, ("calibration", advice))
        advice = (
            "Move it from 'baseline_strata' to 'formula', and list it under 'calibration.impute'."
        )
        found |= dict.fromkeys(intake.terms.baseline_strata, ("calibration", advice))
    own = [*wanted.predictor_columns, *wanted.predictions.values(), *intake.calibration.columns]
    return found | dict.fromkeys(own, ("calibration", "Use a column that everyone has instead."))


def _columns_by_key(intake: Intake, wanted: Wanted) -> dict[str, list[str]]:
    """For each key of the config, the columns under it that must not depend on the draw."""
    columns = before_the_event(intake, wanted)
    del columns["scan"]  # markers are measurements, and may be thousands
    by = intake.further.describe.by if intake.further.describe else None
    columns["describe"] = [*wanted.described, *(wanted.grouping_columns(by) if by else ())]
    columns["calibration"] = [*wanted.predictor_columns, *intake.calibration.columns]
    return columns


def _codes(variable: Variable) -> Ints:
    """A number for each distinct value, and −1 for a missing one."""
    if isinstance(variable, Category):
        return variable.codes.astype(np.intp)
    return np.where(is_missing(variable), -1, np.unique(variable, return_inverse=True)[1])


def _marks_members(codes: Ints, member: Bools) -> bool:
    """Whether the members have one value, and everyone else another."""
    inside = np.unique(codes[member])
    outside = np.unique(codes[~member])
    return len(inside) == len(outside) == 1 and inside[0] != outside[0]


def _is_the_flag(values: Variable, subjects: Subjects) -> bool:
    """Whether the values of those who were measured are the subcohort's flag, however coded."""
    return _marks_members(_codes(values), subjects.member[subjects.followed & subjects.measured])


def _goes_with_the_draw(codes: Ints, cases: Bools, subjects: Subjects, drawing: Drawing) -> bool:
    """Whether the cases in the subcohort differ from the other cases by more than chance.

    `codes` has a value for each of the `cases`, who are compared within sampling strata. With the
    user's own weights the chances may differ in any way, so the answer is no.
    """
    strata = drawing.stratum[cases]
    known = (codes >= 0) & (strata.codes >= 0)
    levels = np.unique(codes[codes >= 0])
    if drawing.own_weights is not None or not 2 <= len(levels) <= _MOST_LEVELS:
        return False
    member = subjects.member[cases][known]
    for level in levels:
        counts = StratumCounts.of(
            strata.codes[known], len(strata.levels), codes[known] == level, member
        )
        if counts.p_value * len(levels) < _P_TO_WARN:
            return True
    return False


def _warn_of_link_to_draw(reading: Reading, start: str) -> None:
    reading.findings.warn(
        f"{start} differs between the cases in the subcohort and the other cases, by more than a "
        "random draw gives. If the subcohort was drawn within its levels, list it under 'strata'. "
        "If it records how people came to be measured, as a batch may, it biases the results."
    )


def _check_subset(
    reading: Reading, intake: Intake, text: str, subjects: Subjects, drawing: Drawing
) -> None:
    """Refuse a `subset` that chooses people by how they were sampled, or warn if it seems to."""
    condition = Condition.read(reading.quiet(), text, "subset")
    holds = subjects.episodes.last(condition.holds)
    cases = subjects.followed & subjects.case_as_drawn
    member = subjects.member
    if intake.sampling.subcohort is not None and (cases & ~member).any() and member.any():
        rows = subjects.last_rows(subjects.followed & subjects.measured)
        flags = [name for name, v in condition.variables.items() if _is_the_flag(v[rows], subjects)]
        if_drawn = _supposing(condition, flags, subjects.last_rows(member)[0])
        if_not_drawn = _supposing(condition, flags, subjects.last_rows(cases & ~member)[0])
        if subjects.episodes.last(if_drawn != if_not_drawn)[cases].any():
            raise InputError(_refusal(flags, intake))
        if _goes_with_the_draw(_codes(holds[cases]), cases, subjects, drawing):
            if not (holds[cases & ~member] == 1).any():
                raise InputError(_refusal(list(condition.variables), intake))
            _warn_of_link_to_draw(reading, "Whether people meet 'subset'")
    if read := _design_columns(intake, condition.expression.needed_columns):
        people = subjects.followed & subjects.measured
        left_out = holds[people] == 0
        case = cases[people]
        counts = StratumCounts.of(np.zeros(len(case), np.intp), 1, left_out, case)
        if len(np.unique(case[left_out])) == 1 and counts.p_value < _P_TO_REFUSE:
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
    """The message for a `subset` whose `columns` say who was sampled, and what to do."""
    sampling = intake.sampling
    start = (
        f"'subset' reads {quoted(columns)}, and so chooses people by how they were sampled. The "
        "weights cannot allow for that, and the results would be wrong."
    )
    if sampling.subcohort is None:
        return f"{start} To analyse a smaller sample, say under 'sampled' who is in it."
    unwanted = "'weights', 'calibration' and 'estimator'"
    if not sampling.strata:
        return (
            f"{start} The subcohort alone is a cohort of its own. To analyse it, keep 'subset', "
            f"and remove 'subcohort' with any 'cohort_size', 'sampling_fraction', {unwanted}."
        )
    advice = (
        f"{start} To analyse the subcohort alone, write 'sampled: {sampling.subcohort}' in place "
        "of 'subcohort', keep in 'subset' only what else it asks for, and remove any "
        f"{unwanted}."
    )
    if sampling.states_sizes or sampling.size_is_optional:
        advice += (
            " If the file holds the sample alone, give 'cohort_size' for each stratum's cases and "
            "non-cases, as in {north/cases: 95, north/non-cases: 1442, ...}."
        )
    return advice
