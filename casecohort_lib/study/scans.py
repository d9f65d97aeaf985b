"""From markers' fits to the table `scan`: for one study, the groups of `by`, or sites' bundles.

The fits are a frame with the fields of `MarkerFit` and a `group`, and records in place of text.
"""

from collections import Counter

import numpy as np
import pandas as pd

from casecohort_lib.stats import wald
from casecohort_lib.study.pools import sound_q_values
from casecohort_lib.study.schemas import empty_frame
from casecohort_lib.study.tables import Table, text

OTHER_REFERENCE = "Its lowest level here is not that of the other groups."


def with_other_reference(fits: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the fits of each unit that lacks the reference level that most fits of the marker have.

    Such a unit compares other levels, under the same names. Of references that are equally common,
    the first in alphabetical order is taken.
    """
    pairs = list(zip(fits["exposure"].tolist(), fits["reference"].tolist(), strict=True))
    counts = Counter(pairs)
    usual: dict[str, str] = {}
    for marker, reference in sorted(counts, key=lambda pair: (-counts[pair], pair)):
        if reference:
            usual.setdefault(marker, reference)
    is_other = [reference not in ("", usual.get(marker)) for marker, reference in pairs]
    return pd.Series(is_other, index=fits.index, dtype=bool)


def as_failed(fits: pd.DataFrame, marked: "pd.Series[bool]", why: str) -> pd.DataFrame:
    """The fits, with a reason in place of the numbers of those that are marked."""
    fits = fits.copy()
    fits.loc[marked, ["estimate", "variance", "variance_robust"]] = np.nan
    fits.loc[marked, "failure"] = why
    return fits


def markers_in(fits: pd.DataFrame, marked: "pd.Series[bool]") -> list[str]:
    """The names of the markers that have a marked row, each once."""
    return list(dict.fromkeys(fits["exposure"][marked]))


def scan_table(fits: pd.DataFrame, analysis: str, confidence: float, per_sd: bool = False) -> Table:
    """Add limits, p-values and, within each unit and family of terms, q-values.

    With `per_sd`, estimates are first multiplied by their marker's standard deviation.
    """
    unit = fits["sd"].to_numpy() if per_sd else np.ones(len(fits))
    estimate = fits["estimate"].to_numpy() * unit
    error = wald.root(fits["variance"].to_numpy()) * unit
    df = None if np.isinf(fits["df"]).all() else fits["df"].to_numpy()
    low, high = wald.limits(estimate, error, confidence, df)
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = wald.two_sided(estimate / error, df)
    family = list(map(str, fits["family"]))
    families = list(zip(fits["group"].tolist(), family, strict=True))
    fragile = np.array(list(map(bool, fits["caution"])), dtype=bool)
    frame = fits.assign(
        analysis=text([analysis] * len(fits)),
        estimate=estimate,
        std_error=error,
        conf_low=low,
        conf_high=high,
        p_value=p_value,
        q_value=sound_q_values(p_value, fragile, families),
        variance=fits["variance"] * unit**2,
        variance_robust=fits["variance_robust"] * unit**2,
        family=text(family),
    )
    return Table.of_frame(frame[empty_frame("scan").columns], ("term", "caution"))
