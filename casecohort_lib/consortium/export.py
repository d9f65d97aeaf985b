"""Builds a site's bundle from its results, field by field."""

from typing import Any

import numpy as np
import pandas as pd

from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.software import FORMAT_VERSION
from casecohort_lib.audit.stored import StoredResults
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import (
    SHARED_KEYS,
    Bundle,
    Counts,
    Estimate,
    SharedAnalysis,
    SharedFactor,
    Unit,
    real,
)
from casecohort_lib.consortium.disclosure import (
    BREAKDOWN,
    FEWEST,
    breakdown_tells_counts,
    shared_counts,
)
from casecohort_lib.consortium.meaning import site_bound
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError
from casecohort_lib.stats.risk_sets import just_after
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.tables import Table, Tables

NEEDS = ("cohort", "strata", "coefficients", "estimates", "covariance")
_NO_FIT = "the model could not be fitted, for a reason given in the site's own report"


def build_bundle(stored: StoredResults, site: str, findings: Findings) -> Bundle:
    manifest, shown = stored.manifest, stored.folder.shown
    if not manifest["steps"]:
        raise InputError(f"{shown} was pooled from bundles. Export a site's own results.")
    analyses, skipped = {}, []
    for name, settings in stored.analyses.items():
        if settings.scan.batches:
            findings.warn(f"Analysis {name!r} is skipped: a scan cannot be pooled.")
            skipped.append(name)
            continue
        assert settings.source is not None
        tables = {table: stored.table(f"{name}/{table}") for table in NEEDS}
        data = fingerprint([manifest["inputs"][settings.source.path], settings.source.sheet])
        analyses[name] = share(tables, settings, data, len(manifest["warnings"][name]))
        for why in site_bound(analyses[name].model(), settings.selection.subset):
            findings.warn(f"Analysis {name!r} cannot be pooled with other sites: {why}")
    if not analyses:
        raise InputError(f"{shown} holds scans alone, which cannot be pooled. Add an analysis.")
    return Bundle(
        kind="casecohort bundle",
        format_version=FORMAT_VERSION,
        site=site,
        versions=manifest["versions"],
        code_digest=manifest["code_digest"],
        results_digest=manifest["checksum"],
        skipped=skipped,
        analyses=analyses,
    )


def share(tables: Tables, settings: Settings, data_digest: str, warnings: int) -> SharedAnalysis:
    """One analysis's part of a bundle, from the tables in `NEEDS`."""
    split = {name: tables[name].groups() or {"": tables[name]} for name in NEEDS}
    cohorts = {group: Cohort(table) for group, table in split["cohort"].items()}
    model = next(iter(cohorts.values())).model
    condition = parse_condition(subset, "subset") if (subset := settings.selection.subset) else None
    quoted_from = [*model.columns, *(condition.columns if condition else ()), settings.selection.by]
    if settings.selection.id and rekeyed(
        {settings.selection.id: None}, [name for name in quoted_from if name]
    ):
        raise InputError(
            f"Analysis {settings.name!r} uses the identifier {settings.selection.id!r} in its "
            "'subset', 'formula' or 'by', so the bundle would name people. Mark them in a column "
            "of their own, use that, and run again."
        )
    units = [
        _unit(group, cohort, {name: parts.get(group) for name, parts in split.items()}, settings)
        for group, cohort in cohorts.items()
    ]
    return SharedAnalysis(
        settings={key: settings.resolved[key] for key in SHARED_KEYS if key in settings.resolved},
        data_digest=data_digest,
        warnings=warnings,
        factors={
            name: SharedFactor(levels=each.levels and list(each.levels), suffixes=each.suffixes)
            for name, each in model.factors.items()
        },
        units=units,
    )


def _unit(group: str, cohort: Cohort, tables: dict[str, Table | None], settings: Settings) -> Unit:
    whole_cohort = (
        settings.sampling.cohort_size is None and settings.sampling.weights_column is None
    )
    counts = shared_counts(cohort.case, cohort.member, cohort.get("complete"), whole_cohort)
    strata, coefficients, estimates, pairs = (tables[name] for name in NEEDS[1:])
    withheld = False
    if strata is None or coefficients is None or estimates is None or pairs is None:
        # Why a group failed is told in words that count people.
        left_out, rows, frame = dict.fromkeys(cohort.model.names(), _NO_FIT), [], pd.DataFrame()
    else:
        problems = zip(coefficients.frame["term"], coefficients.frame["problem"], strict=True)
        left_out = {term: why for term, why in problems if why}
        rows, frame = estimates.frame.to_dict("records"), pairs.frame
        withheld = settings.method.estimator == "weighted" and breakdown_tells_counts(
            strata.column("kappa"), int((~cohort.complete).sum())
        )
    if withheld:
        rows = [row | dict.fromkeys(BREAKDOWN, np.nan) for row in rows]
        frame = frame.assign(covariance_robust=np.nan)
    thin = _thin(cohort, settings) if rows else set()
    shared = [_estimate(r) for r in rows if (r["quantity"], r["term"], *_span(r)) not in thin]
    terms = [row.term for row in shared if row.quantity == "log_hr"]
    return Unit(
        group=group,
        counts=Counts(**counts),
        left_out=left_out,
        risks_withheld=len(shared) < len(rows),
        breakdown_withheld=withheld,
        estimates=shared,
        covariance=_square(frame, terms, "covariance"),
        covariance_robust=_square(frame, terms, "covariance_robust"),
    )


def _span(row: dict[Any, Any]) -> tuple[float, float]:
    return row["start"], row["end"]


def _estimate(row: dict[Any, Any]) -> Estimate:
    values = {name: row[name] for name in Estimate.model_fields}
    return Estimate.model_validate(
        {name: value if isinstance(value, str) else real(value) for name, value in values.items()}
    )


def _square(pairs: pd.DataFrame, terms: list[str], column: str) -> list[list[Any]]:
    if not terms:
        return []
    found = dict(zip(zip(pairs["row"], pairs["column"], strict=True), pairs[column], strict=True))
    return [[real(found[row, other]) for other in terms] for row in terms]


def _thin(cohort: Cohort, settings: Settings) -> set[tuple[str, str, float, float]]:
    """The hazards and risks that rest on too few events, as (quantity, term, start, end)."""
    if not settings.risk.intervals:
        return set()
    strata, exits = cohort.baseline_names, cohort.follow_up.exit[cohort.case]
    stratum = np.zeros(cohort.size, int) if cohort.baseline is None else cohort.baseline.codes
    people = from_profiles(settings.risk.profiles, cohort, Findings())
    rows = [("cumulative_hazard", name, at) for at, name in enumerate(strata)]
    rows += [
        ("pure_risk", *each) for each in zip(settings.risk.profiles, people.stratum, strict=True)
    ]
    thin = set()
    for start, end in settings.risk.intervals:
        after, until = just_after(np.array([start, end]))
        inside = (exits > after) & (exits <= until)
        events = np.bincount(stratum[cohort.case][inside], minlength=len(strata))
        thin |= {(*row[:2], start, end) for row in rows if events[row[2]] < FEWEST}
    return thin
