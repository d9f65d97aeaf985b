"""The stages of an analysis: what each reads, what it makes, and which settings are its own.

This imports no stage, so that planning a run does not wait for the numerical libraries.
"""

from dataclasses import dataclass
from typing import Literal

from casecohort_lib.config.settings import Settings


@dataclass(frozen=True)
class Stage:
    """One rule of the workflow: the function `name` in stages/, and its tables in and out."""

    name: str
    needs: tuple[str, ...]
    makes: tuple[str, ...]
    keys: tuple[str, ...]  # paths into `Settings`, which the stage takes as arguments
    batch: int = 0
    scope: Literal["copy", "group", "analysis"] = "copy"  # the part of its tables that it sees

    @property
    def title(self) -> str:
        """Its name in messages."""
        return f"{self.name} {self.batch}" if self.batch else self.name


AGGREGATES = (
    "flow",
    "strata",
    "missing_strata",
    "imputation",
    "spread",
    "coefficients",
    "estimates",
    "tests",
    "missing_information",
    "levels",
    "description",
    "subgroup_counts",
    "risk_curves",
    "ratio_curves",
    "incidence_curves",
    "risk_tenths",
    "group_sizes",
    "covariates",
    "proportional_hazards",
    "residuals",
    "solvers",
    "pooled",
    "pooled_curves",
    "scan",
)
"""The tables without person-level data from which a report is made."""

_WEIGH = ("weighting", "method.estimator", "scan.batches")
_AUXILIARIES = ("calibration.method", "auxiliary_intervals", "method.efron")
_BATCH = ("terms", "weighting", "method", "calibration", "auxiliary_intervals")
_ASKED = ("method", "risk", "further", "confidence")
_POOL = ("name", "confidence", "hartung_knapp")


def stages_of(settings: Settings) -> list[Stage]:
    """An analysis's stages, in an order in which they can run.

    All read `flow`, for the names that warnings must hide.
    """
    batches = range(1, settings.scan.batches + 1)
    grouped = settings.selection.by is not None
    markers = tuple(f"scan/markers-{batch}" for batch in batches)
    cohort: tuple[str, ...] = ("cohort", "flow")
    if settings.sampling.nested is not None:
        cohort += ("draws",)
    sample = (*cohort, "design_weights", "strata")
    stages = [
        Stage("validate", (), (*cohort, *markers), ("intake",)),
        Stage("weigh", cohort, ("design_weights", "strata", "missing_strata"), _WEIGH),
    ]
    if batches:
        fits = tuple(f"scan/fits-{batch}" for batch in batches)
        stages += [
            Stage("scan_batch", (*sample, marker), (fit,), _BATCH, batch, "analysis")
            for batch, marker, fit in zip(batches, markers, fits, strict=True)
        ]
        made = ("scan", "pooled") if grouped else ("scan",)
        return [*stages, Stage("scan", (*fits, "flow"), made, (*_POOL, "per_sd"), scope="analysis")]

    imputation: tuple[str, ...] = ()
    if settings.calibration:
        stages += [
            Stage("impute", sample, ("imputed", "imputation"), ()),
            Stage("auxiliaries", (*sample, "imputed"), ("auxiliaries",), _AUXILIARIES),
            Stage("calibrate", (*sample, "auxiliaries"), ("calibrated_weights", "spread"), ()),
        ]
        sample += ("auxiliaries", "calibrated_weights")
        imputation = ("imputation",)
    fit = (*sample, "coefficients")
    fitted = (*fit, "influences")
    estimates: tuple[str, ...] = ("estimates", "tests", "covariance", "group_sizes")
    if settings.selection.imputations is not None:
        estimates += ("missing_information",)
    curves = ("risk_curves", "ratio_curves", "incidence_curves", "risk_tenths")
    diagnostics = ("covariates", "proportional_hazards", "residuals", "solvers")
    stages += [
        Stage("fit", sample, ("coefficients", "baseline_hazard"), ("method",)),
        Stage("influence", fit, ("influences",), ("method",)),
        Stage("variance", fitted, estimates, (*_ASKED, "contrasts", "name"), scope="group"),
        Stage("curves", fitted, curves, (*_ASKED, "reference"), scope="group"),
        Stage(
            "describe",
            fit,
            ("levels", "description", "subgroup_counts"),
            ("method", "further.describe", "further.subgroups"),
            scope="group",
        ),
        Stage("diagnose", (*fit, *imputation), diagnostics, ("method",)),
    ]
    if grouped:
        needs = ("coefficients", "estimates", "ratio_curves", "flow")
        stages.append(Stage("pool", needs, ("pooled", "pooled_curves"), _POOL, scope="analysis"))
    return stages
