"""validate: from the user's data to the typed cohort, or to a list of all that is wrong with it."""

from dataclasses import replace
from functools import partial

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, counted, data_names
from casecohort_lib.formula.model import PERIOD
from casecohort_lib.study.cohort import EXPOSURE
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.intake.arrangement import arrange
from casecohort_lib.study.intake.assembly import Assembled, assemble
from casecohort_lib.study.intake.columns import ColumnsToRead
from casecohort_lib.study.intake.drawing import read_drawing
from casecohort_lib.study.intake.drawn import check_reading_the_draw
from casecohort_lib.study.intake.layout import Layout, cohort_part, count_undecided, flow_table
from casecohort_lib.study.intake.reading import Opener, Reading, spread
from casecohort_lib.study.intake.replaced import (
    count_below_limit,
    count_missing_codes,
    count_spreadsheet_errors,
    missing_codes,
    warn_of_absent_rows,
)
from casecohort_lib.study.intake.scan_columns import marker_tables
from casecohort_lib.study.intake.slips import (
    check_outcome_in_terms,
    check_repeated_people,
    check_stacked_copies,
    check_subset_on_time,
    check_unnumbered_copies,
)
from casecohort_lib.study.intake.subjects import Subjects, read_subjects
from casecohort_lib.study.intake.wanted import (
    before_the_event,
    columns_of_people,
    design_columns,
)
from casecohort_lib.study.privacy import PrivateNames, small_levels
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.tables import Table


def validate(data: Opener, findings: Findings, intake: Intake) -> dict[str, Table]:
    """The tables `cohort` and `flow`, and any `draws` and batches of markers."""
    tables = inspect(data, intake, findings)
    findings.raise_problems()
    return tables


def inspect(data: Opener, intake: Intake, findings: Findings) -> dict[str, Table]:
    """The tables as far as they can be made: sound only if `findings` gets no problem."""
    columns = ColumnsToRead.of(intake, data.names(), findings)
    wanted, markers = columns.wanted, columns.wanted.markers
    arranged = arrange(_open(data, intake, columns, findings), intake, columns.fixed)
    by_row = arranged.reading
    arranged = arranged.describing_people(*columns_of_people(intake, wanted, findings))
    reading = arranged.reading
    for key, names in design_columns(intake).items():
        arranged.check_constant(names, key)
    subjects = read_subjects(by_row, reading, intake, arranged.episodes)
    identifiers = [*design_columns(intake)["id"], *columns.identifiers]
    blanked = count_missing_codes(by_row, intake, subjects, identifiers)
    warn_of_absent_rows(by_row, intake, subjects)
    check_repeated_people(reading, columns.identifiers, subjects)
    check_subset_on_time(reading, intake, subjects)
    if not findings.problems and not (
        len(subjects.rows) > 1 and subjects.case[subjects.included].any()
    ):
        findings.problem(
            f"{reading.sheet.file}: there is no case (column {intake.outcome.status!r}), or a "
            "single person, to analyse. Check 'status', 'event', and any 'subset' or 'follow_up'."
        )
    drawing = read_drawing(reading, intake, subjects)
    group = _groups(reading, intake, subjects, drawing.sample_only)
    check_reading_the_draw(reading, intake, wanted, subjects, drawing)
    check_unnumbered_copies(reading, intake, subjects)
    found = assemble(arranged, wanted, intake, subjects, drawing, group)
    if findings.problems:
        return {"cohort": cohort_part(found.columns, found.about, None)}

    first = found.in_file[found.in_file < reading.sheet.length]
    of_rows = None if group is None else subjects.episodes.spread(group)[first]
    layout = Layout.of(of_rows, arranged.copies, len(first))
    _check_scheme(intake, found, of_rows, findings)
    private = _private(reading, intake, found, of_rows, len(first))
    of_markers: dict[str, Table] = {}
    beyond_sample = set(found.beyond_sample)
    if wanted.scanning:
        everyone = intake.calibration.method is not None and not wanted.is_imputed(EXPOSURE)
        read = None if everyone else found.in_sample
        if everyone:
            beyond_sample.update(markers)
        of_markers, small = marker_tables(
            arranged.stacked, markers, found.in_file, read, layout, intake.scan.batches
        )
        private = PrivateNames(strata=private.strata, levels=private.levels | small)
    about = FlowAbout(
        private=private,
        labels={name: each.label for name, each in reading.sheet.columns.items() if each.label},
        status_labels=_status_labels(reading, intake),
        imputed_copies=len(arranged.copies),
        model=found.about.model,
        causes=found.about.causes,
        groupings=found.about.groupings,
        further_losses=found.lacking(wanted.further_columns(intake)),
        blanked=blanked,
        missing_codes=missing_codes(reading, [*wanted.modelled, *intake.terms.baseline_strata]),
        below_limit=count_below_limit(by_row, subjects, beyond_sample),
        spreadsheet_errors=count_spreadsheet_errors(by_row, identifiers),
        undecided=count_undecided(subjects),
    )
    tables = {
        "cohort": layout.table(partial(cohort_part, found.columns, found.about)),
        "flow": flow_table(intake, subjects, found.complete, about),
    }
    origin = found.in_file if arranged.positions is None else arranged.positions[found.in_file]
    tables["cohort"].origin = layout.table(
        lambda at: Table({"row": origin if at is None else origin[at]})
    )
    if drawing.pools is not None:
        tables["draws"] = drawing.pools
    return tables | of_markers


