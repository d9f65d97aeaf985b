"""The simulated cohorts are those that the paper describes."""

import numpy as np
import pytest

from casecohort_lib.errors import InputError
from casecohort_lib.simulation.batch import draw_replicate
from casecohort_lib.simulation.plan import SimulationPlan
from casecohort_lib.simulation.population import BETA, PROFILES, SimulatedPeople, Subcohort
from casecohort_lib.simulation.scenarios import Scenario, choose

SCENARIO = Scenario("main", 10_000, 2, 0.02)


def test_closed_forms_and_proxies_match_a_large_draw() -> None:
    people = SimulatedPeople.draw(400_000, np.random.default_rng(1))
    sizes = np.bincount(people.stratum)
    risks = np.bincount(people.stratum, np.exp(people.covariates @ BETA)) / sizes
    assert sizes / 40 == pytest.approx(SCENARIO.stratum_sizes, rel=0.015)
    assert 10 * SCENARIO.baseline_hazard * risks == pytest.approx(SCENARIO.stratum_risks, rel=0.005)
    correlation = np.corrcoef(people.covariates[:, 0], people.proxies[:, 0])[0, 1]
    assert correlation == pytest.approx(0.8, abs=0.003)
    shifts = (people.proxies[:, 1] - people.covariates[:, 1]).astype(int) % 3
    assert np.bincount(shifts) / 400_000 == pytest.approx([0.8, 0.1, 0.1], abs=0.003)


@pytest.mark.parametrize(
    ("p_y", "printed"),
    [(0.02, [-3.948, -5.201]), (0.05, [-3.046, -4.288]), (0.1, [-2.377, -3.602])],
)
def test_true_log_risks_are_those_of_web_tables_18_and_19(p_y: float, printed: list[float]) -> None:
    cohort = draw_replicate(1, Scenario("main", 2000, 2, p_y), 0)[0].cohort
    assert cohort.truth[3:5] == pytest.approx(printed, abs=1e-3)


def test_subcohorts_have_their_fixed_sizes() -> None:
    random = np.random.default_rng(1)
    people = SimulatedPeople.draw(SCENARIO.n, random)
    drawn = Subcohort.stratified(people, SCENARIO, random)
    assert np.bincount(people.stratum[drawn.member]).tolist() == [51, 122, 119, 117]
    assert Subcohort.unstratified(people, SCENARIO, random).member.sum() == 409


@pytest.mark.parametrize("name", ["BaselineStrata", "AgeScale", "Ties.Breslow"])
def test_the_other_cohorts_have_the_risks_they_claim(name: str) -> None:
    methods = draw_replicate(1, Scenario("extensions", 100_000, 1, 0.1), 0)
    cohort = next(method.cohort for method in methods if method.name == name)
    follow_up, (start, end) = cohort.follow_up, cohort.interval
    relative_hazard = np.exp(cohort.people.covariates @ BETA)
    entry = 0 if follow_up.entry is None else follow_up.entry
    for profile, stratum in enumerate(cohort.profile_stratum):
        own = True if follow_up.stratum is None else follow_up.stratum == stratum
        # Events over person-time in each year, which owes nothing to the engine.
        hazard = 0.0
        for year in np.arange(start, end):
            years = (np.minimum(follow_up.exit, year + 1) - np.maximum(entry, year)).clip(min=0)
            events = follow_up.case & (np.ceil(follow_up.exit) == year + 1) & own
            hazard += events.sum() / (years * own @ relative_hazard)
        risk = -np.expm1(-hazard * np.exp(PROFILES[profile] @ BETA))
        assert np.log(risk) == pytest.approx(cohort.truth[3 + profile], abs=0.06)


def test_flags_narrow_the_twelve_scenarios() -> None:
    assert len(set(choose("main", None, None, None))) == 12
    assert [each.p_y for each in choose("missing", 3000, 3, None)] == [0.02, 0.05, 0.1]
    (rare,) = choose("weak_proxy", 10**6, 2, 1e-5)
    assert Scenario.named(rare.name) == rare


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"study": "weakproxy"}, "Did you mean 'weak_proxy'"),
        ({"n": 0}, "--n: "),
        ({"n": 100}, "fewer than 2 members"),
        ({"k": 0}, "--k: "),
        ({"k": 40}, "fewer than 40 non-cases for each case"),
        ({"p_y": 0.0}, "--p-y: "),
        ({"p_y": float("nan")}, "--p-y: "),
        ({"p_y": 0.9}, "Lower --k or --p-y"),
        ({"replicates": 1}, "--replicates: a variance needs"),
        ({"replicates": 10**9}, "Raise --batch-size"),
        ({"seed": -1}, "--seed: "),
        ({"batch_size": 0}, "--batch-size: "),
    ],
)
def test_bad_flags_are_named(flags: dict, message: str) -> None:
    usual = {"study": "main", "n": None, "k": None, "p_y": None, "replicates": 10, "seed": 1}
    with pytest.raises(InputError, match=message):
        SimulationPlan(**usual | {"batch_size": 5, "software": ""} | flags).check()
