"""From bundles to the tables that `by` gives, with each site's units as the groups."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from casecohort_lib.config.resolving import resolve
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import DESIGN_KEYS, MODEL_KEYS, Bundle, Estimate, Unit
from casecohort_lib.consortium.compare import (
    Part,
    check_distinct,
    differences,
    grouped,
    who_has_what,
)
from casecohort_lib.consortium.disclosure import FEWEST, STEP
from casecohort_lib.consortium.meaning import TermKey, centred, term_keys
from casecohort_lib.errors import Findings, counted, listed, quoted
from casecohort_lib.report.content import AnalysisContent
from casecohort_lib.study.pools import Pooler
from casecohort_lib.study.schemas import empty_frame

_NO_LEVEL = "nobody in its sample has this level"
_NO_ANALYSIS = "its bundle lacks this analysis"


def combine(bundles: Mapping[str, Bundle], findings: Findings) -> list[AnalysisContent]:
    """`bundles` are by file. Their order makes no difference."""
    check_distinct(bundles, findings)
    ordered = sorted(bundles.values(), key=lambda bundle: bundle.site)
    analyses: dict[str, list[Part]] = {}
    for bundle in ordered:
        for name, shared in bundle.analyses.items():
            analyses.setdefault(name, []).append(Part(bundle.site, shared))
        for name in bundle.skipped:
            findings.warn(f"Analysis {name!r} is skipped: a scan cannot be pooled.")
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
    # The site with the most terms gives them their order and spelling.
    leading = sorted(parts, key=lambda part: -len(part.model.layout))
    settings, differing = _settings(name, leading, findings)
    terms: dict[TermKey, tuple[str, str]] = {}
    for model in (part.model for part in leading):
        for key, term, label in zip(term_keys(model), model.names(), model.labels(), strict=True):
            terms.setdefault(key, (term, label))
    labels = dict(terms.values())

    absent = [bundle.site for bundle in bundles if name not in bundle.analyses]
    if absent:
        findings.warn(f"Left out: {quoted(absent, 30)}, for want of an analysis of this name.")
    left_out = {term: dict.fromkeys(absent, _NO_ANALYSIS) for term in labels}
    estimates, coefficients, flow = [], [], []
    for part in parts:
        own = zip(part.model.names(), term_keys(part.model), strict=True)
        spelled = {term: terms[key][0] for term, key in own}
        for group, unit in part.units.items():
            estimates += [_row(name, group, row, spelled) for row in unit.estimates]
            found = {spelled[row.term]: row.estimate for row in unit.rows("log_hr")}
            stated = {spelled[term]: why for term, why in unit.left_out.items()}
            reasons = {term: stated.get(term, _NO_LEVEL) for term in labels if term not in found}
            for term, why in reasons.items():
                left_out[term][group] = why
            for why, lacking in grouped((why, term) for term, why in reasons.items()).items():
                findings.warn(
                    f"Group {group!r}: There is no estimate for {quoted(lacking)}: {why}."
                )
            coefficients += [
                (group, term, label, found.get(term, math.nan), reasons.get(term, ""))
                for term, label in labels.items()
            ]
            flow += _flow(group, unit)
    _notices(parts, [bundle for bundle in bundles if name in bundle.analyses], findings)

    types = empty_frame("estimates").dtypes
    frame = pd.DataFrame(estimates, columns=types.index).astype(types)
    counts = ["subjects", "subcohort", "cases", "subcohort_cases"]
    tables = {
        "flow": pd.DataFrame(flow, columns=["group", "step", *counts]).astype(
            dict.fromkeys(counts, float)
        ),
        "coefficients": pd.DataFrame(
            coefficients, columns=["group", "term", "label", "estimate", "problem"]
        ),
        "estimates": frame,
        "pooled": Pooler(name, settings.confidence, settings.hartung_knapp)
        .estimates(frame, left_out, findings)
        .frame,
    }
    settings = replace(settings, notices=findings.warnings)
    return AnalysisContent(settings, tables, findings.warnings, differing)


def _settings(
    name: str, parts: Sequence[Part], findings: Findings
) -> tuple[Settings, frozenset[str]]:
    """The common model with as much of the design as all sites share, and the keys they do not."""
    differing = set()
    own = [part.shared.settings for part in parts]
    keys = {key: own[0][key] for key in MODEL_KEYS if key in own[0]}
    for key in (*DESIGN_KEYS, "risk"):
        texts = (json.dumps(each.get(key), ensure_ascii=False, sort_keys=True) for each in own)
        found = grouped(zip(texts, (part.site for part in parts), strict=True))
        if len(found) > 1:
            differing.add(key)
            findings.warn(f"Each site's estimates follow its own '{key}': {who_has_what(found)}.")
        if len(found) == 1 or key in ("subcohort", "risk"):
            keys[key] = next((each[key] for each in own if each.get(key) is not None), None)
    return resolve(name, {**keys, "by": "site"}, set(), None), frozenset(differing)


def _row(analysis: str, group: str, row: Estimate, spelled: Mapping[str, str]) -> dict[str, Any]:
    values = row.model_dump(exclude={"quantity", "term"})
    return {
        "analysis": analysis,
        "group": group,
        "quantity": row.quantity,
        "caution": "",
        "term": spelled[row.term] if row.quantity in ("log_hr", "hazard_ratio") else row.term,
        **{name: math.nan if value is None else float(value) for name, value in values.items()},
    }


def _flow(group: str, unit: Unit) -> list[tuple[Any, ...]]:
    n = unit.counts
    return [
        (group, "In the analysis", n.subjects, n.subcohort, n.cases, None),
        (group, "With every covariate", None, n.complete_subcohort, n.complete_cases, None),
    ]


def _notices(parts: Sequence[Part], bundles: Sequence[Bundle], findings: Findings) -> None:
    findings.warn(f"Counts are rounded down to a multiple of {STEP}, and * marks one withheld.")
    if warned := [part for part in parts if part.shared.warnings]:
        each = (f"{part.site!r} had {counted(part.shared.warnings, 'warning')}" for part in warned)
        findings.warn(f"{listed(each, 30)}. Their texts stay in each site's own report.")
    if thin := [name for p in parts for name, unit in p.units.items() if unit.risks_withheld]:
        findings.warn(
            f"Withheld at {quoted(thin, 30)}: hazards and risks that rest on fewer than "
            f"{FEWEST} events."
        )
    if bare := [name for p in parts for name, unit in p.units.items() if unit.breakdown_withheld]:
        findings.warn(
            f"Withheld at {quoted(bare, 30)}: the variance's phases and the robust variance, from "
            "which counts could be worked out. Pooling does not use them."
        )
    if (shifted := centred(parts[0].model)) and any(part.settings.risk.intervals for part in parts):
        findings.warn(
            f"Each baseline hazard is at its own site's mean of {quoted(shifted)}, so they cannot "
            "be compared. Hazard ratios and risks can."
        )
    software = grouped(
        (f"{b.versions.get('casecohort')} ({b.code_digest[:8]})", b.site) for b in bundles
    )
    if len(software) > 1:
        findings.warn(f"The sites ran different code: casecohort {who_has_what(software)}.")
