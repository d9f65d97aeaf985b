"""validate: from the user's data to the typed cohort, or to a list of all that is wrong with it."""

from typing import Any

import numpy as np
import pyarrow as pa

from casecohort_lib import limits
from casecohort_lib.config.settings import Intake
from casecohort_lib.data import values
from casecohort_lib.data.values.variables import Category, Variable
from casecohort_lib.errors import Findings, quoted
from casecohort_lib.stats.arrays import Bools, Ints
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.study.cohort import EXPOSURE, CohortAbout, Sizes
from casecohort_lib.study.intake.covariates import (
    Covariates,
    Wanted,
    matching_markers,
    read_covariates,
)
from casecohort_lib.study.intake.reading import Opener, Reading, spread
from casecohort_lib.study.intake.sizes import Drawn, read_weights, sizes_beyond_file
from casecohort_lib.study.intake.subjects import (
    Subjects,
    origin_column,
    read_subjects,
    subset_condition,
)
from casecohort_lib.study.markers import Markers
from casecohort_lib.study.schemas import conform
from casecohort_lib.study.tables import Table, stack_groups, text


def validate(data: Opener, findings: Findings, intake: Intake) -> dict[str, Table]:
    tables = inspect(data, intake, findings)
    findings.raise_problems()
    conform("cohort", tables["cohort"].frame)
    return tables


def inspect(data: Opener, settings: Intake, findings: Findings) -> dict[str, Table]:
    """The tables as far as they can be made: sound only if `findings` gets no problem."""
    markers = settings.scan.columns or []
    if settings.scan.pattern is not None:
        markers = matching_markers(settings.scan.pattern, data.names())
    wanted = Wanted.of(settings, markers, findings)
    condition = None
    with findings.collecting():
        condition = subset_condition(settings)
    names = [
        *(
            settings.selection.id,
            settings.outcome.time,
            settings.outcome.entry,
            origin_column(settings),
            settings.outcome.status,
        ),
        *(
            settings.sampling.subcohort,
            settings.sampling.weights_column,
            settings.losses.weights,
            settings.selection.by,
        ),
        *(
            *settings.sampling.strata,
            *settings.terms.baseline_strata,
            *(settings.losses.strata or ()),
        ),
        *(
            *wanted.columns,
            *settings.calibration.columns,
            *(condition.columns if condition else ()),
        ),
    ]
    sheet = data.sheet(list(dict.fromkeys(name for name in names if name is not None)), findings)
    reading = Reading(sheet, settings.terms.categorical, findings)
    reading.check_declared(list(settings.terms.categorical))

    subjects = read_subjects(reading, settings, condition)
    rows = np.flatnonzero(subjects.included)
    if not findings.problems and not (len(rows) > 1 and subjects.case[rows].any()):
        findings.problem(
            f"{sheet.file}: there is no case (column {settings.outcome.status!r}), or a single "
            "person, to analyse. Check 'status', 'event' and any 'subset'."
        )
    pick: Any = slice(None) if len(rows) == sheet.length else rows
    columns: dict[str, Any] = {"id": _identifiers(reading, settings.selection.id)[pick]}
    if subjects.entry is not None:
        columns["entry"] = subjects.entry[pick]
    case, member = subjects.case[pick], subjects.member[pick]
    columns |= {"exit": subjects.exit[pick], "case": case, "subcohort": member}
    sizes = _add_sampling(reading, settings, subjects, columns)
    covariates = read_covariates(reading, wanted, settings, rows, case | member)
    about = _add_covariates(reading, settings, rows, covariates, columns, sizes)

    cohort = Table.of(
        {k: v.to_pandas() if isinstance(v, Category) else v for k, v in columns.items()}, about
    )
    if settings.selection.by is not None:
        group = reading.strata("by", [settings.selection.by], rows)
        if settings.sampling.subcohort and not (
            settings.sampling.cohort_size or settings.sampling.weights_column
        ):
            _check_groups_sampled(group, case, member, findings)
        cohort = _in_groups(cohort, group, findings)
    tables = {"cohort": cohort, "flow": _flow(settings, subjects, covariates.complete)}
    if wanted.scanning:
        everyone = settings.calibration.method is not None and not wanted.is_imputed(EXPOSURE)
        tables |= _markers(reading, markers, rows if everyone else rows[case | member], settings)
    return tables


