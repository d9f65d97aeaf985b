"""Who is in the analysis: follow-up, case status, sample membership and exclusions."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.values.variables import is_missing, rekeyed
from casecohort_lib.errors import Findings, InputError, counted, quoted
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.intake.arrangement import TWO_ROWS
from casecohort_lib.study.intake.conditions import Condition, parse_condition
from casecohort_lib.study.intake.placeholders import has_placeholder
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.intake.times import Times, read_times

# A column is the sample's own if the unsampled lack it more often than the sampled, by this much.
_SAMPLES_OWN = 0.25
_BY_CHANCE = 1e-3


@dataclass(frozen=True)
class Subjects:
    """Each person's follow-up, case status and place in the sample.

    `given` and `times` have a value for each of the file's rows, and the other arrays for each of
    its people.
    """

    episodes: Episodes
    given: Times
    times: Times  # inside the window of `follow_up`
    case_in_file: Bools
    case_as_drawn: Bools  # over all of follow-up
    case: Bools
    member: Bools  # came up in the draw
    certain: Bools  # measured whatever the draw
    followed: Bools  # exit is not the same as entry
    in_subset: Bools
    in_window: Bools
    domain: Floats | None = None  # 1, 0 or NaN, in place of a subset that needs the sample's data
    competing: dict[str, Bools] = field(default_factory=dict)

    @cached_property
    def included(self) -> Bools:
        """Marks the people who are in the subset and have follow-up inside the window."""
        return self.in_window & self.in_subset

    @cached_property
    def measured(self) -> Bools:
        """Marks the sample (phase two): those who were drawn, and those measured for certain."""
        return self.member | self.certain

    @cached_property
    def rows(self) -> Ints:
        """The positions of the file's rows that are analysed."""
        return np.flatnonzero(self.times.followed & self.episodes.spread(self.included))

    def last_rows(self, people: Bools) -> Ints:
        """The position of the last row of each marked person, where their own values are read."""
        return self.episodes.last(np.arange(len(self.times.exit)))[people]


def read_subjects(
    by_row: Reading, reading: Reading, intake: Intake, episodes: Episodes
) -> Subjects:
    """Read follow-up, events and sampling, and work out who is in the analysis.

    `by_row` has each row's own times and status. In `reading`, all of a person's rows have the
    person's.
    """
    findings = reading.findings
    sampling = intake.sampling
    inside = np.ones(reading.sheet.length, dtype=bool)
    domain = None
    if (subset := intake.selection.subset) is not None:
        with findings.collecting():
            inside, domain = _subset(reading, intake, subset, episodes)
    # Where the weights come from beyond the subset, the rows outside it still count.
    everyone = sampling.states_sizes or sampling.nested is not None
    given = Times(*read_times(by_row, intake.outcome, inside | (sampling.nested is not None)))
    followed = given.followed
    needed = followed if everyone else inside
    ends = _last_rows(episodes)
    event = _events(by_row, intake.outcome.status, intake.outcome.event, needed, ends)
    competing = {
        name: _events(by_row, cause.status or intake.outcome.status, cause.event, inside, ends)
        for name, cause in intake.further.competing.items()
    }
    _check_one_cause(by_row, intake, {"": event, **competing}, inside)
    if episodes.person is not None:
        ended = np.any([event, *competing.values()], axis=0)
        _check_episodes(by_row, intake, given, ended, episodes.person, followed & inside)
    if (idle := ~followed & inside).any():
        of_size = " 'cohort_size' is taken not to count them." if sampling.cohort_size else ""
        findings.warn(
            f"Left out: {counted(int(idle.sum()), 'row')} with no follow-up (exit equals entry), "
            f"among them {counted(int((idle & event).sum()), 'case')}.{of_size}"
        )

    window = intake.outcome.follow_up
    times = given if window is None else given.within(window, episodes)
    if window and window[1] is not None and np.all(times.ends_as_given | ~followed):
        findings.warn(
            f"'follow_up' counts time since entry, and nobody is followed for longer than "
            f"{window[1]:g}, so its horizon censors nobody."
        )
    event_counts = followed if window is None else times.followed & times.ends_as_given
    as_drawn = episodes.any(event & followed)
    case = as_drawn if window is None else episodes.any(event & event_counts)
    # A weights column need not say what a case would have weighed as a non-case.
    sure = as_drawn if sampling.weights_column or sampling.nested else case
    member, certain = _membership(reading, intake, episodes, sure, needed)
    if window is not None and sampling.subcohort and drawn_cases_are_unknown(member, as_drawn):
        certain = certain | as_drawn
    return Subjects(
        episodes=episodes,
        given=given,
        times=times,
        case_in_file=episodes.any(event),
        case_as_drawn=as_drawn,
        case=case,
        member=member,
        certain=certain,
        followed=episodes.any(followed),
        in_subset=episodes.last(inside),
        in_window=episodes.any(followed if window is None else followed & times.followed),
        domain=None if domain is None else episodes.last(domain),
        competing={name: episodes.any(flags & event_counts) for name, flags in competing.items()},
    )


