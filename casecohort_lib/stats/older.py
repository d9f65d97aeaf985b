"""Prentice's and Borgan's estimators: likelihoods with weights of their own, for β alone."""

from dataclasses import replace

import numpy as np

from casecohort_lib.stats import rounding, swaps
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.cox import PartialLikelihood
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.stratified import Strata
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.stats.risk_sets import RiskSets


def _subcohort(design: Design) -> Strata:
    """Cases who were drawn count as drawn here, and whoever is lost does not."""
    assert isinstance(design.pairs, Strata)
    return replace(design.pairs, drawn=design.pairs.member & design.complete)


def likelihood(
    estimator: Estimator,
    risk_sets: RiskSets,
    covariates: Floats,
    design: Design,
    used: Bools,
    episodes: Episodes,
    efron: bool,
    seed: int,
    id_order: Ints | None,
) -> PartialLikelihood:
    """The pseudo-likelihood of Prentice, or of Borgan's estimator I or III.

    Covariates are (rows, terms), and `used` marks the people who are analysed. The `seed` and
    `id_order` decide whom estimator III swaps out.
    """
    subcohort = _subcohort(design)
    ones = episodes.spread(1.0 * used)
    member = episodes.spread(subcohort.drawn)
    if estimator == "prentice":
        return PartialLikelihood(risk_sets.entering_at_event(~member), covariates, ones, efron)
    if estimator == "borgan_iii":
        stand_in = swaps.stand_ins(subcohort, seed, id_order)
        person = episodes.spread(np.arange(len(used)))
        swapped = swaps.swapped(risk_sets, member, person, stand_in[person])
        weight = np.where(subcohort.drawn, subcohort.weight, subcohort.weight[stand_in])
        at_risk = ones * (member | risk_sets.follow_up.case) * weight[person]
        return PartialLikelihood(swapped, covariates, ones, risk_weights=at_risk)
    at_risk = ones * member * episodes.spread(subcohort.weight)
    return PartialLikelihood(risk_sets, covariates, ones, risk_weights=at_risk)


def covariance(event: Columns, risk: Columns, design: Design) -> Floats:
    """The robust covariance plus the κ term, from the two parts of the influences.

    These estimators have no split into phases: the whole stands in the first component.
    """
    total = event + risk
    pairs = _subcohort(design)
    robust = total.cross(total)
    between = pairs.between(risk, risk)
    own = risk.cross(risk, pairs.own)
    components = np.stack([robust + (between - own), 0 * robust, 0 * robust, robust])
    return rounding.mended(components, rounding.magnitudes(np.stack([robust, between, own])))
