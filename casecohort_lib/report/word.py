"""The tables, figures and Methods of a paper as a Word file."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from itertools import count

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph

from casecohort_lib.report import outline
from casecohort_lib.report.content import StudyContent
from casecohort_lib.report.figures.names import printable
from casecohort_lib.report.parts import Cell, Grid, Items, Part, Picture, Prose, Section

_MOST_FIGURES = 30  # python-docx compares each picture with all before it
_WIDTH = 174  # of the text on A4, in millimetres; it fits Letter too
_LETTER = 1.65  # the width of one in a table, in millimetres
_RULE = 'w:val="single" w:sz="{}" w:space="0" w:color="000000"'
_TABLE_STYLE = (
    f"<w:tblPr {nsdecls('w')}><w:tblBorders><w:top {_RULE.format(10)}/>"
    f"<w:bottom {_RULE.format(10)}/></w:tblBorders><w:tblCellMar>"
    '<w:left w:w="55" w:type="dxa"/><w:right w:w="55" w:type="dxa"/></w:tblCellMar></w:tblPr>'
)
_UNDERLINED = f"<w:tcBorders {nsdecls('w')}><w:bottom {_RULE.format(4)}/></w:tcBorders>"


def figures_of(sections: Sequence[Section]) -> list[Picture]:
    """Those that the file holds. They are the report's first."""
    parts = (part for section in sections if section.for_paper for part in section.parts)
    return [part for part in parts if isinstance(part, Picture)][:_MOST_FIGURES]


def document(content: StudyContent, sections: Sequence[Section], images: Sequence[bytes]) -> bytes:
    """`images` has a PNG for each of `figures_of`."""
    writer, analyses = _Writer(images), content.analyses
    writer.file.core_properties.title = title = outline.title(analyses)
    writer.file.add_heading(title, 1)
    notes = Section(
        "Notes for the authors", [*outline.headlines(analyses), *outline.warnings(analyses)]
    )
    for section in (*sections, notes):
        if section.for_paper and section.parts:
            writer.file.add_heading(section.title, 2)
            for part in section.parts:
                writer.add(part)
    writer.file.save(made := io.BytesIO())
    return _undated(made)


def _undated(made: io.BytesIO) -> bytes:
    """python-docx stamps each member of the archive with the time."""
    fixed = io.BytesIO()
    with zipfile.ZipFile(made) as source, zipfile.ZipFile(fixed, "w") as target:
        for name in source.namelist():
            packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            target.writestr(zipfile.ZipInfo(name), source.read(name), packing)
    return fixed.getvalue()


def _styled() -> Document:
    """'Normal' is the style of cells, which are by far the most paragraphs."""
    file = docx.Document()
    file.core_properties.author = file.core_properties.comments = ""
    sheet = file.sections[0]
    sheet.page_width, sheet.page_height = Mm(210), Mm(297)
    sheet.left_margin = sheet.right_margin = sheet.top_margin = sheet.bottom_margin = Mm(18)
    file.styles.add_style("Note", WD_STYLE_TYPE.PARAGRAPH).base_style = file.styles["Normal"]
    sizes = {  # of the letters, and of the space before and after
        "Normal": (8.5, 1.5, 1.5),
        "Note": (8, 3, 10),
        "Body Text": (10, 0, 8),
        "Caption": (9.5, 10, 5),
        "Heading 1": (16, 0, 6),
        "Heading 2": (12, 16, 4),
    }
    for name, (size, before, after) in sizes.items():
        style = file.styles[name]
        for fonts in style.element.findall(f".//{qn('w:rFonts')}"):  # the theme's would prevail
            fonts.getparent().remove(fonts)
        style.font.name, style.font.size, style.font.bold = "Arial", Pt(size), "Heading" in name
        style.font.color.rgb = RGBColor(0, 0, 0)
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
    file.styles.add_style("Journal", WD_STYLE_TYPE.TABLE).element.append(parse_xml(_TABLE_STYLE))
    return file


