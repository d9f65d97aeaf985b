"""The validated cohort, as the arrays that the engine takes."""

import copy
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field

from casecohort_lib.config.settings import Method, Scheme
from casecohort_lib.data.values.variables import Category, Variable, compact, is_missing
from casecohort_lib.formula.model import PERIOD, Factor, Model
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.designs import Design
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.raking import Calibration
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.stats.sample import Sample
from casecohort_lib.study.tables import Record, Table, Tables

EXPOSURE = "exposure"
T = TypeVar("T")


class Sizes(Record):
    """Each sampling stratum's counts, where the cohort is more than the table's rows."""

    cohort: list[float]
    cases: list[float]
    members: list[float]
    member_cases: list[float]
    certain: list[float] | None = None  # measured whatever the draw; the cases, if None
    member_certain: list[float] | None = None

    @classmethod
    def of(cls, counts: StratumCounts, certain: StratumCounts) -> "Sizes":
        return cls(
            **{name: numbers.tolist() for name, numbers in vars(counts).items()},
            certain=certain.cases.tolist(),
            member_certain=certain.member_cases.tolist(),
        )

    def counts(self, of_certain: bool = False) -> StratumCounts:
        cases = (of_certain and self.certain) or self.cases
        member_cases = (of_certain and self.member_certain) or self.member_cases
        return StratumCounts(*map(np.array, (self.cohort, cases, self.members, member_cases)))

    def reached_by(self, stratum: Category) -> "Sizes":
        """A group is a domain of the strata that it reaches into."""
        reached = stratum.counts() > 0
        return Sizes(**{name: (np.array(numbers) * reached).tolist() for name, numbers in self})


class Models(Record):
    model: Model | None  # None only beside a problem
    predictors: dict[str, Model]  # by imputed covariate
    causes: dict[str, Model] = Field(default_factory=dict)  # with a formula of their own
    against: Model | None = None
    losses: Model | None = None
    groupings: dict[str, Factor] = Field(default_factory=dict)  # modifiers and the like

    @property
    def coded_factors(self) -> list[Factor]:
        """Those written C(x), whose levels are the data's own values."""
        models = filter(None, [self.model, self.against, *self.causes.values()])
        factors = [
            *(f for model in models for f in model.factors.values()),
            *self.groupings.values(),
        ]
        return [
            f for f in factors if f.expression.functions == ["C"] and len(f.expression.columns) == 1
        ]


class CohortAbout(Models):
    sizes: Sizes | None
    aliases: dict[str, dict[str, str]]  # by column
    baseline_strata: list[str]
    baseline_aliases: dict[str, str] = Field(default_factory=dict)
    grouped: bool
    scheme: Scheme = "subcohort"
    sample_only: bool = False
    cohort_fits: list[str] = Field(default_factory=list)  # competing causes
    episodes: bool = False  # a person's covariates may change
    status: str = "status"  # the names of two columns, for advice
    subcohort: str | None = None


