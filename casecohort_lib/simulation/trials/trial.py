"""A call of `analyze`, and how its answer is scored."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from casecohort_lib.errors import CaseCohortWarning, InputError, Notice, NoticeKind
from casecohort_lib.result import analyze
from casecohort_lib.result.view import Result
from casecohort_lib.simulation.tally import Scores, TrialOutcome

LEVEL = 0.05  # of tests, and of q-values
TAILS = (0.05, 1e-3, 1e-5)
# These state facts, and are no alarms: who was lost, a domain, and who stands in no case's pool.
_FACTS: frozenset[NoticeKind] = frozenset({"lost", "domain", "no_pool"})

Keys = Mapping[str, object]
Truth = Mapping[tuple[str, str], float]  # by the quantity and term of `estimates`


@dataclass(frozen=True)
class Trial:
    """A table and the keys with which to analyse it. Each subclass scores the answer in its way."""

    name: str
    frame: pd.DataFrame
    keys: Keys

    def run(self) -> TrialOutcome:
        """Analyse and score. A refusal is an outcome too."""
        try:
            return TrialOutcome(self.name, self.score(self.analyze()))
        except InputError as error:
            return self.refused(error)

    def analyze(self) -> Result:
        """Call `analyze` as a user would, without the keys that are None."""
        keys: dict[str, Any] = {key: each for key, each in self.keys.items() if each is not None}
        with warnings.catch_warnings(action="ignore", category=CaseCohortWarning):
            return analyze(self.frame, **keys)

    def score(self, result: Result) -> Scores:
        """What to count of this result, by parameter and statistic."""
        raise NotImplementedError

    def refused(self, error: InputError) -> TrialOutcome:
        """The outcome if `analyze` refuses the study: by default, a failure."""
        return TrialOutcome(self.name, {}, " ".join(str(error).splitlines()))


@dataclass(frozen=True)
class Sound(Trial):
    """A study that is analysed as it should be. An interval that is missing does not cover."""

    truth: Truth = field(default_factory=dict)
    nulls: Sequence[tuple[str, str]] = ()  # the test and term of each hypothesis that is true

    def score(self, result: Result) -> Scores:
        """Any false alarm, each estimate's bias and coverage, and each test's size."""
        kinds = {notice.kind for notice in notices_of(result)}
        scores: dict[tuple[str, str], float] = {
            ("", "warned"): bool(kinds - _FACTS),
            ("", "warned_fragile"): "fragile" in kinds,
            ("", "warned_thin"): "thin" in kinds,
        }
        if "nested" in self.keys:
            scores["", "warned_no_pool"] = "no_pool" in kinds
        estimates = _rows(result.estimates, "quantity") if self.truth else {}
        for key, truth in self.truth.items():
            row, name = estimates[key], " ".join(key)
            scores[name, "coverage"] = row["conf_low"] <= truth <= row["conf_high"]
            scores[name, "bias"] = row["estimate"] - truth
            scores[name, "mean_squared_error"] = (row["estimate"] - truth) ** 2
            scores[name, "mean_variance"] = row["variance"]
        tests = _rows(result.tests, "test") if self.nulls else {}
        for key in self.nulls:
            scores[" ".join(key), "size"] = tests[key]["p_value"] < LEVEL
        return {cell: (value, 1) for cell, value in scores.items() if not pd.isna(value)}


@dataclass(frozen=True)
class Slip(Trial):
    """A user's mistake. It counts as detected only if a message names it."""

    signs: Collection[NoticeKind]  # the kinds of message that do

    def score(self, result: Result) -> Scores:
        """Whether a warning names the slip."""
        return self._scores(notices_of(result), refused=False)

    def refused(self, error: InputError) -> TrialOutcome:
        """Whether the refusal names the slip."""
        return TrialOutcome(self.name, self._scores(error.notices, refused=True))

    def _scores(self, notices: Sequence[Notice], refused: bool) -> Scores:
        detected = any(notice.kind in self.signs for notice in notices)
        return {("", "detected"): (detected, 1), ("", "refused"): (refused, 1)}


@dataclass(frozen=True)
class NullScan(Trial):
    """A scan of markers that have no effect, so that every hit is false."""

    def score(self, result: Result) -> Scores:
        """The false hits, and the small p-values by how gravely their fits are cautioned."""
        scan = result._tables["scan"].with_records()
        fits = scan[scan["failure"] == ""]
        marked = fits["caution"].map(bool).astype(bool)
        grave = fits["caution"].map(lambda caution: caution.is_grave).astype(bool)
        scores = {
            ("", "any_hit"): (float((scan["q_value"] < LEVEL).any()), 1),
            ("", "not_fitted"): (len(scan) - len(fits), len(scan)),
            ("", "cautioned"): (marked.sum(), len(scan)),
        }
        for name, among in (("unmarked", ~marked), ("marked", marked & ~grave), ("grave", grave)):
            p = fits["p_value"][among]
            scores |= {(name, f"p_below_{tail:g}"): ((p < tail).sum(), len(p)) for tail in TAILS}
        return scores


def notices_of(result: Result) -> list[Notice]:
    """The records from which `result.warnings` was worded."""
    of_config = map(Notice.of, result._settings.notices)
    of_stages = (notice for table in result._tables.values() for notice in table.warnings)
    return [*of_config, *of_stages]


def _rows(table: pd.DataFrame, kind: str) -> dict[tuple[str, str], dict[str, float]]:
    rows = (dict(zip(table.columns, row, strict=True)) for row in table.to_numpy())
    return {(row[kind], row["term"]): row for row in rows}
