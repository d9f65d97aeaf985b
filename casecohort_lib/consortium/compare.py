"""Refuses bundles whose estimates must not be pooled, naming the sites and the difference."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import Bundle, SharedAnalysis, Unit
from casecohort_lib.consortium.meaning import block_keys, factor_key, site_bound, spelling
from casecohort_lib.data.label_matching import flag
from casecohort_lib.errors import Findings, listed, quoted
from casecohort_lib.formula.model import Model
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.intake.times import origin_column

K = TypeVar("K", bound=Hashable)
_SAME_CONFIG = "Have every site run the same config, and export again."


@dataclass(frozen=True)
class Part:
    """One site's part in one analysis."""

    site: str
    shared: SharedAnalysis

    @cached_property
    def settings(self) -> Settings:
        return resolve("", self.shared.settings, set(), None)

    @cached_property
    def model(self) -> Model:
        return self.shared.model()

    @property
    def units(self) -> dict[str, Unit]:
        units = self.shared.units
        return {f"{self.site}/{u.group}" if len(units) > 1 else self.site: u for u in units}


def grouped(pairs: Iterable[tuple[K, str]]) -> dict[K, list[str]]:
    """Each value, with those who have it."""
    found: dict[K, list[str]] = {}
    for value, owner in pairs:
        found.setdefault(value, []).append(owner)
    return found


def who_has_what(found: Mapping[str, list[str]]) -> str:
    return "; ".join(f"{value} at {quoted(sites, 30)}" for value, sites in found.items())


def check_distinct(bundles: Mapping[str, Bundle], findings: Findings) -> None:
    """`bundles` are by file."""
    for files in grouped((b.site.casefold(), file) for file, b in bundles.items()).values():
        if len(files) > 1:
            findings.problem(
                f"The site {bundles[files[0]].site!r} is given twice, in {listed(files)}. Keep one."
            )
    findings.raise_problems()
    marks = [(bundle.results_digest, bundle.site) for bundle in bundles.values()]
    for bundle in bundles.values():
        for shared in bundle.analyses.values():
            marks.append((shared.data_digest, bundle.site))
            # A file saved again has another digest, but gives the same numbers.
            for rows in filter(None, (unit.rows("log_hr") for unit in shared.units)):
                numbers = sorted(f"{r.estimate:.9e} {float(r.variance or 0):.9e}" for r in rows)
                marks.append((str(numbers), bundle.site))
    for sites in grouped(dict.fromkeys(marks)).values():
        if len(sites) > 1:
            findings.problem(
                f"The sites {quoted(sites)} have the same data or the same estimates, so their "
                "people would count twice. Keep one of the bundles."
            )


def _time_scale(settings: Settings) -> str:
    scale = f"time {settings.outcome.time!r}, " + (
        f"entry {settings.outcome.entry!r}" if settings.outcome.entry else "no entry"
    )
    if settings.outcome.origin is None:
        return scale
    column = origin_column(settings.outcome)  # sites rightly open on different days
    return f"{scale}, origin {'a fixed date' if column is None else repr(column)}"


def _event(settings: Settings) -> str:
    values = {
        "1" if flag(value) == 1 else value.casefold() for value in settings.outcome.event or ["1"]
    }
    return f"{settings.outcome.status!r} = {quoted(sorted(values), len(values))}"


def _subset(settings: Settings) -> str:
    condition = parse_condition(subset, "subset") if (subset := settings.selection.subset) else None
    return "none" if condition is None else repr(spelling(condition))


_MUST_AGREE: dict[str, Callable[[Part], str]] = {
    "the time scale": lambda part: _time_scale(part.settings),
    "the event": lambda part: _event(part.settings),
    "'formula' (C marks a category)": lambda part: repr(" + ".join(block_keys(part.model))),
    "'ties'": lambda part: "efron" if part.settings.method.efron else "breslow",
    "'estimator'": lambda part: part.settings.method.estimator,
    "'subset'": lambda part: _subset(part.settings),
    "'baseline_strata'": lambda part: str(sorted(part.settings.terms.baseline_strata) or "none"),
    "'confidence'": lambda part: repr(part.settings.confidence),
    "'pooling.hartung_knapp'": lambda part: str(part.settings.hartung_knapp).lower(),
}


def differences(parts: Sequence[Part]) -> list[str]:
    """Why these parts of one analysis cannot be pooled; empty if they can."""
    lines = []
    for what, describe in _MUST_AGREE.items():
        if len(found := grouped((describe(part), part.site) for part in parts)) > 1:
            lines.append(f"{what} differs: {who_has_what(found)}. {_SAME_CONFIG}")
    if len(parts) > 1:
        bound = grouped(
            (why, p.site) for p in parts for why in site_bound(p.model, p.settings.selection.subset)
        )
        lines += [f"at {quoted(sites, 30)}, {why}" for why, sites in bound.items()]
    return lines + _level_differences(parts)


def _level_differences(parts: Sequence[Part]) -> list[str]:
    levels: dict[str, dict[str, list[str]]] = {}
    for part in parts:
        for factor in part.model.factors.values():
            if factor.levels:
                levels.setdefault(factor_key(factor), {})[part.site] = factor.levels
    declared = [each for part in parts for each in part.settings.terms.categorical.values() if each]
    lines = []
    for key, at in levels.items():
        name = key.removeprefix("C(").removesuffix(")")
        every = {level for own in at.values() for level in own}
        if len(found := grouped((repr(own[0]), site) for site, own in at.items())) > 1:
            lines.append(
                f"the reference level of {name!r} differs: {who_has_what(found)}. List its levels "
                "under 'categorical', with one that every site has first."
            )
        # A site may lack a level. But if nobody knows them all, they are likely coded differently.
        elif not any(every <= set(own) for own in (*at.values(), *declared)):
            found = grouped((quoted(sorted(own), 12), site) for site, own in at.items())
            lines.append(
                f"the levels of {name!r} differ: {who_has_what(found)}. Code them alike, and list "
                "them all under 'categorical'."
            )
    return lines