class Cohort:
    """One analysis's people or, with `by`, one group's; with `imputations`, in one copy.

    The `sample` is phase two, and anyone else whose event or covariates an estimate reads.
    """

    def __init__(self, table: Table) -> None:
        self._table, self._names, self.about = table.bare(), table.names, table.about(CohortAbout)
        self._columns: dict[str, Any] = {}
        self.episodes = Episodes.ending(self.get("last"))
        self.case: Bools = self.of_people("case")
        self.member: Bools = self.of_people("subcohort")
        self.certain: Bools = self.of_people("certain" if "certain" in self._names else "case")
        self.size = len(self.case)
        self.causes = [name[6:] for name in self._names if name.startswith("event:")]
        read = self.member | self.certain | self.case | bool(self.about.cohort_fits)
        for name in self.causes:
            read |= self.of_people(f"event:{name}")
        self.sample: Ints = np.flatnonzero(read)
        self.sample_episodes, self.sample_rows = self.episodes.take(self.sample)
        self.measured: Bools = self.sampled(self.member) | self.sampled(self.certain)
        self.complete: Bools = self.sampled(self.of_people("complete"))
        self.domain: Bools | None = self.sampled(self.of_people("domain"))

    @classmethod
    def of(cls, tables: Tables) -> "Cohort":
        return tables["cohort"].derived("cohort", lambda: cls(tables["cohort"]))

    def get(self, name: str) -> Any:
        """A column as an array or as a Category; None if there is no such column."""
        if name not in self._columns:
            self._columns[name] = self._convert(name) if name in self._names else None
        return self._columns[name]

    def _convert(self, name: str) -> Any:
        values = self._table.column(name)
        if not isinstance(values, pd.Categorical):
            return values
        return Category(values.codes, values.categories.tolist(), self.about.aliases.get(name, {}))

    def of_people(self, name: str) -> Any:
        values = self.get(name)
        return None if values is None else self.episodes.last(values)

    def sampled(self, values: Any) -> Any:
        """From a value for each person, those of the sample."""
        return values if values is None or len(self.sample) == self.size else values[self.sample]

    def at_sample_rows(self, values: Any) -> Any:
        """From a value for each row, those of the sample."""
        return values if len(self.sample) == self.size else values[self.sample_rows]

    def widened(self, values: Any, fill: float) -> Any:
        """From a value for each person of phase two, one for each of the sample."""
        if len(values) == len(self.sample):
            return values
        wide = np.full(len(self.sample), fill, dtype=values.dtype)
        wide[self.measured] = values
        return wide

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

    @property
    def models(self) -> list[Model]:
        """The outcome's, and then each competing cause's."""
        return [self.model, *(self.about.causes.get(name, self.model) for name in self.causes)]

    @cached_property
    def sample_variables(self) -> dict[str, Variable]:
        names = (name for name in self._names if name.startswith("x:"))
        return {name[2:]: self.at_sample_rows(self._convert(name)) for name in names}

    def matrix(self, model: Model) -> Floats:
        """Over the sample's rows. Those outside phase three mean nothing."""
        return model.matrix(self.sample_variables, len(self.sample_rows))

    @cached_property
    def covariates(self) -> Floats:
        return self.matrix(self.model)

    @property
    def analysed(self) -> Bools:
        """The sample's people who are in phase three, and in the domain."""
        return self.complete if self.domain is None else self.complete & self.domain

    @property
    def analysed_rows(self) -> Bools:
        return self.sample_episodes.spread(self.analysed)

    def grouping(self, name: str) -> Category:
        """Over the sample's rows. A group of `by` has its own levels alone."""
        groups = self.about.groupings[name].value(self.sample_variables)
        assert isinstance(groups, Category)
        return compact(groups)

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
        return FollowUp(self.get("exit"), self.get("case"), self.get("entry"), stratum, strata)

    @cached_property
    def sample_follow_up(self) -> FollowUp:
        whole = len(self.sample) == self.size
        return self.follow_up if whole else self.follow_up.take(self.sample_rows)

    @cached_property
    def row_shares(self) -> Floats | float:
        """Each of the sample's rows' share of its person's follow-up."""
        if self.episodes.person is None:
            return 1.0
        return self.sample_episodes.shares(self.sample_follow_up.time_at_risk(-np.inf, np.inf))

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Of the sample."""
        return RiskSets.of(self.sample_follow_up)

    @property
    def everyone(self) -> RiskSets:
        """Of the whole cohort. A scan's markers share them."""
        return self.derived("risk sets", lambda: RiskSets.of(self.follow_up))

    def derived(self, key: str, compute: Callable[[], T]) -> T:
        return self._table.derived(key, compute)

    def counts(self, of_certain: bool = False) -> StratumCounts:
        """By sampling stratum. If `of_certain`, all who are measured for certain count as cases."""
        if self.about.sizes is not None:
            return self.about.sizes.counts(of_certain)
        stratum, sure = self.of_people("stratum"), self.certain if of_certain else self.case
        codes, strata = stratum.codes, len(stratum.levels)
        key = f"counts {of_certain and 'certain' in self._names}"
        return self.derived(key, lambda: StratumCounts.of(codes, strata, sure, self.member))

    def weighs_events(self, cases: Bools) -> bool:
        """Whether the cohort has events of this kind, over its people, that the table lacks."""
        unseen = self.about.sample_only and not self.certain[cases].all()
        if unseen and self.about.scheme == "cells" and cases is self.case:
            assert self.about.sizes is not None
            counts = self.about.sizes.counts()
            unseen = bool((counts.cohort > counts.members)[counts.cases > 0].any())
        return unseen or self.domain is not None

    def sample_with(
        self, design: Design, method: Method, calibration: Calibration | None = None
    ) -> Sample:
        return Sample(
            *(self.risk_sets, self.covariates, design, calibration, method.efron),
            *(method.estimator, self.sample_episodes, self.domain, self.weighs_events(self.case)),
            seed=method.seed,
            id_order=self.id_order if method.estimator == "borgan_iii" else None,
            period=self.sample_periods,
        )

    @cached_property
    def sample_periods(self) -> Ints | None:
        """Each of the sample's rows' period, with `periods`."""
        periods = self.sample_variables.get(PERIOD)
        return periods.codes.astype(np.intp) if isinstance(periods, Category) else None

    @cached_property
    def id_order(self) -> Ints:
        """The sample's people in the order of their identifiers, with 9 before 10."""
        ids = np.asarray(self.sampled(self.of_people("id")), dtype=str)
        return np.lexsort((ids, np.strings.str_len(ids)))

    def lacking(self, columns: Iterable[str]) -> Bools:
        """The sample's people who lack one of these columns, on any of their rows."""
        rows = np.zeros(len(self.sample_rows), dtype=bool)
        for name in columns:
            rows |= is_missing(self.sample_variables[name])
        return self.sample_episodes.any(rows)

    def without(self, lost: Bools) -> "Cohort":
        """The same cohort, with these people of the sample taken out of phase three."""
        other = copy.copy(self)
        other.complete = self.complete & ~lost
        return other

    def with_exposure(self, exposure: Variable) -> "Cohort":
        """The same people and risk sets with a scan's marker, given for all rows or the sample's.

        Its `model` is still the adjusters'.
        """
        everyone = len(exposure) == len(self.follow_up.exit)
        in_sample = self.at_sample_rows(exposure) if everyone else exposure
        shared = self.risk_sets, self.variables, self.sample_variables, self.row_shares
        other = copy.copy(self)
        vars(other).pop("covariates", None)
        other.variables = shared[1] | ({EXPOSURE: exposure} if everyone else {})
        other.sample_variables = shared[2] | {EXPOSURE: in_sample}
        other.complete = self.complete & ~self.sample_episodes.any(is_missing(in_sample))
        return other
