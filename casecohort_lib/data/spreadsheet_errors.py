"""What a spreadsheet leaves in a cell whose formula failed, and carries into any export of it."""

from collections.abc import Collection

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from casecohort_lib.data.storage import Cells, Text, to_numpy

# Each language has its own words: #DIV/0!, #NAME?, #WERT!, #¡VALOR!, and LibreOffice's Err:502.
_ERROR = r"^\s*(#[¡¿]?\p{Lu}[\p{Lu}/0_.]+[!?]|#NV|#N/[BD]|#GETTING_DATA|Err:5[0-9]{2})\s*$"


def error_rows(cells: Cells, expected: Collection[str]) -> NDArray[np.bool_] | None:
    """Marks the rows that hold an error other than those `expected`. None if no row does."""
    if not isinstance(cells, Text):
        return None
    errors = to_numpy(pc.match_substring_regex(cells.words, _ERROR)).copy()
    if not errors.any():
        return None
    passed_over = {word.strip().lower() for word in expected}
    words = cells.words.filter(errors).to_pylist()
    errors[errors] = [word.strip().lower() not in passed_over for word in words]
    rows = cells.spread(errors, False)
    return rows if rows.any() else None
