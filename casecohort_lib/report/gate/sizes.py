"""How many people of the sample stand behind the rows of an analysis's tables."""

from collections.abc import Mapping

import pandas as pd

from casecohort_lib.limits import FEWEST
from casecohort_lib.report.gate.rows import ALWAYS, Interval, Row, interval_of, rows_of


def is_few(people: float) -> bool:
    """Somebody, but too few to hide among."""
    return 0 < people < FEWEST


class Sizes:
    """From `levels` and `group_sizes`. Pooled bundles have neither, and no small group."""

    def __init__(self, frames: Mapping[str, pd.DataFrame]) -> None:
        rows = rows_of(frames.get("group_sizes"))
        self.analysed: dict[str, Row] = {
            row["group"]: row
            for row in rows
            if row["of"] == "analysis" and interval_of(row) == ALWAYS
        }
        self._at_risk: dict[tuple[str, str, str, str, Interval], int] = {}
        for row in rows:
            key = row["group"], row["of"], row["factor"], row["level"], interval_of(row)
            self._at_risk[key] = row["subjects"]
        self._levels: dict[tuple[str, str], dict[str, int]] = {}
        for row in rows_of(frames.get("levels")):
            own = self._levels.setdefault((row["group"], row["factor"]), {})
            own[row["level"]] = row["subjects"]

    def in_analysis(self, group: str, interval: Interval) -> int:
        """The people who are at risk in the interval."""
        return int(self._at_risk.get((group, "analysis", "", "", interval), 0))

    def in_stratum(self, group: str, stratum: str, interval: Interval) -> int:
        """The same in one baseline stratum."""
        return int(self._at_risk.get((group, "baseline_stratum", "", stratum, interval), 0))

    def in_grouping(self, group: str, name: str, level: str, interval: Interval = ALWAYS) -> int:
        """The same in one level of an entry under `incidence` or `subgroups`."""
        return int(self._at_risk.get((group, "grouping", name, level, interval), 0))

    def levels(self, group: str, factor: str) -> dict[str, int]:
        """The people in each level of a model's category or 0/1 column, the reference first."""
        return self._levels.get((group, factor), {})

    def factors(self, group: str) -> list[str]:
        """The model's categories and 0/1 columns."""
        return [factor for own, factor in self._levels if own == group]