def _open(data: Opener, intake: Intake, columns: ColumnsToRead, findings: Findings) -> Reading:
    """Read the columns, and check what their names alone show."""
    reading = Reading(data.sheet(columns.names, findings), intake.terms.categorical, findings)
    reading.check_declared(list(intake.terms.categorical))
    check_stacked_copies(reading, columns.copies, intake.outcome)
    check_outcome_in_terms(reading, intake, before_the_event(intake, columns.wanted))
    return reading


def _status_labels(reading: Reading, intake: Intake) -> dict[str, dict[str, str]]:
    """The file's value labels for the columns that say how follow-up ended."""
    names = [intake.outcome.status, *(cause.status for cause in intake.further.competing.values())]
    columns = {name: reading.column(name) for name in names if name is not None}
    return {name: dict(each.code_labels) for name, each in columns.items() if each.code_labels}


def _groups(
    reading: Reading, intake: Intake, subjects: Subjects, sample_only: bool
) -> Category | None:
    """The group of `by` of each of the file's people."""
    if intake.selection.by is None:
        return None
    included, sampling = subjects.included, intake.sampling
    group = reading.strata("by", [intake.selection.by], subjects.last_rows(included))
    taken_for_cohort = not (sampling.states_sizes or sample_only)
    if sampling.is_sampled and taken_for_cohort and not reading.findings.problems:
        # One centre may have sent its sample alone, while the others sent their cohorts.
        others, unsampled = ~subjects.case[included], ~subjects.measured[included]
        if (whole := (group[others].counts() > 0) & (group[unsampled].counts() == 0)).any():
            reading.findings.warn(
                "'by': in ",
                data_names(chosen(group.levels, whole)),
                " every non-case is in the subcohort, so all weights there are 1. If the file "
                "holds only the sample of such a group, list 'by' among the 'strata' and give "
                "'cohort_size'.",
            )
    return spread(group, np.flatnonzero(included), len(included))


def _check_scheme(
    intake: Intake, found: Assembled, group: Category | None, findings: Findings
) -> None:
    about = found.about
    if about.cohort_fits and (about.sample_only or "domain" in found.columns):
        findings.problem(
            f"'competing.{about.cohort_fits[0]}' has 'fit: cohort', which needs a row for everyone "
            "in the cohort, and a 'subset' that is known for them. Remove 'fit'."
        )
    if about.scheme == "sets" and group is not None:
        sets = found.columns["baseline_stratum"][np.arange(len(group))]
        first = np.zeros(len(sets.levels), dtype=np.intp)
        first[sets.codes] = group.codes
        if split := len(np.unique(sets.codes[first[sets.codes] != group.codes])):
            findings.warn(
                f"'by' parts the members of {counted(split, 'matched set')}. Each part counts as "
                "a set of its own."
            )


def _private(
    reading: Reading, intake: Intake, found: Assembled, group: Category | None, size: int
) -> PrivateNames:
    """The names of small groups. People are counted by their last rows in the first copy."""
    columns = found.columns
    last = np.flatnonzero(columns["last"][:size]) if "last" in columns else np.arange(size)
    stated = {level for levels in reading.declared.values() for level in levels or ()}
    stated |= {"all", "cases", "non-cases", *(intake.sampling.cohort_size or ())}
    strata = [columns.get(name) for name in ("stratum", "baseline_stratum", "missing_stratum")]
    levels: dict[str, list[str]] = {}
    for stored, each in columns.items():
        is_users = ":" in stored and stored != f"x:{PERIOD}"
        if is_users and isinstance(each, Category) and (small := small_levels(each[last], stated)):
            name = stored.partition(":")[2]
            levels[name] = list(dict.fromkeys([*levels.get(name, ()), *small]))
    for factor in found.about.coded_factors:
        (name,) = factor.expression.columns
        for stored in filter(columns.__contains__, (f"x:{name}", f"described:{name}")):
            coded = replace(factor, levels=None).value({name: columns[stored][last]})
            if isinstance(coded, Category) and (small := small_levels(coded, stated)):
                small = list(dict.fromkeys([*levels.get(name, ()), *small]))
                levels[name] = levels[factor.expression.name()] = small
    for name, factor in found.about.groupings.items():
        if factor.expression.functions in ([], ["C"]) and factor.expression.columns[0] in levels:
            levels[name] = levels[factor.expression.columns[0]]
    small = [n for each in (*strata, group) if each for n in small_levels(each[last], stated)]
    return PrivateNames(strata=list(dict.fromkeys(small)), levels=levels)
