"""Pure risks for the rows of a new table, from a fitted analysis's tables."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.data import values
from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.stats.estimands import LOG_RISK, Estimates
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.estimates import wald_columns
from casecohort_lib.study.fitted import Fitted, check_intervals
from casecohort_lib.study.intake.reading import Opener, Reading
from casecohort_lib.study.people import columns_needed, from_sheet, translate
from casecohort_lib.study.tables import Tables

NEEDS = (
    *("cohort", "design_weights", "strata", "auxiliaries", "calibrated_weights"),
    *("coefficients", "influences"),
)


def check_predictable(settings: Settings) -> None:
    if settings.scan.batches or settings.method.estimator != "weighted":
        kind = "a scan" if settings.scan.batches else f"estimator {settings.method.estimator!r}"
        raise InputError(
            f"Analysis {settings.name!r} gives no risks, since {kind} has no baseline hazard. "
            "Use a single model with estimator 'weighted'."
        )


def predict(
    tables: Tables,
    settings: Settings,
    people: Opener,
    interval: tuple[float | None, float | None],
    findings: Findings,
) -> pd.DataFrame:
    """One row for each person, in order. With `by`, each gets the model of their own group."""
    start, end = _interval(settings, *interval)
    split = {name: tables[name].groups() or {"": tables[name]} for name in NEEDS if name in tables}
    groups = {g: {name: parts[g] for name, parts in split.items()} for g in split["influences"]}
    cohort, headers = Cohort.of(next(iter(groups.values()))), Headers("", people.names())
    wanted = columns_needed(cohort)
    id = (
        settings.selection.id
        if settings.selection.id and headers.candidates(settings.selection.id)
        else None
    )
    sheet = people.sheet([*wanted, *filter(None, [settings.selection.by, id])], findings)
    taken: dict[int, str] = {}
    for name in cohort.model.columns:
        for at in headers.candidates(name):
            if (other := taken.setdefault(at, name)) != name:
                findings.problem(
                    f"{sheet.file} has one column for both {other!r} and {name!r}, which the "
                    "formula tells apart. Give each its own."
                )
    findings.raise_problems()
    place = np.zeros(sheet.length, dtype=np.intp)
    if settings.selection.by is not None:
        given = Reading(sheet, {}, findings).strata(
            "by", [settings.selection.by], np.arange(sheet.length)
        )
        findings.raise_problems()
        column, known = sheet.columns[settings.selection.by], Category(place, list(groups))
        place = translate(
            given, known, "group", lambda bad: f"{column.where}, {column.rows(bad)}", findings
        )

    risks = Estimates(np.empty(sheet.length), np.empty((4, sheet.length)), LOG_RISK)
    intervals = np.array([[start, end]])
    for at, (group, own) in enumerate(groups.items()):
        if not len(rows := np.flatnonzero(place == at)):
            continue
        fitted = Fitted(own, settings.method)
        check_intervals(fitted.cohort, intervals, f"{group} interval".strip(), findings)
        found = from_sheet(sheet, rows, fitted.cohort, findings)
        if (beyond := ~fitted.covers(found)).any():
            findings.problem(
                f"{sheet.file}, {sheet.columns[wanted[0]].rows(rows[beyond])}: group {group!r} "
                "lacks a term's estimate or the baseline stratum that the risk needs."
            )
        risk = fitted.risks(fitted.hazards(intervals), found, 0)
        risks.value[rows], risks.covariance[:, rows] = risk.value, risk.covariance
    findings.raise_problems()
    if none := int((risks.value == 0).sum()):
        findings.warn(
            f"For {none:,} rows the baseline has no event, so the risk is 0, with no interval."
        )
    frame = pd.DataFrame({"start": start, "end": end, **wald_columns(risks, settings.confidence)})
    if id is not None:
        frame.insert(0, "id", values.identifiers(sheet.columns[id], Findings()))
    return frame


def _interval(settings: Settings, start: float | None, end: float | None) -> tuple[float, float]:
    if start is None and end is None and len(settings.risk.intervals) == 1:
        start, end = settings.risk.intervals[0]
    if start is None and settings.outcome.entry is None:
        start = 0.0
    if start is None or end is None:
        raise InputError("Give the start and the end of the interval, on the scale of 'time'.")
    if not isinstance(start, Real) or not isinstance(end, Real):
        raise InputError("The interval's start and end must be numbers, on the scale of 'time'.")
    if not -math.inf < start < end < math.inf:
        raise InputError(f"The interval's start ({start:g}) must come before its end ({end:g}).")
    return float(start), float(end)
