"""Builds a site's bundle from its results, field by field."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.software import FORMAT_VERSION
from casecohort_lib.audit.stored import StoredResults
from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import (
    SHARED_KEYS,
    Bundle,
    Factors,
    SharedAnalysis,
    SharedFactor,
    models_from,
)
from casecohort_lib.consortium.meaning import modifiers, site_bound
from casecohort_lib.consortium.units import Site, first_copy, head_counts
from casecohort_lib.consortium.withholding import Heads
from casecohort_lib.data.values.variables import rekeyed
from casecohort_lib.errors import Findings, InputError, quoted
from casecohort_lib.formula.model import Model
from casecohort_lib.formula.terms import parse_formula
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.conditions import parse_condition
from casecohort_lib.study.privacy import FEWEST
from casecohort_lib.study.tables import Tables


def build_bundle(stored: StoredResults, site: str, findings: Findings) -> Bundle:
    manifest, shown = stored.manifest, stored.folder.shown
    if not manifest["steps"]:
        raise InputError(f"{shown} was pooled from bundles. Export a site's own results.")
    analyses = {}
    for name, settings in stored.analyses.items():
        assert settings.source is not None
        made = (table for stage in stages_of(settings) for table in stage.makes)
        tables = {t: stored.table(f"{name}/{t}") for t in made if stored.has(f"{name}/{t}")}
        data = fingerprint([manifest["inputs"][settings.source.path], settings.source.sheet])
        warnings, version = len(manifest["warnings"][name]), manifest["format_version"]
        analyses[name] = share(tables, settings, data, warnings, version)
        for notice in _notices(analyses[name], settings):
            findings.warn(f"Analysis {name!r}{notice}")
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


def _notices(shared: SharedAnalysis, settings: Settings) -> list[str]:
    notices = [f" cannot be pooled with other sites: {why}" for why in site_bound(settings)]
    if local := [key for key in ("describe", "incidence") if key in settings.resolved]:
        notices.append(f": the results of {quoted(local)} stay here, as they give exact counts.")
    if not shared.fragility_checked:
        notices.append(
            " comes from an earlier release, which did not check markers for fragility. Run the "
            "study again, and then export."
        )
    if shared.names_withheld or any(u.ratios_withheld or u.risks_withheld for u in shared.units):
        notices.append(
            f": names and estimates that rest on fewer than {FEWEST} events or people stay here. "
            "Merge sparse levels, groups or periods to have them pooled."
        )
    return notices


def share(
    tables: Tables,
    settings: Settings,
    data_digest: str,
    warnings: int,
    results_format: int = FORMAT_VERSION,
) -> SharedAnalysis:
    """One analysis's part of a bundle, from the tables that its stages made."""
    _refuse_identifiers(settings)
    groups = tables["cohort"].groups() or {"": tables["cohort"]}
    cohorts = {group: Cohort.read(first_copy(table)) for group, table in groups.items()}
    first = next(iter(cohorts.values()))
    learned = {"": first.model, **first.about.causes}
    heads = list(map(Heads, cohorts.values()))
    causes = {name: _factors(model, heads, settings) for name, model in learned.items()}
    hidden = any(
        each.levels != learned[name].factors[factor].levels
        for name, own in causes.items()
        for factor, each in own.items()
    )
    factors = causes.pop("")
    site = Site(tables, settings, models_from(settings, factors, causes), results_format)
    units = [
        site.unit(group, cohort)
        for group, cohort in cohorts.items()
        if not group or len(head_counts(cohort)[0]) >= FEWEST
    ]
    if not units:
        raise InputError(
            f"Analysis {settings.name!r}: every group of 'by' has fewer than {FEWEST} people, so "
            "nothing may leave. Merge groups."
        )
    return SharedAnalysis(
        settings=_keys(settings),
        data_digest=data_digest,
        results_format=results_format,
        fragility_checked=results_format > 1 or not settings.scan,
        warnings=warnings,
        names_withheld=hidden or len(units) < len(cohorts),
        factors=factors,
        causes=causes,
        units=units,
    )


def _keys(settings: Settings) -> dict[str, Any]:
    keys = {key: settings.resolved[key] for key in SHARED_KEYS if key in settings.resolved}
    # The markers are named in their rows.
    return keys | ({"scan": {"pattern": "*", "per_sd": settings.per_sd}} if settings.scan else {})


def _factors(model: Model, groups: Sequence[Heads], settings: Settings) -> Factors:
    """Without the levels that only the data name, and that very few people have."""
    stated = {level for levels in settings.terms.categorical.values() for level in levels or ()}
    shared = {}
    for name, factor in model.own_factors.items():
        levels = factor.levels and list(factor.levels)
        if levels and factor.expression.function not in ("cut", "quantiles"):
            people = np.sum([heads.of_factor(factor) for heads in groups], axis=0)
            kept = [v for v, n in zip(levels, people, strict=True) if n >= FEWEST or v in stated]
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
    """A matched set is often named after its case."""
    joined = [file.id for file in settings.source.join] if settings.source else []
    for identifier in filter(None, (settings.selection.id, settings.sampling.sets, *joined)):
        for key, columns in _columns_with_values(settings).items():
            if rekeyed({identifier: None}, [name for name in columns if name]):
                raise InputError(
                    f"Analysis {settings.name!r} uses the identifier {identifier!r} in '{key}', so "
                    "the bundle would name people. Mark them in a column of their own, use that, "
                    "and run again."
                )
