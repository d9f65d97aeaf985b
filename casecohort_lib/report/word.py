"""The tables, figures and Methods of a paper as a Word file."""

import heapq
import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor
from docx.text.paragraph import Paragraph
from docx.text.run import Run

from casecohort_lib.report import outline
from casecohort_lib.report.content import StudyContent
from casecohort_lib.report.figures.names import BOLD, printable, width
from casecohort_lib.report.parts import (
    Cell,
    Grid,
    Items,
    Part,
    Picture,
    Prose,
    Section,
    Subheading,
    pictures_in,
)

_MOST_FIGURES = 30  # python-docx compares each picture with all before it
_WIDTH = 174  # of the text on A4, in millimetres; it fits Letter too
_NARROWEST = 115  # of a table
_STRETCH = 1.3  # beyond this, the eye loses the row between a table's columns
_POINT = 25.4 / 72  # in millimetres
_PADDING = 2.2  # of a cell, in millimetres
_SIZE = 8.5  # of a table's letters, in points
_RULE = 'w:val="single" w:sz="{}" w:space="0" w:color="000000"'
_TABLE_STYLE = (
    f"<w:tblPr {nsdecls('w')}><w:tblBorders><w:top {_RULE.format(10)}/>"
    f"<w:bottom {_RULE.format(10)}/></w:tblBorders><w:tblCellMar>"
    '<w:left w:w="55" w:type="dxa"/><w:right w:w="55" w:type="dxa"/></w:tblCellMar></w:tblPr>'
)
_UNDERLINED = f"<w:tcBorders {nsdecls('w')}><w:bottom {_RULE.format(4)}/></w:tcBorders>"
_SHADED = f'<w:shd {nsdecls("w")} w:val="clear" w:color="auto" w:fill="F0F1F4"/>'


class Fit(NamedTuple):
    """How a table is made to fit the page."""

    widths: list[float]
    size: float
    broken: bool  # intervals stand under their estimates


def figures_of(sections: Sequence[Section]) -> list[Picture]:
    """The figures that the Word file holds. They are the report's first."""
    return pictures_in(section for section in sections if section.for_paper)[:_MOST_FIGURES]


def document(content: StudyContent, sections: Sequence[Section], images: Sequence[bytes]) -> bytes:
    """The bytes of a .docx file. `images` has a PNG for each of `figures_of`."""
    writer = _Writer(images)
    analyses = content.analyses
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
    sheet.footer_distance = Mm(9)
    file.styles.add_style("Note", WD_STYLE_TYPE.PARAGRAPH).base_style = file.styles["Normal"]
    sizes = {  # of the letters, and of the space before and after
        "Normal": (_SIZE, 1.5, 1.5),
        "Note": (8, 3, 10),
        "Body Text": (10, 0, 8),
        "Caption": (9.5, 10, 5),
        "Heading 1": (16, 0, 6),
        "Heading 2": (12, 16, 4),
        "Heading 3": (10.5, 10, 3),
    }
    for name, (size, before, after) in sizes.items():
        style = file.styles[name]
        for fonts in style.element.findall(f".//{qn('w:rFonts')}"):  # the theme's would prevail
            fonts.getparent().remove(fonts)
        style.font.name = "Arial"
        style.font.size = Pt(size)
        style.font.bold = name in ("Heading 1", "Heading 2", "Heading 3")
        style.font.color.rgb = RGBColor(0, 0, 0)
        spacing = style.paragraph_format
        spacing.space_before = Pt(before)
        spacing.space_after = Pt(after)
        spacing.line_spacing = 1
    footer = sheet.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(footer, "PAGE", shown="1")
    file.styles.add_style("Journal", WD_STYLE_TYPE.TABLE).element.append(parse_xml(_TABLE_STYLE))
    return file


