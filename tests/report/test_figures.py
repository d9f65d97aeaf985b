"""Figures on a user's axes, and in each kind of file."""

import logging
import math
import os
import pickle
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from casecohort_lib.report.figures.files import saved
from casecohort_lib.report.figures.forest import Entry, Forest, Line
from casecohort_lib.report.figures.panels import (
    Curves,
    Incidence,
    Panel,
    RatioCurves,
    Residuals,
    Series,
)
from casecohort_lib.report.figures.volcano import Marker, Volcano
from casecohort_lib.study.cautions import Caution, summarised
from tests.report.test_safety import texts

NAME = "_$x^$ Ж"  # bad mathematics, and a label that matplotlib might hide from a legend


def line(*ratios, **rest):
    return Line(*map(math.log, ratios), **rest)


def every_kind(name=NAME, points=((0, 0, 0, 0), (1, 0.2, 0.1, 0.3))):
    panels = [
        Panel(name, [Series(0, points, 0.1, [0], [(0, "9"), (1, "5")])], [(0, 0.4), (1, 0.6)])
    ]
    terms = [Entry(name, [line(2, 1, 4)]), Entry(name, [line(2, 1, 4, name=name, kind="pool")])]
    return [
        Forest(terms, [name], name),
        Curves(panels, [name], name, "Risk"),
        Residuals(panels, [name], name, "Log ratio"),
        RatioCurves(panels, [name], name, "Ratio"),
        Incidence(panels, [name], name, "Risk"),
        Volcano([Marker(name, 1, 1e-5, True)], (name, name), name),
    ]


@pytest.mark.parametrize("drawing", every_kind())
def test_a_figure_keeps_to_the_axes_it_is_given(drawing):
    figure = Figure(figsize=(12, 4), layout="constrained")
    other, axes = figure.subplots(1, 2)
    assert drawing.draw(axes) is axes
    figure.draw_without_rendering()
    assert figure.axes == [other, axes] and not figure.legends and not figure.texts
    assert [text.get_text() for text in axes.get_legend().get_texts()][-1] == NAME
    assert axes.get_tightbbox().x0 > other.bbox.x1


@pytest.mark.parametrize(
    ("kind", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")]
)
def test_another_process_at_another_time_writes_the_same_bytes(kind, start):
    code = (
        "import pickle, sys; from casecohort_lib.report.figures.files import saved; "
        f"files = [saved(each, {kind!r}) for each in pickle.load(sys.stdin.buffer)]; "
        "pickle.dump(files, sys.stdout.buffer)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        input=pickle.dumps(every_kind()),
        env={**os.environ, "SOURCE_DATE_EPOCH": "86400"},
        capture_output=True,
        check=True,
    )
    files = [saved(drawing, kind) for drawing in every_kind()]
    assert pickle.loads(done.stdout) == files and done.stderr == b""
    assert all(content.startswith(start) for content in files)


def test_any_script_is_text_in_an_svg_and_nothing_is_left_changed(caplog):
    before = matplotlib.rcParams.copy()
    for drawing in every_kind("東京 $a$"):
        assert texts(saved(drawing, "svg")).count("東京 $a$") >= 3
    assert matplotlib.rcParams.copy() == before and not caplog.records
    assert not logging.getLogger("matplotlib.font_manager").filters


@pytest.mark.parametrize(
    "points", [[(0, 0, 0, 0)], [(0, 0, 0, 0), (1, 1, math.nan, math.nan), (2, 1, 0, math.inf)]]
)
def test_flat_and_unbounded_series_are_drawn(points):
    for drawing in every_kind(points=points)[1:5]:
        svg = saved(drawing, "svg")
        assert b"nan" not in svg and b" inf" not in svg


def test_a_forest_is_drawn_in_hazard_ratios_with_arrowheads_for_the_rest():
    terms = [Entry("a", [line(2, 1.5, 4)])] * 3 + [Entry("b", [line(1, 1e-9, 1e9)])]
    axes = Forest(terms, [], "HR").draw(Figure().add_subplot())
    bar, dot = axes.lines[:2]
    assert np.allclose([*bar.get_xdata(), *dot.get_xdata()], [1.5, 4, 2])
    arrows = [each.get_xdata()[0] for each in axes.lines if each.get_marker() in ("<", ">")]
    assert axes.get_xscale() == "log" and np.allclose(arrows, axes.get_xlim())


def test_pages_hold_each_term_once_on_one_scale():
    terms = [Entry(f"term {at}", [line(at + 2, at + 1, at + 3)]) for at in range(70)]
    pages = [page.draw(Figure().add_subplot()) for page in Forest(terms, [], "HR").pages()]
    written = [text.get_text() for axes in pages for text in axes.texts]
    assert [words for words in written if "term" in words] == [term.label for term in terms]
    assert len(pages) == 3 and len({axes.get_xlim() for axes in pages}) == 1


def test_the_longest_numbers_leave_room_for_the_plot():
    far = Line(-50, -51, -49)
    assert far.numbers in texts(saved(Forest([Entry("long " * 40, [far])], [], "HR"), "svg"))


@pytest.mark.parametrize("caution", [False, True])
def test_caution_is_a_hollow_marker_and_a_dagger(caution):
    forest = Forest([Entry("a", [line(2, 1, 4, caution=caution)])], [], "HR")
    volcano = Volcano([Marker("a", 1, 1e-5, True, caution)], ("no", "yes"), "x")
    for drawing in (forest, volcano):
        axes = drawing.draw(Figure().add_subplot())
        (dot,) = (each for each in axes.lines if each.get_marker() != "None")
        assert (dot.get_markerfacecolor() == "white") == caution
        assert axes.texts[-1].get_text().endswith(" †") == caution


def test_a_curves_cautions_are_said_once():
    cautions = [Caution.of("carried", 23), Caution.of("few_people"), Caution.of("carried", 22)]
    assert summarised(cautions) == (
        "one person carries 22% to 23% of the information; it rests on very few people"
    )
