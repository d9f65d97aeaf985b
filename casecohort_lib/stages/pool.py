"""pool: each log ratio, and each spline's curve, over the groups of `by`."""

from casecohort_lib.errors import Findings
from casecohort_lib.study.copies import as_one_copy
from casecohort_lib.study.pools import Pooler
from casecohort_lib.study.tables import Table, Tables


def pool(
    tables: Tables, findings: Findings, name: str, confidence: float, hartung_knapp: bool
) -> dict[str, Table]:
    coefficients, estimates = (
        as_one_copy("coefficients", tables["coefficients"]),
        tables["estimates"],
    )
    left_out = {term: dict(estimates.failed) for term in coefficients["term"]}
    for row in coefficients[coefficients["problem"] != ""].to_dict("records"):
        left_out[row["term"]][row["group"]] = row["problem"]
    pooler = Pooler(name, confidence, hartung_knapp)
    return {
        "pooled": pooler.estimates(estimates.frame, left_out, findings),
        "pooled_curves": pooler.curves(tables["ratio_curves"].frame),
    }
