"""The Methods' sentences on what reading did to the data, and on who was left out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import PurePath

import pandas as pd

from casecohort_lib.errors import counted
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.grids import alike
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.methods.sentence import General, Sentence
from casecohort_lib.report.phrases import capital, joined
from casecohort_lib.study.flow import BelowLimit, Remaining

_BELOW_LIMIT = {
    "half": "half that limit",
    "sqrt2": "that limit divided by √2",
    "limit": "the limit itself",
}
_MOST_COLUMNS = 12  # a scan may read thousands


def preparation(analysis: AnalysisContent) -> Iterator[Sentence]:
    """Joined files, codes for missing values, spreadsheet errors, and values below a limit."""
    source = analysis.settings.source
    if source is None:
        return
    files = (source, *source.join)
    names = [f"‘{PurePath(each.path).name}’" for each in files]
    if source.join:
        yield (
            f"The data in {joined(names[1:])} were linked to the main file by each person's "
            "identifier, and counted as missing for anyone without a row there."
        )
    for name, file in zip(names, files, strict=True):
        start = f"In {name}, " if source.join else ""
        if file.missing_values:
            subject = capital(f"{start}values were treated as missing")
            yield f"{subject} if coded {_codes(file.missing_values)} in any column."
        if file.below_limit:
            subject = capital(f"{start}any value reported as below a limit of detection")
            yield f"{subject} was replaced by {_BELOW_LIMIT[file.below_limit]}."
    yield from _below_limit(analysis)
    yield from _blanked(analysis)
    yield from _spreadsheet_errors(analysis)


def _codes(codes: Iterable[str]) -> str:
    return joined((f"‘{code}’" for code in dict.fromkeys(codes)), "or")


def _blanked(analysis: AnalysisContent) -> Iterator[General]:
    """A sentence to a column, so that analyses which read the same column share it."""
    blanked = analysis.about.blanked
    by_column = alike(blanked, lambda each: each.column)
    subjects = {analysis.words.said(name): own for name, own in by_column.items()}
    if len(by_column) > _MOST_COLUMNS or len(subjects) < len(by_column):
        subjects = {f"{len(by_column):,} variables": blanked}
    for subject, own in subjects.items():
        total = sum(each.in_file for each in own)
        yield General(
            f"codes of {subject}",
            f"In the data, {counted(total, 'value')} of {subject} coded "
            f"{_codes(each.code for each in own)} {'was' if total == 1 else 'were'} treated as "
            "missing.",
        )


def _spreadsheet_errors(analysis: AnalysisContent) -> Iterator[General]:
    errors = analysis.about.spreadsheet_errors
    found = [(analysis.words.said(name), cells) for name, cells in errors.items()]
    if len(found) > _MOST_COLUMNS:
        found = [(f"{len(errors):,} variables", sum(errors.values()))]
    for subject, cells in found:
        yield General(
            f"errors of {subject}",
            f"In the data, {counted(cells, 'cell')} of {subject} held a spreadsheet's error, such "
            f"as #DIV/0!, and {'was' if cells == 1 else 'were'} treated as missing.",
        )


def _below_limit(analysis: AnalysisContent) -> Iterator[str]:
    """In how many people a value was replaced, of those whose value the analysis uses."""
    who = "sampled " if analysis.settings.sampling.is_sampled else ""

    def people(below: BelowLimit) -> str:
        sampled = counted(below.sampled, f"{who}person", f"{who}people")
        others = f"{counted(below.unsampled, 'person', 'people')} outside the sample"
        if below.sampled and below.unsampled:
            return f"{sampled} and {others}"
        return others if below.unsampled else sampled

    used = [each for each in analysis.about.below_limit if each.sampled or each.unsampled]
    found = [f"{analysis.words.said(each.column)} in {people(each)}" for each in used]
    if len(used) > _MOST_COLUMNS:
        most = max(used, key=lambda each: each.sampled + each.unsampled)
        found = [f"{len(used):,} variables, the most affected in {people(most)}"]
    for clause in found:
        yield f"Values were below the limit of detection for {clause}."


@dataclass(frozen=True)
class _Count:
    """So many people, and the cases among them."""

    people: int
    cases: int

    def __sub__(self, other: "_Count") -> "_Count":
        return _Count(self.people - other.people, self.cases - other.cases)


def people(analysis: AnalysisContent) -> Iterator[str]:
    """Each exclusion, with its count wherever the flow of people may be shown."""
    settings = analysis.settings
    if (subset := settings.selection.subset) is not None:
        whom = expressions.condition(analysis, subset)
        yield f"The analysis was restricted to people with {whom}."
        if analysis.is_domain:
            yield "The subset was analysed as a domain, with weights from the whole sample."
    rows = [row for row in analysis.rows("flow") if not row["group"]]  # sites' counts are blurred
    counts = {row["step"].who: n for row in rows if (n := _count(row, "subjects", "cases"))}
    if "in_data" in counts:
        yield f"The data held {_some(analysis, counts['in_data'])}."
    for before, after in pairwise(rows):
        earlier, who = before["step"].who, after["step"].who
        if earlier in counts and who in counts:
            yield from _step(analysis, who, counts[earlier] - counts[who], counts[who])
        if who == "subcohort_and_cases" and (
            members := _count(after, "subcohort", "subcohort_cases")
        ):
            yield f"The subcohort comprised {_some(analysis, members)}."


def _count(row: Row, people: str, cases: str) -> _Count | None:
    """From these two columns of the flow. None if either number is withheld."""
    if pd.isna(row[people]) or pd.isna(row[cases]):
        return None
    return _Count(int(row[people]), int(row[cases]))


def _step(analysis: AnalysisContent, who: Remaining, gone: _Count, left: _Count) -> Iterator[str]:
    """What one step of the flow did. A step that excludes nobody is passed over."""
    excluded = _some(analysis, gone)
    remaining = _some(analysis, left)
    match who:
        case "followed" if gone.people:
            yield f"Lack of any follow-up excluded {excluded}."
        case "in_subset" if gone.people:
            yield f"The restriction excluded {excluded}, and left {remaining}."
        case "in_window" if gone.people or gone.cases:
            effects = []
            if gone.people:
                effects.append(f"{counted(gone.people, 'person', 'people')} with no time inside it")
            if gone.cases:
                effects.append(f"{counted(gone.cases, 'event')} outside it")
            yield f"The window of follow-up excluded {joined(effects)}, and left {remaining}."
        case "subcohort_and_cases" | "sampled":
            yield f"The sample comprised {remaining}."
        case "in_domain":
            yield f"In the sample, the subset was known to hold {remaining}."
            if (undecided := analysis.about.undecided).people:
                lost = _some(analysis, _Count(undecided.people, undecided.cases))
                yield (
                    f"A missing value left it unknown whether {lost} in the sample belonged to "
                    "the subset, and they counted as lacking a covariate."
                )
        case "complete" if gone.people:
            what = "other than the marker " if analysis.is_scan else ""
            yield f"Missing covariates {what}excluded {excluded}, and left {remaining}."


def _some(analysis: AnalysisContent, count: _Count) -> str:
    """'99 people (45 cases)'. One person may stand in several matched sets."""
    if analysis.words.matched:
        people = counted(count.people, "member of a matched set", "members of matched sets")
    else:
        people = counted(count.people, "person", "people")
    return f"{people} ({counted(count.cases, 'case') if count.cases else 'no cases'})"
