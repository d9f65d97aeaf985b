"""Numbers that were stored with few digits, read as the decimals that their program shows.

In single precision 24.9 is 24.899999618..., which `bmi >= 24.9` would leave out.
"""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_TRIAL = 1_000
_TYPED_DIGITS = 7


def as_shown(values: NDArray[Any]) -> NDArray[Any]:
    """Single-precision numbers as the shortest decimals that round to them.

    That includes doubles that were widened from single precision. Other arrays come back unchanged.
    """
    if values.dtype.kind != "f":
        return values
    if values.dtype.itemsize < 8:
        return _shortest(values)
    # A column keeps the errors of Stata's floats when R or pandas widens it.
    if not (_fits_single(values[:_TRIAL]) and _fits_single(values)) or _whole(values):
        return values
    distinct = pa.array(np.unique(values[np.isfinite(values)]).astype(np.float32))
    digits = pc.replace_substring_regex(distinct.cast(pa.string()), r"^[-0.]+|\.|e.*", "")
    if pc.max(pc.binary_length(digits)).as_py() > _TYPED_DIGITS:
        return values
    return _shortest(values.astype(np.float32))


def untruncated(values: NDArray[np.float64], width: int) -> NDArray[np.float64]:
    """The shortest decimals that SAS, storing them in `width` bytes, would cut to these."""
    size = np.abs(values)
    beyond = size + np.spacing(size) * 256.0 ** (8 - width)
    found = size.copy()
    unsettled = np.isfinite(size) & (size != np.floor(size))
    for decimals in range(16):
        rounded = np.ceil(size[unsettled] * 10.0**decimals) / 10.0**decimals
        fits = rounded < beyond[unsettled]
        settled = np.flatnonzero(unsettled)[fits]
        found[settled] = rounded[fits]
        unsettled[settled] = False
    return np.copysign(found, values)


def _shortest(values: NDArray[Any]) -> NDArray[np.float64]:
    if values.dtype == np.float32:
        shown = pa.array(values).cast(pa.string()).cast(pa.float64()).to_numpy()
    else:
        shown = values.astype(str).astype(np.float64)
    return np.where(values == np.floor(values), values, shown)


def _fits_single(values: NDArray[Any]) -> bool:
    with np.errstate(over="ignore", invalid="ignore"):
        return not (np.abs(values.astype(np.float32) - values) > 0).any()


def _whole(values: NDArray[Any]) -> bool:
    with np.errstate(invalid="ignore"):
        return not (np.floor(values) < values).any()
