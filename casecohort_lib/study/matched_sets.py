"""Whether matched sets can be analysed, and what is left out of them."""

import pandas as pd

from casecohort_lib.errors import Findings, counted, quoted
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.solvers import chosen


def check_sets(cohort: Cohort, findings: Findings) -> None:
    assert cohort.baseline is not None
    sets, case = cohort.baseline, cohort.case
    if several := int((sets[case].counts() > 1).sum()):
        findings.problem(
            f"'sets': {counted(several, 'set')} of {len(sets.levels):,} "
            f"({quoted(chosen(sets.levels, sets[case].counts() > 1))}) have more than one case. "
            "Give each case a set of its own. A control who falls ill later has status 0 in the "
            "set in which they are a control."
        )
    if twice := int(pd.MultiIndex.from_arrays([cohort.get("id"), sets.codes]).duplicated().sum()):
        findings.warn(
            f"{counted(twice, 'row')} repeat an 'id' within one matched set, and each counts. "
            "Unless controls were drawn with replacement, remove them."
        )
    idle = (sets[case & cohort.complete].counts() == 0) | (
        sets[~case & cohort.complete].counts() == 0
    )
    if idle.all():
        findings.problem("No matched set has both a case and a control. Check 'sets' and 'status'.")
    elif idle.any():
        findings.warn(
            f"{counted(int(idle.sum()), 'matched set')} of {len(idle):,} lack a case or a control "
            "with every covariate, and so play no part."
        )