def _add_field(paragraph: Paragraph, code: str, shown: str, bold: bool = False) -> None:
    """A number that Word keeps up to date. `shown` stands there until it does."""

    def add_marker(kind: str) -> None:
        marker = parse_xml(f'<w:fldChar {nsdecls("w")} w:fldCharType="{kind}"/>')
        add_run().element.append(marker)

    def add_run(text: str = "") -> Run:
        run = paragraph.add_run(text)
        run.bold = bold
        return run

    add_marker("begin")
    instruction = f'<w:instrText {nsdecls("w")} xml:space="preserve"> {code} </w:instrText>'
    add_run().element.append(parse_xml(instruction))
    add_marker("separate")
    add_run(shown)
    add_marker("end")


class _Writer:
    def __init__(self, images: Sequence[bytes]) -> None:
        self.file = _styled()
        self._images = iter(images)
        self._numbers = {"Table": count(1), "Figure": count(1)}

    def _paragraph(self, style: str, text: str, lead: str = "") -> Paragraph:
        paragraph = self.file.add_paragraph(style=style)
        if lead:
            paragraph.add_run(printable(f"{lead}. ")).bold = True
        paragraph.add_run(printable(text))
        return paragraph

    def _caption(self, label: str, text: str) -> Paragraph:
        """Numbered as Word's own are, so it can be moved, cross-referenced and listed."""
        paragraph = self.file.add_paragraph(style="Caption")
        paragraph.add_run(f"{label} ").bold = True
        number = next(self._numbers[label])
        _add_field(paragraph, rf"SEQ {label} \* ARABIC", shown=str(number), bold=True)
        paragraph.add_run(". ").bold = True
        paragraph.add_run(printable(text))
        paragraph.paragraph_format.keep_together = True
        return paragraph

    def add(self, part: Part) -> None:
        match part:
            case Prose():
                self._paragraph("Body Text", part.text, part.lead)
            case Subheading():
                self._paragraph("Heading 3", part.text)
            case Items():
                self._paragraph("Heading 3", part.heading)
                for item in part.items:
                    self._paragraph("Body Text", item)
            case Picture():
                self._figure(part)
            case Grid():
                caption = self._caption("Table", part.caption)
                caption.paragraph_format.keep_with_next = True
                self._table(part)
                self._paragraph("Note", " ".join(part.notes))

    def _figure(self, picture: Picture) -> None:
        caption = picture.caption
        if image := next(self._images, None):
            paragraph = self.file.add_paragraph()
            paragraph.paragraph_format.keep_with_next = True
            run = paragraph.add_run()
            run.add_picture(io.BytesIO(image), Mm(_WIDTH))
            (inline,) = run.element.iter(qn("wp:inline"))
            for side in "TBLR":  # LibreOffice would leave a gap, and push it into the margin
                inline.set(f"dist{side}", "0")
            inline.docPr.set("descr", printable(picture.drawing.alt_text))
        else:
            caption += f" This file holds {_MOST_FIGURES} figures: this one is in the report."
        self._caption("Figure", caption)

    def _table(self, grid: Grid) -> None:
        lines = list(_lines(grid))
        heads = 2 if any(name for name, _ in grid.spans) else 1
        table = self.file.add_table(0, len(grid.header), "Journal")
        table.autofit = False
        fit = _fit(grid)
        for column, millimetres in zip(table.columns, fit.widths, strict=True):
            column.width = Mm(millimetres)
        for number, line in enumerate(lines):
            row = table.add_row()
            cells = row.cells
            at = 0
            # A short table stays on one page. A long one repeats its header, and parts neither a
            # heading from its rows nor the last row from the note.
            is_heading = any(cell.role == "heading" for cell, _ in line)
            keep = len(lines) < 35 or number < heads or is_heading or number == len(lines) - 1
            for cell, span in line:
                own = cells[at].merge(cells[at + span - 1]) if span > 1 else cells[at]
                paragraph = own.paragraphs[0]
                _fill(paragraph, cell, number=at >= grid.labels, head=number < heads, fit=fit)
                if keep and not at:
                    paragraph.paragraph_format.keep_with_next = True
                if number < heads - 1:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
                at += span
        # python-docx has no words for rules, shading or rows that repeat.
        rows = self.file.element.body[-2].findall(qn("w:tr"))
        for line, element in zip(lines, rows, strict=True):
            if len(line) == 1 and line[0][0].role == "heading":
                next(element.iter(qn("w:tcPr"))).append(parse_xml(_SHADED))
        for number, element in enumerate(rows):
            repeats = "<w:tblHeader/>" if number < heads else ""
            element.insert(0, parse_xml(f"<w:trPr {nsdecls('w')}><w:cantSplit/>{repeats}</w:trPr>"))
        for number, element in enumerate(rows[:heads]):
            for (cell, _), properties in zip(
                lines[number], element.iter(qn("w:tcPr")), strict=True
            ):
                if cell.text or number == heads - 1:
                    properties.append(parse_xml(_UNDERLINED))


