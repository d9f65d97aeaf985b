"""The way back from the stages' tables to the sample, its fit and its influences."""

import numpy as np

from casecohort_lib.config.settings import Method
from casecohort_lib.formula.model import Factor
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import CoxFit
from casecohort_lib.stats.influence import Influences
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.summaries import weighted_sd
from casecohort_lib.study.calibrating import calibration_of
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.solvers import Solved
from casecohort_lib.study.tables import Record, Tables
from casecohort_lib.study.weighting import design_of


class FitAbout(Solved):
    """What goes with the table `coefficients`."""

    held: list[float]  # where the solver left the terms that have no estimate
    free: list[bool]


class InfluencesAbout(Record):
    """Which of the parts a, b and c are not 0, and calibration's Γ."""

    parts: list[str]
    loadings: list[list[float]] | None


def sample_of(tables: Tables, method: Method) -> Sample:
    """The sample under its final weights."""

    def build() -> Sample:
        return Cohort.of(tables).sample_with(design_of(tables), method, calibration_of(tables))

    weights = tables.get("calibrated_weights") or tables["design_weights"]
    return weights.derived(("sample", method), build)


def beta_of(tables: Tables) -> Floats:
    """The coefficients, with terms that have no estimate where the solver left them."""
    table = tables["coefficients"]
    estimate: Floats = table.column("estimate")
    return np.where(np.isnan(estimate), np.array(table.about(FitAbout).held, dtype=float), estimate)


def fit_of(tables: Tables, method: Method) -> CoxFit:
    """The likelihood at the stored coefficients, which needs no solving again."""

    def build() -> CoxFit:
        free = np.array(tables["coefficients"].about(FitAbout).free)
        return CoxFit.at(sample_of(tables, method).likelihood, beta_of(tables), free)

    return tables["coefficients"].derived("fit", build)


def factor_sd(cohort: Cohort, sample: Sample, factor: Factor) -> float:
    """The standard deviation, in the cohort, of a factor that is one number."""
    rows, analysed = cohort.sample.rows, cohort.sample.analysed_rows
    values = np.asarray(factor.value(rows.variables))
    weights = sample.row_weights * rows.timeline.shares
    return weighted_sd(values[analysed], weights[analysed])


def reachable(sample: Sample, estimable: Bools, covariates: Floats) -> Bools:
    """Which rows' hazards do not depend on a term without an estimate."""
    if estimable.all():
        return np.ones(len(covariates), dtype=bool)
    seen = sample.covariates[sample.row_weights > 0][:, ~estimable]
    return np.asarray((covariates[:, ~estimable] == seen[0]).all(axis=1) & (seen == seen[0]).all())


def influences_of(tables: Tables) -> Influences:
    """The influences over the sample, back from their table."""
    table, cohort = tables["influences"], Cohort.of(tables)
    terms = tables["coefficients"].column("term").tolist()

    def part(name: str) -> Columns:
        columns = [cohort.sample.of_cohort(table.column(f"{name}:{term}")) for term in terms]
        return Columns(np.array(columns).T)

    a, b = (part(name) if name in table.about(InfluencesAbout).parts else None for name in "ab")
    loadings = table.about(InfluencesAbout).loadings
    return Influences(a, b, part("c"), None if loadings is None else np.array(loadings))
