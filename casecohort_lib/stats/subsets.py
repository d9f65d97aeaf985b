"""Which d of a set's n members are its cases, if a subset's chance is in proportion to exp(Σ η).

The sum B over all subsets follows the recursion of Gail, Lubin and Rubinstein (1981),

    B(i, k) = B(i − 1, k) + exp(ηᵢ)·B(i − 1, k − 1),

for k cases among the first i members. The second term's share of B(i, k) is the chance that member
i is one of those k. B is kept as its log, and all else is made of these chances, so nothing
overflows. Arrays have the members on their first axis, and the sets on their second.
"""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats.arrays import Bools, Floats

NEVER = -1e100
"""The log of 0, but finite so that differences are too. As an η, it pads the end of a short set."""


@dataclass(frozen=True)
class Subsets:
    """The exact likelihood of some matched sets, with what its derivatives need."""

    log_likelihood: float  # of the subsets that were observed
    chance: Floats  # (members, sets): of being a case
    information: Floats  # (terms, terms): the variance of the cases' total of the covariates


def subsets(predictor: Floats, case: Bools, covariates: Floats) -> Subsets:
    """Evaluate the exact likelihood of matched sets that stand side by side.

    The linear predictor η and the cases are (members, sets), and covariates are (members, sets,
    terms).

    Time and memory grow as members × sets × the most cases in a set.
    """
    from scipy.special import expit

    so_far = case.cumsum(axis=0)
    log_odds = _log_odds(predictor, most=int(so_far[-1].max()))
    observed = np.take_along_axis(log_odds, so_far[:, :, None], axis=2)[:, :, 0]
    log_likelihood = -np.logaddexp(0, np.where(case, -observed, observed)).sum()
    share = expit(log_odds, out=log_odds)

    # From the last member back, `count` is the distribution of the cases among those who remain.
    count = np.zeros(share.shape[1:])
    count[np.arange(len(count)), so_far[-1]] = 1
    taken = np.empty_like(share)
    for member in reversed(range(len(share))):
        taken[member] = count * share[member]
        count -= taken[member]
        count[:, :-1] += taken[member, :, 1:]
    return Subsets(
        log_likelihood=float(log_likelihood),
        chance=taken.sum(axis=2),
        information=_information(covariates, share, taken),
    )


def _log_odds(predictor: Floats, most: int) -> Floats:
    """That member i is a case, given k cases among the first i: (members, sets, 1 + most)."""
    members, sets = predictor.shape
    log_sum = np.full((sets, 1 + most), NEVER)
    log_sum[:, 0] = 0
    log_odds = np.full((members, sets, 1 + most), NEVER)
    for member in range(members):
        with_member = log_sum[:, :-1] + predictor[member, :, None]
        log_odds[member, :, 1:] = with_member - log_sum[:, 1:]
        log_sum[:, 1:] = np.logaddexp(with_member, log_sum[:, 1:])
    return log_odds


def _information(covariates: Floats, share: Floats, taken: Floats) -> Floats:
    """Each member's being a case or not moves the expected total; add up the moves' variances.

    `share` is the chance that member i is a case given k cases among the first i, and `taken` the
    chance of both. Every term is a square, so nothing cancels.
    """
    members, sets, terms = covariates.shape
    expected = np.zeros((sets, share.shape[2], terms))  # the total of k cases among the first i
    information = np.zeros((terms, terms))
    for member in range(members):
        move = expected[:, :-1] - expected[:, 1:]
        move += covariates[member, :, None]
        own = share[member, :, 1:, None]
        expected[:, 1:] += own * move
        move *= np.sqrt(taken[member, :, 1:, None] * (1 - own))
        flat = move.reshape(-1, terms)
        information += flat.T @ flat
    return information
