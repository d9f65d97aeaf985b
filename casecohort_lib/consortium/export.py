"""Builds a site's bundle from its results, field by field."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.software import FORMAT_VERSION
from casecohort_lib.audit.stored import StoredResults
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import Bundle, SharedAnalysis
from casecohort_lib.consortium.head_counts import HeadCounter, Persons
from casecohort_lib.consortium.interval_rule import Interval
from casecohort_lib.consortium.meaning import modifiers, site_bound
from casecohort_lib.consortium.shared_model import (
    SHARED_KEYS,
    Factors,
    Models,
    SharedFactor,
    SharedModel,
)
from casecohort_lib.consortium.units import UnitSharer, first_copy
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.model import Model
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.limits import FEWEST
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.tables import Tables


def build_bundle(stored: StoredResults, site: str, findings: Findings) -> Bundle:
    """The bundle of every analysis in a site's results. Warns of what stays at the site."""
    manifest, shown = stored.manifest, stored.folder.shown
    if not manifest["steps"]:
        raise InputError(f"{shown} was pooled from bundles. Export a site's own results.")
    analyses = {}
    intervals: dict[tuple[str | None, ...], set[Interval]] = {}
    for name, settings in stored.analyses.items():
        assert settings.source is not None
        made = (table for stage in stages_of(settings) for table in stage.makes)
        tables = {t: stored.table(f"{name}/{t}") for t in made if stored.has(f"{name}/{t}")}
        data = fingerprint([manifest["inputs"][settings.source.path], settings.source.sheet])
        sent = intervals.setdefault((data, settings.outcome.time, settings.outcome.status), set())
        analyses[name] = share(
            tables,
            settings,
            data_digest=data,
            warnings=len(manifest["warnings"][name]),
            results_format=manifest["format_version"],
            sent=sent,
        )
        sent |= _intervals_in(analyses[name])
        _warn_of_what_stays(analyses[name], settings, findings)
        if tables["flow"].about(FlowAbout).labels and not settings.labels.root:
            findings.warn(
                "The data file's own variable labels do not travel, so the pooled report would "
                "show the columns' names. Give them under 'labels' in the config, and run again."
            )
    return Bundle(
        kind="casecohort bundle",
        format_version=FORMAT_VERSION,
        site=site,
        versions=manifest["versions"],
        code_digest=manifest["code_digest"],
        results_digest=manifest["checksum"],
        skipped=[],
        analyses=analyses,
    )


def _intervals_in(shared: SharedAnalysis) -> set[Interval]:
    rows = (row for unit in shared.units for row in unit.estimates)
    return {
        (float(row.start), float(row.end))
        for row in rows
        if row.start is not None and row.end is not None
    }


def _warn_of_what_stays(shared: SharedAnalysis, settings: Settings, findings: Findings) -> None:
    analysis = f"Analysis {settings.name!r}"
    for why in site_bound(settings):
        findings.warn(f"{analysis} cannot be pooled with other sites: {why}")
    if local := [key for key in ("describe", "incidence") if key in settings.resolved]:
        findings.warn(
            f"{analysis}: the results of {quoted(local)} stay here, as they give exact counts."
        )
    if not shared.fragility_checked:
        findings.warn(
            f"{analysis} comes from an earlier release, which did not check markers for "
            "fragility. Run the study again, and then export."
        )
    if shared.names_withheld or any(u.ratios_withheld or u.risks_withheld for u in shared.units):
        findings.warn(
            f"{analysis}: names and estimates that rest on fewer than {FEWEST} events or people "
            "stay here, as do intervals of risk that differ by so few. Merge sparse levels, groups "
            "or periods, or ask for fewer intervals, to have them pooled."
        )


