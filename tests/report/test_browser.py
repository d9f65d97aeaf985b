"""The report as Chromium lays it out."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from casecohort_lib.report.page import render_report
from tests.report import studies

pytestmark = pytest.mark.browser

# The report runs no script, so a page around it takes the measurements.
PROBE = """<!doctype html><link rel="icon" href="data:,"><pre></pre><script>
function measure(frame) {
  const page = frame.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  const box = (node) => node.getBoundingClientRect();
  const outside = (a, b) =>
    a.left < b.left - 1 || a.right > b.right + 1 || a.top < b.top - 1 || a.bottom > b.bottom + 1;
  const meet = (a, b) =>
    a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 3 && b.top < a.bottom - 3;
  const labels = all("svg text"), boxes = labels.map(box), words = (node) => node.textContent;
  document.querySelector("pre").textContent = JSON.stringify({
    text: page.body.innerText,
    scripts: page.scripts.length,
    fetched: frame.contentWindow.performance.getEntriesByType("resource").map((each) => each.name),
    styled: frame.contentWindow.getComputedStyle(all("table")[0]).borderCollapse,
    heights: all("svg").map((node) => box(node).height),
    cut: labels.filter((node, at) => outside(boxes[at], box(node.ownerSVGElement))).map(words),
    covered: labels.filter((_, i) => boxes.slice(0, i).some((b) => meet(b, boxes[i]))).map(words),
    wide: all("html, .table").filter((node) => node.scrollWidth > node.clientWidth).length,
  });
}
</script><iframe src="report.html" width="900" height="900" onload="measure(this)"></iframe>"""


def opened(folder):
    """What the probe measured, and every path that the server was asked for."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "The browser tests need chromium on PATH."
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    (folder / "probe.html").write_text(PROBE)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            *(chromium, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
            *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
            *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
            f"--user-data-dir={folder / 'profile'}",
            *("--dump-dom", f"http://127.0.0.1:{server.server_port}/probe.html"),
        ]
        try:
            done = subprocess.run(command, capture_output=True, check=True, timeout=120)
        finally:
            server.shutdown()
    measured = re.search(r"<pre>(.*?)</pre>", done.stdout.decode(), re.DOTALL)[1]
    return json.loads(html.unescape(measured)), asked


def every_kind():
    return studies.study(studies.awkward(), studies.lost(), studies.grouped(), studies.scanned())


def further_kinds():
    cases = [
        ("exposure", "spline"),
        ("exposure", "subgroups"),
        ("risks", "competing_from_cohort"),
        ("risks", "competing"),
    ]
    return studies.study(*(studies.reference(*case) for case in cases))


def one_term():
    return studies.study(studies.variant(formula="X1"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (studies.nwts, ["Stage: IV vs I"]),
        (every_kind, studies.AWKWARD),
        (further_kinds, ["At risk"]),
        (one_term, ["X1"]),
    ],
)
def test_the_page_renders_whole_and_fetches_nothing(tmp_path, content, words):
    files = render_report(content())
    (tmp_path / "report.html").write_bytes(files["report.html"])
    seen, asked = opened(tmp_path)
    assert asked == ["/probe.html", "/report.html"] and seen["fetched"] == []
    assert seen["scripts"] == 0 and seen["styled"] == "collapse"
    assert all(each in seen["text"] for each in words)
    assert (
        len(seen["heights"]) == sum(name.endswith(".svg") for name in files)
        and min(seen["heights"]) > 80
    )
    assert (seen["cut"], seen["covered"], seen["wide"]) == ([], [], 0)
