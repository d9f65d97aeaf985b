"""curves: each profile's pure risk on a grid of times, with pointwise design-based limits."""

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Findings
from casecohort_lib.stages.variance import root
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.risk import log_interval
from casecohort_lib.stats.variance import design_based
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.outcomes import chosen
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.tables import Table, Tables, text

_POINTS = 50
_CELLS = 2_000_000  # subjects × grid times held at once


def curves(tables: Tables, settings: Settings, findings: Findings) -> dict[str, Table]:
    """From the earliest start among the risk intervals to the latest end."""
    names: list[str] = []
    start, times = np.nan, np.empty(0)
    estimate: Floats = np.empty(0)
    log_variance: Floats = np.empty(0)
    if settings.profiles:
        fitted = Fitted(tables, settings)
        people = from_profiles(settings.profiles, fitted.cohort, Findings())
        covered = fitted.covers(people)
        names = chosen(list(settings.profiles), covered)
        start, end = np.min(settings.intervals), np.max(settings.intervals)
        times = np.linspace(start, end, _POINTS + 1)[1:]
        at_once = max(_CELLS // len(fitted.cohort.phase_two), 1)
        risks = []
        for ends in np.split(times, range(at_once, _POINTS, at_once)):
            hazards = fitted.hazards(np.column_stack([np.full(len(ends), start), ends]))
            risks += [fitted.risks(hazards, people, at) for at in range(len(ends))]
        estimate = np.array([risk.estimate[covered] for risk in risks]).T
        log_variance = np.array([design_based(risk.log_variance)[covered] for risk in risks]).T
    estimate, log_variance = estimate.ravel(), log_variance.ravel()
    low, high = log_interval(estimate, log_variance, settings.confidence, 1)
    table = Table.of(
        {
            "profile": text([name for name in names for _ in times]),
            "start": np.full(len(estimate), start),
            "end": np.tile(times, len(names)),
            "estimate": estimate,
            "std_error": estimate * root(log_variance),
            "conf_low": low,
            "conf_high": high,
        }
    )
    return {"risk_curves": table}
