"""Which keys go together: one table, from which the refusals and the manual's list both come."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from casecohort_lib.config.keys import Analysis
from casecohort_lib.errors import Findings


def _has(analysis: Analysis, key: str) -> bool:
    """Whether 'a' or 'a.b' is set to other than its default, or 'a: x' is set to x."""
    path, _, wanted = key.partition(": ")
    value: object = analysis
    for name in path.split("."):
        value = getattr(value, name, None)
    if wanted:
        return getattr(value, "kind", value) == wanted
    default = Analysis.model_fields[path].default if path in Analysis.model_fields else None
    return value not in (None, [], default) and value is not False


@dataclass(frozen=True)
class When:
    """The condition under which a rule refuses a key: any of `keys` is set, or none is."""

    present: bool  # the key is refused with these others, or else without them
    keys: tuple[str, ...]

    def holds(self, analysis: Analysis) -> bool:
        return any(_has(analysis, key) for key in self.keys) == self.present

    @property
    def others(self) -> str:
        """Its keys in words, as in "'subcohort' or 'sampled'"."""
        *others, last = map(repr, self.keys)
        return f"{', '.join(others)} or {last}" if others else last

    @property
    def words(self) -> str:
        return f"{'with' if self.present else 'without'} {self.others}"


def _with(*keys: str) -> When:
    return When(present=True, keys=keys)


def _without(*keys: str) -> When:
    return When(present=False, keys=keys)


@dataclass(frozen=True)
class Rule:
    """Each of `keys` is refused `when` the condition holds, and `why` ends the message."""

    keys: tuple[str, ...]
    when: When
    why: str
    skipped: bool = False  # with a notice, if the analysis only inherits the key


_BORGAN_III = "estimator: borgan_iii"
_BORGAN = ("estimator: borgan_i", _BORGAN_III)
_OLDER = ("estimator: prentice", *_BORGAN)
_CONDITIONAL = "estimator: conditional"
_OWN_WEIGHTS = ("weights.column", "weights.probabilities")
_SIZES = ("cohort_size", "sampling_fraction")
_OF_RISKS = ("competing", "incidence", "performance")

RULES = (
    Rule(
        ("risk", "calibration", "missing", *_OF_RISKS),
        _with(*_OLDER, _CONDITIONAL),
        "it gives log hazard ratios only, or odds ratios, by its own weights",
        skipped=True,
    ),
    Rule(
        ("subcohort", "sampled", "nested", "time", "entry", "origin"),
        _with(_CONDITIONAL),
        "the matched 'sets' say who is compared with whom",
        skipped=True,
    ),
    Rule(
        ("baseline_strata", "follow_up", "episodes", "periods"),
        _with(_CONDITIONAL),
        "it has no follow-up, and a baseline for each set. Leave whole sets out with 'subset'",
    ),
    Rule(("sets",), _without(_CONDITIONAL), "weighted analyses break the matching", skipped=True),
    Rule((_CONDITIONAL,), _without("sets"), "name the column of matched sets"),
    Rule(("subcohort",), _with("sampled"), "'sampled' alone says who was measured", skipped=True),
    Rule(("nested",), _without("sampled"), "say with 'sampled' who was drawn as a control"),
    Rule(
        ("strata", "sampling: bernoulli", "weights: poststratified"),
        _with("nested"),
        "its chances follow from 'nested.match' and 'nested.within'",
        skipped=True,
    ),
    Rule(
        (*_SIZES, *_OWN_WEIGHTS),
        _with("nested"),
        "it needs a row for everyone in the cohort. With weights that you have worked out, leave "
        "'nested' out and set 'sampling: bernoulli'",
    ),
    Rule(
        ("strata", "sampling: bernoulli", "weights: poststratified"),
        _without("subcohort", "sampled"),
        "there is no 'subcohort', so everyone is analysed. Name the column of those who were "
        "drawn; for separate baseline hazards, use 'baseline_strata'",
        skipped=True,
    ),
    Rule(
        (*_SIZES, *_OWN_WEIGHTS),
        _without("subcohort", "sampled"),
        "name the column of those who were drawn",
    ),
    Rule(
        ("also_sampled",),
        _without("subcohort"),
        "it adds people to a subcohort",
        skipped=True,
    ),
    Rule(_OLDER, _without("subcohort"), "it is for a subcohort with all cases"),
    Rule(
        ("weights: poststratified", *_OWN_WEIGHTS, "also_sampled"),
        _with(*_OLDER),
        "it has weights of its own. Set the key to null",
    ),
    Rule(
        ("ties: efron",),
        _with(*_BORGAN),
        "its risk sets need not hold the tied cases. Use 'ties: breslow'",
    ),
    Rule(("seed",), _without(_BORGAN_III), "nothing else is drawn at random", skipped=True),
    Rule(("sampling_fraction",), _with("cohort_size"), "give one of the two"),
    Rule(
        ("missing.strata", "missing.formula"),
        _with("missing.weights.column"),
        "it serves to estimate weights, but 'missing.weights' gives known ones. Remove one of the "
        "two",
    ),
    Rule(("missing.strata",), _with("missing.formula"), "put the strata's columns in the formula"),
    Rule(("data.join", "episodes"), _without("id"), "name the column that identifies a person"),
    Rule(("episodes",), _without("entry"), "name the column at which each row starts"),
    Rule(
        ("risk.standardize",),
        _with("episodes"),
        "a person's covariates are unknown after their follow-up ends. Use 'risk.profiles'",
    ),
    Rule(
        ("contrasts", "subgroups", "reference", "describe", *_OF_RISKS),
        _with("scan"),
        "a scan gives each marker's hazard ratios alone",
        skipped=True,
    ),
    Rule(
        ("incidence", "performance"),
        _without("risk"),
        "give the intervals under 'risk.intervals'",
        skipped=True,
    ),
)


def reconcile(analysis: Analysis, own: Collection[str], findings: Findings) -> Analysis:
    """Apply every rule, and return the analysis without the inherited keys that it skips.

    `own` are the keys that the analysis sets itself. A refused key is noted as a problem, and a
    skipped one as a warning.
    """
    for rule in RULES:
        for key in rule.keys:
            if not (_has(analysis, key) and rule.when.holds(analysis)):
                continue
            top = key.partition(":")[0]
            when = rule.when
            if when.present:
                when = _with(*(other for other in when.keys if _has(analysis, other)))
            if rule.skipped and top not in own:
                findings.warn(f"'{top}' is skipped {when.words}: {rule.why.split('. ')[0]}.")
                analysis = analysis.model_copy(update={top: Analysis.model_fields[top].default})
            else:
                verb = "cannot be used with" if when.present else "needs"
                findings.problem(f"{key!r} {verb} {when.others}: {rule.why}.")
    return analysis


def as_markdown() -> str:
    """The table in docs/designs.md."""
    rows = []
    for rule in RULES:
        keys = ", ".join(map(repr, rule.keys))
        mark = " †" if rule.skipped else ""
        rows.append(f"| {keys}{mark} | {rule.when.words} | {rule.why} |")
    table = "\n".join(["| key | is refused | why, or what to do |", "|---|---|---|", *rows])
    return re.sub(r"(?<!\w)'([^']+)'", r"`\1`", table) + "\n"
