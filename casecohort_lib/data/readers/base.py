"""What every reader offers, and the checks they share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from casecohort_lib import limits
from casecohort_lib.data.label_matching import match_label
from casecohort_lib.data.source import Source
from casecohort_lib.data.storage import Cells
from casecohort_lib.errors import CaseCohortError, Findings, InputError, Notice, counted, quoted


@dataclass(frozen=True)
class Table:
    """Some of a file's columns, by position."""

    cells: Mapping[int, Cells]
    row_numbers: range | NDArray[np.int64]
    code_labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    usual_decimal: str | None = "."
    labels: Mapping[int, str | None] = field(default_factory=dict)


class Reader(Protocol):
    """One open file: the headers in `names`, and a way to read some of its columns."""

    names: list[str]

    def read(self, positions: Sequence[int], id_position: int | None, findings: Findings) -> Table:
        """The columns at these positions, of which there is at least one."""
        ...


def file_name(source: Source) -> str:
    """The file's name without its folder, since messages end up in reports that are shared."""
    return Path(source.path).name


@contextmanager
def reading(source: Source) -> Iterator[None]:
    """Turn whatever a parser raises in the block into an InputError that names the file."""
    try:
        yield
    except (CaseCohortError, MemoryError):
        raise
    except FileNotFoundError:
        raise InputError(
            f"There is no file {source.path!r}. Paths count from the working directory."
        ) from None
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{source.path!r} cannot be opened: {error.strerror}.") from None
    except Exception as error:
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{file_name(source)} cannot be read ({reason}). "
            "It may be damaged or cut short: copy or export it again."
        ) from error


def check_size(file: str, rows: int, columns: int) -> None:
    """Raise InputError if the rows, the columns or their product is beyond the limit."""
    for found, most, what in (
        (rows, limits.FILE_ROWS, "rows"),
        (columns, limits.FILE_COLUMNS, "columns"),
        (rows * columns, limits.CELLS_READ, "cells in use"),
    ):
        if found > most:
            raise InputError(f"{file} has more than {most:,} {what}, which is the limit.")


def check_expansion(source: Source, expanded: int, most: int) -> None:
    """Refuse a compressed file that has grown past any real table."""
    plausible = max(
        limits.EXPANSION_FREE_BYTES, limits.EXPANSION_RATIO * Path(source.path).stat().st_size
    )
    if expanded > min(most, plausible):
        raise InputError(
            f"{file_name(source)} decompresses to more than {min(most, plausible):,} bytes, the "
            "limit for a file of its kind and size. If it is genuine, save it as plain CSV."
        )


def choose_sheet(source: Source, names: Sequence[str], what: str) -> str:
    """The sheet or object that data.sheet names or numbers (from 1), or else the only one."""
    file = file_name(source)
    sheet = source.sheet
    key = source.setting("sheet")
    if sheet is None:
        if len(names) == 1:
            return names[0]
        raise InputError(
            Notice.of(
                f"{file} has {counted(len(names), what)} ({quoted(names, 10)}). "
                f"Name the one to read under {key}.",
                kind="needs_sheet",
            )
        )
    position = match_label(sheet, names)
    if position is None and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
        position = int(sheet) - 1
    if position is None:
        raise InputError(
            f"{file} has no {what} {sheet!r}. Set {key} to one of {quoted(names, 10)}."
        )
    return names[position]
