"""The design of an analysis: from its cohort, and back from the tables of `weigh`."""

from dataclasses import astuple, replace

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.data.values.variables import Category, compact, is_missing
from casecohort_lib.errors import EstimationError, Findings, InputError, counted, quoted
from casecohort_lib.stats.arrays import Bools
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.losses import LossStrata, lost_in_strata
from casecohort_lib.stats.designs.stratified import Strata, StratumCounts, draw, varying_strata
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.tables import Record, Tables


class DesignAbout(Record):
    cohort_size: float
    w3_estimated: bool


def design_of(tables: Tables) -> Design:
    table, strata = tables["design_weights"], tables["strata"]

    def build() -> Design:
        stratum, lost_in = table.column("stratum"), table.column("missing_stratum")
        known = dict(zip(strata.column("stratum").tolist(), strata.column("kappa"), strict=True))
        kappa = np.array([known.get(name, 0.0) for name in stratum.categories.tolist()])
        missing = compact(Category(lost_in.codes, lost_in.categories.tolist()))
        about, case, member = (
            table.about(DesignAbout),
            table.column("case"),
            table.column("subcohort"),
        )
        codes = np.asarray(stratum.codes, dtype=np.intp)
        draws = Strata(kappa, codes, member, table.column("subcohort_weight"), member & ~case)
        losses = LossStrata(missing.codes.astype(np.intp)) if about.w3_estimated else None
        design = draws.design(about.cohort_size, member | case)
        return design.with_losses(table.column("complete"), table.column("w3"), losses)

    return table.derived("design", build)


def subcohort_draws(
    cohort: Cohort, weighting: Weighting, estimator: Estimator, findings: Findings
) -> tuple[Strata, StratumCounts]:
    stratum: Category = cohort.get("stratum")
    codes, strata = stratum.codes.astype(np.intp), len(stratum.levels)
    if cohort.about.sizes is None:
        counts = StratumCounts.of(codes, strata, cohort.case, cohort.member)
    else:
        counts = cohort.about.sizes.counts()
    codes, case, member = map(cohort.sampled, (codes, cohort.case, cohort.member))
    if not case.any() or counts.cohort.sum() < 2:
        raise EstimationError("There is no case, or a single person.")
    if estimator != "weighted" and (lost := ~cohort.complete).any():
        gone = StratumCounts.of(codes[lost], strata, case[lost], member[lost])
        if cohort.about.sizes is not None:
            gone = replace(gone, cohort=0 * gone.cohort)  # stated sizes stand
        counts = StratumCounts(*(np.array(astuple(counts)) - np.array(astuple(gone))))

    def names(chosen: Bools) -> str:
        found = [stratum.levels[at] for at in np.flatnonzero(chosen).tolist()]
        return f"{'stratum' if len(found) == 1 else 'strata'} {quoted(found)}"

    if (empty := (counts.cohort > counts.cases) & (counts.members == counts.member_cases)).any():
        raise InputError(
            f"In sampling {names(empty)}, no non-case is in the subcohort, so nobody can stand "
            "for the non-cases there. Check 'subcohort', or merge such a stratum with another."
        )
    n, m = counts.drawn(weighting.poststratified)
    if (single := (m == 1) & (n > 1)).any():
        findings.warn(
            f"In sampling {names(single)}, a single subcohort member stands for everyone, so the "
            "variance there is only a rough bound. Consider merging strata."
        )
    draws = draw(n, m, codes, member, case, weighting.bernoulli)
    if (own := cohort.get("own_weight2")) is None:
        if weighting.bernoulli and (m < n).any():
            findings.warn(
                "With 'sampling: bernoulli' and weights counted from the subcohort, intervals are "
                "too wide. Give the known chances as 'weights: {probabilities: COLUMN}', or leave "
                "'sampling' out if everyone in a stratum had the same chance."
            )
        return draws, counts
    own, drawn = cohort.sampled(own), ~case
    if (
        not weighting.bernoulli
        and (varies := varying_strata(codes[drawn], own[drawn], strata)).any()
    ):
        raise InputError(
            f"The 'weights' column varies inside sampling "
            f"{names(varies)}, which sampling without "
            "replacement cannot give. Set 'sampling: bernoulli' for individual probabilities, or "
            "list the 'strata' within which the weights are constant."
        )
    return replace(draws, weight=np.where(drawn, own, 1)), counts


def missing_strata(cohort: Cohort) -> Category:
    """Over phase two."""
    strata = cohort.get("missing_stratum")
    if strata is None:
        strata = Category(cohort.case.astype(np.int8), ["non-cases", "cases"])
    return compact(cohort.sampled(strata))


def with_losses(
    design: Design, cohort: Cohort, estimator: Estimator, findings: Findings, scanning: bool
) -> Design:
    complete, case = cohort.complete, cohort.sampled(cohort.case)
    known = cohort.get("own_weight3")
    if complete.all():
        # A scan's markers have losses of their own.
        if known is not None and not scanning and (cohort.sampled(known) != 1).any():
            findings.warn("Nobody lacks a covariate, so 'missing.weights' is not used.")
        return design
    lacking = [
        name for name in cohort.model.columns if is_missing(cohort.sample_variables[name]).any()
    ]
    loss = (
        f"{counted(int((~complete).sum()), 'subject')} of the {len(complete):,} in the sample, "
        f"among them {counted(int((~complete & case).sum()), 'case')}, "
        f"lack{'s' * int((~complete).sum() == 1)} a covariate ({quoted(lacking)})."
    )
    if not (complete & case).any():
        raise EstimationError(f"{loss} No case is left in the phase-three stratum of cases.")
    if estimator != "weighted":
        findings.warn(f"{loss} Estimator {estimator!r} leaves them out.")
        return design.with_known_losses(complete, design.w3)
    if known is not None:
        findings.warn(
            f"{loss} The others stand for them by the known weights of 'missing.weights'. This "
            "assumes that the values are missing at random, with those probabilities."
        )
        return design.with_known_losses(complete, cohort.sampled(known))
    strata = missing_strata(cohort)
    kept = np.bincount(strata.codes, complete, len(strata.levels))
    if empty := [name for name, count in zip(strata.levels, kept, strict=True) if not count]:
        raise EstimationError(
            f"{loss} Nobody is complete in the phase-three stratum {quoted(empty)}, so nobody can "
            "stand for it. Choose coarser 'missing.strata', or remove the covariate."
        )
    findings.warn(
        f"{loss} The others are weighted to stand for them. This assumes that the values are "
        f"missing at random within each of {quoted(strata.levels)} ('missing.strata')."
    )
    return lost_in_strata(design, complete, strata.codes.astype(np.intp))
