"""What a report holds, in its order. Every writer is handed these same sections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.captions import with_distinct_captions
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.findings import findings
from casecohort_lib.report.grids import alike, names
from casecohort_lib.report.label_checks import label_warnings
from casecohort_lib.report.methods import methods
from casecohort_lib.report.parts import (
    Band,
    Cell,
    Cells,
    Grid,
    Items,
    Part,
    Prose,
    Section,
)
from casecohort_lib.report.phrases import capital, cut_short, parted
from casecohort_lib.report.sections import exposure, observed
from casecohort_lib.report.sections.description import description
from casecohort_lib.report.sections.diagnostics import diagnostics
from casecohort_lib.report.sections.plain import other_estimates
from casecohort_lib.report.sections.pools import pooled_results
from casecohort_lib.report.sections.proportional import proportional_hazards
from casecohort_lib.report.sections.ratios import model_ratios, ratio_words
from casecohort_lib.report.sections.risks import risks
from casecohort_lib.report.sections.sampling import sample
from casecohort_lib.report.sections.scans import scan_results
from casecohort_lib.report.sections.splines import splines
from casecohort_lib.study.terms import WholeTerm

_LONGEST_FORMULA = 200
_MOST_FINDINGS = 6


def results(analyses: Sequence[AnalysisContent]) -> list[Section]:
    """The answers. Some sections may be empty."""
    analyses = _marked_if_alone(analyses)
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
        Section("Other estimates", other_estimates(analyses)),
    ]


def outline(content: StudyContent) -> list[Section]:
    """The sections that have something to show.

    No table or figure for the paper follows one that is not, so all files number them alike.
    """
    analyses = _marked_if_alone(content.analyses)
    content = replace(content, analyses=analyses)
    sections = [
        *results(analyses),
        Section("Cohort and sample", [*sample(content), *exposure.levels(analyses)]),
        Section("Warnings", warnings(analyses), for_paper=False),
        Section("Methods", methods(content)),
        Section("Tests", exposure.tests(analyses), for_paper=False),
        Section("Diagnostics", diagnostics(analyses), for_paper=False),
        Section("Proportional hazards", proportional_hazards(analyses), for_paper=False),
    ]
    return with_distinct_captions([section for section in sections if section.parts])


def _marked_if_alone(analyses: Sequence[AnalysisContent]) -> Sequence[AnalysisContent]:
    if len(analyses) == 1 and not analyses[0].alone:
        return [replace(analyses[0], alone=True)]
    return analyses


def warnings(analyses: Sequence[AnalysisContent]) -> list[Items]:
    """Each warning once, under the analyses that have it, and a list for the labels."""
    having: dict[str, list[int]] = {}
    for at, analysis in enumerate(analyses):
        for message in analysis.warnings:
            having.setdefault(message, []).append(at)
    parts = []
    for places, messages in alike(having, lambda message: tuple(having[message])).items():
        is_of_all = len(places) == len(analyses) > 2
        heading = "All analyses" if is_of_all else names(analyses[at] for at in places)
        parts.append(Items(heading, messages, alert=True))
    if unused := label_warnings(analyses):
        parts.append(Items("Labels", unused, alert=True))
    return parts


def headlines(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """The first few findings, for the top of the report."""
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
    """The report's title, from the designs."""
    schemes = {each.settings.sampling.scheme for each in analyses}
    if schemes <= {"nested", "sets"}:
        return "Nested case-control analysis" if "nested" in schemes else "Matched analysis"
    if any(each.settings.sampling.subcohort or each.designs_differ for each in analyses):
        return "Case-cohort analysis"
    return "Two-phase analysis" if "cells" in schemes else "Cohort analysis"


def overview(content: StudyContent) -> Grid:
    """A row on each analysis, for the top of the report."""
    rows = [_row(analysis, bool(content.sites)) for analysis in content.analyses]
    return Grid("", ["Analysis", "Outcome", "Model", "Design"], 4, [Band("", rows)])


def _design(analysis: AnalysisContent) -> str:
    settings = analysis.settings
    sampling = settings.sampling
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
    words = analysis.words
    name = analysis.settings.name
    return (
        Cell(words.title, "" if words.title == name else name),
        Cell(capital(analysis.events.outcome), "" if words.matched else words.time),
        _model(analysis),
        capital(parted(*_facts(analysis, at_sites))),
    )


def _model(analysis: AnalysisContent) -> Cell:
    settings = analysis.settings
    words = analysis.words
    formula = settings.terms.formula
    model = analysis.about.model
    labelled = settings.labels.root or analysis.about.labels
    if model and model.owners and labelled and not settings.scan:
        terms = (WholeTerm(tuple(model.factors_of(term))) for term in model.terms)
        formula = capital(" + ".join(map(analysis.terms.said, terms)))
    more = []
    if strata := settings.terms.baseline_strata:
        more.append(f"baseline hazards by {words.said(*strata)}")
    if periods := settings.terms.periods:
        more.append(f"by period: {words.said(*periods.terms)}")
    return Cell(cut_short(formula, _LONGEST_FORMULA, "… (see Methods)"), "; ".join(more))


def _facts(analysis: AnalysisContent, at_sites: bool) -> Iterator[str]:
    """The design, and whatever else sets the analysis apart."""
    settings = analysis.settings
    selection = settings.selection
    if at_sites and analysis.designs_differ:
        yield "each site's own design"
    else:
        yield _design(analysis)
        if settings.calibration:
            yield "calibrated"
        if settings.sampling.strata:
            yield f"sampled by {analysis.words.said(*settings.sampling.strata)}"
    if selection.subset:
        yield f"restricted to {selection.subset}"
    if settings.outcome.follow_up:
        yield "in a window of follow-up"
    if selection.episodes:
        yield "covariates that change with time"
    if selection.imputations:
        yield "multiple imputation"
    if settings.further.competing:
        yield "competing events"
    if selection.by:
        yield f"pooled over {analysis.words.said(selection.by)}"
    if settings.scan:
        yield "scan of markers"
