"""The columns of Table 1 that were recorded for the whole cohort, and not for the sample alone."""

import numpy as np

from casecohort_lib.data.values.variables import Category, Variable, is_missing
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.summaries import is_commoner_than_drawn
from casecohort_lib.study.intake.reading import Reading


def read_for_everyone(
    reading: Reading,
    of_sample: dict[str, Variable],
    rows: Ints,
    episodes: Episodes,
    measured: Bools,
    stands_for: Floats,
) -> dict[str, Variable]:
    """Those of these columns that people outside the sample have too, with everyone's values.

    `rows` are the analysis's rows in the file, and the other arrays are over those. `of_sample`
    has the columns as they were read for the sample, which `measured` marks. `stands_for` weighs
    those who were drawn from among the same people as the unsampled, and is 0 for the others.
    Whatever is assumed of the values outside the sample gets a warning, as it does inside.
    """
    found = {}
    first = episodes.first  # people were drawn, so each counts once however their rows are split
    for name, known in of_sample.items():
        trial = reading.quiet()
        values = trial.variable(name, rows)
        same_type = isinstance(values, Category) == isinstance(known, Category)
        if not same_type or trial.findings.problems:
            continue
        if _is_recorded(first(values), first(measured), first(stands_for)):
            found[name] = values
            for warning in trial.findings.warnings:
                if warning not in reading.findings.warnings:
                    reading.findings.warn("Table 1 reads the whole cohort. There, ", warning)
    return found


def _is_recorded(values: Variable, measured: Bools, stands_for: Floats) -> bool:
    """Whether the unsampled look like the sample, with no surplus of gaps or of one filler."""
    numbers = values.codes if isinstance(values, Category) else values
    missing = is_missing(values)
    distinct, counts = np.unique(numbers[~measured & ~missing], return_counts=True)
    if not len(distinct):
        return False
    commonest = numbers == distinct[counts.argmax()]
    if len(distinct) == 1 and not commonest[measured & ~missing].all():
        return False
    return not any(
        is_commoner_than_drawn(marks, ~measured, stands_for) for marks in (missing, commonest)
    )
