"""A nested sample's chances, from how the config says that its controls were drawn."""

from typing import NamedTuple

import numpy as np

from casecohort_lib.config.keys import Nested
from casecohort_lib.data import values
from casecohort_lib.errors import InputError, counted, quoted
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.chance import is_far
from casecohort_lib.stats.designs.nested import nested_design
from casecohort_lib.stats.designs.pools import Matching
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.risk_sets import FollowUp
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.nested import draws_table
from casecohort_lib.study.tables import Table


class Chances(NamedTuple):
    """A nested sample's weights. `w2` and `place` have a value for each of the file's people."""

    w2: Floats
    place: Ints  # among the people of `draws`
    draws: Table


def read_nested(reading: Reading, nested: Nested, subjects: Subjects) -> Chances | None:
    """Work out each sampled person's weight from the matching that `nested` states.

    Also checks that the sample could have come from that matching. Returns None if the columns have
    problems.
    """
    findings = reading.findings
    people = np.flatnonzero(subjects.followed)
    last = subjects.last_rows(subjects.followed)
    index_case = subjects.certain[people]
    measured = subjects.measured[people]
    if not reading.has(*nested.match, *nested.within) or findings.problems:
        return None
    if measured.all():
        findings.problem(
            "'nested' needs a row for everyone in the cohort, to count each case's pool, but "
            f"everyone in {reading.sheet.file} is a case or 'sampled'. Use the cohort's file; with "
            "the matched sets alone, use 'estimator: conditional'."
        )
    if nested.cases is None and (unmarked := int((index_case & ~subjects.member[people]).sum())):
        findings.warn(
            f"'nested': {unmarked:,} of {counted(int(index_case.sum()), 'case')} are not "
            "'sampled'. They are taken to be measured, and to have had controls drawn for them. "
            "If the controls were drawn for another outcome, give its cases as 'nested.cases'."
        )
    cell = reading.strata("nested.match", nested.match, last)
    advice = "It is listed under 'nested.within', so everyone in the cohort needs it."
    if dated := [name for name in nested.within if values.kind(reading.column(name)) == "date"]:
        raise InputError(
            f"'nested.within': {quoted(dated)} holds dates. Give it as a number, such as years or "
            "days since a fixed date, with the caliper in that unit."
        )
    calipers = [reading.convert(name, values.numbers, True, advice, last) for name in nested.within]
    controls = _controls(reading, nested.controls, last, index_case)
    if findings.problems:
        return None
    rows = np.flatnonzero(subjects.given.followed)
    person = subjects.episodes.person
    times = subjects.given.take(rows)
    matching = Matching(
        follow_up=FollowUp(times.exit, np.zeros(len(rows), dtype=bool), times.entry),
        index_case=index_case,
        controls=controls,
        cell=cell.codes.astype(np.intp),
        calipers=np.array(calipers).reshape(-1, len(people)).T,
        widths=np.array(list(nested.within.values())),
        episodes=Episodes.ending(None if person is None else np.diff(person[rows], append=-1) != 0),
    )
    sample = np.flatnonzero(measured)
    found = nested_design(matching, measured, sample)
    w2 = found.design.w2
    if (stray := found.unpooled & measured).any():
        column = reading.column(next(iter(reading.sheet.columns)))
        findings.problem(
            f"'nested': {counted(int(stray.sum()), 'sampled person', 'sampled people')} "
            f"({column.rows(last[stray])} of {column.file}) could have been drawn for no case, so "
            "the matching is not as stated. Check 'nested.match' and 'nested.within', that 'time' "
            "and 'entry' give the scale on which controls were drawn, and that 'nested.cases' "
            "holds every case for whom they were."
        )
    elif is_far(w2.sum(), pooled := int((~found.unpooled).sum()), float(w2 @ (w2 - 1))):
        report = findings.warn if 2 / 3 < w2.sum() / pooled < 3 / 2 else findings.problem
        report(
            f"'nested': the weights stand for {w2.sum():,.0f} people, far from the {pooled:,} who "
            "are cases or could have been drawn. Check 'nested.controls', the matching and "
            "'sampled'."
        )
    pooled_people = ~index_case & ~found.unpooled
    outside = pooled_people & ~subjects.in_subset[people]
    if (
        not measured[outside].any()
        and measured[pooled_people].sum() * outside.sum() > 10 * pooled_people.sum()
    ):
        findings.problem(
            f"'nested': none of the {int(outside.sum()):,} people outside 'subset' was drawn as a "
            "control, but the pools count them. If they could not be drawn, remove them from the "
            "file, or add a column that marks them to 'nested.match'."
        )
    if unpooled := int((found.unpooled & subjects.included[people]).sum()):
        findings.warn(
            f"'nested': nobody represents those who stand in no case's pool, {unpooled:,} of "
            f"{int(subjects.included.sum()):,} people. If they are many, and not just those who "
            "left before the first case, risks are too high.",
            kind="no_pool",
        )
    weights = np.full(len(subjects.followed), np.nan)
    place = np.full(len(subjects.followed), -1)
    weights[people[sample]] = w2
    place[people[sample]] = np.arange(len(sample))
    draws = draws_table(matching.take(sample), found.pool_sizes, len(people))
    return Chances(w2=weights, place=place, draws=draws)


def _controls(reading: Reading, stated: int | str, rows: Ints, index_case: Bools) -> Floats:
    """How many controls were drawn for each case: the `stated` number, or the column so named."""
    if isinstance(stated, int) or not reading.has(stated):
        return np.full(len(rows), float(stated) if isinstance(stated, int) else np.nan)
    advice = "Each case needs the number of controls that were drawn for it."
    controls = reading.convert(stated, values.numbers, index_case, advice, rows)
    if (bad := index_case & ((controls < 0) | (controls % 1 > 0))).any():
        column = reading.column(stated, rows)
        reading.findings.problem(f"{column.where} is no count in {column.rows(bad)}. {advice}")
    return controls
