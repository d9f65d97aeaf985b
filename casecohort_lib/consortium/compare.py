"""Refuses bundles whose estimates must not be pooled, naming the sites and the difference."""

import json
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import Bundle, SharedAnalysis, Unit
from casecohort_lib.consortium.meaning import (
    block_keys,
    factor_key,
    formula_of,
    marker_formula,
    modifiers,
    site_bound,
    spelling,
    spelling_without_c,
)
from casecohort_lib.consortium.shared_model import Models
from casecohort_lib.data.label_matching import flag
from casecohort_lib.errors import Findings, listed, quoted
from casecohort_lib.formula.syntax import Expression
from casecohort_lib.formula.terms import parse_formula, timed_terms
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.intake.times import origin_column

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")
_SAME_CONFIG = "Have every site run the same config, and export again."


@dataclass(frozen=True)
class SiteAnalysis:
    """One analysis as one site ran it. `name` is the site's."""

    name: str
    shared: SharedAnalysis

    @cached_property
    def models(self) -> Models:
        return Models.of(self.shared)

    @property
    def settings(self) -> Settings:
        return self.models.settings

    @property
    def units(self) -> dict[str, Unit]:
        """By their names in the pool: the site's alone, or `site/group` if it has several."""
        units = self.shared.units
        if len(units) == 1:
            return {self.name: units[0]}
        return {f"{self.name}/{unit.group}": unit for unit in units}


def grouped(pairs: Iterable[tuple[K, V]]) -> dict[K, list[V]]:
    """From pairs of a value and an owner: each value, with those who have it."""
    found: dict[K, list[V]] = {}
    for value, owner in pairs:
        found.setdefault(value, []).append(owner)
    return found


def who_has_what(found: Mapping[str, list[str]]) -> str:
    """Values with their sites, as in "breslow at 'east'; efron at 'north'"."""
    return "; ".join(f"{value} at {quoted(sites, 30)}" for value, sites in found.items())


def check_distinct(bundles: Mapping[str, Bundle], findings: Findings) -> None:
    """Note a problem if a site, or the same people, came twice. `bundles` are by file."""
    for files in grouped((b.site.casefold(), file) for file, b in bundles.items()).values():
        if len(files) > 1:
            findings.problem(
                f"The site {bundles[files[0]].site!r} is given twice, in {listed(files)}. Keep one."
            )
    findings.raise_problems()
    marks = [(bundle.results_digest, bundle.site) for bundle in bundles.values()]
    marks += [(mark, bundle.site) for bundle in bundles.values() for mark in _marks_of_data(bundle)]
    for sites in grouped(dict.fromkeys(marks)).values():
        if len(sites) > 1:
            findings.problem(
                f"The sites {quoted(sites)} have the same data or the same estimates, so their "
                "people would count twice. Keep one of the bundles."
            )


def _marks_of_data(bundle: Bundle) -> Iterator[str]:
    """The data's digests, and each unit's numbers: a file saved again has another digest."""
    for shared in bundle.analyses.values():
        yield shared.data_digest
        for unit in shared.units:
            pairs = [(row.estimate, row.variance) for row in unit.rows("log_hr")]
            pairs += [(row.estimate, row.variance) for row in unit.markers if not row.failure]
            if pairs:
                yield str(
                    sorted(f"{value:.9e} {float(spread or 0):.9e}" for value, spread in pairs)
                )


def _time_scale(site: SiteAnalysis, sites: Sequence[SiteAnalysis]) -> str:
    """With `episodes`, `entry` says where rows start, which the other sites have no need of."""
    outcome = site.settings.outcome
    entry = outcome.entry
    if site.settings.selection.episodes:
        without_episodes = (each for each in sites if not each.settings.selection.episodes)
        entry = next(without_episodes, site).settings.outcome.entry
    scale = f"time {outcome.time!r}, " + (f"entry {entry!r}" if entry else "no entry")
    if outcome.origin is None:
        return scale
    column = origin_column(outcome)  # sites rightly open on different days
    return f"{scale}, origin {'a fixed date' if column is None else repr(column)}"


def _event(status: str, event: list[str] | None) -> str:
    values = {"1" if flag(value) == 1 else value.casefold() for value in event or ["1"]}
    return f"{status!r} = {quoted(sorted(values), len(values))}"


def _periods(settings: Settings) -> str:
    if (periods := settings.terms.periods) is None:
        return "none"
    formula = parse_formula(settings.terms.formula, "formula")
    keys = {name: spelling_without_c(each) for name, each in formula.factors.items()}
    timed = timed_terms(formula, periods.terms)
    terms = (":".join(sorted(keys[f] for f in t)) for t in formula.terms if ":".join(t) in timed)
    return f"{quoted(sorted(terms), 30)} cut at {periods.cuts}"


def _scan(settings: Settings) -> str:
    """Markers' terms are matched by name, so here the spelling counts."""
    if not settings.scan:
        return "none"
    terms = " + ".join(sorted(map(":".join, marker_formula(settings).terms)))
    return f"{terms!r} {'with' if settings.per_sd else 'without'} 'per_sd'"


