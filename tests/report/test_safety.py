"""Names stay text, people stay out, and the bytes depend on the content alone."""

import re
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import pytest

from casecohort_lib.report.figures.names import shortened, width, wrapped
from casecohort_lib.report.page import render_report
from tests.report import studies
from tests.report.studies import AWKWARD, Page, renamed, study, variant


def texts(svg):
    return [node.text for node in ElementTree.fromstring(svg).findall(".//{*}text")]


@pytest.fixture(scope="module")
def page():
    return Page(study(studies.awkward(), studies.lost()))


@pytest.mark.parametrize("name", AWKWARD)
def test_a_name_stays_text(page, name):
    assert name in [row[0] for row in page.rows("Hazard ratios for")]
    assert f"kind: {name} vs plain" in texts(page.files["figures/hazard-ratios.svg"])
    assert name in texts(page.files["figures/risk-curves.svg"])


def test_the_page_needs_nothing_but_itself(page):
    assert not {"script", "img", "iframe", "object"} & {tag for tag, _ in page.elements}
    ids = [own["id"] for _, own in page.elements if "id" in own]
    assert len(ids) == len(set(ids))
    links = {to for _, own in page.elements for key, to in own.items() if key.endswith("href")}
    assert links <= {"data:,", *(f"#{name}" for name in ids)}
    assert set(re.findall(r"url\((.*?)\)", page.html)) <= {f"#{name}" for name in ids}
    assert not re.search(r"https?:|@import", page.html)


def test_no_identifier_is_shown(page):
    assert studies.synthetic()["id"].str.startswith("PERSON").all()
    assert not any(b"PERSON" in content for content in page.files.values())


def test_control_characters_do_not_break_a_figure():
    profiles = {"a\x01b\nc": studies.PROFILES["low"]}
    files = render_report(study(variant(risk={**studies.RISK, "profiles": profiles})))
    assert "a\ufffdb c" in texts(files["figures/risk-curves.svg"])
    assert b"\x01" not in files["report.html"]


def test_file_names_are_plain_and_never_collide():
    names = ["é", "E", "e 2", "東京", "大阪"]
    files = render_report(study(*(renamed(studies.scanned(), name) for name in names)))
    stems = ["volcano-e", "volcano-e-2", "volcano-e-2-2", "volcano", "volcano-2"]
    assert [name for name in files if "volcano" in name] == [f"figures/{s}.svg" for s in stems]


def test_bytes_ignore_the_clock_threads_and_matplotlib_settings(monkeypatch):
    content = study(studies.awkward())
    expected = render_report(content)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    own = {"font.family": "serif", "svg.fonttype": "path", "text.usetex": True, "svg.id": "mine"}
    own |= {"figure.facecolor": "red", "lines.markeredgecolor": "red", "path.sketch": (1, 2, 3)}
    with matplotlib.rc_context(own), ThreadPoolExecutor(2) as threads:
        assert list(threads.map(render_report, [content, content])) == [expected, expected]
        assert matplotlib.rcParams["svg.fonttype"] == "path"


@pytest.mark.parametrize("name", ["x" * 300 + "_7", "東京" * 100 + "_7", "many words " * 30 + "_7"])
def test_a_long_name_fits_and_keeps_its_end(name):
    lines = wrapped(name, 13)
    assert len(lines) == 3 and max(map(width, lines)) <= 13
    assert lines[-1].endswith("_7") and shortened(name, 13).endswith("_7")
