"""curves: each profile's pure risk on a grid of times, with pointwise design-based limits."""

import numpy as np

from casecohort_lib.config.settings import Method, Risk
from casecohort_lib.errors import Findings
from casecohort_lib.stats.estimands import LOG_RISK, Estimates
from casecohort_lib.study.estimates import wald_columns
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.solvers import chosen
from casecohort_lib.study.tables import Table, Tables, text

_POINTS = 50
_CELLS = 2_000_000  # subjects × grid times held at once


def curves(
    tables: Tables, findings: Findings, method: Method, risk: Risk, confidence: float
) -> dict[str, Table]:
    """From the earliest start among the risk intervals to the latest end."""
    names: list[str] = []
    start, times = np.nan, np.empty(0)
    found = Estimates(np.empty(0), np.empty((4, 0)))
    if risk.profiles:
        fitted = Fitted(tables, method)
        people = from_profiles(risk.profiles, fitted.cohort, Findings())
        covered = fitted.covers(people)
        names = chosen(list(risk.profiles), covered)
        start, end = np.min(risk.intervals), np.max(risk.intervals)
        times = np.linspace(start, end, _POINTS + 1)[1:]
        at_once = max(_CELLS // len(fitted.cohort.phase_two), 1)
        risks = []
        for ends in np.split(times, range(at_once, _POINTS, at_once)):
            hazards = fitted.hazards(np.column_stack([np.full(len(ends), start), ends]))
            risks += [fitted.risks(hazards, people, at) for at in range(len(ends))]
        value = np.stack([each.value[covered] for each in risks], axis=-1)
        variance = np.stack([each.covariance[:, covered] for each in risks], axis=-1)
        found = Estimates(value.ravel(), variance.reshape(4, -1), LOG_RISK)
    table = Table.of(
        {
            "profile": text([name for name in names for _ in times]),
            "start": np.full(len(found.value), start),
            "end": np.tile(times, len(names)),
            **wald_columns(found, confidence),
        }
    )
    return {"risk_curves": table}
