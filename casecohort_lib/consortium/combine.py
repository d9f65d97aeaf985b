"""From bundles to the tables that `by` gives, with each site's units as the groups."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import (
    ASKED_KEYS,
    DESIGN_KEYS,
    MODEL_KEYS,
    RISKS,
    SHOWN_KEYS,
    Bundle,
    Unit,
    settings_from,
)
from casecohort_lib.consortium.compare import (
    Part,
    check_distinct,
    differences,
    grouped,
    who_has_what,
)
from casecohort_lib.consortium.curves import grids, with_stated_knots
from casecohort_lib.consortium.markers import scan_table
from casecohort_lib.consortium.meaning import site_bound
from casecohort_lib.consortium.naming import Names
from casecohort_lib.consortium.notices import notices
from casecohort_lib.errors import Findings, quoted
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.stats import wald
from casecohort_lib.study.cautions import is_grave
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.pools import Pooler
from casecohort_lib.study.schemas import empty_frame

_NO_LEVEL = "nobody in its sample has this level"
_FEW_IN_LEVEL = "too few in its sample have this level, or nobody"
_NO_ANALYSIS = "its bundle lacks this analysis"
_NO_SCAN = "no marker could be fitted, for a reason given in the site's own report"
_MARKED = "one person carries 20% of the information, or more"
_GRAVE = "it rests on very few people"
_FROM_ANY_SITE = ("subcohort", "sampled", "sets", *ASKED_KEYS, *SHOWN_KEYS)

Frames = dict[str, pd.DataFrame]


def combine(bundles: Mapping[str, Bundle], findings: Findings) -> list[AnalysisContent]:
    """`bundles` are by file. Their order makes no difference."""
    check_distinct(bundles, findings)
    ordered = sorted(bundles.values(), key=lambda bundle: bundle.site)
    analyses: dict[str, list[Part]] = {}
    for bundle in ordered:
        for name, shared in bundle.analyses.items():
            analyses.setdefault(name, []).append(Part(bundle.site, shared))
        for name in bundle.skipped:
            findings.warn(
                f"The scan {name!r} of {bundle.site!r} is not in its bundle, which an earlier "
                "release wrote. Have the site run the study with this release, and export again."
            )
    for name, parts in analyses.items():
        for line in differences(parts):
            findings.problem(f"Analysis {name!r}: {line}")
    if len(ordered) > 1 and all(len(parts) == 1 for parts in analyses.values()):
        names = grouped((quoted(bundle.analyses), bundle.site) for bundle in ordered)
        findings.problem(
            f"No two sites have an analysis of the same name: {who_has_what(names)}. Have every "
            "site run the same config, and export again."
        )
    findings.raise_problems()
    return [_analysis(name, parts, ordered) for name, parts in analyses.items()]


def _analysis(name: str, parts: Sequence[Part], bundles: Sequence[Bundle]) -> AnalysisContent:
    findings = Findings()
    leading = sorted(parts, key=lambda part: -len(part.model.layout))
    settings, differing = _settings(name, leading, findings)
    pooler = Pooler(name, settings.confidence, settings.hartung_knapp)
    absent = {bundle.site: _NO_ANALYSIS for bundle in bundles if name not in bundle.analyses}
    if absent:
        findings.warn(f"Left out: {quoted(absent, 30)}, for want of an analysis of this name.")
    units = {group: unit for part in parts for group, unit in part.units.items()}
    if settings.scan:
        scan = scan_table({g: unit.markers for g, unit in units.items()}, settings, findings)
        absent |= {group: _NO_SCAN for group, unit in units.items() if not unit.markers}
        tables = {"scan": scan, "pooled": pooler.scan(scan, absent, findings).frame}
    else:
        names = Names(leading)
        tables, left_out = _fits(name, parts, names, absent, findings)
        tables["pooled"] = pooler.estimates(tables["estimates"], left_out, findings).frame
        curves = [row for part in parts for row in _curves(part, settings, findings)]
        tables["ratio_curves"] = _frame("ratio_curves", curves)
        tables["pooled_curves"] = pooler.curves(tables["ratio_curves"]).frame
    counts = ["subjects", "subcohort", "cases", "subcohort_cases"]
    flow = [row for group, unit in units.items() for row in _flow(group, unit)]
    tables["flow"] = pd.DataFrame(flow, columns=["group", "step", *counts]).astype(
        dict.fromkeys(counts, float)
    )
    notices(parts, [bundle for bundle in bundles if name in bundle.analyses], findings)
    settings = replace(settings, notices=findings.warnings)
    return AnalysisContent(settings, tables, findings.warnings, differing, _about(leading))


def _about(parts: Sequence[Part]) -> FlowAbout:
    """The models, to which the report applies `labels`. Learned cuts stayed at their site."""
    if site_bound(parts[0].settings):
        return FlowAbout()
    causes = {
        name: with_stated_knots(part.models[name])
        for part in reversed(parts)
        for name in part.shared.causes
    }
    return FlowAbout(model=with_stated_knots(parts[0].model), causes=causes)


def _fits(
    name: str, parts: Sequence[Part], names: Names, absent: Mapping[str, str], findings: Findings
) -> tuple[Frames, dict[str, dict[str, str]]]:
    """With, for each term, the groups that lack it and the reasons."""
    left_out = {term: dict(absent) for term in names.labels}
    rows: dict[str, list[dict[str, Any]]] = {"estimates": [], "tests": [], "coefficients": []}
    for part in parts:
        no_level = _FEW_IN_LEVEL if part.shared.names_withheld else _NO_LEVEL
        for group, unit in part.units.items():
            place = {"analysis": name, "group": group}
            for row in unit.estimates:
                as_named = row.quantity in (*RISKS, "log_contrast", "contrast")
                term = row.term if as_named else names.of(part, row.term)
                rows["estimates"].append({**dict(row), **place, "term": term})
            rows["tests"] += [
                {**dict(row), **place, "term": names.of(part, row.term)} for row in unit.tests
            ]
            found = {names.of(part, row.term): dict(row) for row in unit.rows("log_hr")}
            stated = {names.of(part, term): why for term, why in unit.left_out.items()}
            reasons = {t: stated.get(t, no_level) for t in names.labels if t not in found}
            for term, why in reasons.items():
                left_out[term][group] = why
            for why, lacking in grouped((why, term) for term, why in reasons.items()).items():
                findings.warn(
                    f"Group {group!r}: There is no estimate for {quoted(lacking)}: {why}."
                )
            rows["coefficients"] += [
                {"caution": "", **found.get(term, {}), **place}
                | {"term": term, "label": label, "problem": reasons.get(term, "")}
                for term, label in names.labels.items()
            ]
    return {table: _frame(table, own) for table, own in rows.items()}, left_out


def _frame(table: str, rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    types = dict(empty_frame(table).dtypes)
    types = types if "group" in types else {"group": "str", **types}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def _curves(part: Part, settings: Settings, findings: Findings) -> Iterator[dict[str, Any]]:
    """From each unit's coefficients and their covariance."""
    if site_bound(part.settings):  # a lone site's bundle, whose knots stayed there
        return
    terms = part.model.names()
    for grid in grids(part.model, settings.reference, findings):
        for group, unit in part.units.items():
            rows = unit.rows("log_hr")
            directions = grid.directions[:, [terms.index(row.term) for row in rows]]
            if np.count_nonzero(directions) < np.count_nonzero(grid.directions):
                findings.warn(
                    f"Group {group!r} has no curve for {grid.term!r}, for want of an estimate."
                )
                continue
            estimate = directions @ np.array([row.estimate for row in rows], dtype=float)
            covariance = np.array(unit.covariance, dtype=float)
            error = wald.root(((directions @ covariance) * directions).sum(axis=1))
            low, high = wald.limits(estimate, error, settings.confidence, None)
            if points := unit.fragile_points.get(grid.term):
                cautions = dict.fromkeys(points.marked, _MARKED) | dict.fromkeys(
                    points.grave, _GRAVE
                )
            else:  # results of format 1 tell only which coefficients are fragile
                leaning = directions[:, [is_grave(row.caution) for row in rows]].any(axis=1)
                cautions = dict.fromkeys(np.flatnonzero(leaning).tolist(), _GRAVE)
            for at, value in enumerate(grid.values):
                yield {
                    "group": group,
                    "term": grid.term,
                    "value": value,
                    "reference": grid.reference,
                    "estimate": estimate[at],
                    "std_error": error[at],
                    "conf_low": low[at],
                    "conf_high": high[at],
                    "share": math.nan,
                    "caution": cautions.get(at, ""),
                }


