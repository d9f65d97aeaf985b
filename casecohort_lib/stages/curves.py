"""curves: risks over time, hazard ratios along a spline, and observed against predicted risk."""

from collections.abc import Callable, Iterable

import numpy as np

from casecohort_lib.config.settings import Further, Method, Risk
from casecohort_lib.errors import Findings
from casecohort_lib.study.estimates import Curve, over_copies, stacked_columns, wald_columns
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.quantities.contrasts import spline_curves
from casecohort_lib.study.quantities.incidence import incidence_curves
from casecohort_lib.study.quantities.performance import risk_tenths
from casecohort_lib.study.quantities.risks import risk_curves
from casecohort_lib.study.schemas import empty_frame
from casecohort_lib.study.tables import Table, Tables

_POINTS = 50
_AVERAGED = ("share", "at_risk", "people", "predicted")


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
    grid = np.column_stack([np.full(_POINTS, times[0]), times[1:]])

    def table(name: str, term: str, make: Callable[[Fitted], Iterable[Curve]]) -> Table:
        """With pointwise limits. Over imputed copies, further columns are averaged."""
        made = [list(make(fitted)) for fitted in copies]
        if not made[0]:
            return Table(empty_frame(name))
        blocks = []
        for at, rows in enumerate(over_copies([[each.rows for each in copy] for copy in made])):
            further_columns = {
                key: np.mean([copy[at].columns[key] for copy in made], axis=0)
                if key in _AVERAGED
                else first
                for key, first in made[0][at].columns.items()
            }
            named = {
                term: rows.terms,
                "quantity": [rows.quantity] * len(rows.terms),
                "caution": rows.caution_column,
            }
            blocks.append(named | further_columns | wald_columns(rows.shown, confidence))
        columns = stacked_columns(blocks)
        return Table({key: columns[key] for key in empty_frame(name).columns})

    return {
        "risk_curves": table(
            "risk_curves", "profile", lambda f: risk_curves(f, risk, grid) if risk.profiles else ()
        ),
        "ratio_curves": table(
            "ratio_curves", "term", lambda f: spline_curves(f, reference, findings)
        ),
        "incidence_curves": table(
            "incidence_curves",
            "term",
            lambda f: (
                c for name in further.incidence for c in incidence_curves(f, name, risk, grid)
            ),
        ),
        "risk_tenths": table(
            "risk_tenths",
            "tenth",
            lambda f: risk_tenths(f, risk, findings) if further.performance else (),
        ),
    }
