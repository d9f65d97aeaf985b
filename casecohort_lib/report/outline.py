"""What a report holds, in its order. Every writer is handed these same sections."""

from collections.abc import Sequence
from dataclasses import replace

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.findings import findings, label_warnings
from casecohort_lib.report.grids import alike, names
from casecohort_lib.report.methods import methods
from casecohort_lib.report.parts import (
    Band,
    Cell,
    Cells,
    Grid,
    Items,
    Part,
    Picture,
    Prose,
    Section,
)
from casecohort_lib.report.sections import exposure, observed
from casecohort_lib.report.sections.description import description
from casecohort_lib.report.sections.diagnostics import diagnostics
from casecohort_lib.report.sections.pools import pooled_results
from casecohort_lib.report.sections.proportional import proportional_hazards
from casecohort_lib.report.sections.ratios import model_ratios, ratio_words
from casecohort_lib.report.sections.risks import risks
from casecohort_lib.report.sections.sampling import sample
from casecohort_lib.report.sections.scans import scan_results
from casecohort_lib.report.sections.splines import splines
from casecohort_lib.report.wording import capital

_LONGEST_FORMULA = 200
_MOST_FINDINGS = 6


def results(analyses: Sequence[AnalysisContent]) -> list[Section]:
    """The answers. Some sections may be empty."""
    ratios = f"{ratio_words(analyses)}s"
    return [
        Section("Participants", description(analyses)),
        Section(ratios, model_ratios(analyses)),
        Section(f"Pooled {ratios.lower()}", pooled_results(analyses)),
        Section("Exposure and response", [*splines(analyses), *exposure.contrasts(analyses)]),
        Section("Subgroups", exposure.subgroups(analyses)),
        Section("Competing causes", exposure.causes(analyses)),
        Section("Marker scans", scan_results(analyses)),
        Section("Risks", risks(analyses)),
        Section("Observed incidence", observed.incidence(analyses)),
        Section("Performance", observed.performance(analyses)),
    ]


def outline(content: StudyContent) -> list[Section]:
    """No table or figure for the paper follows one that is not, so all files number them alike."""
    analyses = content.analyses
    sections = [
        *results(analyses),
        Section("Cohort and sample", [*sample(content), *exposure.levels(analyses)]),
        Section("Warnings", warnings(analyses), for_paper=False),
        Section("Methods", methods(content)),
        Section("Tests", exposure.tests(analyses), for_paper=False),
        Section("Diagnostics", diagnostics(analyses), for_paper=False),
        Section("Proportional hazards", proportional_hazards(analyses), for_paper=False),
    ]
    if len(analyses) == 1:
        name = analyses[0].words.title
        sections = [replace(s, parts=[unnamed(part, name) for part in s.parts]) for s in sections]
    return [section for section in sections if section.parts]


def unnamed(part: Part, name: str) -> Part:
    """A study's only analysis needs no name."""
    if isinstance(part, Grid):
        bands = [replace(band, heading="") if band.heading == name else band for band in part.bands]
        spans = [("" if title == name else title, width) for title, width in part.spans]
        part = replace(part, bands=bands, spans=spans)
    if isinstance(part, Grid | Picture):
        return replace(part, caption=part.caption.replace(f": {name}.", "."))
    return part


def warnings(analyses: Sequence[AnalysisContent]) -> list[Items]:
    found = alike(analyses, lambda analysis: tuple(analysis.warnings))
    parts = [Items(names(same), messages, alert=True) for messages, same in found.items()]
    unused = label_warnings(analyses)
    return parts + [Items("Labels", unused, alert=True)] * bool(unused)


def headlines(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """For the top of the report."""
    found: dict[str, list[AnalysisContent]] = {}
    for analysis in analyses:
        for text in findings(analysis):
            found.setdefault(text, []).append(analysis)
    texts = list(found)
    parts: list[Part] = [Prose(t, names(found[t]), alert=True) for t in texts[:_MOST_FINDINGS]]
    if others := {a.words.title: None for text in texts[_MOST_FINDINGS:] for a in found[text]}:
        more = counted(len(texts) - _MOST_FINDINGS, "more such finding")
        parts.append(Prose(f"{more}, in {listed(others)}: see summary.txt.", alert=True))
    return parts


def title(analyses: Sequence[AnalysisContent]) -> str:
    schemes = {each.settings.sampling.scheme for each in analyses}
    if schemes <= {"nested", "sets"}:
        return "Nested case-control analysis" if "nested" in schemes else "Matched analysis"
    if any(each.settings.sampling.subcohort or each.designs_differ for each in analyses):
        return "Case-cohort analysis"
    return "Two-phase analysis" if "cells" in schemes else "Cohort analysis"


def overview(content: StudyContent) -> Grid:
    rows = [_row(analysis, bool(content.sites)) for analysis in content.analyses]
    return Grid("", ["Analysis", "Outcome", "Model", "Design"], 4, [Band("", rows)])


def _design(analysis: AnalysisContent) -> str:
    settings, sampling = analysis.settings, analysis.settings.sampling
    if analysis.words.matched:
        return "matched sets, conditional logistic regression"
    if not sampling.is_sampled:
        return "whole cohort"
    weights = "post-stratified weights" if settings.weighting.poststratified else "design weights"
    weights = "given weights" if sampling.weights_column else weights
    if sampling.scheme != "subcohort":
        nested = sampling.scheme == "nested"
        return "nested case-control, Samuelsen's weights" if nested else f"two-phase, {weights}"
    older = {
        "prentice": "Prentice's estimator",
        "borgan_i": "Borgan's estimator I" if sampling.strata else "Self–Prentice estimator",
        "borgan_iii": "Borgan's estimator III",
    }
    return f"case-cohort, {older.get(settings.method.estimator, weights)}"


def _row(analysis: AnalysisContent, at_sites: bool) -> Cells:
    settings, words = analysis.settings, analysis.words
    selection, terms = settings.selection, settings.terms
    facts: list[object] = [
        _design(analysis),
        settings.calibration and "calibrated",
        settings.sampling.strata and f"sampled by {words.said(*settings.sampling.strata)}",
    ]
    if at_sites and analysis.designs_differ:
        facts = ["each site's own design"]
    facts += [
        selection.subset and f"restricted to {selection.subset}",
        settings.outcome.follow_up and "in a window of follow-up",
        selection.episodes and "covariates that change with time",
        selection.imputations and "multiple imputation",
        settings.further.competing and "competing events",
        selection.by and f"pooled over {words.said(selection.by)}",
        settings.scan and "scan of markers",
    ]
    formula, model = terms.formula, analysis.about.model
    if model and not settings.scan and (settings.labels.root or analysis.about.labels):
        formula = (
            capital(" + ".join(map(analysis.terms.said, dict.fromkeys(model.owners)))) or formula
        )
    if len(formula) > _LONGEST_FORMULA:
        formula = f"{formula[:_LONGEST_FORMULA]}… (see Methods)"
    more = [f"baseline hazards by {words.said(*terms.baseline_strata)}"] * bool(
        terms.baseline_strata
    )
    more += [f"by period: {words.said(*terms.periods.terms)}"] if terms.periods else []
    return (
        Cell(words.title, settings.name * (words.title != settings.name)),
        Cell(capital(words.outcome), "" if words.matched else words.time),
        Cell(formula, "; ".join(more)),
        capital(", ".join(str(fact) for fact in facts if fact)),
    )
