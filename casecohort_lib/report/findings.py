"""What a reader must know before they use the results, beyond the stages' own warnings."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from casecohort_lib.data.label_matching import match_label
from casecohort_lib.errors import counted, listed, quoted, suggestion
from casecohort_lib.formula.syntax import NAME
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import MEASURES, log_ratios, measure_label, pooled_ratios
from casecohort_lib.report.wording import column_of, is_flag, squeezed

SIZE = 0.05
_FALSE_ALARMS = 0.01  # the share of sound analyses that may be told that they fail


def findings(analysis: AnalysisContent) -> tuple[str, ...]:
    return tuple(filter(None, [_not_proportional(analysis), _cautions(analysis)]))


def _not_proportional(analysis: AnalysisContent) -> str:
    tests = analysis.rows("proportional_hazards")
    if not any(row["p_value"] < _FALSE_ALARMS / len(tests) for row in tests):
        return ""
    failed = [row for row in tests if row["p_value"] < SIZE]
    owners = list(dict.fromkeys(analysis.terms[row["term"]].owner for row in failed))
    terms = listed(analysis.terms.said(owner) for owner in owners)
    if groups := dict.fromkeys(filter(None, (row["group"] for row in failed))):
        terms += f" in {listed(groups)}"
    listing = ", ".join(name if name.isidentifier() else f'"{name}"' for name in owners)
    advice = (
        f"add {quoted(owners)} to 'periods.terms'"
        if analysis.settings.terms.periods
        else f"set 'periods: {{cuts: [TIME], terms: [{listing}]}}'"
    )
    return (
        f"Hazards are not proportional for {terms} (p < {SIZE}). Such a hazard ratio is an average "
        f"over follow-up, and risks may be off. For one in each period of time, {advice}."
    )


def _cautions(analysis: AnalysisContent) -> str:
    if analysis.is_scan:
        marked = {row["exposure"] for row in analysis.rows("scan") if row["caution"]}
        fragile = f"Fragile estimates (†) for {counted(len(marked), 'marker')}"
        return f"{fragile}: one person carries much of the information." if marked else ""
    rows = [(row, row["label"]) for row in (*log_ratios(analysis), *pooled_ratios(analysis))]
    rows += [
        (row, f"the {MEASURES[row['quantity']]} of {measure_label(analysis, row)}")
        for row in analysis.rows("estimates", quantity=MEASURES)
        if row["caution"]
    ]
    found = dict.fromkeys(
        label + f" in {row['group']}" * bool(row["group"]) + f" ({row['caution']})"
        for row, label in rows
        if row["caution"]
    )
    return f"Do not rely on the estimates marked †: {listed(found, 3)}." if found else ""


def label_warnings(analyses: Sequence[AnalysisContent]) -> list[str]:
    """Labels that serve none of the analyses. The top of a config holds those of them all."""
    labelled = [each for each in analyses if each.settings.labels.root]
    given = {name: label for each in labelled for name, label in each.settings.labels.root.items()}
    known = {squeezed(name) for each in labelled for name in _names(each)}
    scaled, levels = set[str](), dict[str, dict[str, None]]()
    for analysis in labelled:
        log_ratios(analysis, ["trend_log_hr"])  # which notes the increments that trends take
        scaled |= set(map(squeezed, analysis.terms.scaled))
        for factor, own in _levels(analysis):
            for name in (factor, column_of(factor)):
                levels.setdefault(squeezed(name), {}).update(dict.fromkeys(own))
    # Bundles hold less than their sites' configs, and each site has been told of its own.
    whole = any("strata" in each.tables for each in labelled)
    found: list[str] = []
    for name, label in given.items():
        if squeezed(name) not in known and not whole:
            continue
        if squeezed(name) not in known:
            hint = suggestion(name, sorted(known)) if len(found) < 20 else ""
            found.append(f"'labels' names {name!r}, which no analysis has.{hint}")
            continue
        if label.per and squeezed(name) not in scaled:
            found.append(
                f"'labels.{name}.per' is not used. It serves a term that is one number, named as "
                "the formula writes it; 'sd' needs the study's own data, and a scan 'scan.per_sd'."
            )
        if whole and (have := levels.get(squeezed(name))) is not None:
            used = {match_label(level, list(label.levels)) for level in have}
            if absent := [level for at, level in enumerate(label.levels) if at not in used]:
                found.append(
                    f"'labels.{name}.levels' names {quoted(absent)}, which no analysis has."
                )
    return found + list(dict.fromkeys(text for each in labelled for text in _false_flags(each)))


def _false_flags(analysis: AnalysisContent) -> Iterator[str]:
    """A number has levels if it is 0 or 1 throughout."""
    model, flags = analysis.about.model, {row["factor"] for row in analysis.rows("levels")}
    for name, factor in model.factors.items() if model and "levels" in analysis.tables else ():
        if factor.suffixes == [""] and name not in flags and is_flag(analysis.words.given(name)):
            yield (
                f"'labels.{name}.levels' names 0 and 1, but {name!r} has other values, so its "
                "ratio is for one unit and may be named wrongly. Label the values that it has, "
                "and list it under 'categorical'."
            )


def _names(analysis: AnalysisContent) -> Iterator[str]:
    """Every word of the config that could be a name, and the terms and markers."""

    def within(value: Any) -> Iterator[str]:
        if isinstance(value, str):
            yield value
            yield from (word.strip("`") for word in re.findall(NAME, value))
        elif isinstance(value, dict | list):
            for each in [*value, *value.values()] if isinstance(value, dict) else value:
                yield from within(each)

    resolved, about = analysis.settings.resolved, analysis.about
    yield analysis.settings.name
    yield from within([value for key, value in resolved.items() if key not in ("labels", "data")])
    yield from (row["exposure"] for row in analysis.rows("scan"))
    for model in filter(None, [about.model, *about.causes.values()]):
        yield from (name for factor in model.factors for name in (factor, column_of(factor)))


def _levels(analysis: AnalysisContent) -> Iterator[tuple[str, Sequence[str]]]:
    """Of the factors whose every level is known here, the hidden ones too."""
    settings, about, tables = analysis.settings, analysis.about, analysis.tables
    yield from ((name, own) for name, own in settings.terms.categorical.items() if own)
    for name, factor in about.model.factors.items() if about.model else ():
        given = analysis.words.given(name)
        yield name, factor.levels or (["0", "1"] if is_flag(given) else [])
    found = [(r["column"], r["level"]) for r in analysis.rows("description", statistic=["share"])]
    found += [(row["factor"], row["level"]) for row in analysis.rows("incidence_curves")]
    for row in analysis.rows("estimates", quantity=["subgroup_log_hr"]):
        found.append(analysis.terms.subgroup(row["term"])[1:])
    if "strata" in tables:
        for name in (*tables["strata"]["stratum"], *about.private.strata):
            found += zip(settings.sampling.strata, name.split("/"), strict=False)
            found += [(column, name) for column in settings.sampling.strata]
        if by := settings.selection.by:
            found += [(by, name) for name in (*tables["strata"]["group"], *about.private.strata)]
    for factor_name, level in found:
        yield factor_name, [level, *about.private.levels.get(column_of(factor_name), ())]
