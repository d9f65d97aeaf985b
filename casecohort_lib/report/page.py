"""The report as one self-contained page."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup

from casecohort_lib.errors import counted, listed
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.figures.files import saved
from casecohort_lib.report.figures.names import printable
from casecohort_lib.report.grids import alike, names
from casecohort_lib.report.parts import Band, Cell, Cells, Grid, Items, Part, Picture
from casecohort_lib.report.sections.diagnostics import diagnostics
from casecohort_lib.report.sections.methods import methods
from casecohort_lib.report.sections.pools import pooled_results
from casecohort_lib.report.sections.proportional import proportional_hazards
from casecohort_lib.report.sections.ratios import hazard_ratios
from casecohort_lib.report.sections.risks import pure_risks
from casecohort_lib.report.sections.sampling import sample
from casecohort_lib.report.sections.scans import scan_results

_LONGEST_FORMULA = 200


def render_report(content: StudyContent) -> dict[str, bytes]:
    """'report.html', and each figure as 'figures/<name>.svg'."""
    analyses = content.analyses
    sections = {
        "Hazard ratios": hazard_ratios(analyses),
        "Pooled hazard ratios": pooled_results(analyses),
        "Marker scans": scan_results(analyses),
        "Pure risks": pure_risks(analyses),
        "Cohort and sample": sample(content),
        "Warnings": _warnings(content),
        "Methods": methods(content),
        "Diagnostics": diagnostics(analyses),
        "Proportional hazards": proportional_hazards(analyses),
    }
    figures = [part for parts in sections.values() for part in parts if isinstance(part, Picture)]
    files = _file_names(figure.name for figure in figures)
    drawn = {name: saved(each.drawing, "svg") for name, each in zip(files, figures, strict=True)}
    warned = [analysis for analysis in analyses if analysis.warnings]
    distinct = {message for analysis in warned for message in analysis.warnings}
    overview = [_row(analysis, bool(content.sites)) for analysis in analyses]
    page = _template().render(
        content=content,
        overview=Grid("", ["Analysis", "Outcome", "Model", "Design"], 4, [Band("", overview)]),
        sites=listed(content.sites, len(content.sites)),
        warnings=counted(len(distinct), "warning") if warned else "",
        warned=listed(analysis.settings.name for analysis in warned),
        sections=[(_slug(title), title, parts) for title, parts in sections.items() if parts],
        files=files,
        drawn=drawn,
    )
    return {"report.html": page.encode(), **drawn}


def _row(analysis: AnalysisContent, at_sites: bool) -> Cells:
    settings = analysis.settings
    weights = "post-stratified weights" if settings.weighting.poststratified else "design weights"
    design = {
        "weighted": "given weights" if settings.sampling.weights_column else weights,
        "prentice": "Prentice's estimator",
        "borgan_i": "Borgan's estimator I"
        if settings.sampling.strata
        else "Self–Prentice estimator",
    }[settings.method.estimator]
    facts: list[object] = [
        "whole cohort" if settings.sampling.subcohort is None else f"case-cohort, {design}",
        settings.calibration and "calibrated",
        settings.sampling.strata and f"sampled by {listed(settings.sampling.strata)}",
    ]
    if at_sites and analysis.designs_differ:
        facts = ["each site's own design"]
    facts += [
        settings.selection.subset and f"restricted to {settings.selection.subset}",
        settings.selection.by and f"pooled over {settings.selection.by}",
        settings.scan.batches and "scan of markers",
    ]
    formula = settings.terms.formula
    if len(formula) > _LONGEST_FORMULA:
        formula = f"{formula[:_LONGEST_FORMULA]}… (see Methods)"
    event = f" = {' or '.join(settings.outcome.event)}" if settings.outcome.event else ""
    entry = f"{settings.outcome.entry} to " if settings.outcome.entry else ""
    baselines = settings.terms.baseline_strata
    return (
        settings.name,
        Cell(settings.outcome.status + event, f"time: {entry}{settings.outcome.time}"),
        Cell(formula, f"baseline hazards by {listed(baselines)}" if baselines else ""),
        ", ".join(str(fact) for fact in facts if fact),
    )


def _warnings(content: StudyContent) -> list[Part]:
    found = alike(content.analyses, lambda analysis: tuple(analysis.warnings))
    return [Items(names(same), messages, alert=True) for messages, same in found.items()]


def _slug(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall("[a-z0-9]+", plain))[:60].rstrip("-")


def _file_names(wanted: Iterable[str]) -> list[str]:
    taken: dict[str, None] = {}
    for stem in map(_slug, wanted):
        name, copy = stem, 1
        while name in taken:
            copy += 1
            name = f"{stem}-{copy}"
        taken[name] = None
    return [f"figures/{name}.svg" for name in taken]


def _inline(svg: bytes, number: int) -> Markup:
    """A figure as part of the page, where ids must be unique and styles would reach everything.

    Each pattern starts with '<', which matplotlib has escaped wherever it is the user's.
    """
    text = svg.decode()
    text = text[text.index("<svg") :]
    size = re.search(r'viewBox="[^"]*"', text)
    assert size is not None
    text = f'<svg {size[0]} role="img" aria-labelledby="caption-{number}"{text[text.index(">") :]}'
    text = re.sub(r"<style.*?</style>", "", text, count=1, flags=re.DOTALL)
    text = re.sub(r'<g id="[^"]*"', "<g", text)
    return Markup(re.sub(r'<[^>]*?( id="|href="#|url\(#)', rf"\g<0>f{number}", text))


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["inline"] = _inline
    return environment.get_template("page.html")
