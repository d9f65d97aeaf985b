"""What a caption or a note says so that its table or figure can be read alone."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.factors import expression_of
from casecohort_lib.report.parts import Grid, Part, Picture, Section
from casecohort_lib.report.phrases import joined


def _named(analyses: Sequence[AnalysisContent]) -> str:
    """As in: analyses ‘crude’ and ‘fully adjusted’."""
    labels = (each.words.given(each.settings.name).label or each.settings.name for each in analyses)
    names = [f"‘{label}’" for label in dict.fromkeys(labels)]
    return f"{'analyses' if len(names) > 1 else 'analysis'} {joined(names)}"


def in_caption(analyses: Sequence[AnalysisContent]) -> str:
    """The analyses in brackets, for the end of a sentence. A report's only one needs no name."""
    return "" if analyses[0].alone else f" ({_named(analyses)})"


def shared_outcome(analyses: Sequence[AnalysisContent]) -> str:
    """The outcome in a sentence, if all the analyses have the same. Otherwise it is empty."""
    outcomes = {each.events.outcome for each in analyses}
    return outcomes.pop() if len(outcomes) == 1 else ""


def baseline_strata(analyses: Sequence[AnalysisContent]) -> str:
    """Sentences to follow a caption's first, each after a space. Empty if there are no strata."""
    by_strata: dict[str, list[AnalysisContent]] = {}
    for analysis in analyses:
        said = analysis.words.said(*analysis.settings.terms.baseline_strata)
        by_strata.setdefault(said, []).append(analysis)
    without = by_strata.pop("", [])
    sentences = []
    for said, same in by_strata.items():
        if len(same) == len(analyses):
            where = ""
        elif len(by_strata) == 1 and len(without) < len(same):
            where = f", except in {_named(without)}"
        else:
            where = f" in {_named(same)}"
        sentences.append(f" The baseline hazard is stratified by {said}{where}.")
    return "".join(sentences)


def columns_in(factors: Collection[str]) -> tuple[str, ...]:
    """The columns that these factors of a formula read."""
    columns: list[str] = []
    for factor in factors:
        expression = expression_of(factor)
        columns += expression.columns if expression else [factor]
    return tuple(dict.fromkeys(columns))


def adjustment(analysis: AnalysisContent, shown: Collection[str]) -> Iterator[str]:
    """Names the model's other columns, for a table or figure of these factors' effects alone."""
    if model := analysis.about.model:
        own = columns_in(shown)
        if others := [each for each in columns_in(model.own_factors) if each not in own]:
            yield f"Adjusted for {analysis.words.said(*others)}."


def with_distinct_captions(sections: Sequence[Section]) -> list[Section]:
    """Tables, or figures, that would have the same caption become its numbered parts."""
    captioned = (p for section in sections for p in section.parts if isinstance(p, Grid | Picture))
    totals = Counter((part.kind, part.caption) for part in captioned)
    seen: Counter[tuple[str, str]] = Counter()

    def distinct(part: Part) -> Part:
        if not isinstance(part, Grid | Picture) or totals[part.kind, part.caption] == 1:
            return part
        key = part.kind, part.caption
        seen[key] += 1
        return replace(part, caption=f"{part.caption} Part {seen[key]} of {totals[key]}.")

    return [replace(section, parts=list(map(distinct, section.parts))) for section in sections]
