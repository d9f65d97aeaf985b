"""A paper's Table 1: the cases beside the cohort, each column weighted for those who lack it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from casecohort_lib.config.keys import Describe
from casecohort_lib.data.values.variables import Category, Variable, is_missing, is_zero_one
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.summaries import weighted_quantiles, weighted_sd
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.population import LossRule
from casecohort_lib.study.privacy import FEWEST

NO_GROUP = "(missing)"


@dataclass(frozen=True)
class Summary:
    """One cell of Table 1: a row of the table `description`."""

    people: str  # 'cases', and 'cohort' or 'controls'
    within: str  # a level of `describe.by`, or '' for everyone
    column: str
    level: str
    statistic: str  # 'total', 'share', 'mean' or 'median'
    subjects: int  # unweighted, with a value; for a share, with this level
    missing: int
    value: float
    sd: float = nan
    lower_quartile: float = nan
    upper_quartile: float = nan


def as_zero_one(numbers: Variable) -> Category:
    """Numbers that are 0, 1 or missing, as a category with those two levels."""
    assert not isinstance(numbers, Category)
    return Category(np.nan_to_num(numbers, nan=-1).astype(np.intp), ["0", "1"])


def table_one(
    copies: Sequence[tuple[Cohort, Sample]], describe: Describe | None
) -> list[list[Summary]]:
    """For each imputed copy the same cells, in the same order. They are of people's first rows."""
    if describe is None:
        return [[]]
    cohorts = [cohort for cohort, _ in copies]
    names = list(dict.fromkeys([*describe.columns, *describe.medians]))
    flags = [
        name for name in names if all(is_zero_one(c.sample.rows.variables[name]) for c in cohorts)
    ]
    groups = [_groups(cohort, describe.by) for cohort in cohorts]
    present = np.any([each.counts() > 0 for each in groups], axis=0)
    tables = []
    for (cohort, sample), own_groups in zip(copies, groups, strict=True):
        rows = cohort.sample.rows
        columns = {name: rows.episodes.first(rows.variables[name]) for name in names}
        columns |= {name: as_zero_one(columns[name]) for name in flags}
        cells = _cells(cohort, sample, columns, own_groups, present, describe.medians)
        tables.append(list(cells))
    return tables


def _groups(cohort: Cohort, by: str | None) -> Category:
    """Over the sample's people. Those who are described and lack the column get a last level."""
    if by is None:
        return Category(np.full(len(cohort.sample.people), -1), [])
    people, rows = cohort.sample.people, cohort.sample.rows
    groups = rows.episodes.first(cohort.about.groupings[by].value(rows.variables))
    assert isinstance(groups, Category)
    described = people.measured if people.domain is None else people.measured & people.domain
    codes = np.where(described & (groups.codes < 0), len(groups.levels), groups.codes)
    return Category(codes, [*groups.levels, NO_GROUP])


def _cells(
    cohort: Cohort,
    sample: Sample,
    columns: dict[str, Variable],
    groups: Category,
    present: Bools,
    medians: Sequence[str],
) -> Iterator[Summary]:
    case, rule = cohort.sample.people.case, LossRule.of(cohort)
    standing = cohort.sample.people.population_weight
    kinds = {"cases": sample.design.w2 * case, "cohort": standing}
    if sample.estimator == "conditional":
        kinds = {"cases": 1.0 * case, "controls": 1.0 * ~case}
    nobody = np.zeros(len(case), dtype=bool)

    def for_loss(lost: Bools) -> dict[str, Floats]:
        """For the totals, under '', and for each column. Matched sets are never weighted."""
        lacking = {"": lost} | {name: lost | is_missing(each) for name, each in columns.items()}
        if sample.estimator == "conditional":
            return dict.fromkeys(lacking, np.ones(len(case)))
        return {name: rule.weights(each) for name, each in lacking.items()}

    described = cohort.sample.people.measured & rule.inside
    of_everyone = for_loss(nobody)
    parts = {"": (described, of_everyone)}
    if groups.levels:
        # Those in a level stand for those in none too, so the levels add up to everyone.
        in_levels = for_loss((groups.codes < 0) | (groups.codes == len(groups.levels) - 1))
        for at in np.flatnonzero(present).tolist():
            own = of_everyone if at == len(groups.levels) - 1 else in_levels
            parts[groups.levels[at]] = described & (groups.codes == at), own
    for people, weight in kinds.items():
        for within, (part, losses) in parts.items():
            rows = np.flatnonzero(part & (weight > 0))
            total = float(weight[rows] @ losses[""][rows])
            yield Summary(people, within, "", "", "total", len(rows), 0, total)
            for name, values in columns.items():
                known = rows[~is_missing(values[rows])]
                start = Summary(
                    people, within, name, "", "", len(known), len(rows) - len(known), nan
                )
                weights = weight[known] * losses[name][known]
                if weights.any():  # standing for the lost adds nothing to what an SD rests on
                    weights *= weight[known].sum() / weights.sum()
                yield from _statistics(start, values[known], weights, name in medians)


def _statistics(
    start: Summary, values: Variable, weights: Floats, median: bool
) -> Iterator[Summary]:
    shown = np.count_nonzero(weights) >= FEWEST
    if isinstance(values, Category):
        totals = np.bincount(values.codes, weights, len(values.levels))
        for level, count, total in zip(values.levels, values.counts(), totals, strict=True):
            share = total / totals.sum() if shown else nan
            yield replace(start, level=level, statistic="share", subjects=count, value=share)
    elif not shown:
        yield replace(start, statistic="median" if median else "mean")
    elif median:
        low, middle, high = weighted_quantiles(values, weights, (0.25, 0.5, 0.75))
        yield replace(
            start, statistic="median", value=middle, lower_quartile=low, upper_quartile=high
        )
    else:
        mean = float(np.average(values, weights=weights))
        yield replace(start, statistic="mean", value=mean, sd=weighted_sd(values, weights))
