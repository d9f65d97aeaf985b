"""calibrate: rakes the design weights to the cohort's totals of the auxiliaries."""

import numpy as np

from casecohort_lib.errors import Findings
from casecohort_lib.study.calibrating import (
    AuxiliariesAbout,
    Raked,
    auxiliaries_of,
    extreme_weights,
    raked,
)
from casecohort_lib.study.solvers import Convergence
from casecohort_lib.study.tables import Table, Tables, text
from casecohort_lib.study.weighting import design_of

_QUANTILES = {"lowest": 0, "p05": 0.05, "median": 0.5, "p95": 0.95, "highest": 1}


def calibrate(tables: Tables, findings: Findings) -> dict[str, Table]:
    """The tables `calibrated_weights` and `spread`."""
    design = design_of(tables)
    names = tables["auxiliaries"].about(AuxiliariesAbout).auxiliaries
    outcome = raked(auxiliaries_of(tables), names, design, findings)
    calibration = outcome.calibration
    table = Table.of(
        {
            "id": tables["design_weights"].column("id"),
            "design_weight": design.weights[design.measured],
            "weight": calibration.weights[design.measured],
        },
        Raked(kept=calibration.kept.tolist(), solvers=[Convergence.of("Raking", outcome)]),
    )
    before, after = design.weights[design.complete], calibration.weights[design.complete]
    quantiles = np.quantile([before, after, after / before], list(_QUANTILES.values()), axis=1)
    spread = Table.of(
        {
            "quantity": text(["design weight", "calibrated weight", "calibrated / design"]),
            **dict(zip(_QUANTILES, quantiles, strict=True)),
            "extreme": [False, False, bool(extreme_weights(calibration, design))],
        }
    )
    return {"calibrated_weights": table, "spread": spread}
