"""How often the proportional-hazards test rejects at 5%, with and without a real departure.

Run `python -m tests.benchmarks.proportional_hazards [REPLICATES]`.
"""

import sys
from dataclasses import replace

import numpy as np

from casecohort_lib.stats.cox import fit_cox
from casecohort_lib.stats.estimands.proportional import time_trend_scores
from casecohort_lib.stats.risk_sets import FollowUp
from casecohort_lib.stats.wald import normal_quantile
from tests.stats.studies import Study, draw_members, fit

DESIGNS = {
    "design weights": {},
    "calibrated": {"calibrated": True},
    "design weights, lost specimens": {"losses": "estimated"},
    "calibrated, lost specimens": {"calibrated": True, "losses": "estimated"},
}


def simulate(rng, departure, size=3000):
    """Ten years of follow-up. The normal covariate's coefficient is 0.5 + departure for five years
    and 0.5 − departure after them; that of the binary one is 0.4 throughout."""
    covariates = np.column_stack([rng.normal(size=size), rng.random(size) < 0.4])
    early, late = (0.01 * np.exp(covariates @ [0.5 + d, 0.4]) for d in (departure, -departure))
    exposure = rng.exponential(size=size)
    onset = np.where(exposure < 5 * early, exposure / early, 5 + (exposure - 5 * early) / late)
    censoring = rng.exponential(40, size).clip(max=10)
    follow_up = FollowUp(np.minimum(onset, censoring), onset < censoring)
    proxy = covariates[:, 0] + rng.normal(0, 0.7, size)
    stratum = np.digitize(proxy, [0, 1])
    study = Study(
        follow_up,
        covariates,
        stratum,
        draw_members(rng, stratum, [0.06, 0.12, 0.25]),
        rng.random(size) < np.where(follow_up.case, 0.8, 0.9),
        1 * follow_up.case,
        np.column_stack([proxy, covariates[:, 1]]),
    )
    return replace(study, auxiliaries=fit(follow_up, study.auxiliaries).fit.derivatives().total())


def rejection_rates(departure, replicates, designs=DESIGNS):
    """For each design, the share of studies that reject for each of the two terms."""
    rng = np.random.default_rng(1)
    rejections = {name: np.zeros(2) for name in designs}
    for _ in range(replicates):
        study = simulate(rng, departure)
        for name, count in rejections.items():
            sample = study.sample(**DESIGNS[name])
            outcome = fit_cox(sample.likelihood)
            scores = sample.measure(time_trend_scores(sample, outcome.fit)).z
            assert outcome.estimable.all() and np.isfinite(scores).all()
            count += np.abs(scores) > normal_quantile(0.95)
    return {name: count / replicates for name, count in rejections.items()}


def main(replicates=2000):
    print("| coefficient | weights | normal term | binary term |\n|---|---|---|---|")
    for label, departure in (("constant", 0.0), ("0.7, then 0.3", 0.2)):
        for name, (normal, binary) in rejection_rates(departure, replicates).items():
            print(f"| {label} | {name} | {normal:.1%} | {binary:.1%} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
