"""pool: each log ratio, and each spline's curve, over the groups of `by`."""

from casecohort_lib.errors import Findings
from casecohort_lib.study.copies import as_one_copy
from casecohort_lib.study.pools import Pooler
from casecohort_lib.study.tables import Table, Tables


def pool(
    tables: Tables, findings: Findings, name: str, confidence: float, hartung_knapp: bool
) -> dict[str, Table]:
    """The tables `pooled` and `pooled_curves`."""
    return Pooler(name, confidence, hartung_knapp).fits(
        coefficients=as_one_copy("coefficients", tables["coefficients"]),
        estimates=tables["estimates"],
        ratio_curves=tables["ratio_curves"],
        absent=tables["estimates"].failed,
        findings=findings,
    )