def _settings(
    name: str, parts: Sequence[Part], findings: Findings
) -> tuple[Settings, frozenset[str]]:
    """The common model with as much of the design as all sites share, and the keys they do not."""
    differing = set()
    own = [part.shared.settings for part in parts]
    keys = {key: own[0][key] for key in MODEL_KEYS if key in own[0]}
    keys["entry"] = min(own, key=lambda each: bool(each.get("episodes"))).get("entry")
    for key in (*DESIGN_KEYS, *ASKED_KEYS, *SHOWN_KEYS):
        values = [each.get(key) if each.get(key) is not False else None for each in own]
        texts = (json.dumps(value, ensure_ascii=False, sort_keys=True) for value in values)
        found = grouped(zip(texts, (part.site for part in parts), strict=True))
        stated = [(v, part.site) for v, part in zip(values, parts, strict=True) if v is not None]
        if len(found) > 1 and key in SHOWN_KEYS:
            findings.warn(f"The sites' '{key}' differ. Those of {stated[0][1]!r} are used.")
        elif len(found) > 1 and key != "reference":
            differing.add(key)
            findings.warn(f"Each site's estimates follow its own '{key}': {who_has_what(found)}.")
        if stated and key in ("contrasts", "competing"):
            keys[key] = {n: each for value, _ in stated for n, each in value.items()}
        elif stated and key == "subgroups":
            modifiers = dict.fromkeys(each for value, _ in stated for each in value["by"])
            keys[key] = {**stated[0][0], "by": list(modifiers)}
        elif stated and (len(found) == 1 or key in _FROM_ANY_SITE):
            keys[key] = stated[0][0]
    return settings_from({**keys, "by": "site"}, name), frozenset(differing)


def _flow(group: str, unit: Unit) -> list[tuple[Any, ...]]:
    n = unit.counts
    return [
        (group, "In the analysis", n.subjects, n.subcohort, n.cases, None),
        (group, "With every covariate", None, n.complete_subcohort, n.complete_cases, None),
    ]
