"""The report as one self-contained page, and the files that go with it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from casecohort_lib.errors import counted, listed
from casecohort_lib.report import outline
from casecohort_lib.report.content import StudyContent
from casecohort_lib.report.excel import workbook
from casecohort_lib.report.figures.files import Kind, saved_as
from casecohort_lib.report.figures.names import printable
from casecohort_lib.report.findings import SIZE
from casecohort_lib.report.label_checks import label_warnings
from casecohort_lib.report.numbers import Shown
from casecohort_lib.report.parts import Cell, Part, Picture, Section, pictures_in
from casecohort_lib.report.word import document, figures_of


def render_report(content: StudyContent) -> dict[str, bytes]:
    """Every file of the report, by name: 'report.html', 'tables.docx' and 'tables.xlsx'.

    Each figure is there as 'figures/<name>.svg', and in any format that an analysis asks for.
    """
    sections = outline.outline(content)
    pictures = pictures_in(sections)
    kinds: list[Kind] = ["svg", *(kind for a in content.analyses for kind in a.settings.figures)]
    in_word = len(figures_of(sections))
    drawn = [
        saved_as(picture.drawing, {*kinds, "word"} if at < in_word else set(kinds))
        for at, picture in enumerate(pictures)
    ]
    stems = [f"figures/{stem}" for stem in file_stems(picture.name for picture in pictures)]
    figures = {
        f"{stem}.{kind}": own[kind]
        for stem, own in zip(stems, drawn, strict=True)
        for kind in dict.fromkeys(kinds)
    }
    images = [own["word"] for own in drawn[:in_word]]
    return {
        "report.html": page(content, sections, [(f"{s}.svg", figures[f"{s}.svg"]) for s in stems]),
        "tables.docx": document(content, sections, images),
        "tables.xlsx": workbook(sections),
        **figures,
    }


def page(
    content: StudyContent, sections: Sequence[Section], figures: Sequence[tuple[str, bytes]]
) -> bytes:
    """`figures` has each picture's file name, if it has a file, and its SVG."""
    analyses = content.analyses
    warned = outline.warnings(analyses)
    distinct = {message for part in warned for message in part.items}
    warned_of = [each.words.title for each in analyses if each.warnings]
    if label_warnings(analyses):
        warned_of.append("Labels")
    tests = [row["p_value"] for each in analyses for row in each.rows("proportional_hazards")]
    small = sum(p < SIZE for p in tests)
    by_chance = (
        f"Of {counted(len(tests), 'test')} of proportional hazards, {small:,} had p < {SIZE}, "
        "which chance could explain. Nothing else was found."
    )
    html = (
        _templates()
        .get_template("page.html")
        .render(
            content=content,
            title=outline.title(analyses),
            overview=outline.overview(content),
            sites=listed(content.sites, len(content.sites)),
            warnings=counted(len(distinct), "warning") if warned else "",
            warned=listed(dict.fromkeys(warned_of)),
            findings=outline.headlines(analyses),
            by_chance=by_chance if small else "",
            sections=[(_slug(each.title), each.title, each.parts) for each in sections],
            figures=figures,
        )
    )
    return html.encode()


def fragment(parts: Sequence[Part]) -> str:
    """Tables and text for somebody else's page, with styles that reach nothing else there."""
    shown = [part for part in parts if not isinstance(part, Picture)]
    return _templates().get_template("fragment.html").render(parts=shown)


def _slug(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall("[a-z0-9]+", plain))[:60].rstrip("-")


def file_stems(wanted: Iterable[str]) -> list[str]:
    """A plain file name for each of these names, and no two alike."""
    taken: dict[str, None] = {}
    copies: Counter[str] = Counter()
    for stem in map(_slug, wanted):
        name = stem
        while name in taken:
            copies[stem] += 1
            name = f"{stem}-{copies[stem] + 1}"
        taken[name] = None
    return list(taken)


def _inline(svg: bytes, number: int, alt_text: str) -> Markup:
    """A figure as part of the page, where ids must be unique and styles would reach everything.

    Each pattern starts with '<', which matplotlib has escaped wherever it is the user's.
    """
    text = svg.decode()
    text = text[text.index("<svg") :]
    size = re.search(r'viewBox="[^"]*"', text)
    assert size is not None
    text = text[text.index(">") :]
    text = re.sub(r"<style.*?</style>", "", text, count=1, flags=re.DOTALL)
    text = re.sub(r'<g id="[^"]*"', "<g", text)
    text = re.sub(r'<[^>]*?( id="|href="#|url\(#)', rf"\g<0>f{number}", text)
    named = f'aria-label="{escape(printable(alt_text))}" aria-describedby="caption-{number}"'
    return Markup(f'<svg {size[0]} role="img" {named}{text}')


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) in (str, Shown) else value,
    )
    environment.filters |= {"inline": _inline, "cell": Cell.of}
    return environment
