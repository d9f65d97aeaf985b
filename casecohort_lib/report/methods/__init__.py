"""The Methods: what was done, from the settings and tables of each analysis.

Each sentence stands alone, so that one which is true of several analyses can be said once.
"""

from collections.abc import Sequence

from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.grids import alike, grouped_by_sentence, names
from casecohort_lib.report.methods.data import people, preparation
from casecohort_lib.report.methods.design import design
from casecohort_lib.report.methods.inference import inference
from casecohort_lib.report.methods.model import model
from casecohort_lib.report.methods.references import REFERENCES
from casecohort_lib.report.parts import Items, Part, Prose
from casecohort_lib.report.phrases import joined


def sentences(analysis: AnalysisContent, sites: Sequence[str] = ()) -> list[str]:
    """All that Methods says of one analysis. `sites` are those whose bundles were pooled."""
    found = [
        *preparation(analysis),
        *people(analysis),
        *model(analysis),
        *design(analysis, bool(sites)),
        *inference(analysis, sites),
    ]
    return list(dict.fromkeys(found))


def _heading(same: Sequence[AnalysisContent], every: Sequence[AnalysisContent]) -> str:
    """Names the analyses that a paragraph is true of, or else the few that it is not."""
    named = {each.settings.name for each in same}
    others = [each for each in every if each.settings.name not in named]
    if not others:
        return ""
    if len(same) <= 2 * len(others):
        return names(same)
    left_out = (each.words.own_unquoted(each.settings.name) for each in others)
    return f"All analyses but {joined(f'‘{name}’' for name in left_out)}"


def methods(content: StudyContent) -> list[Part]:
    """For each way of sampling, a paragraph that its analyses share, and then how they differ."""
    parts = [
        Prose(text, _heading(same, content.analyses))
        for family in alike(content.analyses, lambda each: each.settings.sampling.scheme).values()
        for same, text in grouped_by_sentence(family, lambda each: sentences(each, content.sites))
    ]
    text = " ".join(part.text for part in parts)
    cited = [full for key, full in REFERENCES.items() if f"{key})" in text]
    return [*parts, Items("References", cited)]
