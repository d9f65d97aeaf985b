"""The validated cohort and its sample, as the arrays that the engine takes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from casecohort_lib.config.settings import Method
from casecohort_lib.data.values.variables import Category, Variable, compact, is_missing, lacks_any
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.raking import Calibration
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.cohort_about import CohortAbout
from casecohort_lib.study.cohort_columns import (
    CohortPeople,
    CohortRows,
    StoredColumns,
    StoredVariables,
    Timeline,
)
from casecohort_lib.study.tables import Table, Tables

EXPOSURE = "exposure"
"""The name in a scan's formula for which each marker stands in turn."""


@dataclass(frozen=True)
class CohortSample:
    """Phase two, and anyone else whose event or covariates an estimate reads."""

    people: CohortPeople
    rows: CohortRows
    positions: Ints  # of its people among the cohort's
    row_positions: Ints  # of its rows among the cohort's
    complete: Bools  # its people in phase three, which a marker or a further estimate narrows
    is_everyone: bool

    @property
    def analysed(self) -> Bools:
        """Its people who are in phase three, and in the domain."""
        domain = self.people.domain
        return self.complete if domain is None else self.complete & domain

    @property
    def analysed_rows(self) -> Bools:
        """The rows of those people."""
        return self.rows.episodes.spread(self.analysed)

    def lacking(self, columns: Iterable[str]) -> Bools:
        """Its people who lack one of these columns, on any of their rows."""
        rows = lacks_any(self.rows.variables, columns, len(self.row_positions))
        return self.rows.episodes.any(rows)

    def matrix(self, model: Model) -> Floats:
        """A model's covariates (rows, terms). Those of people who lack a column mean nothing."""
        return model.matrix(self.rows.variables, len(self.row_positions))

    def of_cohort(self, values: Floats) -> Floats:
        """From a value for each of the cohort's people, those of the sample."""
        return values if self.is_everyone else values[self.positions]

    def from_phase_two(self, values: Floats, fill: float) -> Floats:
        """From a value for each person of phase two, one for each of the sample."""
        widened = np.full(len(self.positions), fill, dtype=np.float64)
        widened[self.people.measured] = values
        return widened


