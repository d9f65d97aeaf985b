"""From the subjects and their columns to the columns of `cohort`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import Category, Variable
from casecohort_lib.errors import Findings, counted
from casecohort_lib.formula.model import PERIOD, periods
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.cohort import CohortAbout
from casecohort_lib.study.intake.arrangement import Arrangement
from casecohort_lib.study.intake.covariates import read_covariates
from casecohort_lib.study.intake.drawing import Drawing, population_weights
from casecohort_lib.study.intake.models import Analysed, learn_models
from casecohort_lib.study.intake.reading import Reading, spread
from casecohort_lib.study.intake.sizes import read_weights
from casecohort_lib.study.intake.slips import check_copies_of_time, check_twins
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.intake.times import Times
from casecohort_lib.study.intake.wanted import Wanted


@dataclass(frozen=True)
class Assembled:
    """`columns` have a row for each episode, period and imputed copy."""

    columns: dict[str, Any]
    about: CohortAbout
    in_file: Ints  # where each row stands among the file's stacked copies
    in_sample: Bools  # the engine reads it
    complete: Bools  # over the file's people


def assemble(
    arranged: Arrangement,
    wanted: Wanted,
    intake: Intake,
    subjects: Subjects,
    drawing: Drawing,
    group: Category | None,
) -> Assembled:
    reading, rows, at_rows = arranged.reading, subjects.rows, subjects.at_rows
    times, copies = subjects.times.take(rows), max(len(arranged.copies), 1)
    person = None if subjects.episodes.person is None else subjects.episodes.person[rows]
    last = np.ones(len(rows), dtype=bool) if person is None else np.diff(person, append=-1) != 0
    columns: dict[str, Any] = {
        "id": arranged.ids if len(rows) == len(arranged.ids) else arranged.ids[rows]
    }
    columns |= {"entry": times.entry, "exit": times.exit, "case": at_rows(subjects.case) & last}
    columns |= {"subcohort": at_rows(subjects.member), "stratum": at_rows(drawing.stratum)}
    of_people = {
        "own_weight2": drawing.own_weights,
        "draw": drawing.place,
        "certain": None if subjects.certain is subjects.case else subjects.certain,
        "domain": None if subjects.domain is None else subjects.domain == 1,
    }
    columns |= {name: at_rows(each) for name, each in of_people.items() if each is not None}
    columns |= {
        f"event:{name}": at_rows(flags) & last for name, flags in subjects.competing.items()
    }
    if person is not None or intake.terms.periods:
        columns["last"] = last
    tile = np.tile(np.arange(len(rows)), copies) if copies > 1 else slice(None)
    columns = {name: each[tile] for name, each in columns.items() if each is not None}

    reading, in_file = arranged.stacked, arranged.in_every_copy(rows)
    episodes = Episodes.ending(None if person is None else last[tile])
    measured = at_rows(subjects.measured)[tile]
    undecided = False if subjects.domain is None else at_rows(np.isnan(subjects.domain))[tile]
    found = read_covariates(reading, wanted, intake, in_file, episodes, measured, undecided)
    complete = _alike_in_copies(found.complete, copies, reading.findings)
    everyone = any(cause.fit == "cohort" for cause in intake.further.competing.values())
    in_sample = (
        at_rows(np.any([subjects.measured, subjects.case, *subjects.competing.values()], axis=0))[
            tile
        ]
        | everyone
    )

    def population() -> Floats:
        weights = at_rows(population_weights(drawing, subjects, group))[tile]
        return np.asarray(
            weights
            * episodes.shares((times.exit - times.start)[tile])
            * columns.get("domain", True)
        )

    fitted = found.complete & columns.get("domain", True)
    models = learn_models(
        reading, wanted, intake, found, Analysed(in_file, episodes, measured, fitted, population)
    )
    modelled = {name: found.variables[name] for name in wanted.modelled if name in found.variables}
    if not reading.findings.problems:
        strata = {
            name: reading.quiet().strata("", [name], in_file)
            for name in intake.terms.baseline_strata
        }
        for key, variables in (("formula", modelled), ("baseline_strata", strata)):
            given = (
                subjects.given.take(rows[tile])
                if subjects.times is not subjects.given or copies > 1
                else times
            )
            check_copies_of_time(variables, given, columns["case"], key, reading.findings)
        if intake.selection.id is None and intake.sampling.sets is None:
            check_twins(modelled, times.exit, np.flatnonzero(complete), reading.findings)
    columns["complete"] = found.complete
    columns |= _baseline(reading, intake, in_file, in_sample)
    losses = _losses(arranged.reading, intake, subjects, _of_people(subjects, complete))
    columns |= {name: at_rows(each)[tile] for name, each in losses.items()}
    named: dict[str, Variable] = {f"x:{k}": v for k, v in found.variables.items()}
    named |= {f"predicted:{k}": v for k, v in found.predictions.items()}
    named |= {f"auxiliary:{k}": v for k, v in found.auxiliaries.items()}
    if intake.further.describe or intake.scan:
        named["population_weight"] = at_rows(population_weights(drawing, subjects, group))[tile]
    baseline = columns.get("baseline_stratum")
    about = CohortAbout(
        **dict(models),
        sizes=drawing.sizes,
        aliases={k: dict(v.aliases) for k, v in named.items() if isinstance(v, Category)},
        baseline_strata=intake.terms.baseline_strata,
        baseline_aliases={} if baseline is None else dict(baseline.aliases),
        grouped=group is not None,
        scheme=intake.sampling.scheme,
        sample_only=drawing.sample_only,
        cohort_fits=[
            name for name, cause in intake.further.competing.items() if cause.fit == "cohort"
        ],
        status=intake.outcome.status,
        subcohort=intake.sampling.subcohort,
        episodes=person is not None,
    )
    assembled = Assembled(
        columns | named, about, in_file, in_sample, _of_people(subjects, complete)
    )
    if intake.terms.periods is None or reading.findings.problems:
        return assembled
    return _in_periods(assembled, intake.terms.periods.cuts, reading.findings)


def _of_people(subjects: Subjects, flags: Bools) -> Bools:
    """From the analysis's rows to the file's people."""
    in_file = np.zeros(len(subjects.times.exit), dtype=bool)
    in_file[subjects.rows] = flags
    return subjects.episodes.any(in_file)


def _alike_in_copies(complete: Bools, copies: int, findings: Findings) -> Bools:
    first, *others = complete.reshape(copies, -1)
    if differing := int(np.any([each != first for each in others], axis=0).sum()):
        findings.problem(
            f"'imputations': {counted(differing, 'row')} of the sample lack a covariate in some "
            "copies and not in others. Each copy must be completed alike; number the original 0."
        )
    return np.asarray(first)


def _baseline(
    reading: Reading, intake: Intake, rows: Ints, in_sample: Bools
) -> dict[str, Category]:
    """Each matched set has a baseline of its own."""
    if intake.sampling.sets is not None:
        return {"baseline_stratum": reading.strata("sets", [intake.sampling.sets], rows)}
    if not (names := intake.terms.baseline_strata):
        return {}
    needed = in_sample | (intake.calibration.method is not None)
    return {"baseline_stratum": reading.strata("baseline_strata", names, rows, needed)}


def _losses(
    reading: Reading, intake: Intake, subjects: Subjects, complete: Bools
) -> dict[str, Variable]:
    """Over the file's people."""
    columns: dict[str, Variable] = {}
    if intake.losses.strata is not None:
        two = subjects.included & subjects.measured
        strata = reading.strata("missing.strata", intake.losses.strata, subjects.last_rows(two))
        columns["missing_stratum"] = spread(strata, np.flatnonzero(two), len(two))
    if intake.losses.weights is not None and reading.has(intake.losses.weights):
        rows = subjects.last_rows(complete)
        weights = read_weights(
            reading, intake.losses.weights, rows, np.ones(len(rows), bool), False
        )
        columns["own_weight3"] = spread(weights, np.flatnonzero(complete), len(complete))
    return columns


def _in_periods(whole: Assembled, cuts: list[float], findings: Findings) -> Assembled:
    """Rows split at the cuts. What ends a row stays on its last piece."""
    times, row, period = Times(whole.columns.get("entry"), whole.columns["exit"]).split(cuts)
    ends = np.diff(row, append=-1) != 0
    columns = {name: each[row] for name, each in whole.columns.items()}
    for name in (name for name in columns if name in ("case", "last") or name.startswith("event:")):
        columns[name] = columns[name] & ends
    events = np.bincount(period[columns["case"]], minlength=len(cuts) + 1)
    if not events.all():
        findings.problem(
            f"'periods.cuts': period {int(events.argmin()) + 1} of {len(events)} has no event. "
            "Cuts are on the scale of 'time': check their unit, or use fewer."
        )
    columns |= {"entry": times.entry, "exit": times.exit, f"x:{PERIOD}": periods(period, cuts)}
    return replace(
        whole, columns=columns, in_file=whole.in_file[row], in_sample=whole.in_sample[row]
    )
