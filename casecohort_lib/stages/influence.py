"""influence: each subject's pull on each log hazard ratio, in its three parts."""

import numpy as np

from casecohort_lib.config.settings import Method
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.columns import Columns
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitting import InfluencesAbout, fit_of, sample_of
from casecohort_lib.study.tables import Table, Tables


def influence(tables: Tables, findings: Findings, method: Method) -> dict[str, Table]:
    """The table `influences`, over the cohort's people."""
    cohort, sample = Cohort.of(tables), sample_of(tables, method)
    influences = sample.influences(fit_of(tables, method).derivatives())
    terms = cohort.model.names()
    nothing = np.zeros(len(cohort.people))

    def for_everyone(part: Columns | None, outside: Floats | None = None) -> list[Floats]:
        if part is None:
            return [nothing] * len(terms)
        if cohort.sample.is_everyone:
            return list(part.own.T)
        full = np.zeros((len(terms), len(cohort.people))) if outside is None else outside.T
        full[:, cohort.sample.positions] = part.own.T
        return list(full)

    outside = None
    if sample.calibration is not None and influences.loadings is not None:
        outside = sample.calibration.fitted(tables["auxiliaries"].matrix(), influences.loadings)
    parts = {
        "a": for_everyone(influences.a, outside),
        "b": for_everyone(influences.b),
        "c": for_everyone(influences.c),
    }
    columns = {
        f"{part}:{term}": values[at]
        for part, values in parts.items()
        for at, term in enumerate(terms)
    }
    table = Table.of(
        {"id": cohort.people.ids, **columns},
        InfluencesAbout(
            parts=[part for part in parts if getattr(influences, part) is not None],
            loadings=None if influences.loadings is None else influences.loadings.tolist(),
        ),
    )
    return {"influences": table}