@dataclass(frozen=True)
class Cohort:
    """One analysis's people or, with `by`, one group's; with `imputations`, in one copy.

    `people` and `rows` are of everyone, and `sample` has the same for those whom the fit reads.
    """

    about: CohortAbout
    people: CohortPeople
    rows: CohortRows
    sample: CohortSample
    all_baseline_strata: Category | None  # each row's, with the levels of every group of `by`
    marker_model: Model | None = None  # in a scan, the model with the marker in it

    @classmethod
    def of(cls, tables: Tables) -> "Cohort":
        """The cohort of a stage's tables, which is read once while they are in memory."""
        return tables["cohort"].derived("cohort", lambda: cls.read(tables["cohort"]))

    @classmethod
    def read(cls, table: Table) -> "Cohort":
        """From the table `cohort` of one group and copy."""
        about = table.about(CohortAbout)
        stored = StoredColumns(table.bare(), about)
        episodes = Episodes.ending(stored.flags("last") if stored.has("last") else None)
        last_rows = np.flatnonzero(stored.flags("last")) if stored.has("last") else None
        people = CohortPeople(replace(stored, rows=last_rows))
        strata = baseline = None
        if stored.has("baseline_stratum"):
            strata = replace(stored.category("baseline_stratum"), aliases=about.baseline_aliases)
            baseline = compact(strata)
        rows = CohortRows(Timeline(stored, episodes, baseline), StoredVariables(stored))

        is_read = people.measured | people.case | bool(about.cohort_fits)
        for events in people.events.values():
            is_read |= events
        positions = np.flatnonzero(is_read)
        own_episodes, row_positions = episodes.take(positions)
        own_people, own_rows = people, rows
        if not is_read.all():
            at_people = positions if last_rows is None else last_rows[positions]
            own_people = CohortPeople(replace(stored, rows=at_people))
            at_rows = replace(stored, rows=row_positions)
            own_baseline = None if baseline is None else baseline[row_positions]
            timeline = Timeline(at_rows, own_episodes, own_baseline)
            own_rows = CohortRows(timeline, StoredVariables(at_rows))
        sample = CohortSample(
            own_people,
            own_rows,
            positions,
            row_positions,
            own_people.complete,
            is_everyone=bool(is_read.all()),
        )
        return cls(about, people, rows, sample, all_baseline_strata=strata)

    @property
    def model(self) -> Model:
        """The outcome's. In a scan it is the adjusters' alone, until `with_model`."""
        model = self.marker_model or self.about.model
        assert model is not None, "only a cohort with a problem has no model"
        return model

    @property
    def causes(self) -> list[str]:
        """The names of the competing causes."""
        return list(self.people.events)

    @property
    def models(self) -> list[Model]:
        """The outcome's, and then each competing cause's."""
        return [self.model, *(self.about.causes.get(name, self.model) for name in self.causes)]

    @cached_property
    def covariates(self) -> Floats:
        """The outcome's model matrix, over the sample's rows."""
        return self.sample.matrix(self.model)

    @property
    def baseline_names(self) -> list[str]:
        """Those of the baseline strata that this group has, or the one name for a single one."""
        baseline = self.rows.timeline.baseline
        return ["baseline"] if baseline is None else list(baseline.levels)

    def grouping(self, name: str) -> Category:
        """A modifier or the like, over the sample's rows, with the levels that this group has."""
        groups = self.about.groupings[name].value(self.sample.rows.variables)
        assert isinstance(groups, Category)
        return compact(groups)

    def counts(self, of_certain: bool = False) -> StratumCounts:
        """The whole cohort by sampling stratum, also where the file holds a part of it.

        If `of_certain`, all who are measured for certain count as cases.
        """
        if self.about.sizes is not None:
            return self.about.sizes.counts(of_certain)
        return self.people.counts_of_certain if of_certain else self.people.counts

    def lacks_events(self, cause: str | None = None) -> bool:
        """Whether the cohort has events of a competing cause, or of the outcome, beyond the table.

        A baseline hazard must then count the sample's events by their weights.
        """
        people, about = self.people, self.about
        if self.sample.people.domain is not None:
            return True
        events = people.case if cause is None else people.events[cause]
        if not about.sample_only or people.certain[events].all():
            return False
        if about.scheme == "cells" and cause is None:
            counts = self.counts()
            return bool((counts.cohort > counts.members)[counts.cases > 0].any())
        return True

    def sample_with(
        self, design: Design, method: Method, calibration: Calibration | None = None
    ) -> Sample:
        """What the engine fits: the sample's risk sets and covariates, under this design."""
        people, timeline = self.sample.people, self.sample.rows.timeline
        return Sample(
            risk_sets=timeline.risk_sets,
            covariates=self.covariates,
            design=design,
            calibration=calibration,
            efron=method.efron,
            estimator=method.estimator,
            episodes=timeline.episodes,
            domain=people.domain,
            weighted_events=self.lacks_events(),
            seed=method.seed,
            id_order=people.id_order if method.estimator == "borgan_iii" else None,
            period=timeline.period,
        )

    def without(self, lost: Bools) -> "Cohort":
        """The same cohort, with these people of the sample taken out of phase three."""
        return replace(self, sample=replace(self.sample, complete=self.sample.complete & ~lost))

    def with_marker(self, values: Variable, of_everyone: bool) -> "Cohort":
        """The same cohort with a scan's marker. Whoever lacks it is lost.

        The values are over the cohort's rows if `of_everyone`, and else over the sample's.
        """
        rows, sample = self.rows, self.sample
        if of_everyone:
            rows = replace(rows, marker={EXPOSURE: values})
            values = values[sample.row_positions]
        sample = replace(
            sample,
            rows=replace(sample.rows, marker={EXPOSURE: values}),
            complete=sample.complete & ~sample.rows.episodes.any(is_missing(values)),
        )
        return replace(self, rows=rows, sample=sample)

    def with_model(self, model: Model) -> "Cohort":
        """The same cohort, with the model of a scan's marker in place of the adjusters'."""
        return replace(self, marker_model=model)