def _identifiers(reading: Reading, name: str | None) -> Any:
    if name is not None and reading.has(name):
        return values.identifiers(reading.column(name), reading.findings).array
    return text(pa.array(np.arange(1, reading.sheet.length + 1)).cast(pa.large_string()))


def _add_sampling(
    reading: Reading,
    settings: Intake,
    subjects: Subjects,
    columns: dict[str, Any],
) -> Sizes | None:
    """Where the file lacks part of the cohort, a subset is a domain: all rows set the weights."""
    findings = reading.findings
    whole_file = (
        settings.sampling.cohort_size is not None or settings.sampling.weights_column is not None
    )
    rows = np.flatnonzero(subjects.followed if whole_file else subjects.included)
    pick: Any = slice(None) if len(rows) == reading.sheet.length else rows
    case, member, inside = subjects.case[pick], subjects.member[pick], subjects.in_subset[pick]
    stratum = reading.strata("strata", settings.sampling.strata, rows)
    columns["stratum"] = stratum if inside.all() else stratum[inside]
    weights = None
    if settings.sampling.weights_column is not None and reading.has(
        settings.sampling.weights_column
    ):
        inverse = settings.sampling.weights_are_probabilities
        weights = read_weights(
            reading, settings.sampling.weights_column, rows, member & ~case, inverse
        )
        columns["own_weight2"] = np.where(member & ~case, weights, np.nan)[inside]
    if (
        settings.sampling.subcohort is None
        or not reading.has(
            settings.outcome.status, settings.sampling.subcohort, settings.sampling.weights_column
        )
        or not reading.has(*settings.sampling.strata)
        or (stratum.codes < 0).any()
        or (weights is not None and np.isnan(weights[member & ~case]).any())
        or not len(rows)
    ):
        return None
    sampling = Drawn(case, member, stratum, weights)
    counts = sizes_beyond_file(sampling, settings, reading.sheet.file, findings)
    if counts is None:
        return None
    if settings.calibration.method or settings.calibration.columns:
        findings.problem(
            f"'calibration' needs a row for everyone in the cohort, but {reading.sheet.file} holds "
            f"{len(rows):,} of {counts.cohort.sum():,.0f}. Use the whole cohort's file, or "
            "remove 'calibration'."
        )
    return Sizes.of(counts)


def _add_covariates(
    reading: Reading,
    settings: Intake,
    rows: Ints,
    covariates: Covariates,
    columns: dict[str, Any],
    sizes: Sizes | None,
) -> CohortAbout:
    sampled = columns["case"] | columns["subcohort"]
    columns["complete"] = covariates.complete
    if settings.terms.baseline_strata:
        needed = sampled | (settings.calibration.method is not None)
        baseline = reading.strata("baseline_strata", settings.terms.baseline_strata, rows, needed)
        columns["baseline_stratum"] = baseline
    if settings.losses.strata is not None:
        two = np.flatnonzero(sampled)
        strata = reading.strata("missing.strata", settings.losses.strata, rows[two])
        columns["missing_stratum"] = spread(strata, two, len(rows))
    if settings.losses.weights is not None and reading.has(settings.losses.weights):
        needed = covariates.complete
        weights = read_weights(reading, settings.losses.weights, rows, needed, inverse=False)
        columns["own_weight3"] = np.where(needed, weights, np.nan)
    named: dict[str, Variable] = {f"x:{k}": v for k, v in covariates.variables.items()}
    named |= {f"predicted:{k}": v for k, v in covariates.predictions.items()}
    named |= {f"auxiliary:{k}": v for k, v in covariates.auxiliaries.items()}
    columns |= named
    return CohortAbout(
        sizes=sizes,
        model=covariates.model,
        predictors=covariates.predictors,
        aliases={k: dict(v.aliases) for k, v in named.items() if isinstance(v, Category)},
        baseline_strata=settings.terms.baseline_strata,
        baseline_aliases=dict(baseline.aliases) if settings.terms.baseline_strata else {},
        grouped=settings.selection.by is not None,
    )


