"""`casecohort pool` writes no table that cannot be right."""

from dataclasses import replace
from pathlib import Path

import pytest

from casecohort_lib import CaseCohortError
from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.errors import Findings
from casecohort_lib.pipeline.pooled import write_pooled
from casecohort_lib.study.tables import Table
from tests.consortium.sites import bundle, combined

pytestmark = pytest.mark.filterwarnings("ignore::casecohort_lib.CaseCohortWarning")

SCAN = {"formula": "exposure + grade", "scan": ["x", "age"]}
SPLINE = {"formula": "rcs(age, knots=[45, 55, 65]) + grade"}


@pytest.mark.parametrize(
    ("name", "keys"), [("scan", SCAN), ("ratio_curves", SPLINE), ("pooled_curves", SPLINE)]
)
def test_a_bad_table_is_refused_and_nothing_is_written(name: str, keys: dict, tmp_path: Path):
    sites = ("east", "north")
    sound = combined(*(bundle(site, **keys) for site in sites))
    table = Table(sound.tables[name].frame.assign(std_error=-1.0))
    spoiled = replace(sound, tables={**sound.tables, name: table})
    with pytest.raises(CaseCohortError, match=f"'{name}' breaks its schema.*'std_error'"):
        write_pooled(ResultsFolder(tmp_path), [spoiled], {}, sites, Findings())
    assert not any(tmp_path.iterdir())
