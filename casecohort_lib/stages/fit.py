"""fit: the Cox model's coefficients and its baseline hazard."""

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import EstimationError, Findings, counted, quoted
from casecohort_lib.stages.calibrate import calibration_of
from casecohort_lib.stages.weigh import design_of
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.cox import CoxFit, CoxOutcome, fit_cox
from casecohort_lib.stats.hazard import BaselineHazard
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.outcomes import convergence, heed_cox, reasons
from casecohort_lib.study.tables import Table, Tables, text


def fit(tables: Tables, settings: Settings, findings: Findings) -> dict[str, Table]:
    cohort, sample = Cohort.of(tables), sample_of(tables, settings)
    terms = cohort.model.names()
    outcome = fitted(sample, terms, cohort.meta["grouped"], findings)
    beta, problems = outcome.fit.beta, reasons(outcome)
    for why in dict.fromkeys(filter(None, problems)):
        failed = [term for term, problem in zip(terms, problems, strict=True) if problem == why]
        findings.warn(f"There is no estimate for {quoted(failed)}: {why}.")
    coefficients = Table.of(
        {
            "term": text(terms),
            "label": text(cohort.model.labels()),
            "estimate": np.where(outcome.estimable, beta, np.nan),
            "problem": text(problems),
        },
        held=np.where(outcome.estimable, 0, beta).tolist(),
        free=outcome.fit.free.tolist(),
        solvers=[convergence("Cox model", outcome)],
    )
    coefficients.derived("fit", lambda: outcome.fit)  # the very bits that `fit_of` would compute
    with_hazard = settings.estimator == "weighted" and bool(
        reachable(sample, outcome.estimable, np.zeros((1, len(beta))))[0]
    )
    hazard = _baseline_table(cohort, sample, beta, findings) if with_hazard else _no_hazard()
    return {"coefficients": coefficients, "baseline_hazard": hazard}


def fitted(
    sample: Sample,
    terms: list[str],
    tolerant: bool,
    findings: Findings,
    start: Floats | None = None,
) -> CoxOutcome:
    likelihood = sample.likelihood
    if not len(likelihood.cases) or not terms:
        raise EstimationError("No case has anyone at risk beside it, or there is no term to fit.")
    if skipped := int((sample.design.case & sample.design.complete).sum()) - len(likelihood.cases):
        findings.warn(
            f"Skipped: {counted(skipped, 'event')} at which no subcohort member is at risk."
        )
    outcome = fit_cox(likelihood, start)
    heed_cox(outcome, terms, tolerant)
    return outcome


def sample_of(tables: Tables, settings: Settings) -> Sample:
    def build() -> Sample:
        cohort = Cohort.of(tables)
        design, calibration = design_of(tables), calibration_of(tables)
        return Sample(
            cohort.risk_sets,
            cohort.covariates,
            design,
            calibration,
            settings.efron,
            settings.estimator,
        )

    weights = tables.get("calibrated_weights") or tables["design_weights"]
    return weights.derived(("sample", settings.efron, settings.estimator), build)


def beta_of(tables: Tables) -> Floats:
    """The coefficients, with terms that have no estimate where the solver left them."""
    table = tables["coefficients"]
    estimate: Floats = table.column("estimate")
    return np.where(np.isnan(estimate), np.array(table.meta["held"], dtype=float), estimate)


def fit_of(tables: Tables, settings: Settings) -> CoxFit:
    def build() -> CoxFit:
        free = np.array(tables["coefficients"].meta["free"])
        return CoxFit.at(sample_of(tables, settings).likelihood, beta_of(tables), free)

    return tables["coefficients"].derived("fit", build)


def reachable(sample: Sample, estimable: Bools, covariates: Floats) -> Bools:
    """Which rows' hazards do not depend on a term without an estimate."""
    if estimable.all():
        return np.ones(len(covariates), dtype=bool)
    seen = sample.covariates[sample.design.complete][:, ~estimable]
    return np.asarray((covariates[:, ~estimable] == seen[0]).all(axis=1) & (seen == seen[0]).all())


def _baseline_table(cohort: Cohort, sample: Sample, beta: Floats, findings: Findings) -> Table:
    baseline = BaselineHazard.of(sample.risk_sets, sample.covariates, sample.weights, beta)
    if skipped := int(baseline.events[baseline.inverse_total == 0].sum()):
        findings.warn(
            f"The baseline hazard skips {counted(skipped, 'event')} at which nobody with "
            "complete covariates is at risk."
        )
    stratum = sample.risk_sets.time_stratum
    with np.errstate(over="ignore", invalid="ignore"):
        hazard = baseline.increments * np.exp(-baseline.centre @ beta)[stratum]
    if len(cohort.baseline_names) == 1:
        cumulative = np.cumsum(hazard)
    else:
        cumulative = pd.Series(hazard).groupby(stratum).cumsum().to_numpy()
    return Table.of(
        {
            "stratum": text(cohort.baseline_names).take(stratum),
            "time": sample.risk_sets.times,
            "events": baseline.events.astype(np.int64),
            "hazard": hazard,
            "cumulative_hazard": cumulative,
        }
    )


def _no_hazard() -> Table:
    none = np.empty(0)
    columns = {"time": none, "events": none.astype(np.int64), "hazard": none}
    return Table.of({"stratum": text([]), **columns, "cumulative_hazard": none})
