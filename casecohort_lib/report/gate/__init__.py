"""Withholds the numbers from which a reader could learn about fewer than five people.

It works on tables, before any wording. A row that loses its numbers is marked `withheld`.
docs/report.md says what is promised.
"""

from collections.abc import Mapping

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.report.gate.estimates import withhold_estimates, withhold_person_time
from casecohort_lib.report.gate.events import shown_events
from casecohort_lib.report.gate.ledger import Ledger
from casecohort_lib.report.gate.sizes import Sizes
from casecohort_lib.report.gate.summaries import (
    withhold_counts_in_levels,
    withhold_in_covariates,
    withhold_in_table_one,
)

__all__ = ["Ledger", "gated"]


def gated(
    frames: Mapping[str, pd.DataFrame], settings: Settings, ledger: Ledger
) -> dict[str, pd.DataFrame]:
    """One analysis's tables as readers may see them. `ledger` has what the report shows already.

    Table 1 comes first, so where two tables together would tell too much, the other gives way.
    """
    shown = dict(frames)
    sizes = Sizes(frames)
    if "description" in shown:
        shown["description"] = withhold_in_table_one(shown["description"], settings, ledger)
    for name in filter(shown.__contains__, ("levels", "subgroup_counts")):
        shown[name] = withhold_counts_in_levels(shown[name], sizes, settings, ledger)
    if "covariates" in shown:
        shown["covariates"] = withhold_in_covariates(shown["covariates"], sizes, settings, ledger)
    shown |= withhold_person_time(shown, sizes, settings, ledger)
    shown |= withhold_estimates(shown, sizes, settings)
    if "group_sizes" in shown:
        events = shown_events(shown["group_sizes"], shown["estimates"], settings, ledger)
        shown["group_sizes"] = events
    return shown
