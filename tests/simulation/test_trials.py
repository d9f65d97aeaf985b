"""The studies that drive `analyze`: their truths, their scores and their tables."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from casecohort_lib.simulation.batch import run_tally
from casecohort_lib.simulation.comparison import compare, verdicts
from casecohort_lib.simulation.outputs import write_outputs
from casecohort_lib.simulation.plan import SimulationPlan, software_key
from casecohort_lib.simulation.scenarios import TRIALS, Scenario
from casecohort_lib.simulation.summary import summarise_tally
from casecohort_lib.simulation.tally import Tally, TrialOutcome
from casecohort_lib.simulation.trials import STUDIES, truth
from casecohort_lib.simulation.trials.coverage import CASE_COHORT
from casecohort_lib.simulation.trials.files import Files
from casecohort_lib.simulation.trials.trial import Slip, Sound


def scenario(study: str, n: int = 4000) -> Scenario:
    return Scenario(study, n, 2, 0.1)


def test_the_command_offers_every_study() -> None:
    assert tuple(STUDIES) == TRIALS


@pytest.mark.parametrize("study", ["designs", "risks", "time"])
def test_estimates_lie_near_their_truths(study: str) -> None:
    summary = summarise_tally(scenario(study), run_tally(1, scenario(study), range(3)))
    assert (summary["failed"] == 0).all()
    values = summary.pivot(index=["method", "parameter"], columns="statistic", values="value")
    values = values.dropna(subset="coverage")
    assert (values["bias"].abs() < 4 * (values["mean_variance"] / 3) ** 0.5).all()
    assert values["coverage"].mean() > 0.8
    assert len(compare(summary)) == len(values)


def test_each_slip_is_named_and_no_sound_study_is_warned() -> None:
    summary = summarise_tally(scenario("guards"), run_tally(1, scenario("guards"), range(2)))
    assert summary.query("statistic == 'warned'")["value"].tolist() == [0] * 6
    # Doubled sizes are found only as often as a test of shares has the power.
    slips = summary.query("statistic == 'detected' and method != 'SizesDoubled'")
    assert slips["value"].tolist() == [1] * 18


def test_thin_risk_sets_are_warned_of_where_the_estimate_is_biased() -> None:
    thin = Scenario("thin", 5000, 2, 0.02)
    summary = summarise_tally(thin, run_tally(1, thin, range(4)))
    values = summary.set_index(["method", "statistic", "parameter"])["value"]
    assert values["Weighted.1", "warned_thin", ""] == 0
    assert values["Weighted.50", "warned_thin", ""] == 1
    assert values["Weighted.50", "bias", "log_hr x"] > values["Prentice.50", "bias", "log_hr x"]


def test_small_studies_have_their_cases_weights_and_effects() -> None:
    files = Files(Scenario("small", 4000, 2, 0.0375), np.random.default_rng(1))
    trials = {trial.name: trial for trial in STUDIES["small"](files)}
    assert all(75 < trial.frame["case"].sum() < 145 for trial in trials.values())
    assert trials["Weight.100"].frame["subcohort"].mean() == pytest.approx(0.01)
    bias, _ = trials["Cohort.Strong"].run().scores["log_hr x1", "bias"]
    assert abs(bias) < 0.3  # three standard errors; the paper's effect is 0.9 away


def test_null_scans_mark_the_fits_that_have_small_p_values() -> None:
    summary = summarise_tally(scenario("scans"), run_tally(1, scenario("scans"), range(1)))
    skewed = summary.query("method == 'Skewed'").set_index(["parameter", "statistic"])["value"]
    assert 0 < skewed["", "cautioned"] < 1
    assert skewed["grave", "p_below_1e-05"] > skewed["unmarked", "p_below_1e-05"] == 0


def test_a_wrong_truth_does_not_cover_and_another_message_is_no_detection() -> None:
    frame = Files(scenario("designs"), np.random.default_rng(1)).case_cohort
    scores = Sound("", frame, CASE_COHORT, {("log_hr", "x3"): 0.3}).run().scores
    assert scores["log_hr x3", "coverage"] == (0, 1)

    keys = CASE_COHORT | {"formula": "absent"}
    assert "'absent'" in Sound("", frame, keys).run().failure
    slip = Slip("", frame, keys, {"outcome_in_terms"})
    assert slip.run().scores == {("", "detected"): (0, 1), ("", "refused"): (1, 1)}
    named = replace(slip, keys=CASE_COHORT | {"formula": "x3 + years", "risk": None})
    assert named.run().scores["", "detected"] == (1, 1)


def test_the_truths_are_what_counting_finds_in_a_large_cohort() -> None:
    large = scenario("risks", 300_000)
    files = Files(large, np.random.default_rng(1))
    true, cohort = truth.risks(large.baseline_hazard, mortal=True), files.mortal
    years = np.minimum(cohort["years"], truth.END).to_numpy()
    case = (cohort["case"] & (cohort["years"] <= truth.END)).to_numpy()
    group = (cohort["x2"] == 0).to_numpy()
    rate = case[group].sum() / years[group].sum()
    assert true["incidence_rate", "x2[0]"] == pytest.approx(rate, rel=0.04)

    score = files.people.covariates @ truth.BETA
    cases = np.repeat(np.flatnonzero(case), 20)
    others = files.random.integers(large.n, size=len(cases))
    concordant = (score[cases] > score[others])[years[others] > years[cases]]
    assert true["c_index", "model"] == pytest.approx(concordant.mean(), abs=0.008)

    files.people.censoring[:] = np.inf
    del files.mortal
    ill = files.mortal["case"] & (files.mortal["years"] <= truth.END)
    assert true["absolute_risk", "as_is"] == pytest.approx(ill.mean(), rel=0.025)
    assert true["observed_risk", "x2[0]"] == pytest.approx(ill[group].mean(), rel=0.04)


def test_batches_join_although_one_has_only_failures(tmp_path: Path) -> None:
    paths = [tmp_path / "0.npz", tmp_path / "1.npz"]
    Tally.of([[TrialOutcome("m", {}, "why")]]).save(paths[0])
    Tally.of([[TrialOutcome("m", {("p", "s"): pair})] for pair in ((1, 2), (2, 8))]).save(paths[1])
    (row,) = summarise_tally(scenario("scans"), Tally.load(paths)).itertuples()
    assert (row.value, row.replicates, row.failed) == (0.3, 2, 1)
    assert row.monte_carlo_error == pytest.approx(0.08)  # residuals of ±0.4, over a mean count of 5


def test_the_tables_do_not_depend_on_the_batches(tmp_path: Path) -> None:
    for size in (1, 2):
        plan = SimulationPlan("tests", None, None, 0.1, 2, 1, size, software_key())
        (each,) = plan.scenarios
        for at, name in enumerate(plan.batches(each)):
            run_tally(1, each, range(at * size, (at + 1) * size)).save(tmp_path / str(size) / name)
        write_outputs(plan, tmp_path / str(size))
    for name in plan.outputs.values():
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()
    (line,) = verdicts(pd.read_csv(tmp_path / "1" / "comparison.csv"))
    assert line.startswith("Sizes of tests")
    assert line.endswith("of 6 within 3 Monte Carlo errors of 5%.")
