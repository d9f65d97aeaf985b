"""The Cox model from its definition, with a steps × subjects array and none of the engine's sums.

Arithmetic follows the type of the weights: extended for precision, complex for derivatives.
"""

import numpy as np


def solve(matrix, right):
    """Gauss–Jordan for a positive definite matrix, as LAPACK has no extended precision."""
    table = np.column_stack([matrix, right])
    for k in range(len(matrix)):
        row = table[k] / table[k, k]
        table = table - np.outer(table[:, k], row)
        table[k] = row
    return table[:, len(matrix) :].reshape(right.shape)


def baseline_strata(follow_up):
    return np.zeros(len(follow_up.exit), int) if follow_up.stratum is None else follow_up.stratum


def at_risk(follow_up):
    """(cases, subjects): who is at risk at each case's event."""
    time, stratum = follow_up.exit[follow_up.case, None], baseline_strata(follow_up)
    entered = True if follow_up.entry is None else follow_up.entry < time
    return entered & (time <= follow_up.exit) & (stratum == stratum[follow_up.case, None])


class BruteCox:
    """One step for each case."""

    def __init__(self, follow_up, covariates, efron=False):
        self.covariates, self.case = covariates, follow_up.case
        self.share = 1.0 * at_risk(follow_up)
        self.event = 1.0 * (np.flatnonzero(self.case)[:, None] == np.arange(len(self.case)))
        if efron:
            same_time = follow_up.exit == follow_up.exit[self.case, None]
            tied = self.share * self.case * same_time
            self.event = tied / tied.sum(axis=1, keepdims=True)
            self.share -= self.event * np.tril(tied[:, self.case], -1).sum(axis=1, keepdims=True)

    def _terms(self, weights, beta):
        hazard = self.share * np.exp(self.covariates @ beta)
        chance = hazard / (hazard @ weights)[:, None]
        mean = (chance * weights) @ self.covariates
        deviation = self.covariates - mean[:, None]
        return deviation, chance * (self.event @ weights)[:, None]

    def score_and_information(self, weights, beta):
        deviation, expected = self._terms(weights, beta)
        flat = deviation.reshape(-1, len(beta))
        information = (flat.T * (expected * weights).ravel()) @ flat
        return (self.event * weights).ravel() @ flat, information

    def fit(self, weights, beta, iterations):
        for _ in range(iterations):
            score, information = self.score_and_information(weights, beta)
            beta = beta + solve(information, score)
        return beta

    def derivatives(self, weights, beta):
        deviation, expected = self._terms(weights, beta)
        residuals = np.einsum("si,sik->ki", self.event - expected, deviation)
        return solve(self.score_and_information(weights, beta)[1], residuals).T


def hazards(follow_up, relative_hazard, event_counts, intervals, efron=False):
    """Sums by interval and then by stratum, from weighted relative hazards."""
    time, stratum = follow_up.exit[follow_up.case], baseline_strata(follow_up)[follow_up.case]
    total = at_risk(follow_up) @ relative_hazard
    tied = (time[:, None] == time) & (stratum[:, None] == stratum)
    if efron:  # the k-th of d tied cases takes k/d of them out, and each gets the mean of the d
        total = total - np.tril(tied, -1).sum(1) / tied.sum(1) * (
            tied @ relative_hazard[follow_up.case]
        )
    inverse = (total != 0) / np.where(total != 0, total, 1)
    jumps = event_counts[follow_up.case] * (tied @ inverse) / tied.sum(1)
    return np.array(
        [
            jumps[(start < time) & (time <= end) & (stratum == code)].sum()
            for start, end in intervals
            for code in range(follow_up.strata)
        ]
    )


def centred_in_strata(study, used):
    """Each baseline stratum's mean covariates among the used rows, and the covariates less them."""
    stratum = study.follow_up.stratum
    stratum = np.zeros(len(used), dtype=int) if stratum is None else stratum
    strata = range(study.follow_up.strata)
    centres = np.array([study.covariates[used & (stratum == s)].mean(axis=0) for s in strata])
    return centres, study.covariates - centres[stratum]