def _check_groups_sampled(group: Category, case: Bools, member: Bools, findings: Findings) -> None:
    """One centre may have sent its sample alone, while the others sent their cohorts."""
    whole = (group[~case].counts() > 0) & (group[~case & ~member].counts() == 0)
    if whole.any() and not findings.problems:
        findings.warn(
            f"'by': in {quoted(group.levels[at] for at in np.flatnonzero(whole).tolist())} every "
            "non-case is in the subcohort, so all weights there are 1. If the file holds only the "
            "sample of such a group, list 'by' among the 'strata' and give 'cohort_size'."
        )


def _in_groups(cohort: Table, group: Category, findings: Findings) -> Table:
    if len(group.levels) > limits.GROUPS:
        findings.problem(
            f"'by' makes {len(group.levels):,} groups, and there may be {limits.GROUPS:,}. "
            "Use 'baseline_strata', or a coarser column."
        )
    if findings.problems:
        return cohort
    order = np.argsort(group.codes, kind="stable")
    parts = {}
    for name, rows in zip(group.levels, np.split(order, np.cumsum(group.counts())), strict=False):
        frame, about = cohort.frame.take(rows), cohort.about(CohortAbout)
        if about.sizes is not None:  # a group is a domain of the strata that it reaches into
            reached = np.bincount(frame["stratum"].cat.codes, minlength=len(about.sizes.cohort)) > 0
            counts = StratumCounts(*(np.array(numbers) * reached for _, numbers in about.sizes))
            about = about.model_copy(update={"sizes": Sizes.of(counts)})
        parts[name] = Table.of(frame, about)
    return stack_groups(parts, {})


def _flow(settings: Intake, subjects: Subjects, complete: Bools) -> Table:
    """How many remain after each exclusion."""
    kind = 2 * subjects.case.astype(np.int8) + subjects.member
    included = kind[subjects.included]
    steps = {"In the data": kind, "With follow-up": kind[subjects.followed]}
    if settings.selection.subset is not None:
        steps["In the subset"] = included
    if settings.sampling.subcohort is not None:
        steps["Subcohort and cases"] = included[included > 0]
    steps["With every covariate"] = included[complete]
    counts = np.array([[np.count_nonzero(k == at) for at in range(4)] for k in steps.values()])
    return Table.of(
        {
            "step": text(list(steps)),
            "subjects": counts.sum(axis=1),
            "subcohort": counts[:, 1] + counts[:, 3],
            "cases": counts[:, 2] + counts[:, 3],
            "subcohort_cases": counts[:, 3],
        }
    )


def _markers(reading: Reading, names: list[str], rows: Ints, settings: Intake) -> dict[str, Table]:
    """Each batch's markers, end to end in one column: thousands of columns are slow to store."""
    tables = {}
    present = [name for name in names if reading.has(name)]
    for batch, positions in enumerate(
        np.array_split(np.arange(len(present)), settings.scan.batches), 1
    ):
        chosen = [present[at] for at in positions]
        matrix, levels = np.empty((len(chosen), len(rows))), {}
        for row, name in zip(matrix, chosen, strict=True):
            marker = reading.variable(name, rows)
            if isinstance(marker, Category):
                levels[name] = list(marker.levels)
            row[:] = marker.codes if isinstance(marker, Category) else marker
        table = Table.of(
            {"value": matrix.ravel()}, Markers(markers=chosen, levels=levels, rows=len(rows))
        )
        tables[f"scan/markers-{batch}"] = table
    return tables
