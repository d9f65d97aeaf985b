"""The gate for person-time, rates, risks and ratios."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import isnan

import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.formula.coefficients import Coefficient, Part
from casecohort_lib.limits import FEWEST
from casecohort_lib.report.gate.ledger import Ledger, Piece, analysed_people, place_of
from casecohort_lib.report.gate.rows import (
    ALWAYS,
    Interval,
    Row,
    blanked,
    interval_of,
    rows_of,
    without,
)
from casecohort_lib.report.gate.sizes import Sizes, is_few
from casecohort_lib.report.gate.summaries import column_behind
from casecohort_lib.study.terms import Baseline, Compared, Given, InLevel, InSubgroup, OfCause, Term

_NUMBERS = (
    "estimate", "std_error", "conf_low", "conf_high", "p_value", "predicted", "variance",
    "variance_phase1", "variance_phase2", "variance_phase3", "variance_robust",
)  # fmt: skip


@dataclass(frozen=True)
class _Partition:
    """One factor's levels, whose person-time a table gives. A rate gives it too, by the cases."""

    table: str
    factor: str
    interval: Interval


def withhold_person_time(
    frames: Mapping[str, pd.DataFrame], sizes: Sizes, settings: Settings, ledger: Ledger
) -> dict[str, pd.DataFrame]:
    """The tables `levels`, `estimates` and `incidence_curves`, without the time of few people.

    If another factor's levels add up to everyone's time, a second level is withheld too.
    """
    levels = rows_of(frames.get("levels"))
    estimates = rows_of(frames.get("estimates"))
    people: dict[_Partition, dict[tuple[str, str], int]] = defaultdict(dict)
    for row in levels:
        size = sizes.levels(row["group"], row["factor"])[row["level"]]
        if is_few(size) or not isnan(row["person_time"]):
            people[_Partition("levels", row["factor"], ALWAYS)][row["group"], row["level"]] = size
    for row in estimates:
        if isinstance(term := row["term"], InLevel):
            for interval in (ALWAYS, interval_of(row)):
                size = sizes.in_grouping(row["group"], term.factor, term.level, interval)
                partition = _Partition("estimates", term.factor, interval)
                people[partition][row["group"], term.level] = size

    hidden: dict[_Partition, set[Hashable]] = defaultdict(set)
    # Factors without a small level come first, and so lose nothing.
    has_small = {each: any(map(is_few, own.values())) for each, own in people.items()}
    for each in sorted(people, key=lambda each: (each.interval != ALWAYS, has_small[each])):
        always = hidden[_Partition(each.table, each.factor, ALWAYS)]
        hidden[each] = _levels_to_withhold(each, people[each], always, sizes, settings, ledger)

    def is_hidden(row: Row, interval: Interval) -> bool:
        term = row["term"]
        return isinstance(term, InLevel) and (
            (row["group"], term.level) in hidden[_Partition("estimates", term.factor, interval)]
        )

    shown = {}
    if levels:
        marks = [
            (row["group"], row["level"]) in hidden[_Partition("levels", row["factor"], ALWAYS)]
            for row in levels
        ]
        shown["levels"] = blanked(frames["levels"], marks, ["person_time"])
    if estimates:
        marks = [is_hidden(row, interval_of(row)) for row in estimates]
        shown["estimates"] = blanked(frames["estimates"], marks, _NUMBERS)
    if points := rows_of(frames.get("incidence_curves")):
        thin = _beyond_the_many(points)
        marks = [is_hidden(row, ALWAYS) or at in thin for at, row in enumerate(points)]
        shown["incidence_curves"] = without(frames["incidence_curves"], marks)
    return shown


def _beyond_the_many(points: Sequence[Row]) -> set[int]:
    """The positions of each curve's last steps, at whose start few people are at risk, or none."""
    curves: dict[Hashable, list[int]] = defaultdict(list)
    for at, row in enumerate(points):
        curves[row["group"], row["term"]].append(at)
    thin: set[int] = set()
    for positions in curves.values():
        many = [at for at in positions if points[at]["subjects"] >= FEWEST]
        thin.update(at for at in positions if not many or at > many[-1] + 1)
    return thin


