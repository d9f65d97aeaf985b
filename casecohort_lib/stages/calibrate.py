"""calibrate: rakes the design weights to the cohort's totals of the auxiliaries."""

from collections.abc import Sequence

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Findings, counted, quoted
from casecohort_lib.stages.weigh import design_of
from casecohort_lib.stats.raking import Auxiliaries, Calibration, RakingOutcome, rake
from casecohort_lib.stats.weights import Design
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.outcomes import chosen, convergence, heed_raking
from casecohort_lib.study.tables import Table, Tables, text

_EXTREME = 5  # a weight multiplied or divided by more than this
_QUANTILES = {"lowest": 0, "p05": 0.05, "median": 0.5, "p95": 0.95, "highest": 1}


def calibrate(tables: Tables, settings: Settings, findings: Findings) -> dict[str, Table]:
    design = design_of(tables)
    names = [name.removeprefix("x:") for name in tables["auxiliaries"].names]
    outcome = raked(_auxiliaries(tables), names, design, findings)
    calibration = outcome.calibration
    table = Table.of(
        {
            "id": tables["design_weights"].column("id"),
            "design_weight": design.weights,
            "weight": calibration.weights,
        },
        kept=calibration.kept.tolist(),
        solvers=[convergence("Raking", outcome)],
    )
    before, after = design.weights[design.complete], calibration.weights[design.complete]
    quantiles = np.quantile([before, after, after / before], list(_QUANTILES.values()), axis=1)
    spread = Table.of(
        {
            "quantity": text(["design weight", "calibrated weight", "calibrated / design"]),
            **dict(zip(_QUANTILES, quantiles, strict=True)),
            "extreme": [False, False, bool(_extreme(calibration, design))],
        }
    )
    return {"calibrated_weights": table, "spread": spread}


def raked(
    auxiliaries: Auxiliaries, names: Sequence[str], design: Design, findings: Findings
) -> RakingOutcome:
    outcome = rake(auxiliaries, design.weights)
    heed_raking(outcome, names)
    if dropped := chosen(names, ~outcome.calibration.kept[1:]):
        findings.warn(
            f"Calibration leaves out {counted(len(dropped), 'auxiliary', 'auxiliaries')} that "
            f"the others determine: {quoted(dropped)}."
        )
    if len(design.case) == auxiliaries.cohort_size and design.complete.all():
        findings.warn("Everyone in the cohort is measured, so 'calibration' changes nothing.")
    if extreme := _extreme(outcome.calibration, design):
        findings.warn(
            f"Calibration changes {counted(extreme, 'weight')} by a factor of more than "
            f"{_EXTREME}. Such extreme weights can make the variance too small: compare with "
            "design weights, and consider fewer auxiliaries."
        )
    return outcome


def _extreme(calibration: Calibration, design: Design) -> int:
    ratio = calibration.weights[design.complete] / design.weights[design.complete]
    return int(((ratio > _EXTREME) | (ratio < 1 / _EXTREME)).sum())


def _auxiliaries(tables: Tables) -> Auxiliaries:
    table, rows = tables["auxiliaries"], Cohort.of(tables).phase_two
    return table.derived("standardised", lambda: Auxiliaries.of(table.matrix(), rows))


def calibration_of(tables: Tables) -> Calibration | None:
    """The calibration, back from this stage's table; None for an analysis without one."""
    if "calibrated_weights" not in tables:
        return None
    table = tables["calibrated_weights"]
    return Calibration(_auxiliaries(tables), np.array(table.meta["kept"]), table.column("weight"))
