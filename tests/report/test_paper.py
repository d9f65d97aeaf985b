"""What an author would otherwise edit by hand: counts, captions, axes, fields and alt text."""

import io
import math
from dataclasses import replace
from functools import cache

import docx
import numpy as np
import pytest
from docx.oxml.ns import qn
from matplotlib.figure import Figure

from casecohort_lib.errors import Notice
from casecohort_lib.report.figures.forest import Entry, Forest, Line
from casecohort_lib.report.outline import outline, warnings
from casecohort_lib.report.single import drawings
from casecohort_lib.stats.round_numbers import covering, curve_grid, inside
from tests.consortium import sites
from tests.report import studies
from tests.report.studies import Page, exposed, renamed, study, tables_of

SUBGROUPS = {"term": "X1", "by": ["sex", "kind"]}


@cache
def people():
    """One in ten lacks `kind`."""
    frame = studies.further()
    kind = np.where(np.arange(len(frame)) % 2, "odd", "even").astype(object)
    kind[::10] = None
    return frame.assign(kind=kind, crp=np.exp(frame["X1"]))


def counted(**levels):
    """The cases and people who are analysed in these levels, as a table prints them."""
    frame = people().query("status == 1 or subcohort == 1").dropna(subset="X1")
    for column, level in levels.items():
        frame = frame[frame[column] == level]
    return [f"{frame['status'].sum():,}", f"{len(frame):,}"]


@cache
def in_subgroups():
    return exposed(frame=people(), subgroups=SUBGROUPS, baseline_strata="centre")


def captions(content, kind):
    sections = outline(content)
    return [part.caption for each in sections for part in each.parts if part.kind == kind]


def test_subgroups_count_those_who_have_the_modifier():
    rows = {row[0]: row[1:3] for row in tables_of(in_subgroups()).rows("in subgroups")}
    assert rows["Subgroup"] == ["Cases", "People"]
    assert rows["m"] == counted(sex="m") and rows["even"] == counted(kind="even")
    sex, _ = drawings(in_subgroups())["subgroups"].terms
    assert sex.lines[0].size == "/".join(counted(sex="f"))


def test_a_subgroup_s_cases_pass_the_gate():
    """Table 1 has all cases by sex, so those analysed would tell the sex of the two who are not."""
    frame = people().copy()
    frame.loc[frame.index[frame["status"] == 1][:2], "X1"] = np.nan
    analysis = exposed(frame=frame, subgroups={"term": "X1", "by": "sex"}, describe="sex")
    assert [row[1] for row in tables_of(analysis).rows("in subgroups")[2:]] == ["withheld"] * 2
    assert drawings(analysis)["subgroups"].terms[0].lines[0].size.startswith("withheld/")


def test_groups_count_their_own_people_and_their_own_subgroups():
    analysis = exposed(frame=people(), by="centre", subgroups={"term": "X1", "by": "sex"})
    rows = tables_of(analysis).rows("Separate hazard ratios")
    centre = rows[2][0]
    assert rows[2][1:3] == counted(centre=centre)
    men = [row[0] for row in rows].index("X1 (sex: m)")
    assert rows[men + 1][:3] == [centre, *counted(centre=centre, sex="m")]
    assert drawings(analysis)["forest"].terms[0].lines[0].size == "/".join(rows[2][1:3])


