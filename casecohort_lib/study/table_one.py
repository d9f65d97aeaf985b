"""A paper's Table 1: the cases beside the cohort.

A column that the whole cohort has is summarised from everyone's rows. Any other is weighted from
the sample, and for those who lack it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from casecohort_lib.config.keys import Describe
from casecohort_lib.data.values.variables import Category, Variable, is_missing, is_zero_one
from casecohort_lib.limits import FEWEST
from casecohort_lib.stats.arrays import Bools, Floats
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.summaries import is_lone_extreme, weighted_quantiles, weighted_sd
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.population import LossRule
from casecohort_lib.study.prepared_entry import is_prepared

NO_GROUP = "(missing)"
FOLLOW_UP = "(follow-up)"
"""Each person's time at risk, under a name that no column has."""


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
    whole_cohort: bool = False  # from everyone's own rows, and not weighted from the sample


@dataclass(frozen=True)
class _Described:
    """One copy's columns and groups, with a value for each person of the cohort."""

    columns: dict[str, Variable]
    groups: Category  # those who are described and lack the column of `by` have the last level
    everyone_has: set[str]  # among the columns
    everyone_is_grouped: bool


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
    names = list(dict.fromkeys([*describe.columns, *describe.medians]))
    found = [_described(cohort, names, describe.by) for cohort, _ in copies]
    flags = [name for name in names if all(is_zero_one(each.columns[name]) for each in found)]
    present = np.any([each.groups.counts() > 0 for each in found], axis=0)
    medians = [*describe.medians, FOLLOW_UP]
    tables = []
    for (cohort, sample), own in zip(copies, found, strict=True):
        columns = own.columns | {name: as_zero_one(own.columns[name]) for name in flags}
        tables.append(list(_cells(cohort, sample, replace(own, columns=columns), present, medians)))
    return tables


def _described(cohort: Cohort, names: Sequence[str], by: str | None) -> _Described:
    people, rows = cohort.people, cohort.rows
    has_unsampled = _is_whole_cohort(cohort) and not people.measured.all()
    of_everyone = rows.stored.described if has_unsampled else {}
    variables = rows.variables | of_everyone
    columns = {name: rows.episodes.first(variables[name]) for name in names}
    if cohort.about.scheme != "sets" and not is_prepared(cohort):
        columns[FOLLOW_UP] = rows.episodes.sums(rows.follow_up.time_at_risk(-np.inf, np.inf))
    everyone_has = {*of_everyone, FOLLOW_UP} if has_unsampled else set()
    if by is None:
        return _Described(columns, Category(np.full(len(people), -1), []), everyone_has, False)

    factor = cohort.about.groupings[by]
    is_grouped = everyone_has.issuperset(factor.expression.columns)
    if is_grouped:  # the cohort may have levels that the sample lacks
        found = replace(factor, levels=None).value(variables)
        assert isinstance(found, Category)
        levels = dict.fromkeys([*(factor.levels or ()), *found.levels])
        factor = replace(factor, levels=list(levels))
    groups = rows.episodes.first(factor.value(variables if is_grouped else rows.variables))
    assert isinstance(groups, Category)
    described = people.measured | is_grouped
    if people.domain is not None:
        described &= people.domain
    codes = np.where(groups.codes < 0, len(groups.levels), groups.codes)
    groups = Category(np.where(described, codes, -1), [*groups.levels, NO_GROUP])
    return _Described(columns, groups, everyone_has, is_grouped)


def _is_whole_cohort(cohort: Cohort) -> bool:
    """Whether the table has a row for everyone whom Table 1 stands for, and for nobody else."""
    if cohort.about.sample_only or cohort.about.scheme == "sets":
        return False
    return cohort.people.domain is None and cohort.counts().cohort.sum() == len(cohort.people)


def _cells(
    cohort: Cohort, sample: Sample, described: _Described, present: Bools, medians: Sequence[str]
) -> Iterator[Summary]:
    """The weighted cells, with the cohort's own in their place where everyone's rows tell."""
    levels = {described.groups.levels[at]: at for at in np.flatnonzero(present).tolist()}
    for start, values, weights in _from_the_sample(cohort, sample, described, levels):
        is_known = described.everyone_is_grouped if start.within else bool(described.everyone_has)
        if is_known and start.column in ("", *described.everyone_has):
            inside = cohort.people.case | (start.people == "cohort")
            if start.within:
                inside &= described.groups.codes == levels[start.within]
            yield from _from_everyone(start, described, inside, start.column in medians)
        elif values is None:
            yield start
        else:
            yield from _statistics(start, values, weights, start.column in medians)


def _from_everyone(
    start: Summary, described: _Described, inside: Bools, median: bool
) -> Iterator[Summary]:
    start = replace(start, whole_cohort=True)
    if start.statistic == "total":
        yield replace(start, value=float(inside.sum()))
        return
    values = described.columns[start.column]
    known = np.flatnonzero(inside & ~is_missing(values))
    start = replace(start, subjects=len(known), missing=int(inside.sum()) - len(known))
    yield from _statistics(start, values[known], np.ones(len(known)), median)


def _from_the_sample(
    cohort: Cohort, sample: Sample, described: _Described, levels: dict[str, int]
) -> Iterator[tuple[Summary, Variable | None, Floats]]:
    """Each cell's counts, with the values and weights to summarise. A total has no values."""
    columns = {name: each[cohort.sample.positions] for name, each in described.columns.items()}
    groups = described.groups[cohort.sample.positions]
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

    sampled = cohort.sample.people.measured & rule.inside
    of_everyone = for_loss(nobody)
    parts = {"": (sampled, of_everyone)}
    if levels:
        # Those in a level stand for those in none too, so the levels add up to everyone.
        no_group = len(groups.levels) - 1
        in_levels = for_loss((groups.codes < 0) | (groups.codes == no_group))
        for level, at in levels.items():
            stands_alone = at == no_group or described.everyone_is_grouped
            parts[level] = (
                sampled & (groups.codes == at),
                of_everyone if stands_alone else in_levels,
            )
    for people, weight in kinds.items():
        for within, (part, losses) in parts.items():
            rows = np.flatnonzero(part & (weight > 0))
            total = float(weight[rows] @ losses[""][rows])
            yield Summary(people, within, "", "", "total", len(rows), 0, total), None, weight[rows]
            for name, values in columns.items():
                known = rows[~is_missing(values[rows])]
                start = Summary(
                    people, within, name, "", "", len(known), len(rows) - len(known), nan
                )
                weights = weight[known] * losses[name][known]
                if weights.any():  # standing for the lost adds nothing to what an SD rests on
                    weights *= weight[known].sum() / weights.sum()
                yield start, values[known], weights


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
        # Under uneven weights, a quartile can be one person's lowest or highest value.
        low, middle, high = (
            nan if is_lone_extreme(each, values, FEWEST) else each
            for each in weighted_quantiles(values, weights, (0.25, 0.5, 0.75))
        )
        yield replace(
            start, statistic="median", value=middle, lower_quartile=low, upper_quartile=high
        )
    else:
        mean = float(np.average(values, weights=weights))
        yield replace(start, statistic="mean", value=mean, sd=weighted_sd(values, weights))
