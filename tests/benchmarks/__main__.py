"""`make benchmark`, or `make benchmark ONLY="scan runs"`. Run nothing else meanwhile.

`ONLY=--trial` tries the benchmark itself, on data too small to say anything.
"""

import compileall
import os
import platform
import sys
import tempfile
import time
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from tests.benchmarks.measure import (
    CASECOHORT,
    DISAGREEMENTS,
    PYTHON,
    RELEASE,
    ROOT,
    against,
    agreement,
    process,
    r_peer,
    release,
    released,
    show,
    show_peer,
    task,
    under,
    workflow,
)

TRIAL = "--trial" in sys.argv
THEN = f"  the release, {RELEASE}"


def sized(full, trial):
    return trial if TRIAL else full


def calibrated(folder):
    """`analyze` with Shin's calibration, and with Prentice's estimator"""
    size = sized(100_000, 5000)
    shape = {"study": "cohort", "repeats": sized(25, 1), "size": size}
    ours = task("analysis", **shape)
    show(f"calibrated, {size:,} rows", ours)
    show_peer(THEN, released(task, "analysis", **shape), ours, 1)
    task("write", study="cohort", folder=folder, file="cohort.csv", size=size)
    authors = r_peer("authors", "CaseCohortCoxSurvival", folder / "cohort.csv", 1)
    show_peer("  R's CaseCohortCoxSurvival", authors, ours)
    # survey starts from post-stratified weights, which calibration makes nearly the same.
    survey = r_peer("survey", "survey", folder / "cohort.csv", 1)
    show_peer("  R's survey (β only)", survey, ours, tolerance=sized(1e-2, 1))
    large = task("analysis", study="cohort", repeats=1, size=50 * size, warm_up={"size": size})
    show(f"calibrated, {50 * size:,} rows", large)
    ours = task("analysis", study="sample", repeats=5, size=size)
    show(f"Prentice, the sample of {size:,}", ours)
    peer = task("cch", repeats=3, size=size) if find_spec("survival") else None
    show_peer("  cch in PyPI's survival (β only)", peer, ours)


def runs(folder):
    """`casecohort run` on two cores, against an empty Snakemake workflow"""
    example, million, repeats = folder / "example", folder / "million", sized(3, 1)
    example.mkdir()
    (folder / "Snakefile").write_text("rule all:\n    input: []\n")
    empty = process([*PYTHON, "-m", "snakemake", "--cores", "2"], folder, 2 * repeats - 1)
    show("snakemake, an empty workflow", empty)

    def compare(label, ours, then):
        show(label, ours, against(ours.seconds / empty.seconds, at_most=2.5))
        show(THEN, then, against(then.seconds / empty.seconds) if then else "")

    process([*CASECOHORT, "init"], example)
    ours, again = workflow(example, repeats), process([*CASECOHORT, "run"], example, repeats)
    (former := folder / "former").mkdir()
    released(process, [*CASECOHORT, "init"], former)
    compare("the NWTS example", ours, released(workflow, former, repeats))
    show("  a rerun with nothing to do", again)
    size = sized(1_000_000, 5000)
    task("write", study="cohort", folder=million, file="cohort.csv", size=size)
    ours, then = workflow(million, repeats), released(workflow, million, repeats)
    compare(f"calibrated, {size:,} rows of CSV", ours, then)


def many(folder):
    """Many small analyses of one file, on two cores"""
    some, most = sized((100, 1000), (4, 12))
    task("write", study="many", folder=folder, file="cohort.csv", count=some)
    show(f"{some:,} analyses", fewer := workflow(folder))
    task("write", study="many", folder=folder, file="cohort.csv", count=most)
    ours = workflow(folder)
    growth = against(ours.seconds / fewer.seconds, at_most=1.1 * most / some)
    show(f"{most:,} analyses", ours, f"of the time for {some:,}: {growth}")
    show_peer(THEN, released(workflow, folder), ours, 3)


