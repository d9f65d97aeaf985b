"""fit: the Cox model's coefficients and its baseline hazard."""

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import EstimationError, Findings, counted, data_names, listing
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cautions import SOUND
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitting import FitAbout, factor_sd, reachable, sample_of
from casecohort_lib.study.fragility import check_cases, fragile_terms, warn_fragile
from casecohort_lib.study.model_fit import fit_model, required_in
from casecohort_lib.study.solvers import Convergence, chosen, reasons, warn_of_no_estimate
from casecohort_lib.study.tables import Table, Tables, Worded, text


def fit(tables: Tables, findings: Findings, method: Method) -> dict[str, Table]:
    """The tables `coefficients` and `baseline_hazard`. A group of `by` may lack some estimates."""
    cohort, sample = Cohort.of(tables), sample_of(tables, method)
    terms = cohort.model.coefficients()
    if cohort.about.grouped:
        _check_references(cohort, findings)
    else:
        _check_levels(cohort)
    outcome = fit_model(sample, terms, required_in(cohort), findings)
    beta, problems = outcome.fit.beta, reasons(outcome)
    warn_of_no_estimate(outcome, terms, findings)
    found = zip(fragile_terms(sample, outcome.fit, cohort.model), outcome.estimable, strict=True)
    cautions = [caution if has_estimate else SOUND for caution, has_estimate in found]
    warn_fragile(terms, cautions, findings)
    check_cases(len(sample.likelihood.cases), int(outcome.estimable.sum()), findings)
    coefficients = Table.of(
        {
            "term": Worded(terms),
            "label": text(cohort.model.labels()),
            "estimate": np.where(outcome.estimable, beta, np.nan),
            "problem": text(problems),
            "sd": _spreads(cohort, sample),
            "caution": Worded(cautions),
        },
        FitAbout(
            held=np.where(outcome.estimable, 0, beta).tolist(),
            free=outcome.fit.free.tolist(),
            solvers=[Convergence.of("Cox model", outcome)],
        ),
    )
    coefficients.derived("fit", lambda: outcome.fit)  # the very bits that `fit_of` would compute
    with_hazard = method.estimator == "weighted" and bool(
        reachable(sample, outcome.estimable, np.zeros((1, len(beta))))[0]
    )
    hazard = _baseline_table(cohort, sample, beta, findings) if with_hazard else _no_hazard()
    return {"coefficients": coefficients, "baseline_hazard": hazard}


def _spreads(cohort: Cohort, sample: Sample) -> Floats:
    """Each term's standard deviation in the cohort, if it is one number in every period."""
    model, sds = cohort.model, np.full(len(cohort.model.layout), np.nan)
    for name, factor in model.own_factors.items():
        if factor.suffixes == [""] and name in model.terms:
            sds[model.terms[name]] = factor_sd(cohort, sample, factor)
    return sds


def _check_references(cohort: Cohort, findings: Findings) -> None:
    """Groups share their terms, and so their reference levels."""
    for name, factor in cohort.model.own_factors.items():
        groups = factor.value(cohort.sample.rows.variables) if factor.levels else None
        if isinstance(groups, Category) and not groups[cohort.sample.analysed_rows].counts()[0]:
            findings.warn(
                "Nobody here has ",
                data_names(groups.levels[:1]),
                f", the reference level of {name!r}, so its other levels have no estimate. List a "
                "commoner level first under 'categorical'.",
            )


def _check_levels(cohort: Cohort) -> None:
    """Name the commonest reason for a fit to fail: a level without a case."""
    model, rows = cohort.model, cohort.sample.rows
    cases = rows.follow_up.case & cohort.sample.analysed_rows
    for name, factor in model.own_factors.items():
        if not factor.levels or name not in model.terms:
            continue
        groups = factor.value({c: rows.variables[c][cases] for c in factor.expression.columns})
        assert isinstance(groups, Category)
        if empty := chosen(groups.levels, groups.counts() == 0):
            terms = [model.coefficient(at) for at in model.terms[name]]
            own = [term for term in terms if term.parts[0].level in empty]
            raise EstimationError(
                "There is no estimate for ",
                listing(own or terms, 12),
                ": no case has ",
                data_names(empty),
                f" for {name!r}, and this separation sends a hazard ratio to 0 or infinity. Merge "
                "sparse levels, or remove the term.",
            )


def _baseline_table(cohort: Cohort, sample: Sample, beta: Floats, findings: Findings) -> Table:
    baseline = sample.baseline(beta)
    if skipped := round(baseline.events[baseline.inverse_total == 0].sum()):
        findings.warn(
            f"The baseline hazard skips {counted(skipped, 'event')} at which nobody with "
            "complete covariates is at risk."
        )
    stratum = sample.risk_sets.time_stratum
    at_centre = (baseline.centre @ beta)[stratum]
    if sample.period is not None and sample.period_origins is not None:
        period = np.zeros(len(stratum), dtype=np.intp)
        period[sample.risk_sets.case_time] = sample.period[sample.risk_sets.cases]
        at_centre += (sample.period_origins @ beta)[period]
    with np.errstate(over="ignore", invalid="ignore"):
        hazard = baseline.increments * np.exp(-at_centre)
    if len(cohort.baseline_names) == 1:
        cumulative = np.cumsum(hazard)
    else:
        cumulative = pd.Series(hazard).groupby(stratum).cumsum().to_numpy()
    return Table.of(
        {
            "stratum": text(cohort.baseline_names).take(stratum),
            "time": sample.risk_sets.times,
            "events": np.rint(baseline.events).astype(np.int64),
            "hazard": hazard,
            "cumulative_hazard": cumulative,
        }
    )


def _no_hazard() -> Table:
    none = np.empty(0)
    columns = {"time": none, "events": none.astype(np.int64), "hazard": none}
    return Table.of({"stratum": text([]), **columns, "cumulative_hazard": none})
