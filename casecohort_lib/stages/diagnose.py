"""diagnose: covariate summaries, the proportional-hazards check, and the solvers' convergence."""

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings
from casecohort_lib.formula.model import block
from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands.proportional import (
    apart_from_margins,
    binned_residuals,
    time_trend_scores,
)
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.summaries import weighted_sd
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitting import fit_of, sample_of
from casecohort_lib.study.solvers import Solved, chosen
from casecohort_lib.study.tables import Table, Tables, Worded, text


def diagnose(tables: Tables, findings: Findings, method: Method) -> dict[str, Table]:
    """The tables `covariates`, `proportional_hazards`, `residuals` and `solvers`."""
    cohort = Cohort.of(tables)
    sample = sample_of(tables, method)
    fit = fit_of(tables, method)
    keep = ~np.isnan(tables["coefficients"].column("estimate"))
    if method.estimator == "conditional":  # a matched set has no time
        keep[:] = False
    for columns in cohort.model.in_each_period().values():  # these have a test of their own
        keep[columns] = False
    terms = chosen(cohort.model.coefficients(), keep)
    margins = [cohort.model.margins_of(at) for at in np.flatnonzero(keep).tolist()]
    directions = apart_from_margins(fit, np.flatnonzero(keep), margins)
    scores = sample.measure(time_trend_scores(sample, fit)).combined(directions)
    bins = binned_residuals(fit)
    residuals = {
        "term": Worded([term for term in terms for _ in bins.time]),
        "time": np.tile(bins.time, len(terms)),
        "events": np.tile(bins.events, len(terms)),
        "coefficient": bins.coefficient[:, keep].T.ravel(),
        "std_error": bins.std_error[:, keep].T.ravel(),
    }
    test = {"term": Worded(terms), "z": scores.z, "p_value": scores.p_value}
    return {
        "covariates": _covariates(cohort, sample),
        "proportional_hazards": Table.of(test),
        "residuals": Table.of(residuals),
        "solvers": _solvers(tables),
    }


def _covariates(cohort: Cohort, sample: Sample) -> Table:
    """Means and standard deviations; for a category, each level's share. Of first rows."""
    complete = cohort.sample.analysed
    case, weights = cohort.sample.people.case[complete], sample.weights[complete]
    rows = []
    for name in cohort.model.columns:
        value = cohort.sample.rows.episodes.first(cohort.sample.rows.variables[name])[complete]
        levels = value.levels if isinstance(value, Category) else [""]
        for level, column in zip(levels, block(value).T, strict=True):
            cases = _moments(column[case], sample.design.w2[complete][case], bool(level))
            rows.append((name, level, *cases, *_moments(column, weights, bool(level))))
    names = ["covariate", "level", "cases_mean", "cases_sd", "weighted_mean", "weighted_sd"]
    return Table(pd.DataFrame(rows, columns=names))


def _moments(values: Floats, weights: Floats, share: bool) -> tuple[float, float]:
    if len(values) < FEWEST:
        return np.nan, np.nan
    mean = float(np.average(values, weights=weights))
    return mean, np.nan if share else weighted_sd(values, weights)


def _solvers(tables: Tables) -> Table:
    rows: list[tuple[str, int, float | None]] = []
    if "imputation" in tables:
        rows += [
            (f"Imputation of {fit['factor']}", fit["iterations"], fit["decrement"])
            for fit in tables["imputation"].frame.to_dict("records")
            if fit["model"] != "linear"
        ]
    for name in filter(tables.__contains__, ("auxiliaries", "calibrated_weights", "coefficients")):
        rows += [(s.solver, s.iterations, s.decrement) for s in tables[name].about(Solved).solvers]
    names, iterations, decrements = zip(*rows, strict=True)
    return Table(
        {
            "solver": text(names),
            "iterations": np.array(iterations),
            "decrement": np.array(decrements, dtype=float),
        }
    )
