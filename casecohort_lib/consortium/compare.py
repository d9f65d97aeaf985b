"""Refuses bundles whose estimates must not be pooled, naming the sites and the difference."""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import (
    Bundle,
    Estimate,
    MarkerRow,
    SharedAnalysis,
    Unit,
    models_from,
    settings_from,
)
from casecohort_lib.consortium.meaning import (
    block_keys,
    factor_key,
    formula_of,
    marker_formula,
    modifiers,
    site_bound,
    spelling,
)
from casecohort_lib.data.label_matching import flag
from casecohort_lib.errors import Findings, listed, quoted
from casecohort_lib.formula.model import Model
from casecohort_lib.formula.terms import parse_formula, timed_terms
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
        return settings_from(self.shared.settings)

    @cached_property
    def models(self) -> dict[str, Model]:
        return models_from(self.settings, self.shared.factors, self.shared.causes)

    @property
    def model(self) -> Model:
        return self.models[""]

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
            for unit in shared.units:
                fitted = (row for row in unit.markers if not row.failure)
                rows: list[Estimate | MarkerRow] = [*unit.rows("log_hr"), *fitted]
                if rows:
                    numbers = sorted(f"{r.estimate:.9e} {float(r.variance or 0):.9e}" for r in rows)
                    marks.append((str(numbers), bundle.site))
    for sites in grouped(dict.fromkeys(marks)).values():
        if len(sites) > 1:
            findings.problem(
                f"The sites {quoted(sites)} have the same data or the same estimates, so their "
                "people would count twice. Keep one of the bundles."
            )


def _time_scale(part: Part, parts: Sequence[Part]) -> str:
    """With `episodes`, `entry` says where rows start, which the other sites have no need of."""
    outcome, plain = part.settings.outcome, [p for p in parts if not p.settings.selection.episodes]
    entry = (
        plain[0] if plain and part.settings.selection.episodes else part
    ).settings.outcome.entry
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
    keys = {
        name: spelling(each).removeprefix("C(").removesuffix(")" * (each.function == "C"))
        for name, each in formula.factors.items()
    }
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


def _definitions(part: Part) -> dict[str, str]:
    """Of what a site may lack. Those that have it must mean the same by it."""
    settings, found = part.settings, {}
    for name, pair in settings.contrasts.items():
        sides = ({key: _value(side[key]) for key in sorted(side)} for side in pair)
        found[f"'contrasts.{name}'"] = " against ".join(map(str, sides))
    for name, cause in settings.further.competing.items():
        event = _event(cause.status or settings.outcome.status, cause.event)
        found[f"'competing.{name}'"] = f"{event} on {' + '.join(block_keys(part.models[name]))!r}"
    if subgroups := settings.further.subgroups:
        factor = part.model.factors.get(formula_of(settings).factor_for(subgroups.term) or "")
        found["'subgroups.term'"] = repr(factor_key(factor) if factor else subgroups.term)
    for name, modifier in modifiers(settings).items():
        found[f"the name in 'subgroups.by' for {spelling(modifier)!r}"] = repr(name)
    if part.shared.results_format > 1:  # earlier results could state none
        found["'reference'"] = str(dict(sorted(settings.reference.items())) or "none")
    return found


def _subset(settings: Settings) -> str:
    condition = parse_condition(subset, "subset") if (subset := settings.selection.subset) else None
    return "none" if condition is None else repr(spelling(condition))


_MUST_AGREE: dict[str, Callable[[Part], str]] = {
    "the event": lambda part: _event(part.settings.outcome.status, part.settings.outcome.event),
    "'follow_up'": lambda part: json.dumps(part.settings.outcome.follow_up or [0.0, None]),
    "'periods'": lambda part: _periods(part.settings),
    "'scan'": lambda part: _scan(part.settings),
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
    meanings = {
        part.site: {
            "the time scale": _time_scale(part, parts),
            **{what: describe(part) for what, describe in _MUST_AGREE.items()},
            **_definitions(part),
        }
        for part in parts
    }
    lines = []
    for what in dict.fromkeys(what for own in meanings.values() for what in own):
        found = grouped((own[what], site) for site, own in meanings.items() if what in own)
        if len(found) > 1:
            lines.append(f"{what} differs: {who_has_what(found)}. {_SAME_CONFIG}")
    if len(parts) > 1:
        bound = grouped((why, part.site) for part in parts for why in site_bound(part.settings))
        lines += [f"at {quoted(sites, 30)}, {why}" for why, sites in bound.items()]
    return lines + _level_differences(parts)


def _level_differences(parts: Sequence[Part]) -> list[str]:
    levels: dict[str, dict[str, list[str]]] = {}
    for part in parts:
        for model in reversed(part.models.values()):
            for factor in model.own_factors.values():
                if factor.levels:
                    levels.setdefault(factor_key(factor), {})[part.site] = factor.levels
    declared = [each for part in parts for each in part.settings.terms.categorical.values() if each]
    cut = {
        factor_key(f)
        for p in parts
        for m in p.models.values()
        for f in m.factors.values()
        if f.expression.function == "cut"
    }
    lines = []
    for key, at in levels.items():
        name = key.removeprefix("C(").removesuffix(")")
        every = {level for own in at.values() for level in own}
        if len(found := grouped((repr(own[0]), site) for site, own in at.items())) > 1:
            lines.append(
                f"the reference level of {name!r} differs: {who_has_what(found)}. List its levels "
                "under 'categorical', with one that every site has first."
                if key not in cut
                else f"the lowest group of {name!r} differs: {who_has_what(found)}. Choose cut "
                "points that leave people in the lowest group at every site."
            )
        # A site may lack a level. But if nobody knows them all, they are likely coded differently.
        elif key not in cut and not any(every <= set(own) for own in (*at.values(), *declared)):
            found = grouped((quoted(sorted(own), 12), site) for site, own in at.items())
            lines.append(
                f"the levels of {name!r} differ: {who_has_what(found)}. Code them alike, and list "
                "them all under 'categorical'."
            )
    return lines
