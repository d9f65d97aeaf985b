"""Small synthetic sites, and their bundles made in memory."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from casecohort_lib import analyze
from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.software import FORMAT_VERSION
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import Bundle
from casecohort_lib.consortium.bundle_file import bundle_bytes, read_bundle
from casecohort_lib.consortium.combine import PooledAnalysis, combine
from casecohort_lib.consortium.export import share
from casecohort_lib.errors import Findings

SITES = ("east", "north", "west")
KEYS = {
    "id": "id",
    "time": "time",
    "status": "status",
    "subcohort": "subcohort",
    "formula": "x + grade",
    "categorical": {"grade": ["low", "mid", "high"]},
}


@cache
def people(site: str) -> pd.DataFrame:
    """In the west nobody has the grade 'high'. Six of each sample lack `x`."""
    random = np.random.default_rng(list(site.encode()))
    size = 613
    x, age = random.standard_normal(size), random.uniform(40, 70, size)
    grade = random.integers(0, 2 if site == "west" else 3, size)
    event = random.exponential(30, size) / np.exp((0.2 + 0.3 * SITES.index(site)) * x + 0.3 * grade)
    closing = random.uniform(3, 9, size)
    member = random.random(size) < 0.3
    x[np.flatnonzero(member)[:6]] = np.nan
    return pd.DataFrame(
        {
            "id": [f"person-{site}-{number}" for number in range(size)],
            "centre": site,
            "time": np.minimum(event, closing),
            "start": 0.0,
            "status": 1 * (event <= closing),
            "subcohort": 1 * member,
            "x": x,
            "age": age,
            "grade": np.take(["low", "mid", "high"], grade),
            "sex": random.choice(["f", "m"], size),
            "stage": random.integers(1, 4, size),
            "died": 1 * ((event > closing) & (random.random(size) < 0.3)),
        }
    )


def joined(*sites: str) -> pd.DataFrame:
    return pd.concat(map(people, sites or SITES), ignore_index=True)


def bundle(site: str, frame: pd.DataFrame | None = None, /, **keys: Any) -> Bundle:
    result = analyze(people(site) if frame is None else frame, **{**KEYS, **keys})
    shared = share(result._tables, result._settings, fingerprint(site), len(result.warnings))
    return Bundle(
        kind="casecohort bundle",
        format_version=FORMAT_VERSION,
        site=site,
        versions={},
        code_digest="0" * 64,
        results_digest=fingerprint([site]),
        skipped=[],
        analyses={"main": shared},
    )


def combined(*bundles: Bundle) -> PooledAnalysis:
    """The first analysis of these bundles, pooled."""
    return combine({f"{at}.json": each for at, each in enumerate(bundles)}, Findings())[0]


@dataclass(frozen=True)
class InWords:
    """A pooled analysis as its files have it, with text in place of records."""

    tables: dict[str, pd.DataFrame]
    warnings: list[str]
    settings: Settings
    differing: frozenset[str]


def pooled(*bundles: Bundle) -> InWords:
    found = combined(*bundles)
    frames = {name: table.frame for name, table in found.tables.items()}
    return InWords(frames, list(map(str, found.settings.notices)), found.settings, found.differing)


def as_read(shared: Bundle, folder: Path) -> Bundle:
    """The bundle after it was written to a file, and read from it."""
    (path := folder / f"{shared.site}.json").write_bytes(bundle_bytes(shared))
    return read_bundle(path)
