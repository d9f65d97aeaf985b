"""The Methods: what was done, from the settings and tables of each analysis.

Each sentence stands alone, so that one which is true of several analyses can be said once.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.grids import grouped_by_sentence, names
from casecohort_lib.report.methods.data import people, preparation
from casecohort_lib.report.methods.design import design
from casecohort_lib.report.methods.inference import inference
from casecohort_lib.report.methods.model import covariates, model
from casecohort_lib.report.methods.references import REFERENCES
from casecohort_lib.report.methods.sentence import General, Sentence
from casecohort_lib.report.parts import Items, Part, Prose, Subheading
from casecohort_lib.report.phrases import joined


def _by_topic(analysis: AnalysisContent, sites: Sequence[str]) -> dict[str, list[Sentence]]:
    return {
        "Data and participants": [*preparation(analysis), *people(analysis)],
        "Model": list(model(analysis)),
        "Covariates": list(covariates(analysis)),
        "Sampling and variance": list(design(analysis, bool(sites))),
        "Estimates and tests": list(inference(analysis, sites)),
    }


def sentences(analysis: AnalysisContent, sites: Sequence[str] = ()) -> list[str]:
    """All that Methods says of one analysis. `sites` are those whose bundles were pooled."""
    found = (str(each) for own in _by_topic(analysis, sites).values() for each in own)
    return list(dict.fromkeys(filter(None, found)))


def methods(content: StudyContent) -> list[Part]:
    """For each topic, a paragraph that the analyses share, and then how they differ."""
    analyses = content.analyses
    said = {each.settings.name: _by_topic(each, content.sites) for each in analyses}
    parts: list[Part] = []
    text = ""
    for topic in next(iter(said.values())):
        if paragraphs := _paragraphs(analyses, {name: own[topic] for name, own in said.items()}):
            parts += [Subheading(topic), *paragraphs]
            text += " ".join(each.text for each in paragraphs)
    cited = [full for key, full in REFERENCES.items() if f"{key})" in text]
    return [*parts, Items("References", cited)]


def _paragraphs(
    analyses: Sequence[AnalysisContent], said: Mapping[str, Sequence[Sentence]]
) -> list[Prose]:
    """From each analysis's sentences on one topic. The general ones join the shared paragraph."""
    users = Counter(each for own in said.values() for each in dict.fromkeys(own))
    versions = Counter(each.subject for each in users if isinstance(each, General))
    general = [
        each
        for each, count in users.items()
        if isinstance(each, General) and count > 1 and versions[each.subject] == 1
    ]

    def with_general(analysis: AnalysisContent) -> list[str]:
        return [str(each) for each in (*said[analysis.settings.name], *general)]

    return [
        Prose(text, _lead(same, analyses))
        for same, text in grouped_by_sentence(analyses, with_general)
    ]


def _lead(same: Sequence[AnalysisContent], every: Sequence[AnalysisContent]) -> str:
    """Names the analyses that a paragraph is true of, or else the few that it is not."""
    named = {each.settings.name for each in same}
    others = [each for each in every if each.settings.name not in named]
    if not others:
        return ""
    if len(same) <= 2 * len(others):
        return names(same)
    left_out = (each.words.own_unquoted(each.settings.name) for each in others)
    return f"All analyses but {joined(f'‘{name}’' for name in left_out)}"
