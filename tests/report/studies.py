"""Studies to report on, analysed in memory, and a reader of the page that results."""

from dataclasses import replace
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from casecohort_lib import analyze
from casecohort_lib.config.loading import plain
from casecohort_lib.config.resolving import resolve
from casecohort_lib.pipeline.pooled import content_of
from casecohort_lib.report.content import AnalysisContent, StudyContent
from casecohort_lib.report.outline import headlines, outline
from casecohort_lib.report.page import fragment, render_report
from casecohort_lib.study.graph import AGGREGATES, stages_of
from tests.consortium.sites import bundle, combined

ROOT = Path(__file__).parents[2]
BASE = {
    **{"id": "id", "time": "time", "status": "status", "subcohort": "subcohort", "strata": "W"},
    "formula": "X2 + X1 + X3",
}
IMPUTE = {"X1": "X1_proxy + W", "X3": "X1_proxy + X3_proxy + X2"}
PROFILES = {"low": {"X1": -1, "X2": 1, "X3": -0.6}, "high": {"X1": 1, "X2": 2, "X3": 0.6}}
RISK = {"intervals": [[0, 8]], "profiles": PROFILES}
AWKWARD = [
    "<script>alert(1)</script>",
    "$x^$",
    "Île-de-France & «Öst»",
    "東京都の参加者",
    "{{ 7*7 }}",
]


@cache
def synthetic():
    frame = pd.read_csv(ROOT / "tests/reference/data/synthetic.csv")
    return frame.assign(id=[f"PERSON{number:05d}" for number in frame["id"]])


def analysed(name, frame, **keys):
    result, settings = analyze(frame, **keys), resolve(name, plain(keys), set(), None)
    for table in (table for stage in stages_of(settings) for table in stage.makes):
        if table in AGGREGATES:
            result.table(table)
    return AnalysisContent.of(settings, result._tables)


def variant(name="main", frame=None, **keys):
    return analysed(name, synthetic() if frame is None else frame, **{**BASE, **keys})


@cache
def further():
    return pd.read_csv(ROOT / "tests/reference/data/further.csv")


def exposed(name="main", frame=None, **keys):
    """Of the data that the further reference cases use."""
    levels = {"sex": ["f", "m"], "grade": ["low", "mid", "high"]}
    keys = {**BASE, "strata": "centre", "formula": "X1 + sex", "categorical": levels, **keys}
    return analysed(name, further() if frame is None else frame, **keys)


@cache
def reference(case, name):
    config = yaml.safe_load((ROOT / f"tests/reference/{case}.yaml").read_text())
    own = config.pop("analyses", {}).get(name, {})
    keys = {**config, **own}
    return analysed(name, pd.read_csv(ROOT / "tests/reference" / keys.pop("data")), **keys)


def study(*analyses, sites=()):
    return StudyContent(analyses, [("cohort.csv", "ab" * 32)], {"numpy": "2.3.4"}, "cd" * 32, sites)


def in_words(analysis, table):
    """One of its tables, with each term as the files name it."""
    frame = analysis.tables[table]
    return frame.assign(term=frame["term"].map(str))


def renamed(analysis, name, **settings):
    return replace(analysis, settings=replace(analysis.settings, name=name, **settings))


@cache
def nwts():
    config = yaml.safe_load((ROOT / "config/config.yaml").read_text())
    frame, analyses = pd.read_csv(ROOT / config.pop("data")), config.pop("analyses")
    return study(*(analysed(name, frame, **{**config, **own}) for name, own in analyses.items()))


@cache
def lost():
    """Lost specimens, baseline strata and calibration at once."""
    return variant(
        "lost",
        formula="X2 + X1 + X3_lost",
        baseline_strata="centre",
        calibration={"impute": {"X1": IMPUTE["X1"], "X3_lost": IMPUTE["X3"]}},
        risk={"intervals": [[0, 3], [0, 8]]},
    )


@cache
def grouped():
    """One centre cannot estimate `marker`."""
    frame = synthetic()
    frame = frame.assign(marker=frame["marker"].mask(frame["centre"] == "west", 0))
    return variant("centres", frame, by="centre", formula="X2 + X1 + marker")


@cache
def scanned(markers=12):
    frame, random = synthetic(), np.random.default_rng(1)
    columns = {
        f"prot_{at}": random.normal(size=len(frame))
        + frame["status"] * (at % 5 == 0) * (-1) ** at * (0.6 - at / 400)
        for at in range(markers)
    }
    frame = pd.concat([frame, pd.DataFrame({**columns, "prot_flat": 1.0})], axis=1)
    scan = {"pattern": "prot_*", "per_sd": True, "batches": 1}
    return variant("proteins", frame, formula="exposure + X2", scan=scan)


@cache
def awkward():
    """Markup, mathematics, accents and CJK, as levels, profiles and baseline strata."""
    frame = synthetic()
    names = np.array(["plain", *AWKWARD])[np.arange(len(frame)) % (len(AWKWARD) + 1)]
    frame = frame.assign(kind=names, W=np.array(AWKWARD)[frame["W"]])
    profiles = {name: {"kind": name, "X1": at / 4} for at, name in enumerate(AWKWARD)}
    return variant(
        "Ünï 東京",
        frame,
        formula="kind + X1",
        categorical={"kind": ["plain", *AWKWARD]},
        risk={"intervals": [[0, 8]], "profiles": profiles},
    )


def from_sites(**north):
    """Two sites' bundles, pooled; `north` are the keys in which that site departs."""
    risk = {"intervals": [[0, 5]], "profiles": {"typical": {"x": 0, "grade": "mid"}}}
    both = content_of(
        combined(bundle("east", risk=risk), bundle("north", **{"risk": risk, **north}))
    )
    return study(both, sites=["east", "north"])


def tables_of(*analyses):
    return Page(study(*analyses), drawn=False)


class Page(HTMLParser):
    """A rendered report: its text, its elements, and each table's rows under its caption."""

    def __init__(self, content, drawn=True):
        """Without figures it takes a tenth of the time."""
        super().__init__()
        if drawn:
            self.files = render_report(content)
            self.html = self.files["report.html"].decode()
        else:
            parts = [part for section in outline(content) for part in section.parts]
            self.html = fragment([*headlines(content.analyses), *parts])
        self.text, self.elements, self._tables, self._open = "", [], [], None
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "table":
            self._tables.append([])
        elif tag in ("tr", "caption"):
            self._tables[-1].append([])
        if tag in ("td", "th", "caption"):
            self._open = self._tables[-1][-1]
            self._open.append("")

    def handle_endtag(self, tag):
        if tag in ("td", "th", "caption"):
            self._open = None

    def handle_data(self, data):
        self.text += data
        if self._open is not None:
            self._open[-1] += data.replace("\xa0", " ")

    def tables(self, caption):
        return [rows[1:] for rows in self._tables if caption in rows[0][0]]

    def rows(self, caption):
        return [row for table in self.tables(caption) for row in table]
