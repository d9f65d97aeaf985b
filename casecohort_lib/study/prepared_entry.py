"""Files prepared for Prentice's or Barlow's method: cases enter just before their event.

Such a file carries the design in its times. It gives Prentice's hazard ratios when analysed as a
cohort, but no hazard, and nothing right under weights.
"""

import numpy as np

from casecohort_lib.errors import Findings
from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.late_entry import sudden_cases
from casecohort_lib.study.cohort import Cohort

_SUDDEN = 0.005  # of the usual follow-up
_PREPARED = (
    "enter just before their event, as SAS and Stata prepare a file for Prentice's or Barlow's "
    "method."
)
_FOR_RISKS = (
    "give each person one row from their real 'entry' (leave that key out if all start at 0), "
    "name the column of those who were drawn under 'subcohort', and give 'cohort_size' and any "
    "sampling 'strata'."
)


def check_prepared_entry(cohort: Cohort, findings: Findings) -> None:
    """For the weighted estimator: a problem if people were sampled, and else a warning."""
    if not (found := _described(cohort)):
        return
    if _is_sampled(cohort):
        findings.problem(
            f"{found} Weighted estimates need each person's real 'entry': give that, with one row "
            "for each subcohort case, marked as a member.",
            kind="prepared_entry",
        )
    else:
        findings.warn(
            f"{found} The hazard ratios are then Prentice's, and hold if 'baseline_strata' lists "
            "any strata in which the subcohort was drawn. The baseline hazard, person-time, and "
            f"any quantiles or summaries of the cohort mean nothing. For those, {_FOR_RISKS}",
            kind="prepared_entry",
        )


def check_hazard_is_real(cohort: Cohort, key: str, findings: Findings) -> None:
    """For whatever needs the baseline hazard or the time at risk."""
    if not _is_sampled(cohort) and (found := _described(cohort)):
        findings.problem(
            f"{key}: {found} Such a file gives hazard ratios, but its risks and rates would be "
            f"far too high. Ask for none, or {_FOR_RISKS}",
            kind="prepared_entry",
        )


def _is_sampled(cohort: Cohort) -> bool:
    return cohort.about.scheme != "subcohort" or cohort.about.subcohort is not None


def is_prepared(cohort: Cohort) -> bool:
    """Whether cases enter just before their event, so that their rows tell no time of follow-up."""
    return bool(_described(cohort))


def _described(cohort: Cohort) -> str:
    """A sentence that counts such cases, or '' for an ordinary file."""
    follow_up, case = cohort.rows.follow_up, cohort.people.case
    if follow_up.entry is None or case.sum() < FEWEST or case.all():
        return ""
    spans: Floats = cohort.rows.episodes.sums(follow_up.time_at_risk(-np.inf, np.inf))
    others = spans[cohort.sample.positions][~cohort.sample.people.case]
    if not len(others):
        return ""
    usual = float(np.median(others))

    # Where the flag says which cases to look at, a short follow-up for nearly all is sign enough.
    outside = case & ~cohort.people.member
    brief = int((spans[outside] < _SUDDEN * usual).sum())
    if outside.sum() >= FEWEST and brief > 0.9 * outside.sum():
        return f"{brief:,} of the {int(outside.sum()):,} cases outside the subcohort {_PREPARED}"

    entry = cohort.rows.episodes.first(follow_up.entry)
    sudden = sudden_cases(
        spans=spans[case],
        exits=cohort.rows.episodes.last(follow_up.exit)[case],
        late=entry[case] > entry.min(),
        usual=usual,
    )
    return f"{sudden:,} of the {int(case.sum()):,} cases {_PREPARED}" if sudden >= FEWEST else ""
