"""describe: who is in each level of the model's categories, and a paper's Table 1."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import nan

import numpy as np

from casecohort_lib.config.keys import Describe
from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category, Variable, is_missing, is_zero_one
from casecohort_lib.errors import Findings
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.sample import Sample
from casecohort_lib.stats.summaries import weighted_quantiles, weighted_sd
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitting import sample_of
from casecohort_lib.study.privacy import FEWEST
from casecohort_lib.study.tables import Table, Tables, copies_of


@dataclass(frozen=True)
class Level:
    """Among those analysed. `low` and `high` are the cuts around a group of numbers."""

    factor: str
    level: str
    subjects: int
    cases: int
    person_time: float  # weighted
    low: float = nan
    high: float = nan
    median: float = nan


@dataclass(frozen=True)
class Summary:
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


def describe(
    tables: Tables, findings: Findings, method: Method, describe: Describe | None
) -> dict[str, Table]:
    copies = [(Cohort.of(own), sample_of(own, method)) for own in copies_of(tables).values()]
    flags = set.intersection(*(_flags(cohort) for cohort, _ in copies))
    levels = [Table.of_records(Level, list(_levels(*each, flags))) for each in copies]
    summaries = [
        Table.of_records(Summary, list(_summaries(*each, describe)) if describe else [])
        for each in copies
    ]
    return {"levels": _averaged(levels), "description": _averaged(summaries)}


def _averaged(copies: list[Table]) -> Table:
    """Over imputed copies. Counts are rounded."""
    if len(copies) == 1:
        return copies[0]
    frame = copies[0].frame.copy()
    for name in frame.select_dtypes("number"):
        mean = np.mean([copy.column(str(name)) for copy in copies], axis=0)
        frame[name] = mean if frame[name].dtype.kind == "f" else np.rint(mean).astype(np.int64)
    return Table(frame)


def _flags(cohort: Cohort) -> set[str]:
    """The model's numbers that are 0 or 1 for all who are analysed."""
    return {
        name
        for name, factor in cohort.model.factors.items()
        if factor.suffixes == [""]
        and is_zero_one(factor.value(cohort.sample_variables)[cohort.analysed_rows])
    }


def _as_category(flag: Variable) -> Category:
    assert not isinstance(flag, Category)
    return Category(np.nan_to_num(flag, nan=-1).astype(np.intp), ["0", "1"])


def _levels(cohort: Cohort, sample: Sample, flags: set[str]) -> Iterator[Level]:
    follow_up, rows, episodes = (
        cohort.sample_follow_up,
        cohort.analysed_rows,
        cohort.sample_episodes,
    )
    time = follow_up.time_at_risk(-np.inf, np.inf) * sample.row_weights
    time *= nan if sample.estimator == "conditional" else 1
    for name, factor in cohort.model.factors.items():
        if factor.levels is None and name not in flags:
            continue
        value = factor.value(cohort.sample_variables)
        groups = value if isinstance(value, Category) else _as_category(value)
        for at, level in enumerate(groups.levels):
            inside = (groups.codes == at) & rows
            people = int(episodes.any(inside).sum())
            found = Level(
                name,
                level,
                people,
                int(follow_up.case[inside].sum()),
                time[inside].sum() if people >= FEWEST else nan,
            )
            if factor.medians:
                low, high = factor.ranges[level]
                found = replace(
                    found,
                    low=low,
                    high=high,
                    median=factor.medians[at] if people >= FEWEST else nan,
                )
            yield found


def _summaries(cohort: Cohort, sample: Sample, describe: Describe) -> Iterator[Summary]:
    """Of each person's first row."""
    first, case = cohort.sample_episodes.first, cohort.sampled(cohort.case)
    inside = cohort.measured if cohort.domain is None else cohort.measured & cohort.domain
    everyone = cohort.sampled(cohort.of_people("population_weight"))
    weights = {"cases": sample.design.w2 * case, "cohort": everyone}
    if sample.estimator == "conditional":
        weights = {"cases": 1.0 * case, "controls": 1.0 * ~case}
    parts = {"": inside}
    if describe.by is not None:
        groups = first(cohort.grouping(describe.by))
        parts |= {level: inside & (groups.codes == at) for at, level in enumerate(groups.levels)}
        if (inside & (groups.codes < 0)).any():
            parts["(missing)"] = inside & (groups.codes < 0)
    for (people, weight), (within, part) in itertools.product(weights.items(), parts.items()):
        rows = np.flatnonzero(part & (weight > 0))
        yield Summary(people, within, "", "", "total", len(rows), 0, weight[rows].sum())
        for name in dict.fromkeys([*describe.columns, *describe.medians]):
            everyones = cohort.sample_variables[name]
            if is_zero_one(everyones):
                everyones = _as_category(everyones)
            values = first(everyones)[rows]
            known = ~is_missing(values)
            start = Summary(
                people, within, name, "", "", int(known.sum()), int((~known).sum()), nan
            )
            yield from _statistics(
                start, values[known], weight[rows][known], name in describe.medians
            )


def _statistics(
    start: Summary, values: Variable, weights: Floats, median: bool
) -> Iterator[Summary]:
    shown = start.subjects >= FEWEST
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
