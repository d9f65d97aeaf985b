"""Against R's survival, stats and nnet, whose numbers from_r/models.R stored."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.designs.stratified import StratumCounts, case_cohort
from casecohort_lib.stats.estimands import design_based
from casecohort_lib.stats.imputation import impute_levels, impute_linear
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample
from tests.stats.studies import fit

FOLDER = Path(__file__).parent / "from_r"
STORED = pd.read_csv(FOLDER / "models.csv", index_col="name")["values"]
COHORT = {name: column.to_numpy() for name, column in pd.read_csv(FOLDER / "cohort.csv").items()}
CASE, MEMBER = COHORT["case"] == 1, COHORT["member"] == 1
ROWS = np.flatnonzero(CASE | MEMBER)
WEIGHTS = COHORT["weight"][ROWS]
COVARIATES = np.column_stack([COHORT["x1"], COHORT["x2"]])
PREDICTORS = np.column_stack([COHORT["proxy"], COHORT["exit"]])


def assert_as_in_r(actual, name, rtol=1e-8):
    assert_allclose(np.ravel(actual), np.array(STORED[name].split(), float), rtol, atol=1e-13)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_coxph_with_weights_strata_and_delayed_entry(ties):
    follow_up = FollowUp(COHORT["exit"], CASE, COHORT["entry"], COHORT["centre"], 3)
    result = fit(follow_up, COVARIATES, COHORT["weight"], ties == "efron").fit
    assert_as_in_r(result.beta, f"{ties} beta")
    assert_as_in_r(result.state.value, f"{ties} likelihood")
    assert_as_in_r(result.derivatives().total(), f"{ties} derivatives")


def older(estimator, exit="exit", stratum=COHORT["stratum"], efron=False):
    counts = StratumCounts.of(stratum, stratum.max() + 1, CASE, MEMBER)
    design = case_cohort(counts, stratum[ROWS], CASE[ROWS], MEMBER[ROWS])
    risk_sets = RiskSets.of(FollowUp(COHORT[exit], CASE, COHORT["entry"]).take(ROWS))
    sample = Sample(risk_sets, COVARIATES[ROWS], design, efron=efron, estimator=estimator)
    return sample, fit_cox(sample.likelihood).fit


def test_older_estimators_against_cch():
    assert_as_in_r(older("prentice", "untied")[1].beta, "cch prentice")
    assert_as_in_r(older("borgan_i", "untied")[1].beta, "cch borgan_i")
    assert_as_in_r(older("borgan_i", "untied", 0 * COHORT["stratum"])[1].beta, "cch self-prentice")


@pytest.mark.parametrize("estimator", ["prentice", "borgan_i"])
def test_older_estimators_with_ties_and_their_variance(estimator):
    sample, result = older(estimator)
    assert_as_in_r(result.beta, f"{estimator} beta")
    covariance = sample.covariance(sample.influences(result.derivatives()))
    assert_as_in_r(design_based(covariance), f"{estimator} variance")


def test_prentice_with_efron_ties():
    assert_as_in_r(older("prentice", efron=True)[1].beta, "prentice efron")


def test_linear_imputation():
    imputation = impute_linear(PREDICTORS, ROWS, WEIGHTS, COVARIATES[ROWS, :1])
    assert_as_in_r(imputation.expected[:12], "linear")
    assert_as_in_r(imputation.explained, "linear explained")


def test_logistic_imputation():
    imputation = impute_levels(PREDICTORS, ROWS, WEIGHTS, COHORT["x2"][ROWS], 2)
    assert_as_in_r(imputation.expected[:12, 1], "logistic")
    assert_as_in_r(imputation.explained, "logistic explained")


def test_multinomial_imputation():
    imputation = impute_levels(PREDICTORS, ROWS, WEIGHTS, COHORT["level"][ROWS], 3)
    # nnet's quasi-Newton search stops on the likelihood, so it has half of the digits.
    assert_as_in_r(imputation.expected[:12], "multinomial", rtol=1e-6)
