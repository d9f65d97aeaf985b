"""weigh: phase-two and phase-three weights, and the counts behind them."""

from dataclasses import astuple, replace

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.data.values.variables import Category, compact, is_missing
from casecohort_lib.errors import EstimationError, Findings, InputError, counted, quoted
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.weights import Design, StratumCounts, varying_strata
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.tables import Table, Tables, text


def weigh(tables: Tables, settings: Settings, findings: Findings) -> dict[str, Table]:
    cohort = Cohort.of(tables)
    design, counts = phase_two_design(cohort, settings, findings)
    design = with_losses(design, cohort, settings, findings)
    if settings.estimator == "prentice":
        _check_prentice(design, cohort, findings)
    stratum: Category = cohort.get("stratum")
    lost_in = missing_strata(cohort)
    weights = Table.of(
        {
            "id": cohort.sampled(cohort.get("id")),
            "case": design.case,
            "subcohort": design.member,
            "complete": design.complete,
            "stratum": cohort.sampled(stratum).to_pandas(),
            "missing_stratum": lost_in.to_pandas(),
            "subcohort_weight": design.member_weight,
            "w2": design.w2,
            "w3": design.w3,
            "weight": design.weights,
        },
        cohort_size=design.cohort_size,
        w3_estimated=design.missing_stratum is not None,
    )

    strata = len(stratum.levels)
    drawn = design.member & ~design.case
    n, m = counts.drawn(settings.poststratified)
    by_stratum = {
        "stratum": text(stratum.levels),
        **{
            name: np.rint(numbers).astype(np.int64)
            for name, numbers in zip(
                ("cohort", "cases", "subcohort", "subcohort_cases"), astuple(counts), strict=True
            )
        },
        "phase_two": np.bincount(design.stratum, minlength=strata),
        "phase_three": np.bincount(design.stratum[design.complete], minlength=strata),
        "sampling_fraction": _ratio(m, n),
        "weight": _ratio(
            np.bincount(design.stratum[drawn], design.member_weight[drawn], strata),
            np.bincount(design.stratum[drawn], minlength=strata),
        ),
        "kappa": design.kappa,
    }
    kept = np.bincount(lost_in.codes[design.complete], minlength=len(lost_in.levels))
    w3_sums = np.bincount(lost_in.codes, design.w3 * design.complete, len(lost_in.levels))
    losses = {
        "stratum": text(lost_in.levels),
        "phase_two": lost_in.counts(),
        "phase_three": kept,
        "weight": _ratio(w3_sums, kept),
    }
    present = counts.cohort > 0
    return {
        "design_weights": weights,
        "strata": Table.of({name: values[present] for name, values in by_stratum.items()}),
        "missing_strata": Table.of(losses),
    }


def design_of(tables: Tables) -> Design:
    """The design, back from this stage's tables."""
    table, strata = tables["design_weights"], tables["strata"]

    def build() -> Design:
        stratum, lost_in = table.column("stratum"), table.column("missing_stratum")
        known = dict(zip(strata.column("stratum").tolist(), strata.column("kappa"), strict=True))
        kappa = np.array([known.get(name, 0.0) for name in stratum.categories.tolist()])
        missing = compact(Category(lost_in.codes, lost_in.categories.tolist()))
        return Design(
            table.meta["cohort_size"],
            table.column("case"),
            table.column("subcohort"),
            np.asarray(stratum.codes, dtype=np.intp),
            kappa,
            table.column("subcohort_weight"),
            table.column("complete"),
            table.column("w3"),
            missing.codes.astype(np.intp) if table.meta["w3_estimated"] else None,
        )

    return table.derived("design", build)


