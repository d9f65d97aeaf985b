"""Estimates pooled over the groups of `by`, or over sites."""

import math
from collections.abc import Sequence
from dataclasses import replace

from casecohort_lib.errors import counted, listed
from casecohort_lib.report import sizes
from casecohort_lib.report.captions import baseline_strata, in_caption
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.report.estimates import (
    Estimate,
    Pool,
    estimates_of,
    meanings,
    other_quantities,
    pools_of,
    ratio_quantities,
    without_bases,
)
from casecohort_lib.report.figures.forest import Entry, Line
from casecohort_lib.report.grids import Column, Key, abreast, alike, table_of
from casecohort_lib.report.parts import Cell, Cells, Items, Part
from casecohort_lib.report.phrases import capital, cut_short
from casecohort_lib.report.sections.plain import plain_pools
from casecohort_lib.report.sections.ratios import MOST_TERMS, abbreviations, forest, line_of
from casecohort_lib.report.wording import POOLS
from casecohort_lib.study.terms import InSubgroup, OfCause

_MOST_GROUPS = 40  # with its pools, a term then fills a page
_MOST_LINES = 400
_LONGEST_REASON = 2000


def pooled_results(analyses: Sequence[AnalysisContent]) -> list[Part]:
    """The pools, each group's own ratios, and who was left out. A scan has its own section."""
    parts: list[Part] = []
    for analysis in (each for each in analyses if each.is_pooled and not each.is_scan):
        groups = without_bases(estimates_of(analysis, ratio_quantities()))
        every = pools_of(analysis, ratio_quantities())
        if pools := [pool for pool in every if not pool.estimate.named.basis]:
            parts.append(_table(analysis, pools))
            parts += _heterogeneity(analysis, pools)
            parts += _forest(analysis, pools, groups)
        parts += _groups(analysis, groups)
        parts += plain_pools(analysis)
        parts += _left_out(analysis, every, pools_of(analysis, other_quantities()))
    return parts


def _unit(analysis: AnalysisContent) -> str:
    """What was pooled over, in a sentence: the sites, or the column under `by`."""
    if sizes.site_rows(analysis):
        return "site"
    return analysis.words.said(analysis.settings.selection.by or "group")


def _size(analysis: AnalysisContent, ratio: Estimate, of_groups: sizes.Sizes) -> sizes.Size:
    """The counts behind one group's ratio. They are over all periods, so suit no single one."""
    if ratio.named.period:
        return sizes.Size()
    match ratio.term:
        case InSubgroup(modifier=modifier, level=level):
            return sizes.of_subgroups(analysis, modifier, ratio.group)[level]
        case OfCause(cause=cause):
            return sizes.of_cause(analysis, cause, ratio.group)
    return of_groups[ratio.group]


def _events(analysis: AnalysisContent) -> str:
    """What the pooled ratios are for."""
    has_causes = analysis.rows("pooled", quantity=["competing_log_hr"])
    outcome = analysis.events.outcome
    return f"{outcome} and its competing causes" if has_causes else outcome


def _key(ratio: Estimate) -> Key:
    return ratio.label, ratio.quantity.name, ratio.term


def _table(analysis: AnalysisContent, pools: Sequence[Pool]) -> Part:
    words = analysis.words
    groups: dict[Key, Cells] = {_key(pool.estimate): (pool.groups,) for pool in pools}
    columns = [Column(analysis, ["Groups"], groups, title="")]
    for method, own in alike(pools, lambda pool: pool.method).items():
        ratios = [pool.estimate for pool in own]
        rows: dict[Key, Cells] = {_key(ratio): (ratio.cell, ratio.p) for ratio in ratios}
        columns.append(Column(analysis, [words.heading, "p"], rows, title=POOLS[method]))
    outcome = _events(analysis)
    caption = f"Pooled {words.ratio}s for {outcome}, from a model for each {_unit(analysis)}"
    return abreast(
        columns,
        caption=f"{caption}{in_caption([analysis])}.",
        labels=["Characteristic"],
        source="pooled",
        notes=[abbreviations([analysis]), *meanings(analysis)],
        most=MOST_TERMS,
        with_strata=True,
    )


