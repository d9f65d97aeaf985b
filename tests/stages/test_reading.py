"""A column that no step asked for is a fault of ours, and never passed over."""

import numpy as np
import pandas as pd
import pytest

from casecohort_lib.errors import CaseCohortError, Findings
from casecohort_lib.study.intake.reading import Opener, Reading


def reading(*names):
    findings = Findings()
    sheet = Opener.of_frame(pd.DataFrame({"a": [1, 2], "b": [1, 2]})).sheet(names, findings)
    return Reading(sheet, {}, findings)


def test_strata_of_a_column_that_was_not_read_are_refused():
    with pytest.raises(CaseCohortError, match="'b' is used, but was never read"):
        reading("a").quiet().strata("strata", ["b"], np.arange(2))


def test_a_column_that_the_file_lacks_is_the_users_problem():
    lacking = reading("a", "c")
    assert lacking.has("a") and not lacking.quiet().has("c")
    assert "'c'" in str(lacking.findings.problems[0])
