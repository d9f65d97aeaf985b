"""Replicates, their failures, and the statistics made of them."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from casecohort_lib.simulation.batch import run_batch
from casecohort_lib.simulation.comparison import compare, published, verdicts
from casecohort_lib.simulation.figure import Efficiency
from casecohort_lib.simulation.scenarios import STUDIES, Scenario
from casecohort_lib.simulation.summary import (
    CELL,
    count_failures,
    empirical_variance,
    summarise,
    variance_ratio,
)


def test_a_short_seeded_simulation_agrees_with_the_paper() -> None:
    scenario = Scenario("main", 5000, 2, 0.05)
    summary = summarise(scenario, run_batch(1, scenario, range(30)))
    assert (summary["failed"] == 0).all()
    bias = summary[summary["statistic"] == "bias"]
    assert (bias["value"].abs() < 4 * bias["monte_carlo_error"]).all()

    cells = compare(summary)
    # An estimated variance varies little between cohorts, so 30 of them pin its mean down.
    variances = cells[cells["statistic"].str.startswith("mean_variance")]
    assert len(variances) == 54
    slack = variances["allowed"] + 2 * variances["combined_error"]
    assert (variances["difference"].abs() < slack).all()
    assert cells.loc[cells["statistic"] == "coverage", "value"].mean() == pytest.approx(0.95, 0.04)


@pytest.mark.parametrize("study", STUDIES)
def test_a_replicate_depends_on_its_seed_and_number_alone(study: str) -> None:
    scenario = Scenario(study, 5000, 2, 0.02)
    both = run_batch(1, scenario, range(2))
    assert (both.failures == "").all()
    np.testing.assert_array_equal(run_batch(1, scenario, range(1, 2)).results, both.results[1:])
    for other in (both.results[1], run_batch(2, scenario, range(1)).results[0]):
        assert not (other == both.results[0]).any()

    summary = summarise(scenario, both)
    assert summary["value"].notna().all()
    theirs = published().query("study == @study and n == 5000 and K == 2 and p_y == 0.02")
    assert len(compare(summary)) == (66 if study == "extensions" else len(theirs))
    Efficiency(summary).compose(figure := Figure())
    drawn = [text.get_text() for text in figure.legends[0].get_texts()]
    assert set(drawn) == set(both.methods[both.relative_to != ""])


def test_failed_analyses_are_counted_and_spare_the_others() -> None:
    scenario = Scenario("main", 330, 2, 0.02)  # about five cases
    batch = run_batch(1, scenario, range(10))
    failed = batch.failures != ""
    assert (failed.any(axis=1) & ~failed.all(axis=1)).any()
    np.testing.assert_array_equal(np.isnan(batch.results).any(axis=(2, 3)), failed)

    summary = summarise(scenario, batch)
    assert (summary["replicates"] + summary["failed"] == 10).all()
    coverage = summary.query("statistic == 'coverage' and parameter == 'beta1'")
    assert coverage["failed"].tolist() == failed.sum(axis=0).tolist()
    assert count_failures(scenario, batch)["failed"].sum() == failed.sum()


def test_a_cell_whose_replicates_all_failed_does_not_agree() -> None:
    scenario = Scenario("weak_proxy", 5000, 2, 0.02)
    batch = run_batch(1, scenario, range(2))
    batch.failures[:] = "x"
    cells = compare(summarise(scenario, batch))
    assert len(cells) == 10
    assert cells["value"].isna().all()
    assert not cells["agrees"].any()


def test_monte_carlo_errors_match_the_spread_between_studies() -> None:
    random = np.random.default_rng(1)
    first = random.laplace(size=(1000, 500))  # heavy tails, where normal theory would be wrong
    second = first + 0.5 * random.standard_normal(first.shape)
    for statistics, truth in (
        (map(empirical_variance, first), 2),
        (map(variance_ratio, first, second), 2 / 2.25),
    ):
        values, errors = np.array(list(statistics)).T
        assert values.mean() == pytest.approx(truth, rel=0.01)
        assert errors.mean() == pytest.approx(values.std(), rel=0.08)


@pytest.mark.parametrize(
    ("parameter", "statistic", "inside", "outside"),
    [
        ("beta1", "mean_variance", 0.00859, 0.00861),  # 0.0083 × 1.03 + 0.00005
        ("beta1", "coverage", 0.9370, 0.9368),  # 0.95 − 3 √(2 × 0.95 × 0.05 / 5000)
        ("beta1", "empirical_variance", 0.00862, 0.00863),  # 0.0082 + 3 √2 × 0.0001
        ("log_risk_b", "empirical_variance", 0.0662, 0.0688),  # the second is the misprint
    ],
)
def test_the_verdict_turns_where_the_rule_says(
    parameter: str, statistic: str, inside: float, outside: float
) -> None:
    cell = ["main", 10_000, 2, 0.02, np.nan, np.nan, parameter, "SCC.Calib", statistic]
    for value, count in ((inside, 1), (outside, 0)):
        summary = pd.DataFrame([cell], columns=CELL)
        cells = compare(summary.assign(value=value, monte_carlo_error=1e-4, replicates=5000))
        assert cells["agrees"].tolist() == [bool(count)]
        assert f": {count} of 1 within" in verdicts(cells)[0]
