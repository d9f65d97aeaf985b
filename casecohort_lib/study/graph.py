"""The stages of an analysis: what each reads, what it makes, and which settings are its own.

This imports no stage, so that planning a run does not wait for the numerical libraries.
"""

from dataclasses import dataclass

from casecohort_lib.config.settings import Settings


@dataclass(frozen=True)
class Stage:
    name: str
    needs: tuple[str, ...]
    makes: tuple[str, ...]
    keys: tuple[str, ...]  # paths into `Settings`, which the stage takes as arguments
    batch: int = 0
    per_group: bool = True

    @property
    def title(self) -> str:
        return f"{self.name} {self.batch}" if self.batch else self.name


AGGREGATES = (
    *("flow", "strata", "missing_strata", "imputation", "spread", "coefficients", "estimates"),
    *(
        "risk_curves",
        "covariates",
        "proportional_hazards",
        "residuals",
        "solvers",
        "pooled",
        "scan",
    ),
)
"""The tables without person-level data from which a report is made."""

_WEIGH = ("weighting", "method.estimator", "scan.batches")
_MODEL = ("method",)
_AUXILIARIES = ("calibration.method", "auxiliary_intervals", "method.efron")
_RISKS = ("risk", "confidence")
_DESIGN = ("cohort", "design_weights", "strata")


def stages_of(settings: Settings) -> list[Stage]:
    """In an order in which they can run."""
    batches = range(1, settings.scan.batches + 1)
    markers = tuple(f"scan/markers-{batch}" for batch in batches)
    stages = [
        Stage("validate", (), ("cohort", "flow", *markers), ("intake",)),
        Stage("weigh", ("cohort",), ("design_weights", "strata", "missing_strata"), _WEIGH),
    ]
    if batches:
        fits = tuple(f"scan/fits-{batch}" for batch in batches)
        keys: tuple[str, ...] = (
            "terms.formula",
            "weighting",
            "method",
            "calibration",
            "auxiliary_intervals",
        )
        stages += [
            Stage("scan_batch", (*_DESIGN, marker), (fit,), keys, batch)
            for batch, marker, fit in zip(batches, markers, fits, strict=True)
        ]
        return [*stages, Stage("scan", fits, ("scan",), ("name", "confidence", "per_sd"))]

    sample: tuple[str, ...] = _DESIGN
    imputation: tuple[str, ...] = ()
    if settings.calibration:
        stages += [
            Stage("impute", _DESIGN, ("imputed", "imputation"), ()),
            Stage("auxiliaries", (*_DESIGN, "imputed"), ("auxiliaries",), _AUXILIARIES),
            Stage("calibrate", (*_DESIGN, "auxiliaries"), ("calibrated_weights", "spread"), ()),
        ]
        sample, imputation = (*_DESIGN, "auxiliaries", "calibrated_weights"), ("imputation",)
    fit = (*sample, "coefficients")
    diagnostics = ("covariates", "proportional_hazards", "residuals", "solvers")
    stages += [
        Stage("fit", sample, ("coefficients", "baseline_hazard"), _MODEL),
        Stage("influence", fit, ("influences",), _MODEL),
        Stage(
            "variance",
            (*fit, "influences"),
            ("estimates", "covariance"),
            (*_MODEL, *_RISKS, "name"),
        ),
        Stage("curves", (*fit, "influences"), ("risk_curves",), (*_MODEL, *_RISKS)),
        Stage("diagnose", (*fit, *imputation), diagnostics, _MODEL),
    ]
    if settings.selection.by is not None:
        keys = ("name", "confidence", "hartung_knapp")
        stages.append(
            Stage("pool", ("coefficients", "estimates"), ("pooled",), keys, per_group=False)
        )
    return stages
