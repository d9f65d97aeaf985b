"""A scan's markers, from the user's columns to a table for each batch."""

from functools import partial

import numpy as np

from casecohort_lib.data.readers.spool import Spool, release
from casecohort_lib.data.values.variables import Category
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.study.intake.layout import Layout
from casecohort_lib.study.intake.reading import Reading
from casecohort_lib.study.markers import Markers
from casecohort_lib.study.privacy import small_levels
from casecohort_lib.study.tables import Table

_CODES, _LETTERS = 9, 3  # the levels of a genotype or a grade, and the length of their names


def marker_tables(
    reading: Reading,
    names: list[str],
    rows: Ints,
    in_sample: Bools | None,
    layout: Layout,
    batches: int,
) -> tuple[dict[str, Table], dict[str, list[str]]]:
    """Each batch's markers, end to end in one column: thousands of columns are slow to store.

    `rows` has the file's row for each of the cohort's, and `in_sample` marks those that fits read,
    or is None if they read all.
    Also returns the small levels of markers, unless they are such codes.
    """
    wanted = np.ones(len(rows), dtype=bool) if in_sample is None else in_sample
    read, place = np.unique(rows[wanted], return_inverse=True)
    places = np.full(len(rows), -1)
    places[wanted] = place
    present, tables = list(filter(reading.has, names)), {}
    private = {}
    spool = Spool(len(present), len(read))
    for batch, positions in enumerate(np.array_split(np.arange(len(present)), batches), 1):
        chosen = [present[at] for at in positions]
        matrix, levels = np.empty((len(chosen), len(read))), {}
        for at, name in enumerate(chosen):
            marker = reading.variable(name, read)
            if isinstance(marker, Category):
                levels[name] = list(marker.levels)
                if (
                    len(marker.levels) > _CODES
                    or max(map(len, marker.levels), default=0) > _LETTERS
                ):
                    private[name] = small_levels(marker)
            matrix[at] = marker.codes if isinstance(marker, Category) else marker
            if at % 256 == 0:
                release()
        matrix = spool.keep(matrix.ravel()).reshape(matrix.shape)
        tables[f"scan/markers-{batch}"] = layout.table(
            partial(
                _markers,
                matrix,
                Markers(markers=chosen, levels=levels, rows=0, of_everyone=in_sample is None),
                places,
            )
        )
    return tables, private


def _markers(matrix: Floats, about: Markers, places: Ints, rows: Ints | None) -> Table:
    own = places if rows is None else places[rows]
    own = own[own >= 0]
    values = matrix if rows is None and len(own) == matrix.shape[1] else matrix[:, own]
    return Table.of({"value": values.ravel()}, about.model_copy(update={"rows": len(own)}))