def _lines(grid: Grid) -> Iterator[list[tuple[Cell, int]]]:
    """Each row's cells, with the number of columns that they cover."""
    whole = len(grid.header)
    if any(name for name, _ in grid.spans):
        yield [(Cell(name), span) for name, span in (("", grid.labels), *grid.spans) if span]
    yield [(Cell(name.replace("% CI", "%\xa0CI")), 1) for name in grid.header]
    for band in grid.bands:
        if band.heading:
            yield [(Cell(band.heading, role="heading"), whole)]
        yield from ([(Cell.of(cell), 1) for cell in row] for row in band.rows)
        if band.rest:
            yield [(Cell(band.rest), whole)]


def _fill(paragraph: Paragraph, cell: Cell, number: bool, head: bool, fit: Fit) -> None:
    if not cell.text:
        return
    text = printable(cell.text)
    detail = printable(cell.detail)
    if number and detail:
        text += ("\n" if fit.broken else " ") + detail
    if cell.caution:
        text += "\xa0†"
    run = paragraph.add_run(text)
    if head or cell.flagged or cell.role == "heading":
        run.bold = True
    if fit.size < _SIZE:
        run.font.size = Pt(fit.size)
    if number:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    elif detail:
        paragraph.add_run(f"\n{detail}").font.size = Pt(fit.size - 1)
    if cell.role == "level":
        paragraph.paragraph_format.left_indent = Mm(3)


def _longest(texts: Iterable[str]) -> float:
    """In ems of a font that is wider than Arial, and may stand in for it."""
    return max(map(width, heapq.nlargest(3, texts, key=len)), default=0)


def _fit(grid: Grid) -> Fit:
    """The first way that is narrow enough. The room that is left goes first to the names."""
    # Each column's width in ems: with intervals beside their estimates, under them, and at best.
    whole = []
    parted = []
    wanted = []
    for at, name in enumerate(grid.header):
        cells = [Cell.of(row[at]) for band in grid.bands for row in band.rows]
        head = BOLD * _longest(name.split())
        if any(cell.caution for cell in cells):
            head += 0.5
        if at < grid.labels:
            names = BOLD * _longest(cell.text for cell in cells) + 1
            wanted.append(min(max(names, _longest(cell.detail for cell in cells)), 26))
            whole.append(max(head, min(wanted[-1], 10)))
            parted.append(whole[-1])
        else:
            pairs = [(c.text, f"{c.detail} {'†' if c.caution else ''}".strip()) for c in cells]
            whole.append(max(head, _longest(" ".join(pair).strip() for pair in pairs)))
            parted.append(max(head, _longest(text for pair in pairs for text in pair)))
            wanted.append(BOLD * width(name))
    ways = [(False, size) for size in (_SIZE, 8, 7.5)]
    ways += [(True, size) for size in (_SIZE, 8, 7.5, 7, 6.5, 6)]
    for broken, size in ways:
        least = [ems * size * _POINT + _PADDING for ems in (parted if broken else whole)]
        if sum(least) <= _WIDTH:
            break
    more = [
        max(ems * size * _POINT + _PADDING - own, 0) for ems, own in zip(wanted, least, strict=True)
    ]
    share = min(max(_WIDTH - sum(least), 0) / (sum(more) or 1), 1)
    widths = [own + share * extra for own, extra in zip(least, more, strict=True)]
    total = min(max(_STRETCH * sum(widths), _NARROWEST), _WIDTH)
    return Fit([each * total / sum(widths) for each in widths], size, broken)
