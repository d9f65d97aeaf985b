"""weigh: phase-two and phase-three weights, the counts behind them, and the design's guards."""

import numpy as np

from casecohort_lib.config.settings import Weighting
from casecohort_lib.data.values.variables import Category
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.stratified import Strata, StratumCounts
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
from casecohort_lib.study.tables import Column, Table, Tables, text
from casecohort_lib.study.thin_risk_sets import check_thin_risk_sets
from casecohort_lib.study.unknown_size import size_is_unknown
from casecohort_lib.study.weighting import (
    DesignAbout,
    phase_two,
    strata_draws,
    with_losses,
)


def weigh(
    tables: Tables, findings: Findings, weighting: Weighting, estimator: Estimator, batches: int
) -> dict[str, Table]:
    """The tables `design_weights`, `strata` and `missing_strata`."""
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
    drawn_members = draws.member if estimator == "weighted" else draws.member & design.complete
    about = DesignAbout(
        cohort_size=design.cohort_size,
        w3_estimated=design.losses is not None,
        bernoulli=weighting.bernoulli,
        poststratified=weighting.poststratified,
    )
    among_non_cases = weighting.poststratified or cohort.about.scheme == "nested"
    n, m = counts.drawn(poststratified=among_non_cases)
    mean_weight = _means(cohort.sample.people.stratum, draws.weight, draws.drawn & drawn_members)
    return {
        "design_weights": _weights_table(cohort, design, draws, drawn_members, about),
        "strata": _strata_table(
            cohort,
            counts=cohort.counts() if estimator == "weighted" else counts,
            fraction=_ratio(m, n),
            weight=mean_weight,
            kappa=draws.kappa,
        ),
        "missing_strata": _losses_table(cohort, design),
    }


def _weights_table(
    cohort: Cohort, design: Design, draws: Strata, members: Bools, about: DesignAbout
) -> Table:
    """A row for each person of phase two."""
    people = cohort.sample.people
    columns: dict[str, Column] = {
        "id": people.ids,
        "case": people.case,
        "subcohort": members,
        "complete": design.complete,
        "stratum": people.stratum.to_pandas(),
        "missing_stratum": people.missing_stratum.to_pandas(),
        "subcohort_weight": draws.weight,
        "w2": design.w2,
        "w3": design.w3,
        "weight": design.weights,
    }
    if not people.measured.all():
        columns = {name: each[people.measured] for name, each in columns.items()}
    return Table.of(columns, about)


def _strata_table(
    cohort: Cohort, counts: StratumCounts, fraction: Floats, weight: Floats, kappa: Floats
) -> Table:
    """A row for each sampling stratum that has people. A cohort of unknown size is given as 0."""
    people, size = cohort.sample.people, counts.cohort
    if size_is_unknown(cohort):
        size = np.zeros(len(size))
        fraction = weight = np.full(len(size), np.nan)
    columns: dict[str, Column] = {
        "stratum": text(people.stratum.levels),
        "cohort": np.rint(size).astype(np.int64),
        "cases": np.rint(counts.cases).astype(np.int64),
        "subcohort": np.rint(counts.members).astype(np.int64),
        "subcohort_cases": np.rint(counts.member_cases).astype(np.int64),
        "phase_two": people.stratum[people.measured].counts(),
        "phase_three": people.stratum[cohort.sample.complete].counts(),
        "sampling_fraction": fraction,
        "weight": weight,
        "kappa": kappa,
    }
    return Table.of({name: each[counts.cohort > 0] for name, each in columns.items()})


def _losses_table(cohort: Cohort, design: Design) -> Table:
    """A row for each stratum of `missing`."""
    strata = cohort.sample.people.missing_stratum
    return Table.of(
        {
            "stratum": text(strata.levels),
            "phase_two": strata.counts(),
            "phase_three": strata[design.complete].counts(),
            "weight": _means(strata, design.w3, design.complete),
        }
    )


def _means(strata: Category, values: Floats, among: Bools) -> Floats:
    sums = np.bincount(strata.codes[among], values[among], len(strata.levels))
    return _ratio(sums, strata[among].counts())


def _ratio(above: np.ndarray, below: np.ndarray) -> Floats:
    ratio = np.full(len(above), np.nan)
    np.divide(above, below, out=ratio, where=below > 0)
    return ratio
