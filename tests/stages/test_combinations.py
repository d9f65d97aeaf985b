"""Under every design and beside every other key, two ways of asking give one answer."""

import itertools

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import Result
from casecohort_lib.audit.parquet import read_table, write_table
from casecohort_lib.config.resolving import resolve
from casecohort_lib.stages import apply
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener
from tests.stages.one_cohort import BASE, CALIBRATION, DEATH, DESIGNS, SUBCOHORT, cohort, run, split
from tests.stages.studies import assert_same

PROFILE = {"X1": 1, "sex": "m", "centre": "west", "bmi": 27, "patchy": 0}
RISK = {"intervals": [[1, 6]], "profiles": {"a": PROFILE}}
PERIODS = {"cuts": [3], "terms": ["X1"]}
MIXES = {
    "calibrated": {
        "calibration": CALIBRATION,
        "periods": PERIODS,
        "competing": {"death": {**DEATH["death"], "formula": "sex", "fit": "cohort"}},
        "subset": "bmi > 23",
    },
    "lost": {
        "formula": "X1 + quantiles(bmi, 3) + patchy",
        "missing": {"formula": "status + bmi"},
        "baseline_strata": "centre",
        "competing": DEATH,
        "follow_up": [0.5, 7],
        "performance": {"against": "sex"},
    },
    "grouped": {
        "by": "old",
        "subset": "X1 > -1",
        "ties": "efron",
        "subgroups": {"term": "X1", "by": "sex"},
        "incidence": "sex",
    },
}
TABLES = ["estimates", "tests", "flow", "strata", "missing_strata", "levels", "baseline_hazard"]


def people():
    frame = cohort()
    return frame.assign(
        old=frame["age_in"] > 55, patchy=frame["X1_proxy"].where(frame["id"] % 7 > 0)
    )


def in_episodes(keys):
    causes = {k: {**v, "status": "ended_by"} for k, v in keys.get("competing", {}).items()}
    return {
        **keys,
        "episodes": True,
        "entry": "start",
        "status": "ended",
        "competing": causes or None,
    }


def through_parquet(frame, keys, folder):
    """As the workflow runs the stages: each reads its tables from their files."""
    settings, paths = resolve("main", {**BASE, **keys}, set(), None), {}
    for stage in stages_of(settings):
        if stage.name not in ("curves", "diagnose") or keys.get("by"):
            stored = {name: read_table(paths[name]) for name in stage.needs}
            for name, table in apply(stage, stored or Opener.of_frame(frame), settings).items():
                paths[name] = folder / f"{len(paths)}.parquet"
                write_table(table, paths[name])
    return Result({name: read_table(path) for name, path in paths.items()}, settings)


def assert_same_tables(one, other):
    for name in TABLES:
        found = one.table(name)
        if "imputation" in found:
            found = found.query("imputation == '1'").drop(columns="imputation")
        found = found.reset_index(drop=True)
        pd.testing.assert_frame_equal(found, other.table(name), rtol=1e-6, atol=1e-12, obj=name)


@pytest.mark.parametrize(
    ("seed", "design", "mix"),
    [(at, *each) for at, each in enumerate(itertools.product(DESIGNS, MIXES))],
)
def test_splitting_rows_at_any_time_changes_no_result(seed, design, mix):
    keys = {**DESIGNS[design], **MIXES[mix], "risk": RISK}
    whole = run(people(), **keys)
    parted = run(split(split(people(), seed), seed + 100), **in_episodes(keys))
    assert_same_tables(parted, whole)
    someone = pd.DataFrame([{**PROFILE, "old": True}])
    pd.testing.assert_frame_equal(parted.predict_risk(someone), whole.predict_risk(someone))


@pytest.mark.parametrize("estimator", ["prentice", "borgan_i", "borgan_iii"])
def test_splitting_rows_changes_no_older_estimate(estimator):
    keys = {**SUBCOHORT, "estimator": estimator, "periods": PERIODS}
    parted = split(cohort(), 1).sort_values("id")  # the swaps are drawn in the file's order
    assert_same(run(parted, **in_episodes(keys)), run(**keys))


@pytest.mark.parametrize(("design", "mix"), list(zip(DESIGNS, [*MIXES, "lost"], strict=True)))
def test_identical_copies_through_parquet_give_the_single_analysis(design, mix, tmp_path):
    keys = {**DESIGNS[design], **MIXES[mix], "risk": RISK}
    copies = pd.concat([people().assign(m=m) for m in (1, 2)]).sample(frac=1, random_state=1)
    stored = through_parquet(copies, {**keys, "imputations": "m"}, tmp_path)
    assert_same_tables(stored, run(people(), **keys))


@pytest.mark.parametrize("design", DESIGNS)
def test_a_group_is_its_subset(design):
    keys = {**DESIGNS[design], "calibration": CALIBRATION, "competing": DEATH, "risk": RISK}
    groups = run(**keys, by="centre", incidence="sex").estimates
    subset = run(**keys, subset="centre == 'north'", incidence="sex")
    assert_same(groups.query("group == 'north'"), subset, rtol=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_a_scan_of_episodes_gives_the_single_analysis(design):
    keys = {**DESIGNS[design], "baseline_strata": "centre", "missing": {"formula": "status + bmi"}}

    def about(name):
        return {
            "formula": f"{name} + sex",
            "periods": {"cuts": 3, "terms": name},
            "calibration": {"impute": {name: "X1_proxy"}},
        }

    scanned = {**keys, **about("exposure"), "scan": ["X1_lost"]}
    scan = run(split(cohort(), 1), **in_episodes(scanned)).scan
    single = run(**keys, **about("X1_lost")).estimates.query("quantity == 'log_hr'")
    single = single.set_index("term").loc[scan["term"]]
    assert len(scan) == 2
    np.testing.assert_allclose(
        scan[["estimate", "variance"]], single[["estimate", "variance"]], 1e-6
    )