class _Writer:
    def __init__(self, images: Sequence[bytes]) -> None:
        self.file, self._images = _styled(), iter(images)
        self._tables, self._figures = count(1), count(1)

    def _paragraph(self, style: str, text: str, lead: str = "") -> Paragraph:
        paragraph = self.file.add_paragraph(style=style)
        if lead:
            paragraph.add_run(printable(f"{lead}. ")).bold = True
        paragraph.add_run(printable(text))
        return paragraph

    def add(self, part: Part) -> None:
        match part:
            case Prose():
                self._paragraph("Body Text", part.text, part.lead)
            case Items():
                self._paragraph(
                    "Body Text", "", part.heading
                ).paragraph_format.keep_with_next = True
                for item in part.items:
                    self._paragraph("Body Text", item)
            case Picture():
                self._figure(part)
            case Grid():
                caption = self._paragraph("Caption", part.caption, f"Table {next(self._tables)}")
                caption.paragraph_format.keep_with_next = True
                self._table(part)
                self._paragraph("Note", " ".join(part.notes))

    def _figure(self, picture: Picture) -> None:
        caption = picture.caption
        if image := next(self._images, None):
            paragraph = self.file.add_paragraph()
            paragraph.paragraph_format.keep_with_next = True
            paragraph.add_run().add_picture(io.BytesIO(image), Mm(_WIDTH))
        else:
            caption += f" This file holds {_MOST_FIGURES} figures: this one is in the report."
        self._paragraph("Caption", caption, f"Figure {next(self._figures)}")

    def _table(self, grid: Grid) -> None:
        lines, heads = list(_lines(grid)), 1 + any(name for name, _ in grid.spans)
        table = self.file.add_table(0, len(grid.header), "Journal")
        table.autofit = False
        for column, width in zip(table.columns, _widths(grid), strict=True):
            column.width = Mm(width)
        for number, line in enumerate(lines):
            row = table.add_row()
            cells, at = row.cells, 0
            # A short table stays on one page with its note; a long one repeats its header.
            keep = len(lines) < 35 or number < heads or len(line) == 1
            for cell, width in line:
                own = cells[at].merge(cells[at + width - 1]) if width > 1 else cells[at]
                paragraph = own.paragraphs[0]
                _fill(paragraph, cell, number=at >= grid.labels, head=number < heads)
                if keep and not at:
                    paragraph.paragraph_format.keep_with_next = True
                if number < heads - 1:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
                at += width
        # python-docx has no words for rules under cells, nor for rows that repeat.
        rows = self.file.element.body[-2].findall(qn("w:tr"))
        for number, element in enumerate(rows[:heads]):
            element.insert(0, parse_xml(f"<w:trPr {nsdecls('w')}><w:tblHeader/></w:trPr>"))
            for (cell, _), properties in zip(
                lines[number], element.iter(qn("w:tcPr")), strict=True
            ):
                if cell.text or number == heads - 1:
                    properties.append(parse_xml(_UNDERLINED))


def _lines(grid: Grid) -> Iterator[list[tuple[Cell, int]]]:
    """Each row's cells, with the number of columns that they cover."""
    whole = len(grid.header)
    if any(name for name, _ in grid.spans):
        yield [(Cell(name), width) for name, width in (("", grid.labels), *grid.spans) if width]
    yield [(Cell(name), 1) for name in grid.header]
    for band in grid.bands:
        if band.heading:
            yield [(Cell(band.heading, role="heading"), whole)]
        yield from ([(Cell.of(cell), 1) for cell in row] for row in band.rows)
        if band.rest:
            yield [(Cell(band.rest), whole)]


def _fill(paragraph: Paragraph, cell: Cell, number: bool, head: bool) -> None:
    if not cell.text:
        return
    text, detail = printable(cell.text), printable(cell.detail)
    if number and detail:  # a line may break before an interval, but not inside it
        text += " " + detail.replace(" ", "\xa0")
    run = paragraph.add_run(text + "\xa0†" * bool(cell.caution))
    if head or cell.flagged or cell.role == "heading":
        run.bold = True
    if number:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    elif detail:
        paragraph.add_run(f"\n{detail}").font.size = Pt(7.5)
    if cell.role == "level":
        paragraph.paragraph_format.left_indent = Mm(3)


def _widths(grid: Grid) -> list[float]:
    """Each column gets what it needs unbroken and, of the room that is left, a share by what more
    it could use."""
    least, most = [], []
    for at, name in enumerate(grid.header):
        cells = [Cell.of(row[at]) for band in grid.bands for row in band.rows]
        word = max(map(len, name.split() or [""])) * 1.15
        if at < grid.labels:
            longest = max(max(len(c.text) * 1.1 + 2, 0.8 * len(c.detail)) for c in cells)
            needs = (min(longest, 14), min(longest, 45))
        else:
            broken = max(max(len(c.text), len(c.detail)) + 2 * bool(c.caution) for c in cells)
            whole = max(len(f"{c.text} {c.detail}".strip()) + 2 * bool(c.caution) for c in cells)
            needs = (0.92 * broken, 0.92 * whole)
        least.append(_LETTER * max(word, needs[0]) + 2.5)
        most.append(_LETTER * max(word, needs[1]) + 2.5)
    # Numbers stay on one line if the names can make way.
    if sum(least[: grid.labels]) * 1.3 + sum(most[grid.labels :]) <= _WIDTH:
        least[grid.labels :] = most[grid.labels :]
    share = min(max((_WIDTH - sum(least)) / (sum(most) - sum(least) or 1), 0), 1)
    widths = [low + share * (high - low) for low, high in zip(least, most, strict=True)]
    return [width * _WIDTH / sum(widths) for width in widths]