def drawn_cases_are_unknown(member: Bools, case: Bools) -> bool:
    """Whether the subcohort's flag marks all cases or none, and so cannot say which were drawn."""
    if member.all():  # everyone was measured, or the file holds the sample alone
        return True
    share = member[~case].mean()
    flagged = int(member[case].sum())
    return bool(abs(flagged - share * case.sum()) > 3 and flagged in (0, case.sum()))


def _last_rows(episodes: Episodes) -> Bools | bool:
    """Marks the row on which each person's follow-up ends."""
    return True if episodes.person is None else np.diff(episodes.person, append=-1) != 0


def _events(
    reading: Reading,
    name: str,
    event: list[str] | None,
    needed: Bools | bool,
    ends: Bools | bool = True,
) -> Bools:
    """Marks the rows that end in one of the values `event` of the column `name`.

    Only a row that `ends` a person's follow-up needs a status: Stata's stsplit empties the others'.
    """
    if not reading.has(name):
        return np.zeros(reading.sheet.length, dtype=bool)
    advice = "Everyone needs a status: fill it in, or remove the rows."
    status = reading.convert(
        name, lambda column, own: values.events(column, event, own), needed & ends, advice
    )
    if empty := int((np.isnan(status) & needed & np.logical_not(ends)).sum()):
        reading.findings.warn(
            f"{reading.column(name).where} is empty in {counted(empty, 'row')} before a person's "
            "last. Follow-up goes on after them, so they count as having no event."
        )
    return np.asarray(status == 1)


def _membership(
    reading: Reading, intake: Intake, episodes: Episodes, case: Bools, needed: Bools | bool
) -> tuple[Bools, Bools]:
    """Who came up in the draw, and who was measured for certain."""
    sampling = intake.sampling
    nobody = np.zeros(len(case), dtype=bool)

    def meets(key: str) -> Bools:
        text = sampling.conditions[key]
        with reading.findings.collecting():
            if reading.has(*parse_condition(text, key).columns):
                condition = Condition.read(reading, text, key)
                # It may hold on any row of a person, and must be decided on their last.
                still_open = ~episodes.spread(episodes.any(condition.holds == 1))
                ends = _last_rows(episodes)
                return episodes.any(condition.decided(reading, needed & ends & still_open))
        return nobody

    if sampling.sampled is not None:
        member = meets("sampled") if "sampled" in sampling.conditions else ~nobody
        if sampling.nested is None:
            return member, nobody
        certain = meets("nested.cases") if sampling.nested.cases else case
        return member, certain
    if sampling.subcohort is None or not reading.has(sampling.subcohort):
        return ~nobody, case
    advice = "Write 0 for those who are not in the subcohort."
    member = episodes.last(reading.convert(sampling.subcohort, values.flags, needed, advice) == 1)
    certain = case | meets("also_sampled") if sampling.also_sampled else case
    return member, certain


