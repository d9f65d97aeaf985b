"""variance: every estimate and test, with its design-based variance, and the covariance matrix."""

from collections.abc import Callable, Iterator

import numpy as np

from casecohort_lib.config.settings import Further, Method, Risk
from casecohort_lib.errors import EstimationError, Findings
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.estimands.pure_risk import baseline_covariance, cumulative_hazard
from casecohort_lib.study.copies import rows_over_copies, tests_over_copies
from casecohort_lib.study.estimates import (
    Rows,
    Test,
    components,
    estimates_table,
    missing_information_table,
    tests_table,
)
from casecohort_lib.study.fitted import Fitted
from casecohort_lib.study.group_sizes import group_sizes
from casecohort_lib.study.quantities import (
    Asked,
    competing,
    incidence,
    performance,
    risks,
    standardised,
    subgroups,
    terms,
)
from casecohort_lib.study.quantities.contrasts import contrasts as contrast_rows
from casecohort_lib.study.tables import Table, Tables, text

FAMILIES: list[Callable[[Fitted, Asked, Findings], Iterator[Rows | Test]]] = [
    terms.hazard_ratios,
    contrast_rows,
    subgroups.subgroups,
    competing.competing,
    risks.risks,
    standardised.standardised,
    incidence.incidence,
    performance.performance,
]
"""Each yields one family of estimates and tests, if the analysis asks for it."""


def variance(
    tables: Tables,
    findings: Findings,
    name: str,
    method: Method,
    risk: Risk,
    further: Further,
    contrasts: dict[str, list[dict[str, str]]],
    confidence: float,
) -> dict[str, Table]:
    """`estimates`, `tests`, `covariance` and `group_sizes`; with copies, `missing_information`."""
    copies = Fitted.each(tables, method)
    asked = Asked(risk, further, contrasts)
    rows_by_copy, tests_by_copy = [], []
    for fitted in copies:
        found = [each for family in FAMILIES for each in family(fitted, asked, findings)]
        rows_by_copy.append([each for each in found if isinstance(each, Rows)])
        tests_by_copy.append([each for each in found if isinstance(each, Test)])
    rows = rows_over_copies(rows_by_copy, findings)
    tests = tests_over_copies(tests_by_copy, findings)
    if not rows or rows[0].quantity != "log_hr":
        raise EstimationError(
            "No term has an estimate in every copy of 'imputations'. Merge the sparse levels of "
            "the imputed columns."
        )
    ratios = rows[0]
    split = method.estimator == "weighted"
    names = list(map(str, ratios.terms))
    pairs = [_pairs(names, names, ratios.estimates.covariance)]
    if risk.intervals and len(copies) == 1 and copies[0].reaches_zero:
        pairs += _hazard_pairs(copies[0], names, np.array(risk.intervals, dtype=float))
    with np.errstate(invalid="ignore", over="ignore"):  # as for a hazard at a calendar year of 0
        covariances = components(np.hstack([each for _, _, each in pairs]), "covariance", split)
    made = {
        "estimates": estimates_table(rows, name, confidence, split, findings),
        "tests": tests_table(tests, name),
        "group_sizes": group_sizes([fitted.cohort for fitted in copies], risk.intervals),
        "covariance": Table.of(
            {
                "row": text([term for left, _, _ in pairs for term in left]),
                "column": text([term for _, right, _ in pairs for term in right]),
                **covariances,
            }
        ),
    }
    if len(copies) > 1:
        made["missing_information"] = missing_information_table(rows)
    return made


_Pairs = tuple[list[str], list[str], Floats]
"""Rows of `covariance`: each pair's two names, and its components (4, pairs)."""


def _pairs(left: list[str], right: list[str], block: Floats) -> _Pairs:
    return [name for name in left for _ in right], right * len(left), block.reshape(4, -1)


def _hazard_pairs(fitted: Fitted, terms: list[str], intervals: Floats) -> list[_Pairs]:
    """With baseline strata, pairs of different hazards are left out: they grow as the square."""
    hazards, strata = fitted.hazards(intervals), fitted.cohort.baseline_names
    names = [f"{stratum} ({a:.15g}, {b:.15g}]" for a, b in intervals for stratum in strata]
    cross, among = baseline_covariance(hazards)
    cross = cross[:, fitted.estimable]
    pairs = [_pairs(terms, names, cross), _pairs(names, terms, cross.transpose(0, 2, 1))]
    if among is not None:
        return [*pairs, _pairs(names, names, among)]
    zeros = np.zeros((len(names), len(fitted.beta)))
    return [
        *pairs,
        (names, names, cumulative_hazard(hazards, zeros, np.arange(len(names))).variance),
    ]
