"""Warnings about entries of `labels` that name nothing, or that would mislead."""

import re
from collections.abc import Iterator, Sequence

from casecohort_lib.data.label_matching import match_label
from casecohort_lib.errors import quoted, suggestion
from casecohort_lib.formula.syntax import NAME
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.factors import column_of, squeezed
from casecohort_lib.report.wording import is_flag, levels_in_stratum

_MOST_HINTS = 20  # each searches every name, and a scan may have very many


def label_warnings(analyses: Sequence[AnalysisContent]) -> list[str]:
    """Labels that serve none of the analyses. The top of a config holds those of them all."""
    labelled = [each for each in analyses if each.settings.labels.root]
    given = {name: label for each in labelled for name, label in each.settings.labels.root.items()}
    known = {squeezed(name) for each in labelled for name in _names(each)}
    scaled = {squeezed(name) for each in labelled for name in each.terms.scaled}
    levels: dict[str, set[str]] = {}
    for analysis in labelled:
        for factor, own in _levels(analysis):
            for name in (factor, column_of(factor)):
                levels.setdefault(squeezed(name), set()).update(own)
    # Bundles hold less than their sites' configs, and each site has been told of its own.
    from_data = any("strata" in each.tables for each in labelled)
    found: list[str] = []
    for name, label in given.items():
        if squeezed(name) not in known:
            if from_data:
                hint = suggestion(name, sorted(known)) if len(found) < _MOST_HINTS else ""
                found.append(f"'labels' names {name!r}, which no analysis has.{hint}")
            continue
        if label.per and squeezed(name) not in scaled:
            found.append(
                f"'labels.{name}.per' is not used. It serves a term that is one number, named as "
                "the formula writes it; 'sd' needs the study's own data, and a scan 'scan.per_sd'."
            )
        if from_data and squeezed(name) in levels:
            used = {match_label(level, list(label.levels)) for level in levels[squeezed(name)]}
            if absent := [level for at, level in enumerate(label.levels) if at not in used]:
                found.append(
                    f"'labels.{name}.levels' names {quoted(absent)}, which no analysis has."
                )
    return found + list(dict.fromkeys(text for each in labelled for text in _false_flags(each)))


def _false_flags(analysis: AnalysisContent) -> Iterator[str]:
    """For numbers that are labelled as 0 or 1, but are not: those that `levels` does not count."""
    model = analysis.about.model
    if model is None or "levels" not in analysis.tables:
        return
    flags = {row["factor"] for row in analysis.rows("levels")}
    for name, factor in model.factors.items():
        if factor.suffixes == [""] and name not in flags and is_flag(analysis.words.given(name)):
            yield (
                f"'labels.{name}.levels' names 0 and 1, but {name!r} has other values, so its "
                "ratio is for one unit and may be named wrongly. Label the values that it has, "
                "and list it under 'categorical'."
            )


def _names(analysis: AnalysisContent) -> Iterator[str]:
    """Every word of the config that could be a name, and the terms and markers."""
    yield analysis.settings.name
    for key, value in analysis.settings.resolved.items():
        if key not in ("labels", "data"):
            yield from _words_in(value)
    yield from (row["exposure"] for row in analysis.rows("scan"))
    for model in filter(None, [analysis.about.model, *analysis.about.causes.values()]):
        for factor in model.factors:
            yield factor
            yield column_of(factor)


def _words_in(value: object) -> Iterator[str]:
    """Each text in a part of the config, keys too, and each name inside such a text."""
    if isinstance(value, str):
        yield value
        yield from (word.strip("`") for word in re.findall(NAME, value))
    elif isinstance(value, dict):
        yield from _words_in([*value, *value.values()])
    elif isinstance(value, list):
        for each in value:
            yield from _words_in(each)


def _levels(analysis: AnalysisContent) -> Iterator[tuple[str, Sequence[str]]]:
    """Factors whose every level is known here, with some of those levels.

    The hidden ones count too: they are compared with the labels, and never shown.
    """
    settings = analysis.settings
    hidden = analysis.about.private.levels
    yield from ((name, own) for name, own in settings.terms.categorical.items() if own)
    model = analysis.about.model
    for name, factor in model.factors.items() if model else ():
        if factor.levels:
            yield name, [*factor.levels, *hidden.get(name, ())]
        else:
            yield name, ["0", "1"] if is_flag(analysis.words.given(name)) else []
    for name, level in _levels_in_tables(analysis):
        yield name, [level, *hidden.get(column_of(name), ())]


def _levels_in_tables(analysis: AnalysisContent) -> Iterator[tuple[str, str]]:
    for row in analysis.rows("description", statistic=["share"]):
        yield row["column"], row["level"]
    for row in analysis.rows("incidence_curves"):
        yield row["factor"], row["level"]
    for row in analysis.rows("estimates", quantity=["subgroup_log_hr"]):
        yield row["term"].modifier, row["term"].level
    if "strata" not in analysis.tables:
        return
    strata = analysis.tables["strata"]
    hidden = analysis.about.private.strata
    columns = analysis.settings.sampling.strata
    for name in (*strata["stratum"], *hidden):
        yield from zip(columns, levels_in_stratum(name), strict=False)
        yield from ((column, name) for column in columns)
    if by := analysis.settings.selection.by:
        yield from ((by, name) for name in (*strata["group"], *hidden))
