"""`make benchmark`, or `make benchmark ONLY="cox scan"`. Run nothing else meanwhile."""

import os
import platform
import sys
import tempfile
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from tests.benchmarks.measure import (
    BIN,
    DISAGREEMENTS,
    against,
    agreement,
    process,
    r_peer,
    show,
    show_peer,
    task,
    workflow,
)


def calibrated(folder):
    """The Shin-calibrated analysis, against R"""
    for size, targets in ((20_000, (None, None, None)), (100_000, (200, 100, 5))):
        task("write", study="cohort", folder=folder, file="cohort.csv", size=size)
        ours = task("analysis", study="cohort", repeats=15, size=size)
        show(f"analyze, {size:,} rows", ours)
        authors = r_peer("authors", "CaseCohortCoxSurvival", folder / "cohort.csv", 3)
        show_peer("  CaseCohortCoxSurvival", authors, ours, targets[0])
        # survey starts from post-stratified weights, which calibration makes nearly the same.
        survey = r_peer("survey", "survey", folder / "cohort.csv", 3)
        show_peer("  survey (β only)", survey, ours, targets[1], tolerance=1e-2)
        whole = workflow(folder, 3)
        show(f"casecohort run, {size:,} rows", whole, agreement(whole, ours, 1e-9))
        script = authors and authors.as_script()
        show_peer("  CaseCohortCoxSurvival, whole script", script, whole, targets[2])


def cox(folder):
    """A weighted Cox fit with influences, 250,000 × 10, against PyPI's survival"""
    for cases, delayed in ((0.03, False), (0.03, True), (0.3, False), (0.3, True)):
        shape = {"size": 250_000, "delayed": delayed, "cases": cases, "repeats": 3}
        ours = {
            "rust_engine": task("engine", **shape),
            "rust_formula": task("analysis", study="weighted_sample", **shape),
        }
        for (name, own), label in zip(ours.items(), ("from arrays", "analyze"), strict=True):
            show(
                f"{label}, {'3' if cases < 0.1 else '25'}% cases" + ", delayed entry" * delayed, own
            )
            peer = task(name, **shape) if find_spec("survival") else None
            entry = "coxph_fit" if name == "rust_engine" else "coxph"
            show_peer(f"  survival's {entry}", peer, own, None if delayed else 5)


def growth(folder):
    """Ten times the rows"""
    found = {"analyze": [], "casecohort run": []}
    for size in (500_000, 5_000_000):
        task("write", study="cohort", folder=folder, file="cohort.csv", size=size)
        repeats = 3 if size < 1e6 else 1
        found["analyze"].append(task("analysis", study="cohort", repeats=3, size=size))
        found["casecohort run"].append(workflow(folder, repeats))
    for name, (small, large) in found.items():
        show(f"{name}, 500,000 rows", small)
        time = against(large.seconds / small.seconds, at_most=13)
        memory = against(large.megabytes / small.megabytes, at_most=13)
        peak = "met" if large.megabytes * 2**20 < 3e9 else "MISSED"
        show(f"{name}, 5,000,000 rows", large, f"time {time}; memory {memory}; under 3 GB: {peak}")


def shapes(folder):
    """More of everything else, at 500,000 rows"""
    base = task("analysis", study="cohort", repeats=3, size=500_000)
    show("analyze: 3 covariates, 1 interval, 1 profile", base)
    larger = [("covariates", 30), ("intervals", 50), ("profiles", 1000), ("strata", 1000)]
    for name, count in [*larger, ("strata", 10_000)]:
        found = task("analysis", study="cohort", repeats=1, size=500_000, **{name: count})
        show(f"  {count:,} {name}", found, against(found.seconds / base.seconds))
    show("predict_risk, 1,000,000 people", task("prediction", repeats=3, people=1_000_000))
    for file in ("cohort.parquet", "cohort.csv"):
        for columns in (10, 8000):
            task("write", study="wide", folder=folder, file=file, size=20_000, columns=columns)
            show(f"casecohort run, 20,000 × {columns:,}, {file}", workflow(folder, 1))


def start(folder):
    """Whole processes"""
    (folder / "empty").mkdir()
    (folder / "empty" / "Snakefile").write_text("rule all:\n    input: []\n")
    empty = process([BIN / "snakemake", "--cores", "2"], folder / "empty", 5)
    show("snakemake, an empty workflow", empty)
    process([BIN / "casecohort", "init"], folder)
    example = workflow(folder, 5)
    show("the NWTS example", example, against(example.seconds / empty.seconds, at_most=3))
    again = process([BIN / "casecohort", "run"], folder, 5)
    show("a rerun with nothing to do", again, against(again.seconds / empty.seconds, at_most=1.5))
    usage = process([BIN / "casecohort", "--help"], folder, 5)
    show(
        "casecohort --help", usage, f"target ≤ 0.4 s: {'met' if usage.seconds <= 0.4 else 'MISSED'}"
    )


def scan(folder):
    """3,000 markers, 4,000 sampled subjects and 10 adjusters, against a loop over R's coxph"""
    task("write", study="markers", folder=folder, file="markers.csv", count=3000)
    peer = r_peer("loop", "survival", folder / "markers.csv", 1)
    if peer:  # its fits are alike and independent, and all of them would take a quarter of an hour
        fitted = len(peer.answers["beta"])
        print(
            f"  R fits the first {fitted} markers, and the time of those fits is scaled to 3,000."
        )
        more = peer.seconds * (3000 / fitted - 1)
        peer = replace(peer, seconds=peer.seconds + more)
        script = replace(peer, seconds=peer.whole + more)
    ours = task("analysis", study="markers", repeats=1, count=3000)
    whole = workflow(folder, 1)
    for measured in (ours, whole) if peer else ():
        del measured.answers["beta"][fitted:]
    show("analyze", ours)
    show_peer("  the loop", peer, ours, 10)
    show("casecohort run, from CSV to the report", whole)
    show_peer("  the loop, whole script", peer and script, whole, 10)


SECTIONS = {each.__name__: each for each in (calibrated, cox, growth, shapes, start, scan)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"There is no section {min(unknown)!r}. Choose from: {', '.join(SECTIONS)}.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print("Times are medians, and memory is the process's peak.")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n{SECTIONS[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            SECTIONS[name](Path(scratch))
    sys.exit("Some answers disagree." if DISAGREEMENTS else 0)
