"""`analyze`: the workflow's stages, in memory."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, get_args

import pandas as pd

from casecohort_lib.config.loading import plain
from casecohort_lib.config.resolving import resolve
from casecohort_lib.errors import CaseCohortWarning, InputError, quoted
from casecohort_lib.result.frames import ArrowTable, IndexChoice, as_frame
from casecohort_lib.result.view import Result
from casecohort_lib.stages import apply, blas
from casecohort_lib.stats.kinds import Estimator
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.tables import Table

__all__ = ["Result", "analyze"]

Names: TypeAlias = str | Sequence[str]
Keys: TypeAlias = Mapping[str, Any]
"""A section of the config, as its YAML would give it."""

_ON_DEMAND = ("curves", "describe", "diagnose")  # stages that wait until a table is asked for
_OF_THE_WORKFLOW = ("data", "results", "analyses", "figures")


def analyze(
    frame: pd.DataFrame | ArrowTable,
    /,
    *,
    time: str | None = None,
    status: str | None = None,
    formula: str | None = None,
    id: str | None = None,
    entry: str | None = None,
    origin: object = None,
    event: object = None,
    follow_up: Sequence[float | None] | None = None,
    episodes: bool | None = None,
    subcohort: str | None = None,
    strata: Names | None = None,
    also_sampled: str | None = None,
    sampled: str | bool | None = None,
    nested: Keys | None = None,
    sets: str | None = None,
    cohort_size: float | Mapping[Any, float] | None = None,
    sampling_fraction: float | Mapping[Any, float] | None = None,
    sampling: Literal["without_replacement", "bernoulli"] | None = None,
    weights: Literal["design", "poststratified"] | Keys | None = None,
    missing: Keys | None = None,
    imputations: str | None = None,
    calibration: Keys | None = None,
    categorical: Names | Keys | None = None,
    baseline_strata: Names | None = None,
    periods: Keys | None = None,
    ties: Literal["breslow", "efron"] | None = None,
    estimator: Estimator | None = None,
    seed: int | None = None,
    contrasts: Keys | None = None,
    subgroups: Keys | None = None,
    reference: Mapping[str, float] | None = None,
    describe: Names | Keys | None = None,
    risk: Keys | None = None,
    competing: Keys | None = None,
    incidence: Names | None = None,
    performance: Keys | None = None,
    subset: str | None = None,
    by: str | None = None,
    pooling: Keys | None = None,
    scan: Names | Keys | None = None,
    confidence: float | None = None,
    labels: Keys | None = None,
    index: IndexChoice | None = None,
    **unknown: object,
) -> Result:
    """Run one analysis of a pandas, Polars or Arrow table. The keywords are a config's keys.

    >>> analyze(nwts, time="edrel", status="rel", subcohort="in.subcohort", formula="age")

    config/README.md has the details of each. A keyword that is None counts as not given.

    Args:
        frame: The data, with a row for each person, or for each episode, or for each sampled
            person.
        time: The column of exit times. Required, except with `sets`.
        status: The column of the outcome. Required.
        formula: The model's right-hand side, as in "log(crp) + quantiles(bmi, 4) + rcs(age, 4)".
            Required.
        id: The column of identifiers. By default, rows are numbered.
        entry: The column of entry times, as on the age scale. By default everyone enters at 0.
        origin: A date, or a column of dates. Dates in `time` and `entry` become years since it.
        event: The value or values of `status` that mean a case. By default 1, true or yes.
        follow_up: [lag, horizon] in time since entry, to use only that part of follow-up. The
            horizon may be None.
        episodes: True if a person has several rows, each over (`entry`, `time`]. It needs `id`.
        subcohort: The column that marks the subcohort's members. With none of `subcohort`,
            `sampled` and `sets`, everyone was measured.
        strata: The columns within whose combinations people were sampled.
        also_sampled: A condition for others who were measured for certain, such as another
            outcome's cases.
        sampled: A condition for who was measured, in place of `subcohort`, if cases were sampled
            too. True stands for all rows.
        nested: How a nested case-control study drew its controls, as in {"controls": 2, "match":
            ["sex"], "within": {"age": 2}}. It needs `sampled`.
        sets: The column of matched sets, for the estimator "conditional".
        cohort_size: The number of people in the cohort, or {stratum: number}, if the table holds
            the sample alone.
        sampling_fraction: The share that was drawn, or {stratum: share}, in place of `cohort_size`.
        sampling: "without_replacement" (the default), or "bernoulli" for independent draws.
        weights: "design" (the default), "poststratified" to count among non-cases alone, or your
            own as {"column": name} or {"probabilities": name}.
        missing: How to weight for lost specimens: {"strata": columns}, {"formula": "..."} or, if
            the weights are known, {"weights": {"column": name}}. By default, within case status.
        imputations: The column that numbers stacked, imputed copies of the data.
        calibration: Weights that use what the whole cohort shows, as in {"impute": {"crp": "age +
            bmi"}}.
        categorical: Columns to read as categories, or {column: levels} with the reference first.
        baseline_strata: Columns with a baseline hazard for each of their combinations.
        periods: {"cuts": [2, 5], "terms": "x"}, for a hazard ratio of x in each period.
        ties: "breslow" (the default) or "efron".
        estimator: "weighted" (the default), "prentice", "borgan_i", "borgan_iii" or "conditional".
        seed: For the random draw of "borgan_iii". By default 1.
        contrasts: {name: [{"x": 2}, {"x": 0}]}, for the hazard ratio of the first values against
            the second.
        subgroups: {"term": "x", "by": ["sex"]}, for the effect of x in each level, and a test of
            interaction.
        reference: {column: value} against which a spline's curve is drawn. By default the median.
        describe: The columns of a Table 1, or {"columns": ..., "by": ..., "medians": ...}.
        risk: The risks to estimate, as in {"intervals": [[0, 10]], "profiles": {name: {column:
            value}}}. It also takes "standardize", "compare" and "limits".
        competing: {cause: {"status": column}}, for absolute risks that allow for these causes.
        incidence: Categories in whose levels to give rates and observed risks.
        performance: {} for the C-index and observed against predicted risk, or {"against": formula}
            to compare with another model too.
        subset: A condition for who is analysed, as in "age < 70".
        by: A column whose groups are each fitted apart, and then pooled.
        pooling: {"hartung_knapp": True}, for that interval around the random-effects pool.
        scan: Columns of markers, or {"pattern": "prot_*"}. Each stands in turn for `exposure` in
            the formula.
        confidence: The level of the intervals. By default 0.95.
        labels: The names that readers see for columns, levels and the unit of time.
        index: What tables with a row for each person are indexed by: "frame" for the index of
            your own table, or "position" for 0, 1, 2 and so on, as in release 0.1.0. Left out, it
            is "frame", and reading such a table warns if the two would differ.
        **unknown: Any other keyword is refused, with the name of the nearest key.

    Returns:
        A `Result`, with the estimates, the other tables, plots and the report.

    Raises:
        InputError: The keys or the data are at fault. The message lists all that was found.
        EstimationError: The data admit no estimate. This is an InputError too.

    Each warning is issued as a CaseCohortWarning, and kept in the result's `warnings`.
    """
    keys = {**locals(), **unknown}
    del keys["frame"], keys["unknown"], keys["index"]
    if index is not None and not (isinstance(index, str) and index in get_args(IndexChoice)):
        raise InputError(
            "'index' must be 'frame', for person-level tables under your table's own index, or "
            "'position', for 0, 1, 2 and so on."
        )
    table = as_frame(frame, "analyze")
    files = [key for key in _OF_THE_WORKFLOW if keys.pop(key, None) is not None]
    if files:
        raise InputError(
            f"analyze runs one analysis of the frame, so {quoted(files)} has no meaning here. "
            "Remove it, or use 'casecohort run'."
        )
    settings = resolve("main", plain(keys), set(), None)
    tables: dict[str, Table] = {}
    with blas().limit(limits=1):
        for stage in stages_of(settings):
            is_pooled = stage.name == "curves" and by is not None
            if is_pooled or stage.name not in _ON_DEMAND:
                inputs = tables if stage.needs else Opener.of_frame(table)
                tables |= apply(stage, inputs, settings)
    result = Result(tables, settings, table.index, index)
    for message in result.warnings:
        warnings.warn(message, CaseCohortWarning, stacklevel=2)
    return result
