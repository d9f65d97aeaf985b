"""One analysis, for a notebook: its tables as HTML, its figures, and its report as a file."""

import os
from pathlib import Path

from casecohort_lib.errors import InputError
from casecohort_lib.report import outline
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.excel import workbook
from casecohort_lib.report.figures.files import Drawing, saved
from casecohort_lib.report.page import file_stems, fragment, page
from casecohort_lib.report.parts import pictures_in
from casecohort_lib.report.word import document, figures_of


def analysis_html(analysis: AnalysisContent) -> str:
    """Its warnings, findings and tables of results."""
    tables = [part for section in outline.results([analysis]) for part in section.parts]
    return fragment([*outline.warnings([analysis]), *outline.headlines([analysis]), *tables])


def drawings(analysis: AnalysisContent) -> dict[str, Drawing]:
    """By name, 'forest' first if there is one. A second of a kind is 'spline-2', and so on."""
    pictures = pictures_in(outline.outline(StudyContent([analysis])))
    pictures.sort(key=lambda each: each.short != "forest")
    names = file_stems(each.short for each in pictures)
    return {name: each.drawing for name, each in zip(names, pictures, strict=True)}


def write_report(content: StudyContent, path: str | os.PathLike[str]) -> None:
    """In the format that the path's ending names. Nothing is written until all of it is made."""
    path = Path(path).expanduser()
    sections = outline.outline(content)
    match path.suffix.lower():
        case ".html":
            figures = [("", saved(picture.drawing, "svg")) for picture in pictures_in(sections)]
            made = page(content, sections, figures)
        case ".docx":
            images = [saved(picture.drawing, "word") for picture in figures_of(sections)]
            made = document(content, sections, images)
        case ".xlsx":
            made = workbook(sections)
        case _:
            raise InputError(f"{path}: a report's name must end in .html, .docx or .xlsx.")
    try:
        path.write_bytes(made)
    except OSError as error:
        raise InputError(f"{path}: cannot write the report here ({error.strerror}).") from None
