"""The columns of the table `cohort`, typed by whether they are of people or of rows.

A person has several rows with `episodes` or `periods`, and else one. Each column is read when it is
first asked for, since most stages need few of them.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from casecohort_lib.data.values.variables import Category, Variable, compact
from casecohort_lib.formula.model import PERIOD
from casecohort_lib.stats.arrays import Bools, Floats, Ints
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.stats.episodes import Episodes
from casecohort_lib.stats.risk_sets import FollowUp, RiskSets
from casecohort_lib.study.cohort_about import CohortAbout
from casecohort_lib.study.tables import Table


@dataclass(frozen=True)
class StoredColumns:
    """The table's columns at some of its rows, or at all if `rows` is None."""

    table: Table
    about: CohortAbout
    rows: Ints | None = None

    def has(self, name: str) -> bool:
        """Whether the table has this column."""
        return name in self._names

    @cached_property
    def _names(self) -> list[str]:
        return self.table.names

    def family(self, prefix: str) -> dict[str, str]:
        """The columns stored as `prefix:NAME`, each under its NAME."""
        parts = (name.partition(":") for name in self._names)
        return {own: f"{prefix}:{own}" for first, _, own in parts if first == prefix}

    def text(self, name: str) -> ExtensionArray:
        """A column of text."""
        values: ExtensionArray = self.table.column(name)
        return values if self.rows is None else values[self.rows]

    def flags(self, name: str) -> Bools:
        """A column of true and false."""
        values: Bools = self.table.column(name)
        return values if self.rows is None else values[self.rows]

    def numbers(self, name: str) -> Floats:
        """A column of numbers."""
        values = self.variable(name)
        assert not isinstance(values, Category)
        return values

    def category(self, name: str) -> Category:
        """A column of levels."""
        values = self.variable(name)
        assert isinstance(values, Category)
        return values

    def variable(self, name: str) -> Variable:
        """A column that may hold numbers or levels."""
        stored = self.table.column(name)
        values: Variable = stored
        if isinstance(stored, pd.Categorical):
            aliases = self.about.aliases.get(name, {})
            values = Category(stored.codes, stored.categories.tolist(), aliases)
        return values if self.rows is None else values[self.rows]

    def variables(self, prefix: str) -> dict[str, Variable]:
        """The user's columns that are stored under this prefix, by their own names."""
        return {own: self.variable(name) for own, name in self.family(prefix).items()}


@dataclass(frozen=True)
class CohortPeople:
    """Arrays with a value for each person: of the whole cohort, or of its sample."""

    _stored: StoredColumns

    def __len__(self) -> int:
        return len(self.case)

    @cached_property
    def ids(self) -> ExtensionArray:
        """The user's identifiers, or row numbers."""
        return self._stored.text("id")

    @cached_property
    def id_order(self) -> Ints:
        """Their positions in the order of their identifiers, with 9 before 10."""
        ids = np.asarray(self.ids, dtype=str)
        return np.lexsort((ids, np.strings.str_len(ids)))

    @cached_property
    def case(self) -> Bools:
        """Had the outcome within the analysed follow-up."""
        return self._stored.flags("case")

    @cached_property
    def events(self) -> dict[str, Bools]:
        """By competing cause, who ends follow-up with it."""
        names = self._stored.family("event")
        return {cause: self._stored.flags(name) for cause, name in names.items()}

    @cached_property
    def member(self) -> Bools:
        """Came up in the draw."""
        return self._stored.flags("subcohort")

    @cached_property
    def certain(self) -> Bools:
        """Measured whatever the draw."""
        return self._stored.flags("certain") if self._stored.has("certain") else self.case

    @cached_property
    def measured(self) -> Bools:
        """In phase two."""
        return self.member | self.certain

    @cached_property
    def complete(self) -> Bools:
        """In phase two, with every covariate of the main model."""
        return self._stored.flags("complete")

    @cached_property
    def domain(self) -> Bools | None:
        """Known to be in a subset that only the sample shows. None without such a subset."""
        return self._stored.flags("domain") if self._stored.has("domain") else None

    @cached_property
    def undecided(self) -> Bools:
        """Lacks the column that says whether they are in the domain."""
        if self._stored.has("undecided"):
            return self._stored.flags("undecided")
        return np.zeros(len(self), dtype=bool)

    @cached_property
    def stratum(self) -> Category:
        """The sampling stratum."""
        return self._stored.category("stratum")

    @cached_property
    def counts(self) -> StratumCounts:
        """These people, by sampling stratum."""
        return self._counted(self.case)

    @cached_property
    def counts_of_certain(self) -> StratumCounts:
        """The same, with all who are measured for certain counted as cases."""
        return self.counts if self.certain is self.case else self._counted(self.certain)

    def _counted(self, cases: Bools) -> StratumCounts:
        codes = self.stratum.codes.astype(np.intp, copy=False)
        return StratumCounts.of(codes, len(self.stratum.levels), cases, self.member)

    @property
    def has_missing_strata(self) -> bool:
        """Whether `missing.strata` is set."""
        return self._stored.has("missing_stratum")

    @cached_property
    def missing_stratum(self) -> Category:
        """That of `missing.strata`, or else case status. Missing outside phase two."""
        strata = Category(self.case.astype(np.int8), ["non-cases", "cases"])
        if self.has_missing_strata:
            strata = self._stored.category("missing_stratum")
        return compact(Category(np.where(self.measured, strata.codes, -1), strata.levels))

    @cached_property
    def given_weight(self) -> Floats | None:
        """Phase two's weight, if the user or a nested design gives it."""
        return self._stored.numbers("own_weight2") if self._stored.has("own_weight2") else None

    @cached_property
    def given_loss_weight(self) -> Floats | None:
        """That of `missing.weights`. The main model's lost have none."""
        return self._stored.numbers("own_weight3") if self._stored.has("own_weight3") else None

    @cached_property
    def population_weight(self) -> Floats:
        """How many of the cohort each stands for in cuts and in Table 1, before any loss."""
        return self._stored.numbers("population_weight")

    @cached_property
    def place_in_draws(self) -> Ints:
        """In a nested study, each one's position among the people of the table `draws`."""
        return self._stored.numbers("draw").astype(np.intp)