def _subset(
    reading: Reading, intake: Intake, text: str, episodes: Episodes
) -> tuple[Bools, Floats | None]:
    """Which rows `subset` keeps, and its domain if only the sample has its columns.

    With a domain all rows are kept, and each has 1 (inside), 0 (outside) or NaN (not known).
    """
    everyone = np.ones(reading.sheet.length, dtype=bool)
    if not reading.has(*parse_condition(text, "subset").columns):
        return everyone, None
    condition = Condition.read(reading, text, "subset")
    holds = np.nan_to_num(condition.holds, nan=-1)
    if (changes := holds != episodes.spread(episodes.last(holds))).any():
        column = reading.column(next(iter(condition.variables)))
        raise InputError(
            f"'subset' holds for some rows of a person and not for others ({column.where}, "
            f"{column.rows(changes)}). It chooses people: use a column with one value for each."
        )
    own = _known_for_sample_alone(reading.quiet(), intake, condition, episodes)
    if not own:
        return condition.decided(reading), None
    asked = [
        name
        for name in own
        if name in condition.expression.asks_if_missing and not _is_covariate(intake, name)
    ]
    if asked:
        of_gaps = (
            f"Sampled people without {quoted(asked)} are kept or left out as is_missing says. If "
            "those are lost specimens, that biases the results: take is_missing out, and they "
            "count as lost."
        )
    else:
        of_gaps = "Sampled people without a value count as lost."
    reading.findings.warn(
        f"'subset' reads {quoted(own)}, which only the sample has, so it is analysed as a domain: "
        "the weights are those of the whole sample, and the baseline hazard counts the weighted "
        f"events of the subset. {of_gaps}",
        kind="domain",
    )
    gaps = [is_missing(condition.variables[name]) for name in own if name not in asked]
    return everyone, np.where(np.any(gaps, axis=0), np.nan, condition.holds)


def _is_covariate(intake: Intake, name: str) -> bool:
    with Findings().collecting():
        return bool(rekeyed({name: None}, parse_formula(intake.terms.formula, "formula").columns))
    return False


def _known_for_sample_alone(
    reading: Reading, intake: Intake, condition: Condition, episodes: Episodes
) -> list[str]:
    """The condition's columns that are known for the sample alone.

    Everyone else has a blank there, or one code, such as 0 or 'not done'.
    """
    if not intake.sampling.is_sampled:
        return []
    case = episodes.any(_events(reading, intake.outcome.status, intake.outcome.event, needed=False))
    member, certain = _membership(reading, intake, episodes, case, needed=False)
    drawn = member & ~case & ~certain
    others = ~(member | certain | case)
    own = []
    for name, variable in condition.variables.items():
        last = episodes.last(variable)
        gaps = is_missing(last)
        if gaps[drawn].all():  # what cases alone have is no assay
            continue
        if not others.any():  # a file of the sample alone
            found = gaps.any() and (
                name not in condition.expression.asks_if_missing or _is_covariate(intake, name)
            )
        elif gaps[others].mean() - gaps[drawn].mean() > _SAMPLES_OWN:
            found = True
        else:
            rows = episodes.last(np.arange(len(variable)))
            strata = reading.strata("", intake.sampling.strata, rows)
            found = has_placeholder(last, drawn, others, strata, _BY_CHANCE)
        if found:
            own.append(name)
    return own


def _check_one_cause(
    reading: Reading, intake: Intake, events: dict[str, Bools], inside: Bools
) -> None:
    """Note a problem if a row ends in two events. The outcome stands in `events` under ""."""
    if len(events) < 2 or not reading.has(intake.outcome.status):
        return
    if (twice := (np.sum(list(events.values()), axis=0) > 1) & inside).any():
        both = [name or "the outcome" for name, flags in events.items() if flags[twice].any()]
        reading.findings.problem(
            f"'competing': {counted(int(twice.sum()), 'row')} "
            f"({reading.column(intake.outcome.status).rows(twice)}) end in more than one of "
            f"{quoted(both)}. Only the first event counts: give each cause its own 'event' values "
            "in a column that says how follow-up ended."
        )


def _check_episodes(
    reading: Reading, intake: Intake, times: Times, ends: Bools, person: Ints, used: Bools
) -> None:
    """Note a problem if a person's `used` rows overlap, or go on after an event (`ends`)."""
    rows = np.flatnonzero(used)
    continued = person[rows[:-1]] == person[rows[1:]]
    before = rows[:-1][continued]
    after = rows[1:][continued]
    column = reading.column(intake.outcome.status)
    if (overlap := just_after(times.start[after]) < times.exit[before]).any():
        reading.findings.problem(
            f"{reading.sheet.file}: {counted(int(overlap.sum()), 'row')} "
            f"({column.rows(after[overlap])}) start before another row of the same person ends. "
            f"Episodes may leave gaps, but not overlap. {TWO_ROWS} For stacked imputed copies, set "
            "'imputations'."
        )
    if (early := ends[before]).any():
        reading.findings.problem(
            f"{column.where} has an event before the person's last row in "
            f"{counted(int(early.sum()), 'row')} ({column.rows(before[early])}). Follow-up ends at "
            "the first event: mark it on that row alone, and remove any later rows."
        )
