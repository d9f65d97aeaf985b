"""Builds the columns of the table `cohort` from the people, their sampling and their covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from casecohort_lib.config.settings import Intake
from casecohort_lib.data.values.variables import Category, Variable, is_missing
from casecohort_lib.errors import Findings, counted
from casecohort_lib.formula.learning import Population
from casecohort_lib.formula.model import PERIOD, Model, periods
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.study.cohort_about import CohortAbout
from casecohort_lib.study.intake.arrangement import Arrangement
from casecohort_lib.study.intake.covariates import Covariates, read_covariates
from casecohort_lib.study.intake.described import read_for_everyone
from casecohort_lib.study.intake.drawing import Drawing
from casecohort_lib.study.intake.models import Analysed, learn_models
from casecohort_lib.study.intake.population import population_weights
from casecohort_lib.study.intake.reading import Reading, spread
from casecohort_lib.study.intake.sizes import read_weights
from casecohort_lib.study.intake.slips import check_copies_of_time, check_twins
from casecohort_lib.study.intake.subjects import Subjects
from casecohort_lib.study.intake.times import Times
from casecohort_lib.study.intake.wanted import Wanted
from casecohort_lib.study.population import LossRule, population


@dataclass(frozen=True)
class Assembled:
    """The table `cohort` before it is split into groups.

    `columns`, `in_file` and `in_sample` have a row for each episode, period and imputed copy.
    """

    columns: dict[str, Any]
    about: CohortAbout
    in_file: Ints  # where each row stands among the file's stacked copies
    in_sample: Bools  # the engine reads it
    complete: Bools  # over the file's people
    beyond_sample: set[str]  # the user's columns whose values outside the sample are used too

    def lacking(self, names: Sequence[str]) -> list[str]:
        """Those of these variables that are missing for at least one person who is analysed."""
        analysed = self.columns["complete"] & self.columns.get("domain", True)
        return [name for name in names if (is_missing(self.columns[f"x:{name}"]) & analysed).any()]


@dataclass(frozen=True)
class _Stack:
    """The analysis's rows, once for each imputed copy."""

    subjects: Subjects
    copies: int

    def _repeated(self, values: Any) -> Any:
        return values if self.copies == 1 else values[np.tile(np.arange(len(values)), self.copies)]

    def of_rows(self, values: Any) -> Any:
        """A value for each of the analysis's rows, from one for each of the file's rows."""
        rows = self.subjects.rows
        return self._repeated(values if len(rows) == len(values) else values[rows])

    def of_people(self, values: Any) -> Any:
        """A value for each of the analysis's rows, from one for each of the file's people."""
        return self.of_rows(self.subjects.episodes.spread(values))

    def times(self, times: Times) -> Times:
        return Times(
            None if times.entry is None else self.of_rows(times.entry), self.of_rows(times.exit)
        )

    @cached_property
    def last(self) -> Bools | None:
        """Marks each person's last row. None if everyone has a single row."""
        person = self.subjects.episodes.person
        if person is None:
            return None
        return np.asarray(self._repeated(np.diff(person[self.subjects.rows], append=-1) != 0))

    def ending(self, events: Bools) -> Bools:
        """Marks the last row of each person who has an event."""
        return np.asarray(self.of_people(events) & (True if self.last is None else self.last))


