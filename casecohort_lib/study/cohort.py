"""The validated cohort, as the arrays that the engine takes."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from casecohort_lib.data.values.variables import Category, Variable, compact
from casecohort_lib.formula.model import Model
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.study.tables import Record, Table, Tables

EXPOSURE = "exposure"


class Sizes(Record):
    """Each sampling stratum's counts, where the cohort is more than the table's rows."""

    cohort: list[float]
    cases: list[float]
    members: list[float]
    member_cases: list[float]

    @classmethod
    def of(cls, counts: StratumCounts) -> "Sizes":
        return cls(**{name: numbers.tolist() for name, numbers in vars(counts).items()})

    def counts(self) -> StratumCounts:
        return StratumCounts(*(np.array(numbers) for _, numbers in self))


class CohortAbout(Record):
    sizes: Sizes | None
    model: Model | None  # None only beside a problem
    predictors: dict[str, Model]  # by imputed covariate
    aliases: dict[str, dict[str, str]]  # by column
    baseline_strata: list[str]
    baseline_aliases: dict[str, str] = Field(default_factory=dict)
    grouped: bool


class Cohort:
    """One analysis's subjects or, with `by`, one group's."""

    def __init__(self, table: Table) -> None:
        self._table, self._names, self.about = table.bare(), table.names, table.about(CohortAbout)
        self._columns: dict[str, Any] = {}
        self.case: Bools = table.column("case")
        self.member: Bools = table.column("subcohort")
        self.size = len(self.case)
        self.phase_two: Ints = np.flatnonzero(self.case | self.member)
        self.complete: Bools = self.sampled(table.column("complete"))

    @classmethod
    def of(cls, tables: Tables) -> "Cohort":
        return tables["cohort"].derived("cohort", lambda: cls(tables["cohort"]))

    def sampled(self, values: Any) -> Any:
        """The values at phase two's rows."""
        return values if len(self.phase_two) == self.size else values[self.phase_two]

    def get(self, name: str) -> Any:
        """A column as an array or as a Category; None if there is no such column."""
        if name not in self._columns:
            self._columns[name] = self._convert(name) if name in self._names else None
        return self._columns[name]

    def _convert(self, name: str) -> Any:
        values = self._table.column(name)
        if not isinstance(values, pd.Categorical):
            return values
        aliases = self.about.aliases.get(name, {})
        return Category(values.codes, values.categories.tolist(), aliases)

    def named(self, prefix: str) -> dict[str, Variable]:
        names = (name for name in self._names if name.startswith(prefix))
        return {name.removeprefix(prefix): self.get(name) for name in names}

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return self.named("x:")

    @cached_property
    def model(self) -> Model:
        assert self.about.model is not None
        return self.about.model

    @cached_property
    def sample_variables(self) -> dict[str, Variable]:
        names = (name for name in self._names if name.startswith("x:"))
        return {name.removeprefix("x:"): self.sampled(self._convert(name)) for name in names}

    @cached_property
    def covariates(self) -> Floats:
        """The model matrix over phase two. Its rows outside phase three mean nothing."""
        return self.model.matrix(self.sample_variables, len(self.phase_two))

    @cached_property
    def baseline(self) -> Category | None:
        strata = self.get("baseline_stratum")
        if strata is None:
            return None
        return compact(Category(strata.codes, strata.levels, self.about.baseline_aliases))

    @property
    def baseline_names(self) -> list[str]:
        return ["baseline"] if self.baseline is None else list(self.baseline.levels)

    @cached_property
    def follow_up(self) -> FollowUp:
        stratum = None if self.baseline is None else self.baseline.codes.astype(np.intp)
        strata = len(self.baseline_names)
        return FollowUp(self.get("exit"), self.case, self.get("entry"), stratum, strata)

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Of phase two."""
        whole = len(self.phase_two) == self.size
        return RiskSets.of(self.follow_up if whole else self.follow_up.take(self.phase_two))

    @property
    def everyone(self) -> RiskSets:
        """Of the whole cohort. A scan's markers share them."""
        return self._table.derived("risk sets", lambda: RiskSets.of(self.follow_up))

    def with_exposure(self, exposure: Variable, complete: Bools, model: Model) -> "Cohort":
        """The same subjects and risk sets with a scan's marker, given for them or for phase two."""
        other = copy.copy(self)
        other.risk_sets, other.complete, other.model = self.risk_sets, complete, model
        everyone = len(exposure) == self.size
        other.variables = self.variables | ({EXPOSURE: exposure} if everyone else {})
        in_sample = self.sampled(exposure) if everyone else exposure
        other.sample_variables = self.sample_variables | {EXPOSURE: in_sample}
        return other
