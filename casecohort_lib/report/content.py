"""What a report is made from: aggregate tables alone, so it cannot show a person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.graph import AGGREGATES
from casecohort_lib.study.tables import Tables


@dataclass(frozen=True)
class AnalysisContent:
    """`tables` holds those of `AGGREGATES` that the analysis has. With `by`, each but `flow` and
    `pooled` has a `group` column. Pooled bundles have `flow`, `coefficients`, `estimates` and
    `pooled` alone; their `flow` has a `group` column, and counts that may be missing (suppressed).
    """

    settings: Settings
    tables: Mapping[str, pd.DataFrame]
    warnings: Sequence[str]
    differing: frozenset[str] = (
        frozenset()
    )  # keys on which pooled sites differ: `settings` is silent

    @classmethod
    def of(cls, settings: Settings, tables: Tables) -> "AnalysisContent":
        found = (message for table in tables.values() for message in table.warnings)
        shown = tables["flow"].about(FlowAbout).private.frame
        frames = {
            name: shown(each.first_copy) for name, each in tables.items() if name in AGGREGATES
        }
        return cls(settings, frames, list(dict.fromkeys([*settings.notices, *found])))

    @property
    def labels(self) -> dict[str, str]:
        """Term → its name for people, as in `stage: 4 vs 1`."""
        terms = self.tables.get("coefficients")
        return {} if terms is None else dict(zip(terms["term"], terms["label"], strict=True))

    @property
    def designs_differ(self) -> bool:
        """For pooled bundles: whether sites sampled, weighted or calibrated in different ways."""
        keys = ("subcohort", "strata", "sampling", "weights", "missing", "calibration")
        return not self.differing.isdisjoint(keys)


@dataclass(frozen=True)
class StudyContent:
    analyses: Sequence[AnalysisContent]
    inputs: Sequence[tuple[str, str]]  # each file's name, without its folder, and SHA-256
    versions: Mapping[str, str]
    code_digest: str
    sites: Sequence[str] = field(default=())  # set when bundles were pooled