def assemble(
    arranged: Arrangement,
    wanted: Wanted,
    intake: Intake,
    subjects: Subjects,
    drawing: Drawing,
    group: Category | None,
) -> Assembled:
    """Read the covariates, learn the formulas, and lay out the columns of `cohort`.

    `group` is each person's group of `by`, if that is set. Problems go to the reading's findings,
    and the result is sound only if there are none.
    """
    stack = _Stack(subjects, max(len(arranged.copies), 1))
    reading = arranged.stacked
    in_file = arranged.in_every_copy(subjects.rows)
    episodes = Episodes.ending(stack.last)
    columns = _design_columns(stack, arranged.ids, drawing)
    measured = stack.of_people(subjects.measured)
    inside = columns.get("domain", True)
    undecided = columns.get("undecided", False)
    found = read_covariates(reading, wanted, intake, in_file, episodes, measured, undecided)
    complete_rows = _alike_in_copies(found.complete, stack.copies, reading.findings)
    complete = _of_people(subjects, complete_rows)

    losses = _losses(arranged.reading, intake, subjects, complete)
    losses = {name: stack.of_people(each) for name, each in losses.items()}

    @cache
    def cohort_weights() -> Floats:
        weights = population_weights(drawing, subjects, group, intake.sampling.scheme)
        return np.asarray(stack.of_people(weights))

    def as_population(loss_model: Model | None) -> Population:
        times = stack.times(subjects.times)
        weights = cohort_weights() * episodes.shares(times.exit - times.start)
        rule = _loss_rule(stack, columns | losses, found.variables, loss_model, group)
        return population(found.variables, episodes, weights, rule)

    analysed = Analysed(
        in_file=in_file,
        episodes=episodes,
        measured=measured,
        fitted=found.complete & inside,
        population=as_population,
    )
    models = learn_models(reading, wanted, intake, found, analysed)
    if not reading.findings.problems:
        _check_covariates(reading, intake, stack, in_file, found, wanted)
    cohort_fits = [
        name for name, cause in intake.further.competing.items() if cause.fit == "cohort"
    ]
    with_event = np.any([subjects.case, *subjects.competing.values()], axis=0)
    in_sample = measured | stack.of_people(with_event) | bool(cohort_fits)
    columns |= {"complete": found.complete, **_baseline(reading, intake, in_file, in_sample)}
    columns |= losses
    named: dict[str, Variable] = {f"x:{name}": each for name, each in found.variables.items()}
    named |= {f"predicted:{name}": each for name, each in found.predictions.items()}
    named |= {f"auxiliary:{name}": each for name, each in found.auxiliaries.items()}
    beyond_sample = {*found.auxiliaries, *wanted.predictions.values()}
    beyond_sample |= {
        name for name, each in found.variables.items() if not (is_missing(each) | measured).all()
    }
    if intake.further.describe and not measured.all() and not reading.findings.problems:
        by = wanted.grouping_columns(intake.further.describe.by or "")
        of_sample = {name: found.variables[name] for name in (*wanted.described, *by)}
        drawn = cohort_weights() * ~stack.of_people(subjects.certain)
        of_everyone = read_for_everyone(reading, of_sample, in_file, episodes, measured, drawn)
        named |= {f"described:{name}": each for name, each in of_everyone.items()}
        beyond_sample |= of_everyone.keys()
    columns |= named
    if intake.further.describe or intake.scan:
        columns["population_weight"] = cohort_weights()
    about = CohortAbout(
        **dict(models),
        sizes=drawing.sizes,
        aliases={
            name: dict(each.aliases) for name, each in named.items() if isinstance(each, Category)
        },
        baseline_strata=intake.terms.baseline_strata,
        baseline_aliases=dict(getattr(columns.get("baseline_stratum"), "aliases", {})),
        grouped=group is not None,
        scheme=intake.sampling.scheme,
        sample_only=drawing.sample_only,
        cohort_fits=cohort_fits,
        status=intake.outcome.status,
        subcohort=intake.sampling.subcohort,
        episodes=stack.last is not None,
    )
    assembled = Assembled(columns, about, in_file, in_sample, complete, beyond_sample)
    if intake.terms.periods is None or reading.findings.problems:
        return assembled
    return _in_periods(assembled, intake.terms.periods.cuts, reading.findings)


def _design_columns(stack: _Stack, ids: Any, drawing: Drawing) -> dict[str, Any]:
    """The columns of follow-up and sampling. Those that this design does not use are left out."""
    subjects = stack.subjects
    times = stack.times(stack.subjects.times)
    of_people = {
        "subcohort": subjects.member,
        "stratum": drawing.stratum,
        "own_weight2": drawing.own_weights,
        "draw": drawing.place,
        "certain": None if subjects.certain is subjects.case else subjects.certain,
        "domain": None if subjects.domain is None else subjects.domain == 1,
        "undecided": None if subjects.domain is None else np.isnan(subjects.domain),
    }
    columns = {
        "id": stack.of_rows(ids),
        "entry": times.entry,
        "exit": times.exit,
        "case": stack.ending(subjects.case),
        **{name: stack.of_people(each) for name, each in of_people.items() if each is not None},
        **{f"event:{name}": stack.ending(events) for name, events in subjects.competing.items()},
        "last": stack.last,
    }
    return {name: each for name, each in columns.items() if each is not None}


