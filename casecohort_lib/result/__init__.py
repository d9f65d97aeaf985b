"""`analyze`: the workflow's stages, in memory."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import pandas as pd

from casecohort_lib.config.loading import plain
from casecohort_lib.config.resolving import resolve
from casecohort_lib.errors import CaseCohortWarning, InputError, quoted
from casecohort_lib.result.frames import ArrowTable, as_frame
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

_ON_DEMAND = ("curves", "describe", "diagnose")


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
    **unknown: object,
) -> Result:
    """Run one analysis of a pandas, Polars or Arrow table. The keywords are a config's keys.

    >>> analyze(nwts, time="edrel", status="rel", subcohort="in.subcohort", formula="age")

    The outcome and the model (`time`, `status` and `formula` are required)
        time, entry: columns of exit and entry. Dates count in years from `origin`.
        status, event: the outcome's column, and its values that mean a case (1, true, yes).
        formula: the right-hand side, as in "log(crp) + quantiles(bmi, 4) + rcs(age, 4)".
        categorical: columns, or {column: levels} with the reference first.
        baseline_strata: columns with a baseline hazard for each combination.
        follow_up: [lag, horizon] since entry. episodes: True for (entry, time] rows, with `id`.
        periods: {"cuts": [2, 5], "terms": "x"}, for a hazard ratio in each period.
        ties: "breslow" (the default) or "efron".

    How people were sampled (with none of these, everyone was measured)
        subcohort, strata: the membership column, and the columns within which it was drawn.
        also_sampled: a condition for others measured for certain.
        sampled: a condition, in place of `subcohort`, if cases were sampled too.
        nested: {"controls": 2, "match": [...], "within": {"age": 2}}, with `sampled`.
        cohort_size, sampling_fraction, weights: for a table of the sample alone.
        sampling: "bernoulli" for independent draws with known chances.
        estimator: "weighted" (the default), "prentice", "borgan_i", "borgan_iii" (with a
            `seed`), or "conditional" (with `sets`, the column of matched sets).
        missing: {"strata": [...]} or {"formula": "..."}, for lost specimens.
        imputations: the column that numbers stacked, completed copies.
        calibration: {"impute": {"crp": "age + bmi"}}, to use what the whole cohort shows.

    What to estimate
        risk: {"intervals": [[0, 10]], "profiles": {name: {column: value}}}, and "standardize",
            "compare" and "limits". It goes with competing, incidence and performance.
        contrasts: {name: [{"x": 2}, {"x": 0}]}. subgroups: {"term": "x", "by": ["sex"]}.
        reference: {column: value} for a spline's curve. describe: the columns of a Table 1.
        subset: a condition. by, pooling: fit each group apart, then pool.
        scan: columns, each of which stands in turn for `exposure` in the formula.
        confidence: 0.95 by default. labels: names for readers.

    config/README.md has the details. Raises InputError if the keys or the data are at fault. Each
    warning is issued as a CaseCohortWarning, and kept in the result.
    """
    keys = {**locals(), **unknown}
    del keys["frame"], keys["unknown"]
    table = as_frame(frame, "analyze")
    if files := [
        k for k in ("data", "results", "analyses", "figures") if keys.pop(k, None) is not None
    ]:
        raise InputError(
            f"analyze runs one analysis of the frame, so {quoted(files)} has no meaning here. "
            "Remove it, or use 'casecohort run'."
        )
    settings = resolve("main", plain(keys), set(), None)
    tables: dict[str, Table] = {}
    with blas().limit(limits=1):
        for stage in stages_of(settings):
            if stage.name not in _ON_DEMAND or (stage.name == "curves" and by is not None):
                tables |= apply(stage, tables if stage.needs else Opener.of_frame(table), settings)
    result = Result(tables, settings, table.index)
    for message in result.warnings:
        warnings.warn(message, CaseCohortWarning, stacklevel=2)
    return result
