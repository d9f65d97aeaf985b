"""Absolute, standardised and observed risks and concordance: against R, loops and differences."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.estimands import Estimand, stretch
from casecohort_lib.stats.estimands.absolute_risk import RiskCovariates, RiskModel
from casecohort_lib.stats.estimands.concordance import concordance
from casecohort_lib.stats.estimands.incidence import ObservedIncidence
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample

SPANS = np.array([[0.0, 1.0], [0.5, 3.0]])
CUTS = np.array([1.25])


@dataclass(frozen=True)
class Cohort:
    """Rows are split at CUTS, where the first covariate moves to a column of its own."""

    entry: np.ndarray
    exit: np.ndarray
    cause: np.ndarray  # 0 for none
    stratum: np.ndarray
    x: np.ndarray
    weights: np.ndarray
    splits: tuple = tuple(CUTS)
    efron: bool = False
    weighted_events: bool = True

    @classmethod
    def drawn(cls, size=120, causes=2, tied=True, effect=0.5, strata=2):
        rng = np.random.default_rng(1)
        x, entry = rng.normal(size=(size, 2)), rng.integers(3, size=size) / 4
        onsets = rng.exponential(6 * np.exp(effect * x @ rng.normal(size=(2, causes))))
        times = np.c_[rng.uniform(1, 4, size), onsets]
        length = np.ceil(4 * times.min(axis=1)) / 4 if tied else times.min(axis=1)
        weights = rng.uniform(1, 3, size) * (rng.random(size) < 0.85)
        x[weights == 0] = np.nan
        stratum = rng.integers(strata, size=size)
        return cls(entry, entry + length, times.argmin(axis=1), stratum, x, weights)

    def people(self, chosen=slice(None)):
        x = self.x[chosen]
        periods = np.stack([np.c_[x, 0 * x[:, 0]], np.c_[0 * x[:, 0], x[:, ::-1]]])
        return RiskCovariates([periods] * self.cause.max(), self.stratum[chosen])

    def sample(self, cause=1):
        edges = np.r_[0, sorted(self.splits), np.inf]
        entry = np.maximum(self.entry[:, None], edges[:-1])
        exit = np.minimum(self.exit[:, None], edges[1:])
        person, _ = np.nonzero(entry < exit)
        entry, exit = entry[entry < exit], exit[entry < exit]
        case = (self.cause[person] == cause) & (exit == self.exit[person])
        follow_up = FollowUp(exit, case, entry, self.stratum[person], self.stratum.max() + 1)
        return Sample(
            RiskSets.of(follow_up),
            self.people().covariates[0][1 * (exit > CUTS[0]), person],
            Design.of(3 * len(self.x), self.weights > 0, self.weights, None),
            efron=self.efron,
            episodes=Episodes(person),
            weighted_events=self.weighted_events,
        )

    def model(self):
        samples = [self.sample(cause + 1) for cause in range(self.cause.max())]
        return RiskModel([each.cause(fit_cox(each.likelihood).fit) for each in samples], CUTS)

    def everything(self):
        sample, model = self.sample(), self.model()
        follow_up, spread = sample.risk_sets.follow_up, sample.episodes.spread
        score = spread(self.x[:, 0]).round(1) * np.where(follow_up.exit > CUTS[0], 2, 1)
        observed = ObservedIncidence(
            follow_up, sample.row_weights, 1 * (score > 0.5), 2, sample.episodes
        )
        parts = [
            model.profiles(self.people(np.flatnonzero(self.weights)[:3]), SPANS),
            model.standardised(self.people(), self.weights, SPANS),
            observed.rates(SPANS),
            observed.risks(SPANS),
            observed.risks(SPANS, self.sample(2).risk_sets.follow_up.case),
            concordance(sample.risk_sets, sample.row_weights, score, SPANS, sample.episodes),
        ]
        return Estimand.stacked(parts)


def test_against_r():
    folder = Path(__file__).parent / "from_r"
    stored = pd.read_csv(folder / "risks.csv", index_col="name")["values"]
    d = {name: column.to_numpy() for name, column in pd.read_csv(folder / "cohort.csv").items()}
    follow_up, weights = FollowUp(d["exit"], d["case"] == 1, d["entry"]), d["weight"]
    other, spans = ~follow_up.case & (d["id"] % 4 == 0), np.array([[0, 1.5], [0, 3]])
    design, causes = Design.of(1000, weights > 0, weights, None), []
    for case in (follow_up.case, other):
        sets = RiskSets.of(replace(follow_up, case=case))
        sample = Sample(sets, np.c_[d["x1"], d["x2"]], design, weighted_events=True)
        causes.append(sample.cause(fit_cox(sample.likelihood).fit))
    profiles = RiskCovariates([np.array([[[1.0, 0], [-1, 1]]])] * 2, np.zeros(2, dtype=int))
    observed = ObservedIncidence(follow_up, weights, d["x2"], 2)
    sets = RiskSets.of(replace(follow_up, stratum=d["centre"], strata=3))
    found = {
        "kaplan-meier": observed.risks(spans),
        "aalen-johansen": observed.risks(spans, other),
        "concordance": concordance(sets, weights, 1.0 * d["level"], np.array([[0, 9]]), Episodes()),
        "absolute": RiskModel(causes).profiles(profiles, spans),
    }
    for name, estimand in found.items():
        assert_allclose(estimand.value, np.array(stored[name].split(), float), 1e-8, err_msg=name)


@pytest.mark.parametrize("efron", [False, True])
@pytest.mark.parametrize("weighted_events", [False, True])
def test_z_is_the_derivative_in_the_weights(efron, weighted_events):
    cohort = replace(Cohort.drawn(), efron=efron, weighted_events=weighted_events)
    step = 1e-5 * np.random.default_rng(2).normal(size=120) * (cohort.weights > 0)
    up, down = (replace(cohort, weights=cohort.weights + s).everything() for s in (step, -step))
    z = cohort.everything().z
    assert_allclose(step @ z, (up.value - down.value) / 2, rtol=1e-5, equal_nan=False)
    assert not z[cohort.weights == 0].any()


def test_a_cause_fitted_to_the_cohort_pulls_through_a():
    cohort = Cohort.drawn()
    everyone = replace(cohort, x=np.nan_to_num(cohort.x), weights=np.ones(120))
    outcome, people = cohort.model().causes[0], everyone.people([0, 1])

    def risks(step):
        other = replace(everyone, weights=1 + step).model().causes[1].fitted_to_cohort()
        return RiskModel([outcome, other], CUTS).profiles(people, SPANS)

    step = 1e-5 * np.random.default_rng(2).normal(size=120)
    assert_allclose(step @ risks(0 * step).a, (risks(step).value - risks(-step).value) / 2, 1e-5)


@pytest.mark.parametrize("efron", [False, True])
def test_splitting_rows_changes_nothing(efron):
    cohort = replace(Cohort.drawn(), efron=efron, weighted_events=False)
    whole, split = cohort.everything(), replace(cohort, splits=(*CUTS, 0.6, 1, 2)).everything()
    for part in ("value", "z", "a"):
        assert_allclose(getattr(split, part), getattr(whole, part), atol=1e-11, equal_nan=False)


def test_times_that_differ_by_rounding_are_tied_across_causes():
    cohort = Cohort.drawn()
    nudged = replace(cohort, exit=cohort.exit * (1 - 1e-14 * (cohort.cause == 2)))
    assert_allclose(nudged.everything().value, cohort.everything().value, rtol=1e-10)


@pytest.mark.parametrize("causes", [1, 2, 3])
def test_risks_with_periods_and_strata_against_a_loop(causes):
    cohort = Cohort.drawn(causes=causes)
    model, people = cohort.model(), cohort.people()
    expected, survival = np.zeros(120), np.ones(120)
    for time in np.arange(0.75, 3.1, 0.25):
        x, steps = people.covariates[0][int(time > CUTS[0])], []
        for cause in model.causes:
            base, sets = cause.baseline, cause.baseline.risk_sets
            step = np.bincount(sets.time_stratum, base.increments * (sets.times == time), 2)
            relative = np.exp((x - base.centre[cohort.stratum]) @ cause.coefficients.value)
            steps.append(step[cohort.stratum] * relative)
        total = sum(steps)
        expected += survival * (1 - np.exp(-total)) * steps[0] / np.maximum(total, 1e-300)
        survival *= np.exp(-total)
    assert_allclose(model.values(people, SPANS[1]), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("causes", "effect", "size"), [(1, 1, 900), (2, 0.3, 2500), (2, 1.5, 4900)]
)
def test_interpolation_gives_the_exact_results(causes, effect, size, monkeypatch):
    cohort = Cohort.drawn(size, causes, tied=size > 4000, effect=effect, strata=1)
    model, people, measure = cohort.model(), cohort.people(), cohort.sample().measure
    checks, check = [], stretch.Nodes.accurate
    monkeypatch.setattr(stretch.Nodes, "accurate", lambda n: checks.append(check(n)) or checks[-1])
    fast = model.predict(people, SPANS[1], measure)
    mean = model.standardised(people, cohort.weights, SPANS[1:])
    assert checks
    assert all(checks)
    assert np.array_equal(np.isnan(fast.value), cohort.weights == 0)
    chosen = np.r_[np.flatnonzero(cohort.weights)[:20], np.nanargmin(fast.value)]
    exact = measure(model.profiles(cohort.people(chosen), SPANS[1:]))
    assert_allclose(fast.value[chosen], exact.value, rtol=1e-9)
    assert_allclose(fast.variance[:, chosen], exact.variance, rtol=1e-8, atol=1e-18)

    checks.clear()
    monkeypatch.setattr(stretch.Stretch, "degrees", lambda *_: np.full(causes, 2.0))
    slow = model.standardised(people, cohort.weights, SPANS[1:])
    assert not all(checks), "too coarse a grid must be noticed"
    assert_allclose(mean.value, slow.value, rtol=1e-10)
    assert_allclose(mean.z, slow.z, atol=1e-10 * np.abs(slow.z).max())


def test_an_interval_without_the_outcome_has_risk_0():
    cohort = Cohort.drawn(1500, strata=1)
    cohort = replace(
        cohort, cause=np.where((cohort.cause == 1) & (cohort.exit > 2), 0, cohort.cause)
    )
    for span in ([2.0, 3], [8.0, 9]):
        found = cohort.model().predict(cohort.people(), np.array(span), cohort.sample().measure)
        assert not found.value[cohort.weights > 0].any()
        assert not found.variance[:, cohort.weights > 0].any()


def test_concordance_against_all_pairs():
    c = Cohort.drawn()
    score, time, case = c.x[:, 0].round(1), c.exit[:, None], c.cause == 1
    sets = RiskSets.of(FollowUp(c.exit, case, c.entry, c.stratum, 2))
    there = (c.entry < time) & ((c.exit > time) | (c.exit == time) & ~case)
    pairs = there * (c.stratum == c.stratum[:, None]) * np.outer(c.weights * case, c.weights)
    pairs *= (time > 0.5) & (time <= 3)
    right = (score[:, None] > score) + (score[:, None] == score) / 2
    found = concordance(sets, c.weights, score, np.array([[0.5, 3], [8, 9]]), Episodes())
    assert_allclose(found.value, [(pairs * right).sum() / pairs.sum(), np.nan])


def test_incidence_by_hand():
    follow_up = FollowUp(np.array([1.0, 2, 3]), np.array([1, 0, 1]) > 0, np.array([0, 0, 1.0]))
    observed = ObservedIncidence(follow_up, np.array([1.0, 3, 2]), np.zeros(3, dtype=int), 2)
    spans = np.array([[0, 2.0], [0, 3], [3, 4]])
    assert_allclose(observed.rates(spans).value[::2], [1 / 9, 3 / 11, np.nan])
    assert_allclose(observed.risks(spans).value[::2], [1 / 4, 1, np.nan])
    assert np.isnan(observed.risks(spans).value[1::2]).all()
    assert_allclose(observed.at_risk(np.arange(4.0))[:, 0], [0, 4, 5, 2])
    assert_allclose(observed.at_risk(np.arange(4.0), after=True)[:, 0], [4, 5, 2, 0])


@pytest.mark.parametrize("causes", [1, 2])
def test_wild_covariates_give_risks_in_range_and_spoil_nobody_else(causes):
    cohort = Cohort.drawn(600, causes, tied=False, strata=1)
    model, measure = cohort.model(), cohort.sample().measure
    wild = replace(
        cohort, x=np.nan_to_num(cohort.x) * np.r_[np.geomspace(5, 1e4, 99), [1] * 501][:, None]
    )
    found = model.predict(wild.people(), SPANS[1], measure)
    exact = measure(model.profiles(wild.people(np.arange(0, 600, 9)), SPANS[1:]))
    assert_allclose(found.value[::9], exact.value, rtol=1e-9)
    assert_allclose(found.variance[:, ::9], exact.variance, rtol=1e-8, atol=1e-18)
    assert ((found.value >= 0) & (found.value <= 1) & (found.variance[3] >= 0)).all()
