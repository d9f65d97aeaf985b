"""pool: each log hazard ratio over the groups of `by`, or over sites' bundles."""

from casecohort_lib.errors import Findings
from casecohort_lib.study.pools import pooled_table
from casecohort_lib.study.tables import Table, Tables


def pool(
    tables: Tables, findings: Findings, name: str, confidence: float, hartung_knapp: bool
) -> dict[str, Table]:
    coefficients, estimates = tables["coefficients"].frame, tables["estimates"]
    terms = list(dict.fromkeys(coefficients["term"]))
    left_out = dict.fromkeys(terms, estimates.failed)
    for row in coefficients[coefficients["problem"] != ""].to_dict("records"):
        left_out[row["term"]][row["group"]] = row["problem"]
    return {
        "pooled": pooled_table(
            estimates.frame, terms, left_out, name, confidence, hartung_knapp, findings
        )
    }