def share(
    tables: Tables,
    settings: Settings,
    data_digest: str,
    warnings: int,
    results_format: int = FORMAT_VERSION,
    sent: Collection[Interval] = (),
) -> SharedAnalysis:
    """One analysis's part of a bundle, from the tables that its stages made.

    `warnings` is how many the analysis had, and `results_format` the format of those tables.
    `sent` has the intervals of risk that the bundle holds already for the same outcome.
    """
    _refuse_identifiers(settings)
    groups = tables["cohort"].groups() or {"": tables["cohort"]}
    cohorts = {group: Cohort.read(first_copy(table)) for group, table in groups.items()}
    first = next(iter(cohorts.values()))
    counters = list(map(HeadCounter, cohorts.values()))
    model = SharedModel(
        settings=_keys(settings),
        factors=_factors(first.model, counters, settings),
        causes={
            name: _factors(own, counters, settings) for name, own in first.about.causes.items()
        },
    )
    hides_levels = _hides_levels(first.model, model.factors) or any(
        _hides_levels(own, model.causes[name]) for name, own in first.about.causes.items()
    )
    sharer = UnitSharer(tables, settings, Models.of(model), results_format, sent)
    units = [
        sharer.unit(group, cohort)
        for group, cohort in cohorts.items()
        if not group or len(Persons.of(cohort).case) >= FEWEST
    ]
    if not units:
        raise InputError(
            f"Analysis {settings.name!r}: every group of 'by' has fewer than {FEWEST} people, so "
            "nothing may leave. Merge groups."
        )
    return SharedAnalysis(
        **dict(model),
        data_digest=data_digest,
        results_format=results_format,
        fragility_checked=results_format > 1 or not settings.scan,
        warnings=warnings,
        names_withheld=hides_levels or len(units) < len(cohorts),
        units=units,
    )


def _keys(settings: Settings) -> dict[str, Any]:
    keys = {key: settings.resolved[key] for key in SHARED_KEYS if key in settings.resolved}
    if settings.scan:  # The markers are named in their rows.
        keys["scan"] = {"pattern": "*", "per_sd": settings.per_sd}
    return keys


def _hides_levels(model: Model, shared: Factors) -> bool:
    return any(factor.levels != model.factors[name].levels for name, factor in shared.items())


def _factors(model: Model, counters: Sequence[HeadCounter], settings: Settings) -> Factors:
    """The model's factors, without the levels that only the data name and very few have."""
    stated = {level for levels in settings.terms.categorical.values() for level in levels or ()}
    shared = {}
    for name, factor in model.own_factors.items():
        levels = factor.levels and list(factor.levels)
        if levels and factor.expression.function not in ("cut", "quantiles"):
            people = np.sum([counter.of_factor(factor) for counter in counters], axis=0)
            counts = zip(levels, people, strict=True)
            kept = [level for level, count in counts if count >= FEWEST or level in stated]
            if levels[0] not in kept:
                raise InputError(
                    f"Analysis {settings.name!r}: fewer than {FEWEST} people have the reference "
                    f"level of {name!r}, so the bundle would name them. List the levels under "
                    "'categorical', with a common one first, and run again."
                )
            levels = kept
        shared[name] = SharedFactor(levels=levels, suffixes=factor.suffixes)
    return shared


def _columns_with_values(settings: Settings) -> Mapping[str, Sequence[str | None]]:
    """By key, the columns whose values the key may quote, or the bundle may name."""
    further, risk = settings.further, settings.risk
    conditions = {"subset": settings.selection.subset, **settings.sampling.conditions}
    against = further.performance.against if further.performance else None
    formulas = {
        "formula": settings.terms.formula,
        "missing.formula": settings.losses.formula,
        "performance.against": against.formula if against else None,
        **{f"calibration.impute.{n}": text for n, text in settings.calibration.impute.items()},
        **{f"competing.{n}.formula": cause.formula for n, cause in further.competing.items()},
    }
    return {
        **{key: parse_condition(text, key).columns for key, text in conditions.items() if text},
        **{key: parse_formula(text, key).columns for key, text in formulas.items() if text},
        "by": [settings.selection.by],
        "subgroups.by": [c for each in modifiers(settings).values() for c in each.columns],
        "categorical": [name for name, levels in settings.terms.categorical.items() if levels],
        "competing": [cause.status for cause in further.competing.values()],
        "risk.profiles": [column for profile in risk.profiles.values() for column in profile],
    }


def _refuse_identifiers(settings: Settings) -> None:
    """Raise InputError if a key uses an identifier. A matched set is often named after its case."""
    joined = [file.id for file in settings.source.join] if settings.source else []
    for identifier in filter(None, (settings.selection.id, settings.sampling.sets, *joined)):
        for key, columns in _columns_with_values(settings).items():
            if rekeyed({identifier: None}, [name for name in columns if name]):
                raise InputError(
                    f"Analysis {settings.name!r} uses the identifier {identifier!r} in '{key}', so "
                    "the bundle would name people. Mark them in a column of their own, use that, "
                    "and run again."
                )
