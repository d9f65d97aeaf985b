"""The gate for the numbers of events: of each cause, and beside each rate."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.report.gate.ledger import Ledger, Piece, place_of
from casecohort_lib.report.gate.rows import (
    ALWAYS,
    Interval,
    Row,
    blanked,
    interval_of,
    rows_of,
    without,
)
from casecohort_lib.report.gate.summaries import column_behind


def shown_events(
    group_sizes: pd.DataFrame, estimates: pd.DataFrame, settings: Settings, ledger: Ledger
) -> pd.DataFrame:
    """All that readers get of `group_sizes`. `estimates` has passed the gate.

    A level's events are withheld with its rate, and where another table has nearly the same cases.
    """

    def has_a_rate(row: Row) -> bool:
        is_listed = row["of"] == "grouping" and row["factor"] in settings.further.incidence
        return is_listed and interval_of(row) != ALWAYS

    unwanted = [not (has_a_rate(row) or row["of"] == "cause") for row in rows_of(group_sizes)]
    frame = without(group_sizes, unwanted).drop(columns="cases")
    frame["subjects"] = frame["subjects"].where(frame["of"] == "cause")
    rows = rows_of(frame)
    shown_rates = {
        (row["group"], row["term"].factor, row["term"].level, interval_of(row))
        for row in rows_of(estimates)
        if row["quantity"] == "incidence_rate" and not row.get("withheld")
    }
    near = _near_to_earlier(filter(has_a_rate, rows), settings, ledger)

    def is_hidden(row: Row) -> bool:
        is_shown = (row["group"], row["factor"], row["level"], interval_of(row)) in shown_rates
        return not is_shown or (row["group"], interval_of(row)) in near[row["factor"]]

    return blanked(frame, [has_a_rate(row) and is_hidden(row) for row in rows], ["events"])


def _near_to_earlier(
    rows: Iterable[Row], settings: Settings, ledger: Ledger
) -> dict[str, set[Hashable]]:
    """By factor, each group and interval whose cases differ by a few from those shown before."""
    totals: dict[str, Counter[tuple[str, Interval]]] = defaultdict(Counter)
    for row in rows:
        totals[row["factor"]][row["group"], interval_of(row)] += row["events"]
    near: dict[str, set[Hashable]] = defaultdict(set)
    for factor, own in totals.items():
        for intervals in _without_overlap(dict.fromkeys(interval for _, interval in own)):
            pieces = [
                Piece((group, span), (*place_of(settings, group), ("(from)", str(span[0]))), cases)
                for (group, span), cases in own.items()
                if span in intervals
            ]
            near[factor] |= ledger.enter(settings, column_behind(factor, settings), "cases", pieces)
    return near


def _without_overlap(intervals: Iterable[Interval]) -> list[set[Interval]]:
    """In sets whose intervals share no case, so that a reader can add them up."""
    sets: list[set[Interval]] = []
    for start, end in intervals:
        fitting = (own for own in sets if all(b <= start or end <= a for a, b in own))
        if (chosen := next(fitting, None)) is None:
            sets.append({(start, end)})
        else:
            chosen.add((start, end))
    return sets
