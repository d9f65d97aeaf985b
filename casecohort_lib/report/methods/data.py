"""The Methods' sentences on what reading did to the data, and on who was left out."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import PurePath

import pandas as pd

from casecohort_lib.errors import counted
from casecohort_lib.report.content import AnalysisContent, Row
from casecohort_lib.report.methods import expressions
from casecohort_lib.report.sections.sampling import is_domain
from casecohort_lib.report.wording import Wording, capital, joined
from casecohort_lib.study.flow import Remaining

_BELOW_LIMIT = {
    "half": "half that limit",
    "sqrt2": "that limit divided by √2",
    "limit": "the limit itself",
}
_MOST_COLUMNS = 6  # a scan may read thousands


def preparation(analysis: AnalysisContent) -> Iterator[str]:
    """Joined files, codes for missing values, and values below a limit."""
    words = analysis.words
    source = analysis.settings.source
    if source is None:
        return
    names = [f"‘{PurePath(each.path).name}’" for each in (source, *source.join)]
    if source.join:
        yield (
            f"The data in {joined(names[1:])} were linked to the main file by each person's "
            "identifier, and counted as missing for anyone without a row there."
        )
    keys = analysis.settings.resolved["data"]
    for name, file in zip(names, (keys, *keys.get("join", ())), strict=True):
        start = f"In {name}, " if source.join else ""
        if codes := _missing_codes(words, file.get("missing_values", ())):
            yield f"{capital(f'{start}values were treated as missing')} if coded {codes}."
        if rule := file.get("below_limit"):
            subject = capital(f"{start}any value reported as below a limit of detection")
            yield f"{subject} was replaced by {_BELOW_LIMIT[rule]}."
    yield from _replaced(analysis)


def _replaced(analysis: AnalysisContent) -> Iterator[str]:
    """How many values the codes and the limits of detection bore on."""
    said = analysis.words.said
    blanked: Counter[str] = Counter()
    for each in analysis.about.blanked:
        blanked[each.column] += each.in_file
    found = [f"{counted(n, 'value')} of {said(name)}" for name, n in blanked.items() if n]
    if len(found) > _MOST_COLUMNS:
        found = [f"{blanked.total():,} values of {len(found):,} variables"]
    if found:
        yield f"The codes for missing values applied to {joined(found)}."
    who = "sampled " if analysis.settings.sampling.is_sampled else ""
    below = {each.column: each.sampled for each in analysis.about.below_limit if each.sampled}
    people = {name: counted(n, f"{who}person", f"{who}people") for name, n in below.items()}
    found = [f"{said(name)} in {people[name]}" for name in below]
    if len(found) > _MOST_COLUMNS:
        most = max(below, key=below.__getitem__)
        found = [f"{len(below):,} variables, each in at most {people[most]}"]
    if found:
        yield f"Values were below the limit of detection for {joined(found)}."


def _missing_codes(words: Wording, codes: Sequence[str] | Mapping[str, Sequence[str]]) -> str:
    """`missing_values`, which is a list of codes, or such lists by column with '*' for all."""
    by_column = codes if isinstance(codes, Mapping) else {"*": codes}
    return "; or ".join(
        f"{joined((f'‘{code}’' for code in own), 'or')} "
        + ("in any column" if name == "*" else f"for {words.said(name)}")
        for name, own in by_column.items()
        if own
    )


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
        if is_domain(analysis):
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
