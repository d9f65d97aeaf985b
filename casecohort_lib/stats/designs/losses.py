"""Phase-three weights, estimated in strata (Appendix B) or by a logistic model."""

from dataclasses import dataclass

import numpy as np

from casecohort_lib.stats import tolerances
from casecohort_lib.stats.arrays import Bools, Floats, Ints, standardise, weighted_cross
from casecohort_lib.stats.columns import Columns
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.imputation import impute_levels


@dataclass(frozen=True)
class LossStrata:
    """Losses whose chance is estimated as a share within each stratum."""

    stratum: Ints  # of each person; any will do outside phase two

    def phase_two_part(self, z: Columns, design: Design) -> Columns:
        """The mean of w2·z over phase three in each person's stratum, over their own w2."""
        kept = np.bincount(self.stratum, design.complete).clip(min=1)
        means = z.times(design.w2 / kept[self.stratum]).sums(self.stratum, len(kept))
        return means.spread(self.stratum).times(design.measured / design.w2)


def lost_in_strata(design: Design, complete: Bools, stratum: Ints) -> Design:
    """The design with w3 = (number in phase two) / (number in phase three), in each stratum.

    Each stratum must have somebody in phase three.
    """
    if np.array_equal(complete, design.measured):
        return design.with_known_losses(complete, np.ones(len(complete)))
    w3 = np.bincount(stratum, design.measured) / np.bincount(stratum, complete).clip(min=1)
    return design.with_losses(
        complete, np.where(design.measured, w3[stratum], 1), LossStrata(stratum)
    )


@dataclass(frozen=True)
class LossModel:
    """Losses whose chance p is estimated by a logistic model.

    It holds the predictors H (people, k), in a basis in which J = Σ p(1 − p)HH' is 1.
    """

    basis: Floats  # 0 outside phase two

    @classmethod
    def of(cls, predictors: Floats, measured: Bools, w3: Floats) -> "LossModel":
        """From the predictors and the fitted w3 = 1/p of everyone in phase two, the lost too."""
        columns = np.column_stack([measured, standardise(predictors, measured)[0]])
        curvatures, axes = np.linalg.eigh(weighted_cross(columns, columns, (w3 - 1) / w3**2))
        # What is left out is collinear, or moves only chances of 0 or 1, which add no variance.
        kept = curvatures > tolerances.COLLINEAR * measured.sum()
        return cls(columns @ (axes[:, kept] / np.sqrt(curvatures[kept])))

    def phase_two_part(self, z: Columns, design: Design) -> Columns:
        """p·H'J⁻¹D / w2, with D = Σ w(1 − p)Hz' over phase three."""
        chance = 1 / design.w3
        pull = z.against(self.basis * (design.weights * (1 - chance))[:, None])
        return Columns(z.own * 0).plus_product(self.basis * (chance / design.w2)[:, None], pull)


@dataclass(frozen=True)
class ModelledLosses:
    """The design with weights from a logistic model of loss, and how that fit went."""

    design: Design
    settled: bool  # if not, the weights cannot be trusted
    separated: bool  # some chances are 1, which does no harm, or 0: nobody stands for those people
    dropped: Bools  # predictors that are constant or collinear in phase two


def lost_by_model(design: Design, complete: Bools, predictors: Floats) -> ModelledLosses:
    """Estimate w3 = 1/p by an unweighted logistic fit, over phase two, of who is `complete`.

    An intercept is added to the predictors (people, k). Those outside phase two are never read.
    """
    w3 = np.ones(len(complete))
    if np.array_equal(complete, design.measured):
        return ModelledLosses(
            design=design.with_known_losses(complete, w3),
            settled=True,
            separated=False,
            dropped=np.zeros(predictors.shape[1], dtype=bool),
        )
    rows = np.flatnonzero(design.measured)
    kept = complete[rows].astype(np.intp)
    fit = impute_levels(predictors[rows], np.arange(len(rows)), w3[rows], kept, 2)
    w3[rows] = 1 / fit.expected[:, 1].clip(min=np.finfo(np.float64).eps)
    design = design.with_losses(complete, w3, LossModel.of(predictors, design.measured, w3))
    return ModelledLosses(design, fit.settled, fit.separated, fit.dropped)


def topped_up(known: Floats, before: Bools, after: Bools, stratum: Ints) -> Floats:
    """Known weights, raised so that the people left `after` stand for those there were `before`.

    Each stratum's weights rise by one factor, which then counts as known too.
    """
    had, kept = (np.bincount(stratum, np.where(who, known, 0)) for who in (before, after))
    return np.asarray(known * (had / np.where(kept > 0, kept, 1))[stratum])