def phase_two_design(
    cohort: Cohort, settings: Settings, findings: Findings
) -> tuple[Design, StratumCounts]:
    stratum: Category = cohort.get("stratum")
    codes, strata = stratum.codes.astype(np.intp), len(stratum.levels)
    if cohort.meta["sizes"] is None:
        counts = StratumCounts.of(codes, strata, cohort.case, cohort.member)
    else:
        counts = StratumCounts(**{k: np.array(v) for k, v in cohort.meta["sizes"].items()})
    codes, case, member = map(cohort.sampled, (codes, cohort.case, cohort.member))
    if not case.any() or counts.cohort.sum() < 2:
        raise EstimationError("There is no case, or a single person.")
    if settings.estimator != "weighted" and (lost := ~cohort.complete).any():
        gone = StratumCounts.of(codes[lost], strata, case[lost], member[lost])
        if cohort.meta["sizes"] is not None:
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
    n, m = counts.drawn(settings.poststratified)
    if (single := (m == 1) & (n > 1)).any():
        findings.warn(
            f"In sampling {names(single)}, a single subcohort member stands for everyone, so the "
            "variance there is only a rough bound. Consider merging strata."
        )
    design = Design.sampled(
        counts, codes, case, member, settings.poststratified, settings.bernoulli
    )
    if (own := cohort.get("own_weight2")) is None:
        if settings.bernoulli and (m < n).any():
            findings.warn(
                "With 'sampling: bernoulli' and weights counted from the subcohort, intervals are "
                "too wide. Give the known chances as 'weights: {probabilities: COLUMN}', or leave "
                "'sampling' out if everyone in a stratum had the same chance."
            )
        return design, counts
    own, drawn = cohort.sampled(own), ~case
    if (
        not settings.bernoulli
        and (varies := varying_strata(codes[drawn], own[drawn], strata)).any()
    ):
        raise InputError(
            f"The 'weights' column varies inside sampling "
            f"{names(varies)}, which sampling without "
            "replacement cannot give. Set 'sampling: bernoulli' for individual probabilities, or "
            "list the 'strata' within which the weights are constant."
        )
    return replace(design, member_weight=np.where(drawn, own, 1)), counts


def missing_strata(cohort: Cohort) -> Category:
    """Over phase two."""
    strata = cohort.get("missing_stratum")
    if strata is None:
        strata = Category(cohort.case.astype(np.int8), ["non-cases", "cases"])
    return compact(cohort.sampled(strata))


def with_losses(design: Design, cohort: Cohort, settings: Settings, findings: Findings) -> Design:
    complete = cohort.complete
    known = cohort.get("own_weight3")
    if complete.all():
        # A scan's markers have losses of their own.
        if known is not None and not settings.batches and (cohort.sampled(known) != 1).any():
            findings.warn("Nobody lacks a covariate, so 'missing.weights' is not used.")
        return design
    lacking = [
        name for name in cohort.model.columns if is_missing(cohort.sample_variables[name]).any()
    ]
    loss = (
        f"{counted(int((~complete).sum()), 'subject')} of the {len(complete):,} in the sample, "
        f"among them {counted(int((~complete & design.case).sum()), 'case')}, "
        f"lack{'s' * int((~complete).sum() == 1)} a covariate ({quoted(lacking)})."
    )
    if not (complete & design.case).any():
        raise EstimationError(f"{loss} No case is left in the phase-three stratum of cases.")
    if settings.estimator != "weighted":
        findings.warn(f"{loss} Estimator {settings.estimator!r} leaves them out.")
        member = design.member & complete
        return replace(design.with_known_losses(complete, design.w3), member=member)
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
    return design.with_estimated_losses(complete, strata.codes.astype(np.intp))


def _check_prentice(design: Design, cohort: Cohort, findings: Findings) -> None:
    sampling = design.stratum
    baseline = cohort.follow_up.stratum
    baseline = np.zeros_like(sampling) if baseline is None else cohort.sampled(baseline)
    pairs = np.unique(baseline * (sampling.max() + 1) + sampling)
    if len(pairs) > len(np.unique(baseline)):
        findings.warn(
            "Estimator 'prentice' has no weights, and its risk sets mix sampling strata that the "
            "baseline strata do not cover, so it is biased if their sampling fractions differ. "
            "Add the 'strata' to 'baseline_strata', or use estimator 'weighted' or 'borgan_i'."
        )


def _ratio(above: np.ndarray, below: np.ndarray) -> Floats:
    ratio = np.full(len(above), np.nan)
    np.divide(above, below, out=ratio, where=below > 0)
    return ratio
