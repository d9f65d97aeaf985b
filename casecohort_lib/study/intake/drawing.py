"""How the sample was drawn: its strata, their sizes, and the user's own weights."""

from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import Category, combine
from casecohort_lib.stats.arrays import Floats, Ints
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.study.cohort_about import Sizes
from casecohort_lib.study.intake.matching import read_nested
from casecohort_lib.study.intake.reading import Reading, spread
from casecohort_lib.study.intake.sizes import (
    Drawn,
    check_unsized_sample,
    is_unsized_sample,
    read_weights,
    sizes_beyond_file,
)
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.tables import Table


@dataclass(frozen=True)
class Drawing:
    """The sampling design, as far as the file and the config give it.

    Arrays have a value for each of the file's people. It is missing for those who do not count
    towards the weights.
    """

    stratum: Category
    own_weights: Floats | None
    sizes: Sizes | None = None  # if the cohort is more than the analysis's people
    sample_only: bool = False  # the file lacks part of the cohort, even if there are no `sizes`
    pools: Table | None = None  # of a nested sample
    place: Ints | None = None  # each person's row there


def read_drawing(reading: Reading, intake: Intake, subjects: Subjects) -> Drawing:
    """Read the sampling strata and any weights of the user's, and find the cohort's size.

    The weights usually come from the people in the subset. If the config states sizes or weights,
    or the sample is nested, they come from everyone in the file, and the subset is a domain.
    """
    sampling = intake.sampling
    findings = reading.findings
    whole_file = sampling.states_sizes or sampling.nested is not None
    counted_people = subjects.followed if whole_file else subjects.included
    people = np.flatnonzero(counted_people)
    rows = subjects.last_rows(counted_people)
    size = len(counted_people)
    pick: slice | Ints = slice(None) if len(people) == size else people
    case = subjects.case[pick]
    member = subjects.member[pick]
    certain = subjects.certain[pick]
    as_drawn = subjects.case_as_drawn[pick]
    drawn = member & ~certain
    stratum = reading.strata("strata", sampling.strata, rows)
    cases_were_sampled = sampling.sampled is not None and sampling.nested is None
    if cases_were_sampled:
        status = Category(as_drawn.astype(np.int8), ["non-cases", "cases"])
        stratum = combine([stratum, status] if sampling.strata else [status], len(rows))
    weights = None
    if sampling.weights_column is not None and reading.has(sampling.weights_column):
        inverse = sampling.weights_are_probabilities
        weights = read_weights(reading, sampling.weights_column, rows, drawn, inverse)
    own = None if weights is None else spread(np.where(drawn, weights, np.nan), people, size)
    drawing = Drawing(spread(stratum, people, size), own)
    # Without a sample there is no more to find. The other faults are reported where they are read.
    if (
        not (sampling.is_sampled and len(rows))
        or not reading.has(intake.outcome.status, sampling.subcohort, sampling.weights_column)
        or not reading.has(*sampling.strata)
        or (stratum.codes < 0).any()
        or (weights is not None and np.isnan(weights[drawn]).any())
        or not member.any()
    ):
        return drawing
    if sampling.nested is not None:
        nested = read_nested(reading, sampling.nested, subjects)
        if nested is None:
            return drawing
        return Drawing(
            drawing.stratum, own_weights=nested.w2, pools=nested.draws, place=nested.place
        )
    file = reading.sheet.file
    in_file = Drawn(
        certain=certain if cases_were_sampled else certain | as_drawn,
        member=member,
        stratum=stratum,
        own_weights=weights,
    )
    if is_unsized_sample(in_file, sampling):
        check_unsized_sample(in_file, case, file, findings)
        alike = spread(np.where(drawn, 1.0, np.nan), people, size)
        return Drawing(drawing.stratum, own_weights=alike, sample_only=True)
    cohort = sizes_beyond_file(in_file, sampling, file, findings)
    if cohort is None:
        return drawing
    codes = stratum.codes.astype(np.intp)
    strata = len(stratum.levels)
    counts = StratumCounts.of(codes, strata, case, member)
    if intake.calibration:
        findings.problem(
            f"'calibration' needs a row for everyone in the cohort, but {file} holds "
            f"{len(rows):,} of {cohort.sum():,.0f}. Use the whole cohort's file, or "
            "remove 'calibration'."
        )
    cases = counts.cases * cohort / counts.cohort if cases_were_sampled else counts.cases
    sizes = Sizes.of(
        replace(counts, cohort=cohort, cases=cases),
        StratumCounts.of(codes, strata, certain, member),
    )
    return replace(drawing, sizes=sizes, sample_only=True)
