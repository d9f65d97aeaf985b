"""Every reference case (tests/reference/README.md), to a relative 1e-6."""

import numpy as np
import pandas as pd
import pytest

from casecohort_lib import analyze
from casecohort_lib.config.loading import load_config
from casecohort_lib.config.resolving import resolve
from casecohort_lib.study.graph import stages_of
from tests.stages.studies import REFERENCE, data

CASES = [
    (path.stem, name)
    for path in sorted(REFERENCE.glob("*.yaml"))
    for name in load_config(path).get("analyses", ["main"])
]


@pytest.mark.parametrize(("case", "name"), CASES)
def test_reference_case(case, name):
    config = load_config(REFERENCE / f"{case}.yaml")
    keys = {**config, **config.get("analyses", {}).get(name, {}), "analyses": None}
    del keys["analyses"]
    result = analyze(data(keys.pop("data")), **keys)

    expected = pd.read_csv(REFERENCE / f"{case}.expected.csv").query("analysis == @name")
    key = ["quantity", "term", "start", "end"]
    expected = expected.astype({"start": float, "end": float}).set_index(key)
    found = result.estimates.set_index(key).loc[expected.index]
    assert len(found) == len(expected) > 0
    for column in expected.columns.drop("analysis"):
        given = expected[column].notna()
        scale = expected["variance" if "phase" in column else column].abs()
        assert (np.abs(found[column] - expected[column]) <= 1e-6 * scale)[given].all(), column
    if (path := REFERENCE / f"{case}.tests.csv").exists():
        expected = pd.read_csv(path).query("analysis == @name").set_index(["test", "term"])
        found = result.tests.set_index(["test", "term"]).loc[expected.index]
        np.testing.assert_allclose(
            found[["statistic", "df"]], expected[["statistic", "df"]].astype(float), rtol=1e-6
        )
    for stage in stages_of(resolve("main", keys, set(), None)):
        for table in stage.makes:
            result.table(table)  # each is checked against its schema as it is made
