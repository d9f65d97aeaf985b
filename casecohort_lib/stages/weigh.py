"""weigh: phase-two and phase-three weights, and the counts behind them."""

from dataclasses import astuple

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Floats, Ints
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.tables import Table, Tables, text
from casecohort_lib.study.weighting import DesignAbout, missing_strata, subcohort_draws, with_losses


def weigh(
    tables: Tables, findings: Findings, weighting: Weighting, estimator: Estimator, batches: int
) -> dict[str, Table]:
    cohort = Cohort.of(tables)
    draws, counts = subcohort_draws(cohort, weighting, estimator, findings)
    case = cohort.sampled(cohort.case)
    design = draws.design(float(counts.cohort.sum()), case | draws.member)
    design = with_losses(design, cohort, estimator, findings, bool(batches))
    if estimator == "prentice":
        _check_prentice(draws.stratum, cohort, findings)
    member = draws.member if estimator == "weighted" else draws.member & design.complete
    stratum: Category = cohort.get("stratum")
    lost_in = missing_strata(cohort)
    weights = Table.of(
        {
            "id": cohort.sampled(cohort.get("id")),
            "case": case,
            "subcohort": member,
            "complete": design.complete,
            "stratum": cohort.sampled(stratum).to_pandas(),
            "missing_stratum": lost_in.to_pandas(),
            "subcohort_weight": draws.weight,
            "w2": design.w2,
            "w3": design.w3,
            "weight": design.weights,
        },
        DesignAbout(cohort_size=design.cohort_size, w3_estimated=design.losses is not None),
    )

    strata = len(stratum.levels)
    drawn = member & ~case
    n, m = counts.drawn(weighting.poststratified)
    by_stratum = {
        "stratum": text(stratum.levels),
        **{
            name: np.rint(numbers).astype(np.int64)
            for name, numbers in zip(
                ("cohort", "cases", "subcohort", "subcohort_cases"), astuple(counts), strict=True
            )
        },
        "phase_two": np.bincount(draws.stratum, minlength=strata),
        "phase_three": np.bincount(draws.stratum[design.complete], minlength=strata),
        "sampling_fraction": _ratio(m, n),
        "weight": _ratio(
            np.bincount(draws.stratum[drawn], draws.weight[drawn], strata),
            np.bincount(draws.stratum[drawn], minlength=strata),
        ),
        "kappa": draws.kappa,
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


def _check_prentice(sampling: Ints, cohort: Cohort, findings: Findings) -> None:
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
