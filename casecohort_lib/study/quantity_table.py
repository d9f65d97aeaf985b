"""Every quantity and test that an analysis can give, each declared once.

The tables, the console, the report, bundles and pools all follow from these entries.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from casecohort_lib.formula.coefficients import Coefficient
from casecohort_lib.stats.estimands import LINEAR, LOG, LOG_RISK, Scale
from casecohort_lib.stats.estimands.scales import ATANH, LOG_COMPLEMENT, LOGIT
from casecohort_lib.study.terms import Given, InSubgroup, OfCause

Section: TypeAlias = Literal[
    "ratios", "baseline", "risks", "comparisons", "observed", "performance", "other"
]
"""Where the report shows it. 'other' is a plain table, and the baseline is in the files alone."""

Format: TypeAlias = Literal["log_ratio", "percent", "significant", "three_decimals", "rate"]
"""How its numbers are printed. A log ratio is shown as the ratio."""

Withheld: TypeAlias = Literal["few_people", "few_events", "few_events_of_any_cause", "always"]
"""When it stays at its site: if its term rests on few people, or its interval on few events."""


@dataclass(frozen=True)
class Quantity:
    """One value of the column `quantity`."""

    name: str
    words: str  # for readers, in a sentence
    scale: Scale = LINEAR  # on which its limits are taken, and imputed copies combined
    format: Format = "significant"
    section: Section = "other"
    tested: bool = False  # it has a p-value, against 0 on its scale
    pooled: bool = False  # over groups and sites, which needs the linear scale
    withheld: Withheld = "few_events"
    twin: str | None = None  # for a log ratio, the name under which it is repeated as a ratio
    term: type = object  # the record that each of its terms is, if the report relies on that

    def __post_init__(self) -> None:
        assert self.scale == LINEAR or not self.pooled, "estimates are pooled as they are given"


def _log_ratio(name: str, twin: str, words: str, term: type) -> Quantity:
    return Quantity(
        name,
        words,
        format="log_ratio",
        section="ratios",
        tested=True,
        pooled=True,
        withheld="few_people",
        twin=twin,
        term=term,
    )


def _comparison(name: str, scale: Scale, format: Format, tested: bool) -> Quantity:
    words = name.replace("_", " ")
    return Quantity(
        name, words, scale, format, "comparisons", tested, withheld="few_events_of_any_cause"
    )


QUANTITIES: dict[str, Quantity] = {
    each.name: each
    for each in (
        _log_ratio("log_hr", "hazard_ratio", "hazard ratio", Coefficient),
        _log_ratio("log_contrast", "contrast", "contrast", Given),
        _log_ratio(
            "subgroup_log_hr", "subgroup_hazard_ratio", "hazard ratio in a subgroup", InSubgroup
        ),
        _log_ratio("trend_log_hr", "trend_hazard_ratio", "trend", Coefficient),
        _log_ratio(
            "competing_log_hr", "competing_hazard_ratio", "cause-specific hazard ratio", OfCause
        ),
        Quantity("cumulative_hazard", "cumulative hazard", LOG, section="baseline"),
        Quantity("pure_risk", "pure risk", LOG_RISK, "percent", "risks"),
        Quantity(
            "absolute_risk",
            "absolute risk",
            LOG_RISK,
            "percent",
            "risks",
            withheld="few_events_of_any_cause",
        ),
        _comparison("risk_difference", ATANH, "percent", tested=True),
        _comparison("risk_ratio", LOG, "significant", tested=True),
        _comparison("attributable_fraction", LOG_COMPLEMENT, "percent", tested=False),
        # The variance of an observed risk or rate would give its exact number of cases.
        Quantity(
            "observed_risk", "observed risk", LOG_RISK, "percent", "observed", withheld="always"
        ),
        Quantity("c_index", "C-index", LOGIT, "three_decimals", "performance"),
        Quantity("c_index_gain", "gain in C-index", ATANH, "three_decimals", "performance"),
        Quantity("incidence_rate", "rate", LOG, "rate", "observed", withheld="always"),
    )
}
"""By name, in the order in which readers meet them."""


def quantity_of(name: str) -> Quantity:
    """The entry for a value of the column `quantity`. A ratio's is that of its logarithm."""
    if name in QUANTITIES:
        return QUANTITIES[name]
    return {each.twin: each for each in QUANTITIES.values()}[name]


@dataclass(frozen=True)
class TestKind:
    """One value of the column `test`."""

    __test__ = False  # pytest would take it for a class of tests

    name: str
    hypothesis: str  # what it supposes
    methods: str = ""  # its sentence in Methods, unless the sentence on its key has it
    beneath: str = ""  # its row under a term in the table of ratios, if it has one


TESTS: dict[str, TestKind] = {
    each.name: each
    for each in (
        TestKind(
            "overall",
            "no effect of the whole term",
            "A term with several coefficients was tested as a whole, together with any "
            "interactions that contain it, by a Wald test.",
        ),
        TestKind(
            "nonlinear",
            "a straight line",
            "Non-linearity was tested by a Wald test of the spline against a straight line.",
            beneath="p for non-linearity",
        ),
        TestKind(
            "trend",
            "no trend over the groups",
            "Trend over groups was tested in a further fit with each group's median in place of "
            "the groups.",
            beneath="p for trend",
        ),
        TestKind(
            "interaction",
            "no interaction",
            "Interaction was tested by a Wald test of equal effects in all levels of the modifier.",
        ),
        TestKind("periods", "the same in all periods"),
        TestKind(
            "outcomes",
            "the same for all causes",
            "Whether a coefficient differs between the causes was tested by a Wald test that "
            "allows for the correlation of their estimates.",
        ),
    )
}
