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

# A genotype or a grade has at most so many levels, with names so short. Those are nobody's name.
_MOST_CODES = 9
_LONGEST_CODE = 3


def marker_tables(
    reading: Reading,
    names: list[str],
    rows: Ints,
    in_sample: Bools | None,
    layout: Layout,
    batches: int,
) -> tuple[dict[str, Table], dict[str, list[str]]]:
    """A table of markers for each batch, and the levels of markers that very few people have.

    A batch's markers stand end to end in one column, since thousands of columns are slow to store.
    `rows` has the file's row for each of the cohort's. `in_sample` marks those that the fits read,
    or is None if they read all. Short codes, such as genotypes, are never counted as small levels.
    """
    wanted = np.ones(len(rows), dtype=bool) if in_sample is None else in_sample
    read, place = np.unique(rows[wanted], return_inverse=True)
    places = np.full(len(rows), -1)
    places[wanted] = place
    present = list(filter(reading.has, names))
    tables = {}
    private = {}
    spool = Spool(len(present), len(read))
    for batch, positions in enumerate(np.array_split(np.arange(len(present)), batches), 1):
        chosen = [present[at] for at in positions]
        matrix = np.empty((len(chosen), len(read)))
        levels = {}
        for at, name in enumerate(chosen):
            marker = reading.variable(name, read)
            if isinstance(marker, Category):
                levels[name] = list(marker.levels)
                longest = max(map(len, marker.levels), default=0)
                if len(marker.levels) > _MOST_CODES or longest > _LONGEST_CODE:
                    private[name] = small_levels(marker)
            matrix[at] = marker.codes if isinstance(marker, Category) else marker
            if at % 256 == 0:
                release()
        matrix = spool.keep(matrix.ravel()).reshape(matrix.shape)
        about = Markers(markers=chosen, levels=levels, rows=0, of_everyone=in_sample is None)
        tables[f"scan/markers-{batch}"] = layout.table(partial(_markers, matrix, about, places))
    return tables, private


def _markers(matrix: Floats, about: Markers, places: Ints, rows: Ints | None) -> Table:
    """A batch's table for some of the cohort's rows, whose columns in `matrix` are `places`."""
    own = places if rows is None else places[rows]
    own = own[own >= 0]
    values = matrix if rows is None and len(own) == matrix.shape[1] else matrix[:, own]
    return Table.of({"value": values.ravel()}, about.model_copy(update={"rows": len(own)}))