def test_sites_show_their_rounded_counts():
    page = Page(studies.from_sites(), drawn=False)
    cases = sites.people("east")["status"].sum()
    assert page.rows("Separate hazard ratios for ‘status’, by site.")[-2][:3] == [
        "east",
        str(cases // 10 * 10),
        "610",
    ]
    assert "rounded down" in page.text


def test_a_result_that_was_stored_without_the_counts_keeps_its_table():
    analysis = in_subgroups()
    tables = {name: own for name, own in analysis.tables.items() if name != "subgroup_counts"}
    header, *_ = tables_of(replace(analysis, tables=tables)).rows("in subgroups")
    assert header == ["Subgroup", "HR (95% CI)", "p", "p for interaction"]


@pytest.mark.parametrize("kind", ["grid", "picture"])
def test_captions_differ_and_name_the_baseline_strata(kind):
    content = study(*(renamed(in_subgroups(), f"run {at}") for at in range(7)))
    found = captions(content, kind)
    assert len(set(found)) == len(found)
    of_ratios = [each for each in found if "azard ratios" in each]
    assert len(of_ratios) == 9 and not any("Part" in each for each in of_ratios)
    assert all("The baseline hazard is stratified by ‘centre’." in each for each in of_ratios)


def test_a_caption_says_which_analyses_have_no_strata():
    stratified = [renamed(in_subgroups(), name) for name in "ab"]
    found = captions(study(*stratified, exposed("c")), "grid")
    assert found[0].endswith("stratified by ‘centre’, except in analysis ‘c’.")


def test_each_warning_stands_once_under_the_analyses_that_have_it():
    own = {"a": ["of all", "of two"], "b": ["of all", "of two"], "c": ["of all", "of one"]}
    notices = {name: [Notice((text,)) for text in texts] for name, texts in own.items()}
    analyses = [replace(renamed(in_subgroups(), name), notices=notices[name]) for name in own]
    assert [(part.heading, part.items) for part in warnings(analyses)] == [
        ("All analyses", ["of all"]),
        ("a and b", ["of two"]),
        ("c", ["of one"]),
    ]


@pytest.mark.parametrize("lines", [1, 2, 7])
def test_no_part_of_a_forest_is_a_remnant(lines):
    for many in range(2, 70):
        pages = Forest([Entry("a", [Line(0, -1, 1)] * lines)] * many, [], "HR").pages()
        sizes = [page.stop - page.start for page in pages]
        assert sum(sizes) == many and (len(pages) == 1 or min(sizes) * lines > 1)
        assert len(pages) != 2 or max(sizes) - min(sizes) <= 2


def test_a_single_line_joins_a_term_that_fills_the_page():
    full, single = Entry("a", [Line(0, -1, 1)] * 49), Entry("b", [Line(0, -1, 1)])
    assert len(Forest([full, single], [], "HR").pages()) == 1
    assert len(Forest([single, full], [], "HR").pages()) == 1


@pytest.mark.parametrize(
    ("term", "scale"), [("rcs(log(crp), 4)", "log"), ("ns(crp, df=3)", "linear")]
)
def test_a_spline_is_drawn_on_its_own_scale_inside_the_ticks(term, scale):
    drawing = drawings(exposed(frame=people(), formula=term))["spline"]
    axes = drawing.draw(Figure().add_subplot())
    values, _, low, high = np.transpose(drawing.panels[0].series[0].points)
    assert axes.get_xscale() == scale
    steps = np.diff(np.log(values) if scale == "log" else values)
    assert steps.max() < 2.1 * np.median(steps)
    for axis, least, most in (
        (axes.xaxis, values.min(), values.max()),
        (axes.yaxis, math.exp(low.min()), math.exp(high.max())),
    ):
        ticks, (start, end) = axis.get_majorticklocs(), axis.get_view_interval()
        assert start <= ticks[0] <= least and most <= ticks[-1] <= end


@pytest.mark.parametrize("log", [False, True])
def test_round_numbers_cover_any_range(log):
    random = np.random.default_rng(1)
    for _ in range(300):
        low = 10 ** random.uniform(-9, 6)
        high = low * (1 + 10 ** random.uniform(-4, 12))
        found = covering(low, high, 7, log)
        assert 2 <= len(found) <= 7 and found == sorted(set(found))
        assert found[0] <= low * (1 + 1e-6) + 1e-9 * high and found[-1] >= high * (1 - 1e-6)
        assert found[0] > 0 or not log
        grid = curve_grid(low, high, 50, log)
        assert (np.diff(grid) > 0).all() and set(inside(low, high, log)) <= set(grid)


def test_word_numbers_its_captions_and_every_figure_has_alt_text():
    label = 'a "b" <c> id="d" url(#e)'
    page = Page(study(exposed(formula="X1", labels={"X1": label})))
    file = docx.Document(io.BytesIO(page.files["tables.docx"]))
    for caption in (each for each in file.paragraphs if each.style.name == "Caption"):
        (code,) = caption._p.iter(qn("w:instrText"))
        assert code.text.split() == ["SEQ", caption.text.split()[0], r"\*", "ARABIC"]
    (in_word,) = (each.get("descr") for each in file.element.iter(qn("wp:docPr")))
    in_page = next(own["aria-label"] for tag, own in page.elements if tag == "svg")
    assert in_word == in_page and in_word.startswith("Forest plot")
    assert f"{label}: {page.rows('Hazard ratios for')[1][1]}" in in_word


def test_a_curve_s_grid_moves_with_its_origin():
    for low in (41.0, 44.0, 46.0, 47.0):
        here, there = (curve_grid(at, at + 28, 50, log=False) for at in (low, low + 1900))
        assert there - 1900 == pytest.approx(here)
