"""A weighted sample, and the smaller one that a further estimate has when people lack its columns.

Whoever lacks a column that the main model does not read is lost for that estimate alone. The rest
are weighted as `missing` says, and raked again on the same auxiliaries.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.errors import EstimationError, Findings, Notice, quoted
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.stats.designs.losses import topped_up
from casecohort_lib.stats.raking import rake
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.weighting import (
    assumption,
    check_partly_lost,
    describe_loss,
    phase_two_again,
    weighted_for_loss,
)


@dataclass(frozen=True)
class Weighed:
    """A cohort, and its sample under the final weights of the cohort's complete people."""

    cohort: Cohort
    sample: Sample
    weighting: Weighting
    _smaller: dict[bytes, tuple["Weighed", list[Notice]]] = field(default_factory=dict)

    def having(self, columns: Sequence[str], key: str, findings: Findings) -> "Weighed":
        """The sample of those who have these columns too; this very one if nobody lacks them.

        `key` is the config's key that reads the columns. Warns of the people who are lost, and
        raises EstimationError if nobody can stand for them.
        """
        cohort = self.cohort
        lost = cohort.sample.lacking(columns) & cohort.sample.complete
        if not (lost & cohort.sample.analysed).any():
            return self
        lacked = [name for name in columns if (cohort.sample.lacking([name]) & lost).any()]
        what = f"a column that the model does not read ({quoted(lacked)})"
        loss = describe_loss(cohort, lost, what, among=cohort.sample.complete)
        if lost.tobytes() not in self._smaller:
            own = Findings()
            check_partly_lost(cohort, lost, lacked, own)
            try:
                smaller = self._without(lost, loss, own)
            except EstimationError as error:
                raise EstimationError(f"'{key}': ", error.notice) from None
            self._smaller[lost.tobytes()] = smaller, own.warnings
        smaller, warnings = self._smaller[lost.tobytes()]
        findings.warn(
            f"'{key}': {loss} They are lost for this estimate alone. ",
            assumption(cohort, self.sample.estimator),
            kind="lost",
        )
        for warning in warnings:
            findings.warn(warning.after(f"'{key}': "))
        return smaller

    def having_or_none(
        self, columns: Sequence[str], key: str, findings: Findings
    ) -> "Weighed | None":
        """As `having`, but a failure is a warning, so that it spoils no other estimate."""
        try:
            return self.having(columns, key, findings)
        except EstimationError as error:
            findings.warn(error.notice, " That estimate is left out.")
            return None

    def _without(self, lost: Bools, loss: str, findings: Findings) -> "Weighed":
        cohort, sample = self.cohort.without(lost), self.sample
        known = cohort.sample.people.given_loss_weight
        if known is not None:
            status = cohort.sample.people.case.astype(np.intp)
            known = topped_up(
                sample.design.w3, self.cohort.sample.complete, cohort.sample.complete, status
            )
        design = phase_two_again(sample.design, cohort, self.weighting, sample.estimator)
        design = weighted_for_loss(design, cohort, sample.estimator, known, loss, findings)
        calibration = None
        if sample.calibration is not None:
            outcome = rake(sample.calibration.auxiliaries, design.weights)
            if outcome.unmatched.any():
                raise EstimationError(
                    f"{loss} Without them 'calibration' has no solution. Fill the values in, or "
                    "use fewer auxiliaries."
                )
            calibration = outcome.calibration
        return Weighed(
            cohort, replace(sample, design=design, calibration=calibration), self.weighting
        )
