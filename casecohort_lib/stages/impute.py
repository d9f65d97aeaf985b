"""impute: the model matrix for the whole cohort, with phase-two factors replaced by predictions."""

from casecohort_lib.errors import Findings
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.imputing import ImputationFit, imputed_covariates
from casecohort_lib.study.tables import Table, Tables
from casecohort_lib.study.weighting import design_of


def impute(tables: Tables, findings: Findings) -> dict[str, Table]:
    """The tables `imputed` and `imputation`, which has each regression's fit."""
    cohort = Cohort.of(tables)
    fits: list[ImputationFit] = []
    if cohort.rows.stored.auxiliaries:  # the user's own auxiliaries need no imputation
        imputed = Table({})
    else:
        matrix, fits = imputed_covariates(cohort, design_of(tables), findings)
        imputed = Table.of_matrix(matrix, cohort.model.names())
    return {"imputed": imputed, "imputation": Table.of_records(ImputationFit, fits)}