def _check_covariates(
    reading: Reading, intake: Intake, stack: _Stack, rows: Ints, found: Covariates, wanted: Wanted
) -> None:
    """Look for covariates that copy the time of exit, and for people who stand on two rows."""
    subjects = stack.subjects
    findings = reading.findings
    modelled = {name: found.variables[name] for name in wanted.modelled}
    strata = {
        name: reading.quiet().strata("", [name], rows) for name in intake.terms.baseline_strata
    }
    times = stack.times(subjects.given)
    case = stack.ending(subjects.case)
    check_copies_of_time(modelled, times, case, "formula", findings)
    check_copies_of_time(strata, times, case, "baseline_strata", findings)
    for key, name in intake.further.groupings:
        if key == "describe.by":
            continue
        own = {column: found.variables[column] for column in wanted.grouping_columns(name)}
        check_copies_of_time(own, times, case, key, findings)
    if intake.selection.id is None and intake.sampling.sets is None:
        check_twins(
            modelled, times.exit, np.flatnonzero(found.complete[: len(subjects.rows)]), findings
        )


def _of_people(subjects: Subjects, flags: Bools) -> Bools:
    """Marks the file's people who have a flag on any of their rows in the analysis."""
    in_file = np.zeros(len(subjects.times.exit), dtype=bool)
    in_file[subjects.rows] = flags
    return subjects.episodes.any(in_file)


def _alike_in_copies(complete: Bools, copies: int, findings: Findings) -> Bools:
    """Marks the first copy's complete rows. It is a problem if another copy has other ones."""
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
    """The column of baseline strata, if there are any. Each matched set is a stratum of its own."""
    if intake.sampling.sets is not None:
        return {"baseline_stratum": reading.strata("sets", [intake.sampling.sets], rows)}
    if not (names := intake.terms.baseline_strata):
        return {}
    needed = in_sample | (intake.calibration.method is not None)
    return {"baseline_stratum": reading.strata("baseline_strata", names, rows, needed)}


def _losses(
    reading: Reading, intake: Intake, subjects: Subjects, complete: Bools
) -> dict[str, Variable]:
    """The strata and the known weights that `missing` names, with a value for each of the file's
    people.
    """
    columns: dict[str, Variable] = {}
    if intake.losses.strata is not None:
        sample = subjects.included & subjects.measured
        strata = reading.strata("missing.strata", intake.losses.strata, subjects.last_rows(sample))
        columns["missing_stratum"] = spread(strata, np.flatnonzero(sample), len(sample))
    if intake.losses.weights is not None and reading.has(intake.losses.weights):
        rows = subjects.last_rows(complete)
        weights = read_weights(
            reading, intake.losses.weights, rows, needed=np.ones(len(rows), bool), inverse=False
        )
        columns["own_weight3"] = spread(weights, np.flatnonzero(complete), len(complete))
    return columns


def _loss_rule(
    stack: _Stack,
    columns: dict[str, Any],
    variables: dict[str, Variable],
    loss_model: Model | None,
    group: Category | None,
) -> LossRule:
    """How people who lack a covariate are made up for, over all groups and copies.

    `columns` are those of `cohort` so far.
    """
    episodes = Episodes.ending(stack.last)
    of_people = {name: episodes.last(each) for name, each in columns.items()}
    everyone = np.ones(len(of_people["case"]), dtype=bool)
    strata = (
        of_people["missing_stratum"].codes if "missing_stratum" in columns else of_people["case"]
    )

    @cache
    def predictors() -> Floats:
        assert loss_model is not None
        return episodes.last(loss_model.matrix(variables, len(columns["case"])))

    return LossRule(
        measured=episodes.last(stack.of_people(stack.subjects.measured)),
        strata=strata.astype(np.intp).clip(min=0),
        inside=of_people.get("domain", everyone),
        undecided=of_people.get("undecided", ~everyone),
        known=of_people.get("own_weight3"),
        predictors=None if loss_model is None else predictors,
        group=None if group is None else episodes.last(stack.of_people(group.codes)),
    )


def _in_periods(whole: Assembled, cuts: list[float], findings: Findings) -> Assembled:
    """The cohort with its rows split at the cuts. An event stays on the last piece of its row."""
    times, row, period = Times(whole.columns.get("entry"), whole.columns["exit"]).split(cuts)
    ends = np.diff(row, append=-1) != 0
    columns = {name: each[row] for name, each in whole.columns.items()}
    columns.setdefault("last", ends)
    for name in columns:
        if name in ("case", "last") or name.startswith("event:"):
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
