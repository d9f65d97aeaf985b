"""What releases up to 0.2.0 got wrong, and which analyses and rows that can reach.

docs/reruns.md lists the same for users.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from casecohort_lib.config.settings import Settings
from casecohort_lib.formula.terms import Formula, is_call, parse_formula

_AFFECTED_RELEASES = ("0.1.0", "0.2.0")
_SUBGROUPS = ("subgroup_log_hr", "subgroup_hazard_ratio", "interaction")
_OBSERVED = ("observed_risk", "incidence_rate")
_TRENDS = ("trend_log_hr", "trend_hazard_ratio", "trend")


@dataclass(frozen=True)
class Correction:
    """`fault` ends the sentence 'The release that made these results ...'."""

    fault: str
    applies: Callable[[Settings], bool]
    tables: tuple[str, ...] = ()  # those that it can change; all, if empty
    kinds: tuple[str, ...] = ()  # the quantities and tests that it can change; all, if empty

    def reaches(self, table: str, kind: str) -> bool:
        """Whether it can change a row of this table, with this quantity or test."""
        return table in (self.tables or [table]) and kind in (self.kinds or [kind])


def _formula(settings: Settings) -> Formula:
    return parse_formula(settings.terms.formula, "formula")


def _calls(settings: Settings, function: str) -> bool:
    """Whether a formula or a grouping of the analysis uses the function."""
    texts = [settings.terms.formula]
    texts += [name for _, name in settings.further.groupings if is_call(name)]
    texts += [cause.formula for cause in settings.further.competing.values() if cause.formula]
    factors = (each for text in texts for each in parse_formula(text, "formula").factors.values())
    return any(function in factor.functions for factor in factors)


def _names_a_recoded_column(settings: Settings) -> bool:
    formula = _formula(settings)
    names = (name for _, name in settings.further.groupings if not formula.factor_named(name))
    return any(formula.factor_for(name) for name in names)


def _scan_learns(settings: Settings) -> bool:
    in_parts = bool(settings.selection.imputations or settings.selection.by)
    learns = any(factor.learns for factor in _formula(settings).factors.values())
    return bool(settings.scan) and in_parts and learns


CORRECTIONS = (
    Correction(
        "could fit 'subgroups' without each level's own effect, as when the modifier was one slope "
        "in the formula or the term had 'periods'",
        lambda settings: settings.further.subgroups is not None,
        kinds=_SUBGROUPS,
    ),
    Correction(
        "took a column's name under 'subgroups', 'incidence' or 'describe' for the formula's term "
        "made from it, and so could show one level under another's name",
        _names_a_recoded_column,
        kinds=(*_SUBGROUPS, *_OBSERVED),
    ),
    Correction(
        "tested a term without the interactions that contain it",
        lambda settings: any(len(term) > 1 for term in _formula(settings).terms),
        tables=("tests",),
    ),
    Correction(
        "cut 'quantiles' without the weights for lost specimens, or among a matched study's cases "
        "too",
        lambda settings: _calls(settings, "quantiles"),
    ),
    Correction(
        "took a trend's medians without the weights for lost specimens, or among a matched study's "
        "cases too",
        lambda settings: _calls(settings, "cut"),
        kinds=_TRENDS,
    ),
    Correction(
        "left whoever lacked a column of a competing cause's 'formula' out of every estimate",
        lambda settings: any(cause.formula for cause in settings.further.competing.values()),
    ),
    Correction(
        "gave a group no pure risk where a competing cause lacked an estimate",
        lambda settings: bool(
            settings.selection.by and settings.further.competing and settings.risk.intervals
        ),
        tables=("estimates",),
        kinds=("pure_risk",),
    ),
    Correction(
        "built a risk's auxiliaries from where a term with 'periods' is 0",
        lambda settings: bool(settings.terms.periods and settings.auxiliary_intervals),
    ),
    Correction(
        "imputed a number with two values by linear regression, unless they were 0 and 1",
        lambda settings: bool(settings.calibration.impute),
    ),
    Correction(
        "read the status and times from whichever of a person's rows was at hand, for 'missing', "
        "'calibration' or 'nested'",
        lambda settings: (
            settings.selection.episodes
            and bool(settings.losses.formula or settings.calibration or settings.sampling.nested)
        ),
    ),
    Correction(
        "judged by the first imputed copy whether a group is too fragile to pool",
        lambda settings: bool(settings.selection.imputations and settings.selection.by),
        tables=("pooled",),
    ),
    Correction("learned a scan's cuts and knots in each imputed copy or group apart", _scan_learns),
    Correction(
        "drew the swaps of 'borgan_iii' in the order of the rows, and not of the identifiers",
        lambda settings: settings.method.estimator == "borgan_iii",
    ),
)


def is_affected_release(versions: Mapping[str, str]) -> bool:
    """Whether these versions, from a manifest or a bundle, are of a release with these faults."""
    return versions.get("casecohort") in _AFFECTED_RELEASES


def corrections_for(settings: Settings, versions: Mapping[str, str]) -> list[Correction]:
    """Those that may have changed this analysis since the release with these versions."""
    if not is_affected_release(versions):
        return []
    return [each for each in CORRECTIONS if each.applies(settings)]


def faults(corrections: list[Correction]) -> str:
    """Their faults as the end of one sentence."""
    return "; and it ".join(each.fault for each in corrections)
