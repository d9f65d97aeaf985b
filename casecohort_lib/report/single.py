"""One analysis, for a notebook: its tables as HTML, its figures, and its report as a file."""

import os
from pathlib import Path

from casecohort_lib.errors import InputError
from casecohort_lib.report import outline
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.excel import workbook
from casecohort_lib.report.figures.files import Drawing, saved
from casecohort_lib.report.page import file_stems, fragment, page
from casecohort_lib.report.parts import Picture
from casecohort_lib.report.word import document, figures_of


def analysis_html(analysis: AnalysisContent) -> str:
    """Its warnings, findings and tables of results."""
    tables = [
        outline.unnamed(part, analysis.words.title)
        for section in outline.results([analysis])
        for part in section.parts
    ]
    return fragment([*outline.warnings([analysis]), *outline.headlines([analysis]), *tables])


def drawings(analysis: AnalysisContent) -> dict[str, Drawing]:
    """By name, 'forest' first if there is one. A second of a kind is 'spline-2', and so on."""
    pictures = sorted(_pictures(StudyContent([analysis])), key=lambda each: each.short != "forest")
    names = file_stems(each.short for each in pictures)
    return {name: each.drawing for name, each in zip(names, pictures, strict=True)}


def _pictures(content: StudyContent) -> list[Picture]:
    parts = (part for section in outline.outline(content) for part in section.parts)
    return [part for part in parts if isinstance(part, Picture)]


def write_report(content: StudyContent, path: str | os.PathLike[str]) -> None:
    """In the format that the path's ending names. Nothing is written until all of it is made."""
    path, sections = Path(path).expanduser(), outline.outline(content)
    match path.suffix.lower():
        case ".html":
            made = page(
                content, sections, [("", saved(p.drawing, "svg")) for p in _pictures(content)]
            )
        case ".docx":
            made = document(
                content, sections, [saved(p.drawing, "word") for p in figures_of(sections)]
            )
        case ".xlsx":
            made = workbook(sections)
        case _:
            raise InputError(f"{path}: a report's name must end in .html, .docx or .xlsx.")
    try:
        path.write_bytes(made)
    except OSError as error:
        raise InputError(f"{path}: cannot write the report here ({error.strerror}).") from None
