"""Twins: the same study after a choice that has no meaning.

A relation returns None where it does not apply. An exemption must follow from the statistics or
from a definition in the manual, and never from what the code happens to do.
"""

from collections.abc import Callable
from dataclasses import dataclass

from tests.random_configs.comparing import Row
from tests.random_configs.study import Study


@dataclass(frozen=True)
class Twin:
    study: Study
    expected: Callable[[Row], Row | None] = lambda row: row
    """What a row of the first run becomes in the twin, or None if the twin should lack it."""
    exempt: Callable[[Row], bool] = lambda row: False
    """The rows, as the twin names them, whose meaning differs between the two."""
    part: str = ""
    """The group or marker that the twin runs alone. Among others, one that admits no estimate is
    named and the rest go on. Alone, it is refused."""
    recodes: bool = False
    """Whether the twin codes the model's terms in another way. Where a group of `by` has a term
    with no estimate, which others lack one depends on the coding. That group is then exempt, and
    so are the pools."""


ESTIMATE = ("estimate", "std_error", "conf_low", "conf_high")
VARIANCES = ("variance", "variance_phase1", "variance_phase2", "variance_phase3", "variance_robust")
COMPARISONS = ("risk_difference", "risk_ratio", "attributable_fraction")
MODEL_RISKS = ("cumulative_hazard", "pure_risk", "absolute_risk", *COMPARISONS)
OBSERVED = ("incidence_rate", "observed_risk")