def _value(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _definitions(site: SiteAnalysis) -> dict[str, str]:
    """What each contrast, cause and modifier means. A site may lack one, but not differ in it."""
    settings, found = site.settings, {}
    for name, pair in settings.contrasts.items():
        sides = ({key: _value(side[key]) for key in sorted(side)} for side in pair)
        found[f"'contrasts.{name}'"] = " against ".join(map(str, sides))
    for name, cause in settings.further.competing.items():
        event = _event(cause.status or settings.outcome.status, cause.event)
        formula = " + ".join(block_keys(site.models.causes[name]))
        found[f"'competing.{name}'"] = f"{event} on {formula!r}"
    if subgroups := settings.further.subgroups:
        factor = site.models.outcome.factors.get(
            formula_of(settings).factor_for(subgroups.term) or ""
        )
        found["'subgroups.term'"] = repr(factor_key(factor) if factor else subgroups.term)
    for name, modifier in modifiers(settings).items():
        found[f"the name in 'subgroups.by' for {spelling(modifier)!r}"] = repr(name)
    if site.shared.results_format > 1:  # earlier results could state none
        found["'reference'"] = str(dict(sorted(settings.reference.items())) or "none")
    return found


def _subset(settings: Settings) -> str:
    subset = settings.selection.subset
    condition = parse_condition(subset, "subset") if subset else None
    return "none" if condition is None else repr(spelling(condition))


_MUST_AGREE: dict[str, Callable[[SiteAnalysis], str]] = {
    "the event": lambda site: _event(site.settings.outcome.status, site.settings.outcome.event),
    "'follow_up'": lambda site: json.dumps(site.settings.outcome.follow_up or [0.0, None]),
    "'periods'": lambda site: _periods(site.settings),
    "'scan'": lambda site: _scan(site.settings),
    "'formula' (C marks a category)": lambda site: repr(
        " + ".join(block_keys(site.models.outcome))
    ),
    "'ties'": lambda site: "efron" if site.settings.method.efron else "breslow",
    "'estimator'": lambda site: site.settings.method.estimator,
    "'subset'": lambda site: _subset(site.settings),
    "'baseline_strata'": lambda site: str(sorted(site.settings.terms.baseline_strata) or "none"),
    "'confidence'": lambda site: repr(site.settings.confidence),
    "'pooling.hartung_knapp'": lambda site: str(site.settings.hartung_knapp).lower(),
}


def differences(sites: Sequence[SiteAnalysis]) -> list[str]:
    """A line for each reason why the sites' analyses cannot be pooled; none if they can."""
    meanings = {
        site.name: {
            "the time scale": _time_scale(site, sites),
            **{what: describe(site) for what, describe in _MUST_AGREE.items()},
            **_definitions(site),
        }
        for site in sites
    }
    lines = []
    for what in dict.fromkeys(what for own in meanings.values() for what in own):
        found = grouped((own[what], site) for site, own in meanings.items() if what in own)
        if len(found) > 1:
            lines.append(f"{what} differs: {who_has_what(found)}. {_SAME_CONFIG}")
    if len(sites) > 1:
        bound = grouped((why, site.name) for site in sites for why in site_bound(site.settings))
        lines += [f"at {quoted(names, 30)}, {why}" for why, names in bound.items()]
    return lines + _level_differences(sites)


def _level_differences(sites: Sequence[SiteAnalysis]) -> list[str]:
    levels: dict[str, dict[str, list[str]]] = {}  # by factor and site
    expressions: dict[str, Expression] = {}
    for site in sites:
        for model in reversed(site.models.every):
            for factor in model.own_factors.values():
                if factor.levels:
                    levels.setdefault(factor_key(factor), {})[site.name] = factor.levels
                    expressions[factor_key(factor)] = factor.expression
    declared = [each for site in sites for each in site.settings.terms.categorical.values() if each]
    lines = []
    for key, by_site in levels.items():
        name = spelling_without_c(expressions[key])
        is_cut = expressions[key].function == "cut"
        references = grouped((repr(own[0]), site) for site, own in by_site.items())
        # A site may lack a level. But if nobody knows them all, they are likely coded differently.
        every = {level for own in by_site.values() for level in own}
        all_known = any(every <= set(own) for own in (*by_site.values(), *declared))
        if len(references) > 1 and is_cut:
            lines.append(
                f"the lowest group of {name!r} differs: {who_has_what(references)}. Choose cut "
                "points that leave people in the lowest group at every site."
            )
        elif len(references) > 1:
            lines.append(
                f"the reference level of {name!r} differs: {who_has_what(references)}. List its "
                "levels under 'categorical', with one that every site has first."
            )
        elif not is_cut and not all_known:
            found = grouped((quoted(sorted(own), 12), site) for site, own in by_site.items())
            lines.append(
                f"the levels of {name!r} differ: {who_has_what(found)}. Code them alike, and list "
                "them all under 'categorical'."
            )
    return lines
