"""Whether matched sets can be analysed, and what is left out of them."""

import pandas as pd

from casecohort_lib import limits
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, counted, quoted
from casecohort_lib.stats.conditional import too_large
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.solvers import chosen


def check_sets(cohort: Cohort, findings: Findings) -> None:
    """Warn of sets that play no part or look like a slip, and refuse those that are too large."""
    assert cohort.rows.timeline.baseline is not None
    sets, case = cohort.rows.timeline.baseline, cohort.people.case
    _check_cases(cohort, sets, findings)
    _check_sizes(cohort, sets, findings)
    cases = sets[case & cohort.sample.complete].counts()
    controls = sets[~case & cohort.sample.complete].counts()
    idle = (cases == 0) | (controls == 0)
    if idle.all():
        findings.problem("No matched set has both a case and a control. Check 'sets' and 'status'.")
    elif idle.any():
        findings.warn(
            f"{counted(int(idle.sum()), 'matched set')} of {len(idle):,} lack a case or a control "
            "with every covariate, and so play no part."
        )


def _check_cases(cohort: Cohort, sets: Category, findings: Findings) -> None:
    """Several cases may share a set, but two slips look just like that."""
    case = cohort.people.case
    if several := int((sets[case].counts() > 1).sum()):
        findings.warn(
            f"'sets': there is more than one case in {counted(several, 'matched set')} of "
            f"{len(sets.levels):,}. That is right for cases who were matched together, and the "
            "exact conditional likelihood is used. Otherwise the odds ratios are wrong: a control "
            "who falls ill later must have status 0 in the set in which they are a control, and "
            "stacked imputed copies need 'imputations'."
        )
    places = pd.DataFrame({"id": cohort.people.ids, "set": sets.codes})
    sets_as_case = places[case].drop_duplicates()["id"].value_counts()
    if repeated := int((sets_as_case > 1).sum()):
        findings.warn(
            f"The odds ratios are probably wrong: by 'id', {counted(repeated, 'person', 'people')} "
            "would be a case in more than one matched set. Give each status 1 in their own set "
            "alone, and 0 wherever they are a control. If 'id' only numbers the members within a "
            "set, leave it out."
        )
    if twice := int(places.duplicated().sum()):
        findings.warn(
            f"{counted(twice, 'row')} repeat an 'id' within one matched set, and each counts. "
            "If they are imputed copies, set 'imputations'. Otherwise remove them, unless "
            "controls were drawn with replacement."
        )


def _check_sizes(cohort: Cohort, sets: Category, findings: Findings) -> None:
    members = sets[cohort.sample.complete].counts()
    cases = sets[cohort.people.case & cohort.sample.complete].counts()
    if large := chosen(sets.levels, too_large(members, cases)):
        findings.problem(
            f"'sets': the exact conditional likelihood cannot take {counted(len(large), 'set')} "
            f"({quoted(large)}). A set may have {limits.SET_MEMBERS:,} members, and its members "
            f"times its cases (or its controls, if fewer) may come to {limits.SET_CELLS:,}. Split "
            "such a set into smaller ones, at random or by a further matching variable."
        )
