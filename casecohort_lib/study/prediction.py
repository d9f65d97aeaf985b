"""Risks for the rows of a new table, from a fitted analysis's tables."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Risk, Settings
from casecohort_lib.data import values
from casecohort_lib.data.column_names import Headers
from casecohort_lib.data.columns import Sheet
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.copies import combined
from casecohort_lib.study.estimates import Rows, wald_columns
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.intake.reading import Opener, Reading
from casecohort_lib.study.intervals import check_intervals, check_strata
from casecohort_lib.study.people import columns_needed, from_sheet, model_columns, translate
from casecohort_lib.study.quantities.leaning import check_lone_events
from casecohort_lib.study.quantities.risks import limits_of, risk_cautions, risks_of
from casecohort_lib.study.tables import Tables, copies_of, groups_of, text

NEEDS = (
    "cohort",
    "design_weights",
    "strata",
    "auxiliaries",
    "calibrated_weights",
    "draws",
    "coefficients",
    "influences",
)


def check_predictable(settings: Settings) -> None:
    """Raise InputError if the analysis has no baseline hazard."""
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
    """A risk for each row of a new table, in order. With `by`, each gets their group's model."""
    start, end = _interval(settings, *interval)
    needed = {name: tables[name] for name in NEEDS if name in tables}
    groups = groups_of(needed) or {"": needed}
    first_group = next(iter(groups.values()))
    cohort = Cohort.of(next(iter(copies_of(first_group).values())))
    sheet, id_column = _read(people, cohort, settings, findings)
    place = _places_in_groups(sheet, settings.selection.by, list(groups), findings)

    blocks = []
    for at, (group, own) in enumerate(groups.items()):
        if len(rows := np.flatnonzero(place == at)):
            by_copy = [
                _risks(each, sheet, rows, np.array([[start, end]]), group, settings.risk, findings)
                for each in Fitted.each(own, settings.method)
            ]
            found = [combined(same) for same in zip(*by_copy, strict=True)]
            acted_on = found[-1]
            columns: dict[str, object] = {"start": start, "end": end}
            columns |= wald_columns(acted_on.shown, settings.confidence)
            if len(found) > 1:
                columns |= {"quantity": acted_on.quantity, "pure_risk": found[0].estimates.value}
            columns["caution"] = text(list(map(str, acted_on.cautions)))
            blocks.append(pd.DataFrame(columns, index=rows))
    findings.raise_problems()
    frame = blocks[0] if len(blocks) == 1 else pd.concat(blocks).sort_index()
    frame = frame.reset_index(drop=True)
    if none := int((frame["estimate"] == 0).sum()):
        findings.warn(
            f"For {none:,} rows the baseline has no event, so the risk is 0, with no interval."
        )
    if id_column is not None:
        frame.insert(0, "id", values.identifiers(sheet.columns[id_column], Findings()))
    return frame


def _read(
    people: Opener, cohort: Cohort, settings: Settings, findings: Findings
) -> tuple[Sheet, str | None]:
    """The new table's columns, and the name of its identifiers if it has them."""
    headers = Headers("", people.names())
    id_column = settings.selection.id
    if not id_column or not headers.candidates(id_column):
        id_column = None
    optional = filter(None, [settings.selection.by, id_column])
    sheet = people.sheet([*columns_needed(cohort), *optional], findings)
    taken: dict[int, str] = {}
    for name in model_columns(cohort):
        for at in headers.candidates(name):
            if (other := taken.setdefault(at, name)) != name:
                findings.problem(
                    f"{sheet.file} has one column for both {other!r} and {name!r}, which the "
                    "formula tells apart. Give each its own."
                )
    findings.raise_problems()
    return sheet, id_column


def _places_in_groups(sheet: Sheet, by: str | None, groups: list[str], findings: Findings) -> Ints:
    """The position of each row's group among the analysis's."""
    first = np.zeros(sheet.length, dtype=np.intp)
    if by is None:
        return first
    given = Reading(sheet, {}, findings).strata("by", [by], np.arange(sheet.length))
    findings.raise_problems()
    column = sheet.columns[by]

    def where(marked: Bools) -> str:
        return f"{column.where}, {column.rows(marked)}"

    return translate(given, Category(first, groups), "group", where, findings)


def _risks(
    fitted: Fitted,
    sheet: Sheet,
    rows: Ints,
    intervals: Floats,
    group: str,
    risk: Risk,
    findings: Findings,
) -> list[Rows]:
    """The pure risks and then, with competing events, the absolute ones."""
    key = f"{group} interval".strip()
    check_intervals(fitted.cohort, intervals, key, findings)
    people = from_sheet(sheet, rows, fitted.cohort, findings)
    check_strata(fitted.cohort, intervals, people.stratum, key, findings)
    check_lone_events(fitted, intervals, people.stratum, key, findings)
    if (basis := fitted.acted_on) is None:
        raise InputError(
            f"Group {group!r} has no absolute risk, since a competing cause cannot be fitted "
            "there. Leave its rows out, or merge that cause with another."
        )
    if (beyond := ~(basis.covers(people) & fitted.pure.covers(people))).any():
        who = f"group {group!r}" if group else "the model"
        findings.problem(
            f"{sheet.file}, {next(iter(sheet.columns.values())).rows(rows[beyond])}: "
            f"{who} lacks a term's estimate or the baseline stratum that the risk needs."
        )
    cautions = risk_cautions(fitted, people, intervals[0])
    return [
        Rows.of(quantity, [], each[0], cautions, limits_of(risk))
        for quantity, each in risks_of(fitted, people, intervals).items()
    ]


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
