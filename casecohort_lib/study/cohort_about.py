"""What goes with the table `cohort`: the sizes beyond the file, and the learned formulas."""

import numpy as np
from pydantic import Field

from casecohort_lib.config.settings import Scheme
from casecohort_lib.data.values.variables import Category
from casecohort_lib.formula.model import Factor, Model
from casecohort_lib.stats.designs.stratified import StratumCounts
from casecohort_lib.study.tables import Record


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
        """`certain` counts, as cases, all who are measured whatever the draw."""
        return cls(
            **{name: numbers.tolist() for name, numbers in vars(counts).items()},
            certain=certain.cases.tolist(),
            member_certain=certain.member_cases.tolist(),
        )

    def counts(self, of_certain: bool = False) -> StratumCounts:
        """With `of_certain`, all who are measured whatever the draw count as cases."""
        cases, member_cases = self.cases, self.member_cases
        if of_certain and self.certain and self.member_certain:
            cases, member_cases = self.certain, self.member_certain
        return StratumCounts(*map(np.array, (self.cohort, cases, self.members, member_cases)))

    def reached_by(self, stratum: Category) -> "Sizes":
        """The sizes for a group of `by`: those of the strata that it has people in, and else 0."""
        reached = stratum.counts() > 0
        return Sizes(**{name: (np.array(numbers) * reached).tolist() for name, numbers in self})


class Models(Record):
    """Every formula of an analysis, with the levels, cuts and knots learned from the data."""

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
    """What goes with the table `cohort`."""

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