def _heterogeneity(analysis: AnalysisContent, pools: Sequence[Pool]) -> list[Part]:
    rows: list[Cells] = [
        (pool.estimate.label, pool.tau2, pool.i2, pool.q, pool.prediction)
        for pool in pools
        if pool.method == "random"
    ]
    ratio = analysis.words.ratio
    outcome = _events(analysis)
    note = (
        f"τ²: the variance of the true log {ratio} between groups. I²: the share of the variation "
        f"that is not due to chance, from τ². Q: Cochran's test of equal {ratio}s. The prediction "
        f"interval is for the true {ratio} in a new group. With few groups, all four are imprecise."
    )
    return table_of(
        analysis,
        rows,
        caption=f"Heterogeneity of the {ratio}s for {outcome}, by {_unit(analysis)}.",
        header=["Characteristic", "τ²", "I²", "Q (p)", "Prediction interval"],
        labels=1,
        source="pooled",
        notes=[note],
        most=MOST_TERMS,
    )


def _left_out(
    analysis: AnalysisContent, ratios: Sequence[Pool], others: Sequence[Pool]
) -> list[Part]:
    """Each list of groups and reasons once, after the names of the pools that lack them."""
    named = [(pool.estimate.label, pool) for pool in ratios]
    named += [(f"the {p.estimate.quantity.words} of {p.estimate.label}", p) for p in others]
    names: dict[str, dict[str, None]] = {}
    for name, pool in named:
        if pool.left_out:
            names.setdefault(str(pool.left_out), {})[name] = None
    ending = "… (the rest is in pooled.csv)"
    items = [
        f"{listed(own, len(own))} — {cut_short(why, _LONGEST_REASON, ending)}"
        for why, own in names.items()
    ]
    heading = f"{analysis.words.title}: groups left out of a term's pool"
    return [Items(heading, items, alert=True)] if items else []


def _forest(
    analysis: AnalysisContent, pools: Sequence[Pool], groups: Sequence[Estimate]
) -> list[Part]:
    words = analysis.words
    lines: dict[Key, list[Line]] = {_key(pool.estimate): [] for pool in pools}
    too_many = len({ratio.group for ratio in groups}) > _MOST_GROUPS
    counted_in = sizes.of_groups(analysis)
    if not too_many:
        for ratio in groups:
            line = line_of(ratio, name=ratio.group, size=str(_size(analysis, ratio, counted_in)))
            lines.setdefault(_key(ratio), []).append(line)
    for pool in pools:
        own = lines[_key(pool.estimate)]
        own.append(replace(line_of(pool.estimate, style=1, name=POOLS[pool.method]), kind="pool"))
        if not math.isnan(pool.prediction_low):
            ends = pool.prediction_low, pool.prediction_high
            own.append(Line(math.nan, *ends, style=1, name="Prediction interval", kind="range"))
    entries = [Entry(str(key[0]), own) for key, own in lines.items()]
    most = _MOST_LINES // max(len(entry.lines) for entry in entries)
    what = f"{capital(words.ratio)}s for {_events(analysis)} by {_unit(analysis)}, and pooled"
    if too_many:
        what = f"Pooled {words.ratio}s for {_events(analysis)}"
    caption = f"{what} (diamonds), with confidence intervals{in_caption([analysis])}."
    if too_many:
        caption += f" With more than {_MOST_GROUPS} groups, single groups are not drawn."
    if len(entries) > most:
        caption += f" Not drawn: {counted(len(entries) - most, 'more term')}."
    drawn = [*groups, *(pool.estimate for pool in pools)]
    name = f"pooled-{analysis.settings.name}"
    return forest(
        entries[:most],
        [analysis],
        drawn,
        name=name,
        caption=caption,
        size_heading=counted_in.heading,
        notes=[] if too_many else [counted_in.note],
    )


def _groups(analysis: AnalysisContent, groups: Sequence[Estimate]) -> list[Part]:
    words = analysis.words
    counted_in = sizes.of_groups(analysis)
    rows: list[Cells] = []
    for same in alike(groups, _key).values():
        rows.append((Cell(same[0].label, role="heading"), "", "", "", ""))
        rows += [
            (
                Cell(ratio.group, role="level"),
                *_size(analysis, ratio, counted_in),
                ratio.cell,
                ratio.p,
            )
            for ratio in same
        ]
    notes = [abbreviations([analysis])]
    if counted_in.note:
        notes += [counted_in.note, "They cover all levels of a characteristic."]
    return table_of(
        analysis,
        rows,
        caption=f"Separate {words.ratio}s for {_events(analysis)}, by {_unit(analysis)}.",
        header=["Characteristic and group", "Cases", counted_in.people, words.heading, "p"],
        labels=1,
        source="estimates",
        notes=[*notes, *meanings(analysis)],
        most=MOST_TERMS,
        remarks=baseline_strata([analysis]),
    )
