"""From replicates to statistics, each with its Monte Carlo error."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from casecohort_lib.simulation.batch import Batch
from casecohort_lib.simulation.population import PARAMETERS
from casecohort_lib.simulation.scenarios import Scenario
from casecohort_lib.simulation.tally import Tally
from casecohort_lib.stats.arrays import Floats
from casecohort_lib.stats.wald import normal_quantile

CONFIDENCE = 0.95
SETTING = ["study", "n", "K", "p_y", "kept_noncases", "kept_cases"]
CELL = [*SETTING, "parameter", "method", "statistic"]
_COLUMNS = [*CELL, "value", "monte_carlo_error", "replicates", "failed", "relative_to"]
_BETA_ONLY = {"Prentice", "BorganI"}

Statistic = tuple[float, float]
_UNKNOWN = (np.nan, np.nan)


def summarise(scenario: Scenario, batch: Batch) -> pd.DataFrame:
    """A row for each cell. A replicate in which a method failed is left out of that method's."""
    succeeded = batch.failures == ""
    rows = []
    for at, method in enumerate(batch.methods.tolist()):
        used = succeeded[:, at]
        reference = _reference(batch, at)
        parameters = PARAMETERS[:3] if method in _BETA_ONLY else PARAMETERS
        for which, parameter in enumerate(parameters):
            cell = (*_setting(scenario, batch, at), parameter, method)
            results = batch.results[..., which]
            for name, statistic in _statistics(results[used, at], batch.truth[at, which]):
                rows.append((*cell, name, *statistic, used.sum(), (~used).sum(), ""))
            if reference is not None:
                both = used & succeeded[:, reference]
                ratio = variance_ratio(results[both, reference, 0], results[both, at, 0])
                counts = (both.sum(), (~both).sum())
                rows.append((*cell, "relative_efficiency", *ratio, *counts, batch.relative_to[at]))
    return pd.DataFrame(rows, columns=_COLUMNS)


def summarise_tally(scenario: Scenario, tally: Tally) -> pd.DataFrame:
    """Rows as `summarise` gives them. Each value is the mean of all that was scored in its cell."""
    rows = []
    for at, method in enumerate(tally.methods.tolist()):
        used = tally.failures[:, at] == ""
        for cell in np.flatnonzero(tally.cells[:, 0] == method):
            _, parameter, name = tally.cells[cell].tolist()
            statistic = ratio_of_means(*tally.scores[used, cell].T)
            setting = _setting(scenario, tally, at)
            rows.append(
                (*setting, parameter, method, name, *statistic, used.sum(), (~used).sum(), "")
            )
    return pd.DataFrame(rows, columns=_COLUMNS)


def count_failures(scenario: Scenario, batch: Batch | Tally) -> pd.DataFrame:
    """How often each method failed for each reason, and the first replicate in which it did."""
    rows = []
    for at, method in enumerate(batch.methods.tolist()):
        reasons = batch.failures[:, at].tolist()
        for reason, count in sorted(Counter(filter(None, reasons)).items()):
            setting = _setting(scenario, batch, at)
            rows.append((*setting, method, reason, count, reasons.index(reason)))
    return pd.DataFrame(rows, columns=[*SETTING, "method", "reason", "failed", "first_replicate"])


def _setting(scenario: Scenario, batch: Batch | Tally, at: int) -> tuple[Any, ...]:
    kept = batch.kept[at] if isinstance(batch, Batch) else _UNKNOWN
    return scenario.study, scenario.n, scenario.k, scenario.p_y, *kept


def _reference(batch: Batch, at: int) -> int | None:
    for other in np.flatnonzero(batch.methods == batch.relative_to[at]).tolist():
        if np.array_equal(batch.kept[other], batch.kept[at], equal_nan=True):
            return int(other)
    return None


def _statistics(results: Floats, truth: float) -> Iterator[tuple[str, Statistic]]:
    """From results (replicates, 3)."""
    error = results[:, 0] - truth
    yield "bias", mean(error)
    yield "empirical_variance", empirical_variance(error)
    for suffix, variance in (("", results[:, 1]), ("_robust", results[:, 2])):
        yield f"mean_variance{suffix}", mean(variance)
        covered = np.abs(error) <= normal_quantile(CONFIDENCE) * np.sqrt(variance)
        yield f"coverage{suffix}", mean(1.0 * covered)


def mean(values: Floats) -> Statistic:
    """The mean over replicates, with its Monte Carlo error."""
    if len(values) < 2:
        return _UNKNOWN
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def empirical_variance(values: Floats) -> Statistic:
    """The variance over replicates. Its error does not assume that the estimates are normal."""
    return mean(_squares(values)) if len(values) > 1 else _UNKNOWN


def variance_ratio(above: Floats, below: Floats) -> Statistic:
    """The ratio of two methods' variances, from estimates on the same replicates."""
    return ratio_of_means(_squares(above), _squares(below)) if len(above) > 1 else _UNKNOWN


def ratio_of_means(top: Floats, bottom: Floats) -> Statistic:
    """The ratio of two means over the same replicates, with its error by the delta method."""
    if not bottom.any():
        return _UNKNOWN
    ratio = float(top.mean() / bottom.mean())
    return ratio, mean((top - ratio * bottom) / bottom.mean())[1]


def _squares(values: Floats) -> Floats:
    """Terms whose mean is the unbiased variance."""
    squares: Floats = (values - values.mean()) ** 2 * len(values) / (len(values) - 1)
    return squares
