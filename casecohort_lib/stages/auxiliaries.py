"""auxiliaries: the columns, known for everyone, whose cohort totals the weights will match."""

from casecohort_lib.errors import Findings
from casecohort_lib.stats.kinds import AuxiliaryMethod
from casecohort_lib.study.calibrating import AuxiliariesAbout, built_auxiliaries, own_auxiliaries
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.tables import Table, Tables
from casecohort_lib.study.weighting import design_of


def auxiliaries(
    tables: Tables,
    findings: Findings,
    method: AuxiliaryMethod | None,
    auxiliary_intervals: list[list[float]],
    efron: bool,
) -> dict[str, Table]:
    """The table `auxiliaries`: the user's own columns if there is no `method`."""
    cohort = Cohort.of(tables)
    if method is None:
        built = own_auxiliaries(cohort)
    else:
        imputed = tables["imputed"].matrix()
        built = built_auxiliaries(
            cohort, design_of(tables), imputed, method, auxiliary_intervals, efron, findings
        )
    about = AuxiliariesAbout(solvers=built.solvers, auxiliaries=built.names)
    return {"auxiliaries": Table.of_matrix(built.columns, list(map(str, built.names)), about)}
