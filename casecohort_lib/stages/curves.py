"""curves: risks over time, hazard ratios along a spline, and observed against predicted risk."""

from itertools import chain

import numpy as np

from casecohort_lib.config.settings import Further, Method, Risk
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.round_numbers import with_round_numbers
from casecohort_lib.study.copies import curves_over_copies
from casecohort_lib.study.estimates import Block, Curve, stacked_columns, wald_columns
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.quantities.incidence import incidence_curves
from casecohort_lib.study.quantities.performance import risk_tenths
from casecohort_lib.study.quantities.risks import risk_curves
from casecohort_lib.study.quantities.splines import spline_curves
from casecohort_lib.study.schemas import empty_frame
from casecohort_lib.study.tables import Table, Tables, Worded

_POINTS = 50


def curves(
    tables: Tables,
    findings: Findings,
    method: Method,
    risk: Risk,
    further: Further,
    reference: dict[str, float],
    confidence: float,
) -> dict[str, Table]:
    """Times run from the earliest start among the risk intervals to the latest end."""
    copies = Fitted.each(tables, method)
    times = np.linspace(np.min(risk.intervals or 0), np.max(risk.intervals or 0), _POINTS + 1)
    grid = _from_the_first(times)
    # Numbers at risk stand under a figure's ticks, so these curves need points at round times.
    with_ticks = _from_the_first(with_round_numbers(times))

    def over_time(fitted: Fitted) -> list[Curve]:
        return list(risk_curves(fitted, risk, grid)) if risk.profiles else []

    def observed(fitted: Fitted) -> list[Curve]:
        curves = (incidence_curves(fitted, name, risk, with_ticks) for name in further.incidence)
        return list(chain(*curves))

    ratios = [list(spline_curves(fitted, reference, findings)) for fitted in copies]
    tenths = risk_tenths(copies, risk, findings) if further.performance else [[]]
    made = {
        "risk_curves": ("profile", list(map(over_time, copies))),
        "ratio_curves": ("term", ratios),
        "incidence_curves": ("term", list(map(observed, copies))),
        "risk_tenths": ("tenth", tenths),
    }
    return {name: _table(name, term, found, confidence) for name, (term, found) in made.items()}


def _from_the_first(times: Floats) -> Floats:
    """The intervals from the first time to each later one."""
    return np.column_stack([np.full(len(times) - 1, times[0]), times[1:]])


def _table(name: str, term: str, copies: list[list[Curve]], confidence: float) -> Table:
    """With pointwise limits. `term` is the column that takes each curve's name."""
    blocks = []
    for curve in curves_over_copies(copies):
        rows = curve.rows
        named: Block = {
            term: Worded(rows.terms),
            "quantity": [rows.quantity] * len(rows.terms),
            "caution": Worded(rows.cautions),
        }
        blocks.append(named | curve.columns | wald_columns(rows.shown, confidence))
    if not blocks:
        return Table(empty_frame(name))
    columns = stacked_columns(blocks)
    return Table({key: columns[key] for key in empty_frame(name).columns})
