"""weigh: phase-two and phase-three weights, the counts behind them, and the design's guards."""

from dataclasses import astuple
from typing import Any

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.guards import (
    check_also_sampled,
    check_causes_sampled,
    check_prentice,
    check_subcohort,
)
from casecohort_lib.study.matched_sets import check_sets
from casecohort_lib.study.prepared_entry import check_prepared_entry
from casecohort_lib.study.tables import Table, Tables, text
from casecohort_lib.study.thin_risk_sets import check_thin_risk_sets
from casecohort_lib.study.unknown_size import size_is_unknown
from casecohort_lib.study.weighting import (
    DesignAbout,
    missing_strata,
    phase_two,
    strata_draws,
    with_losses,
)


def weigh(
    tables: Tables, findings: Findings, weighting: Weighting, estimator: Estimator, batches: int
) -> dict[str, Table]:
    cohort = Cohort.of(tables)
    draws, counts = strata_draws(cohort, weighting, estimator, findings)
    design = phase_two(draws, float(counts.cohort.sum()), tables)
    design = with_losses(design, cohort, estimator, findings, bool(batches))
    check_subcohort(cohort, weighting, estimator, findings)
    if estimator == "weighted":
        check_prepared_entry(cohort, findings)
        check_also_sampled(cohort, findings)
        check_causes_sampled(cohort, findings)
    elif estimator == "prentice":
        check_prentice(cohort, findings)
    elif estimator == "conditional":
        check_sets(cohort, findings)
    if estimator in ("weighted", "borgan_i"):  # the others' risk sets give an unbiased score
        check_thin_risk_sets(cohort, design, weighting, estimator, findings)
    stratum: Category = cohort.sampled(cohort.of_people("stratum"))
    lost_in, complete = missing_strata(cohort), design.complete
    two: Any = slice(None) if cohort.measured.all() else cohort.measured
    of_people = {
        "id": cohort.sampled(cohort.of_people("id")),
        "case": cohort.sampled(cohort.case),
        "subcohort": draws.member if estimator == "weighted" else draws.member & complete,
        "complete": complete,
        "stratum": stratum.to_pandas(),
        "missing_stratum": lost_in.to_pandas(),
        "subcohort_weight": draws.weight,
        "w2": design.w2,
        "w3": design.w3,
        "weight": design.weights,
    }
    about = DesignAbout(
        cohort_size=design.cohort_size,
        w3_estimated=design.losses is not None,
        bernoulli=weighting.bernoulli,
        poststratified=weighting.poststratified,
    )

    n, m = counts.drawn(weighting.poststratified or cohort.about.scheme == "nested")
    shown = cohort.counts() if estimator == "weighted" else counts
    by_stratum = {
        "stratum": text(stratum.levels),
        **{
            name: np.rint(numbers).astype(np.int64)
            for name, numbers in zip(
                ("cohort", "cases", "subcohort", "subcohort_cases"), astuple(shown), strict=True
            )
        },
        "phase_two": stratum[cohort.measured].counts(),
        "phase_three": stratum[complete].counts(),
        "sampling_fraction": _ratio(m, n),
        "weight": _means(stratum, draws.weight, draws.drawn & of_people["subcohort"]),
        "kappa": draws.kappa,
    }
    if size_is_unknown(cohort):
        by_stratum["cohort"] = np.zeros(len(n), dtype=np.int64)
        by_stratum["sampling_fraction"] = by_stratum["weight"] = np.full(len(n), np.nan)
    losses = {
        "stratum": text(lost_in.levels),
        "phase_two": lost_in.counts(),
        "phase_three": lost_in[complete].counts(),
        "weight": _means(lost_in, design.w3, complete),
    }
    present = counts.cohort > 0
    return {
        "design_weights": Table.of({name: each[two] for name, each in of_people.items()}, about),
        "strata": Table.of({name: each[present] for name, each in by_stratum.items()}),
        "missing_strata": Table.of(losses),
    }


def _means(strata: Category, values: Floats, among: Bools) -> Floats:
    sums = np.bincount(strata.codes[among], values[among], len(strata.levels))
    return _ratio(sums, strata[among].counts())


def _ratio(above: np.ndarray, below: np.ndarray) -> Floats:
    ratio = np.full(len(above), np.nan)
    np.divide(above, below, out=ratio, where=below > 0)
    return ratio