def scan(folder):
    """A scan of 4,000 sampled people with 10 adjusters"""
    count, looped, large = sized((3000, 50, 20_000), (40, 3, 80))
    shape = {"study": "markers", "repeats": 1, "count": count, "warm_up": {"count": 8}}
    ours = task("analysis", **shape)
    show(f"analyze, {count:,} markers, one core", ours)
    show_peer(THEN, released(task, "analysis", **shape), ours, 2.5)
    task("write", study="markers", folder=folder, file="markers.csv", count=looped)
    if loop := r_peer("loop", "survival", folder / "markers.csv", 1):
        loop = replace(loop, seconds=loop.seconds * count / looped)
    first = replace(ours, answers={"beta": ours.answers["beta"][:looped]})
    show_peer(f"  a loop over R's coxph, scaled from {looped}", loop, first)
    task("write", study="markers", folder=folder, file="markers.csv", count=count)
    whole = workflow(folder, sized(3, 1))
    show(f"casecohort run, {count:,} markers of CSV, two cores", whole, agreement(whole, ours))
    show_peer(THEN, released(workflow, folder), whole, 2.5)
    task("write", study="markers", folder=folder, file="markers.csv", count=large)
    one, manifest = workflow(folder, cores=1), (folder / "results/manifest.json").read_bytes()
    show(f"casecohort run, {large:,} markers of CSV, one core", one)
    two = workflow(folder)
    if not (same := manifest == (folder / "results/manifest.json").read_bytes()):
        DISAGREEMENTS.append("cores")
    gain = against(one.seconds / two.seconds, at_least=1.6)
    show("  two cores", two, f"{gain}; {'the same bytes' if same else 'OTHER BYTES'}")


def limits(folder):
    """The largest scans, by `casecohort run` on two cores"""
    count, people = sized((50_000, 10_000), (100, 2000))
    found = []
    for each in (count // 10, count):
        task("write", study="markers", folder=folder, file="a.parquet", count=each, sampled=people)
        found.append(workflow(folder))
    small, large = found
    show(f"{count // 10:,} markers, {people:,} sampled, Parquet", small)
    growth = against(large.seconds / small.seconds, at_most=11)
    show(f"{count:,} markers", large, f"{growth}; {under(large, 2000)}")
    (folder / "a.parquet").unlink()
    shape = {"count": count, "sampled": people // 10, "whole": True}
    task("write", study="markers", folder=folder, file="a.csv", **shape)
    tenth = workflow(folder)
    show(f"{count:,} markers, a tenth of {people:,} sampled, CSV", tenth, under(tenth, 2000))


def designs(folder):
    """`analyze` for nested controls, and for episodes"""
    size = sized(1_000_000, 20_000)
    nested = task("analysis", study="nested", repeats=1, size=size, warm_up={"size": 20_000})
    show(f"nested: {size:,} people, 1% cases, a caliper", nested, under(nested, 2000))
    ours = task("analysis", study="episodes", repeats=1, people=size, warm_up={"people": 5000})
    show(f"{size:,} people with five episodes each", ours)
    task("write", study="episodes", folder=folder, file="episodes.csv", people=size)
    peer = r_peer("episodes", "survival", folder / "episodes.csv", 1)
    show_peer("  R's coxph, with robust variance (β only)", peer, ours)


def risks(_folder):
    """`analyze` with its curves, for 100,000 people in phase two and 10,000 events"""
    sampled, people = sized((100_000, 1_000_000), (4000, 1000))
    shape = {"study": "risks", "repeats": 1, "sampled": sampled, "warm_up": {"sampled": 2000}}
    for asking in (None, "competing", "standardised", "incidence", "performance"):
        found = task("analysis", **shape, asking=asking, tables=["risk_curves"])
        show(asking or "pure risk alone", found, under(found, 1000))
    found = task("prediction", sampled=sampled, people=people)
    met = "met" if found.seconds < 60 else "MISSED"
    show(f"predict_risk, {people:,} absolute risks", found, f"under a minute: {met}")


SECTIONS = {f.__name__: f for f in (calibrated, runs, many, scan, limits, designs, risks)}

if __name__ == "__main__":
    chosen = [name for name in sys.argv[1:] if name != "--trial"]
    if unknown := set(chosen) - set(SECTIONS):
        sys.exit(f"There is no section {min(unknown)!r}. Choose from: {', '.join(SECTIONS)}.")
    compileall.compile_dir(ROOT / "casecohort_lib", quiet=1)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print("Times are medians, and memory is the peak of all of a command's processes together.")
    print("An indented ratio is that line's time over ours, unless the heading says otherwise.")
    if not release():
        print(f"git lacks the commit {RELEASE}, so the comparisons with it are skipped.")
    for name in chosen or SECTIONS:
        print(f"\n{SECTIONS[name].__doc__}", flush=True)
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as scratch:
            SECTIONS[name](Path(scratch))
        print(f"  (The section {name!r} took {time.perf_counter() - start:.0f} s.)")
    sys.exit("Some answers disagree." if DISAGREEMENTS else 0)