def _levels_to_withhold(
    partition: _Partition,
    people: Mapping[tuple[str, str], int],
    already: set[Hashable],
    sizes: Sizes,
    settings: Settings,
    ledger: Ledger,
) -> set[Hashable]:
    """Each as (group, level). `already` has those that are withheld for all of follow-up."""
    whose = analysed_people(settings)
    time = "person-time", settings.outcome.time, partition.interval
    in_groups: dict[str, int] = defaultdict(int)
    for (group, _), size in people.items():
        in_groups[group] += size
    # Someone whose level changes over follow-up is counted in several.
    twice = {
        group: max(size - sizes.in_analysis(group, partition.interval), 0)
        for group, size in in_groups.items()
    }
    wholes = [
        Piece(group, place_of(settings, group), size - twice[group])
        for group, size in in_groups.items()
    ]
    column = column_behind(partition.factor, settings)
    groups = ledger.enter(settings, (time, column), whose, wholes)
    for group in in_groups:
        own = [size for (each, _), size in people.items() if each == group]
        if not ledger.admits_levels(settings, time, whose, place_of(settings, group), own):
            groups.add(group)
    hidden = already | {key for key, size in people.items() if is_few(size) or key[0] in groups}
    pieces = []
    for key in sorted(people.keys() - hidden, key=lambda key: (-people[key], key)):
        repeated = min(twice[key[0]], people[key] - 1) if people[key] else 0
        twice[key[0]] -= repeated
        pieces.append(Piece(key, place_of(settings, key[0]), people[key] - repeated))
    return hidden | ledger.enter(settings, time, whose, pieces)


def withhold_estimates(
    frames: Mapping[str, pd.DataFrame], sizes: Sizes, settings: Settings
) -> dict[str, pd.DataFrame]:
    """The tables of estimates, without those that are of few people or compared with few."""
    judge = _Judge(sizes, settings)
    shown = {}
    for name, column, keeps_rows in (
        ("estimates", "term", True),
        ("risk_curves", "profile", False),
        ("residuals", "term", False),
        ("proportional_hazards", "term", False),
    ):
        if name in frames:
            frame = frames[name]
            marks = [judge.is_of_few(r["group"], r[column], interval_of(r)) for r in rows_of(frame)]
            shown[name] = blanked(frame, marks, _NUMBERS) if keeps_rows else without(frame, marks)
    if "risk_tenths" in frames:
        marks = [is_few(row["subjects"]) for row in rows_of(frames["risk_tenths"])]
        shown["risk_tenths"] = blanked(frames["risk_tenths"], marks, _NUMBERS)
    return shown


@dataclass(frozen=True)
class _Judge:
    """Tells from a term's record whether it is about a small group."""

    sizes: Sizes
    settings: Settings

    def is_of_few(self, group: str, term: Term, interval: Interval) -> bool:
        sizes = self.sizes
        if is_few(sizes.in_analysis(group, ALWAYS)) or is_few(sizes.in_analysis(group, interval)):
            return True
        match term:
            case Coefficient(parts):
                return any(self._is_small(group, part) for part in parts)
            case InSubgroup(effect, modifier, level):
                is_small = is_few(sizes.in_grouping(group, modifier, level))
                return is_small or self.is_of_few(group, effect, interval)
            case OfCause(_, effect):
                return self.is_of_few(group, effect, interval)
            case Baseline(stratum):  # the hazard of those at every factor's reference level
                references = (
                    next(iter(sizes.levels(group, factor).values()))
                    for factor in sizes.factors(group)
                )
                at_risk = sizes.in_stratum(group, stratum, interval)
                return is_few(at_risk) or any(map(is_few, references))
            case Given(name):
                return self._states_a_small_level(group, name)
            case Compared(first, second):
                return any(self._states_a_small_level(group, name) for name in (first, second))
        return False

    def _is_small(self, group: str, part: Part) -> bool:
        """Whether the part's level, or the one that it is compared with, has few people."""
        levels = self.sizes.levels(group, part.factor)
        if part.level is None:
            return list(levels) == ["0", "1"] and any(map(is_few, levels.values()))
        reference = next(iter(levels.values()), 0)
        return is_few(levels.get(part.level, 0)) or (part.reduced and is_few(reference))

    def _states_a_small_level(self, group: str, name: str) -> bool:
        """For a profile, a standardised risk or a contrast."""
        settings = self.settings
        stated: list[Mapping[str, str | None]] = [
            settings.risk.profiles.get(name, {}),
            settings.risk.standardize.get(name, {}),
            *settings.contrasts.get(name, ()),
        ]
        for values in stated:
            stratum = [values.get(column) for column in settings.terms.baseline_strata]
            if len(stratum) == 1 and is_few(self.sizes.in_stratum(group, str(stratum[0]), ALWAYS)):
                return True
            for factor in self.sizes.factors(group):
                level = values.get(column_behind(factor, settings))
                if level is not None and is_few(self.sizes.levels(group, factor).get(level, 0)):
                    return True
        return False