@dataclass(frozen=True)
class Timeline:
    """When some rows are at risk. All models of those rows share it, and so their risk sets."""

    _stored: StoredColumns
    episodes: Episodes
    baseline: Category | None  # each row's baseline stratum, with the levels of the whole cohort

    @cached_property
    def follow_up(self) -> FollowUp:
        """Each row's entry, exit, event and baseline stratum."""
        stored, baseline = self._stored, self.baseline
        return FollowUp(
            exit=stored.numbers("exit"),
            case=stored.flags("case"),
            entry=stored.numbers("entry") if stored.has("entry") else None,
            stratum=None if baseline is None else baseline.codes.astype(np.intp),
            strata=1 if baseline is None else len(baseline.levels),
        )

    @cached_property
    def risk_sets(self) -> RiskSets:
        """Who is at risk at each event, within the baseline strata."""
        return RiskSets.of(self.follow_up)

    @cached_property
    def shares(self) -> Floats | float:
        """Each row's share of its person's follow-up."""
        if self.episodes.person is None:
            return 1.0
        return self.episodes.shares(self.follow_up.time_at_risk(-np.inf, np.inf))

    @cached_property
    def events(self) -> dict[str, Bools]:
        """By competing cause, the rows that end in it."""
        names = self._stored.family("event")
        return {cause: self._stored.flags(name) for cause, name in names.items()}

    @cached_property
    def in_domain(self) -> Bools | bool:
        """True for all, if there is no domain."""
        return self._stored.flags("domain") if self._stored.has("domain") else True

    @cached_property
    def reach(self) -> tuple[Floats, Floats]:
        """The first entry and the last exit in each baseline stratum, within the domain."""
        return self.follow_up.reach(self.in_domain)

    @cached_property
    def period(self) -> Ints | None:
        """Each row's period, counted from 0, with `periods`."""
        name = f"x:{PERIOD}"
        return self._stored.category(name).codes.astype(np.intp) if self._stored.has(name) else None


@dataclass(frozen=True)
class StoredVariables:
    """The user's own columns over some rows, by what they are for."""

    _stored: StoredColumns

    @cached_property
    def covariates(self) -> dict[str, Variable]:
        """Those that any formula, grouping or description reads."""
        return self._stored.variables("x")

    @cached_property
    def described(self) -> dict[str, Variable]:
        """Those of Table 1 that people outside the sample have too, with everyone's values."""
        return self._stored.variables("described")

    @cached_property
    def predictions(self) -> dict[str, Variable]:
        """By covariate, the user's own predictions of it, for calibration."""
        return self._stored.variables("predicted")

    @cached_property
    def auxiliaries(self) -> dict[str, Variable]:
        """The columns of `calibration.auxiliaries`."""
        return self._stored.variables("auxiliary")


@dataclass(frozen=True)
class CohortRows:
    """Arrays with a value for each row: of the whole cohort, or of its sample."""

    timeline: Timeline
    stored: StoredVariables
    marker: dict[str, Variable] = field(default_factory=dict)  # a scan's, under its stand-in name

    def __len__(self) -> int:
        return len(self.follow_up.exit)

    @property
    def episodes(self) -> Episodes:
        """Which rows are whose."""
        return self.timeline.episodes

    @property
    def follow_up(self) -> FollowUp:
        """Each row's entry, exit, event and baseline stratum."""
        return self.timeline.follow_up

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """By column, all that formulas can read."""
        return self.stored.covariates | self.marker
