"""From bundles to the tables that `by` gives, with each site's units as the groups."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from casecohort_lib.config.settings import Settings
from casecohort_lib.consortium.bundle import Bundle
from casecohort_lib.consortium.common_settings import common_settings
from casecohort_lib.consortium.compare import (
    SiteAnalysis,
    check_distinct,
    differences,
    grouped,
    who_has_what,
)
from casecohort_lib.consortium.curves import with_stated_knots
from casecohort_lib.consortium.markers import marker_fits
from casecohort_lib.consortium.meaning import site_bound
from casecohort_lib.consortium.naming import Spellings
from casecohort_lib.consortium.notices import warn_of_bundles
from casecohort_lib.consortium.shared_model import DESIGN_KEYS
from casecohort_lib.consortium.unit_tables import fit_tables, flow_table
from casecohort_lib.errors import Findings, data_names, quoted
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.pools import Pooler
from casecohort_lib.study.scans import scan_table
from casecohort_lib.study.tables import Tables

_NO_ANALYSIS = "its bundle lacks this analysis"
_NO_SCAN = "no marker could be fitted, for a reason given in the site's own report"


@dataclass(frozen=True)
class PooledAnalysis:
    """One analysis over all sites. Its warnings are the `notices` of its settings."""

    settings: Settings
    tables: Tables  # as under `by`, with gaps for what stays at the sites
    differing: frozenset[str]  # keys on which the sites differ

    @property
    def designs_differ(self) -> bool:
        """Whether the sites sampled, weighted or calibrated in different ways."""
        return not self.differing.isdisjoint(DESIGN_KEYS)

    @property
    def risks_differ(self) -> bool:
        """Whether the sites asked for different risks."""
        return "risk" in self.differing


def combine(bundles: Mapping[str, Bundle], findings: Findings) -> list[PooledAnalysis]:
    """Pool each analysis over the sites that have it. Raises InputError if they do not agree.

    `bundles` are by file. Their order makes no difference.
    """
    check_distinct(bundles, findings)
    ordered = sorted(bundles.values(), key=lambda bundle: bundle.site)
    analyses: dict[str, list[SiteAnalysis]] = {}
    for bundle in ordered:
        for name, shared in bundle.analyses.items():
            analyses.setdefault(name, []).append(SiteAnalysis(bundle.site, shared))
        for name in bundle.skipped:
            findings.warn(
                f"The scan {name!r} of {bundle.site!r} is not in its bundle, which an earlier "
                "release wrote. Have the site run the study with this release, and export again."
            )
    for name, sites in analyses.items():
        for line in differences(sites):
            findings.problem(f"Analysis {name!r}: {line}")
    if len(ordered) > 1 and all(len(sites) == 1 for sites in analyses.values()):
        names = grouped((quoted(bundle.analyses), bundle.site) for bundle in ordered)
        findings.problem(
            f"No two sites have an analysis of the same name: {who_has_what(names)}. Have every "
            "site run the same config, and export again."
        )
    findings.raise_problems()
    return [_pooled(name, sites, ordered) for name, sites in analyses.items()]


def _pooled(name: str, sites: Sequence[SiteAnalysis], bundles: Sequence[Bundle]) -> PooledAnalysis:
    findings = Findings()
    fullest_first = sorted(sites, key=lambda site: -len(site.models.outcome.layout))
    settings, differing = common_settings(name, fullest_first, findings)
    absent = {bundle.site: _NO_ANALYSIS for bundle in bundles if name not in bundle.analyses}
    if absent:
        findings.warn(
            "Left out: ", data_names(absent, 30), ", for want of an analysis of this name."
        )
    units = {group: unit for site in sites for group, unit in site.units.items()}
    withholding = {group for group, u in units.items() if u.ratios_withheld or u.risks_withheld}
    pooler = Pooler(name, settings.confidence, settings.hartung_knapp, withholding)
    if settings.scan:
        absent |= {group: _NO_SCAN for group, unit in units.items() if not unit.markers}
        scan = scan_table(marker_fits(units, settings, findings), name, settings.confidence)
        tables = {"scan": scan, "pooled": pooler.scan(scan, absent, findings)}
    else:
        tables = fit_tables(sites, settings, Spellings(fullest_first), findings)
        tables |= pooler.fits(
            coefficients=tables["coefficients"].with_records(),
            estimates=tables["estimates"],
            ratio_curves=tables["ratio_curves"],
            absent=absent,
            findings=findings,
        )
    tables["flow"] = flow_table(units, _about(fullest_first))
    warn_of_bundles(sites, [bundle for bundle in bundles if name in bundle.analyses], findings)
    return PooledAnalysis(replace(settings, notices=findings.warnings), tables, differing)


def _about(sites: Sequence[SiteAnalysis]) -> FlowAbout:
    """The models, to which the report applies `labels`. Learned cuts stayed at their site."""
    if site_bound(sites[0].settings):
        return FlowAbout()
    causes = {
        name: with_stated_knots(model)
        for site in reversed(sites)
        for name, model in site.models.causes.items()
        if name in site.shared.causes
    }
    return FlowAbout(model=with_stated_knots(sites[0].models.outcome), causes=causes)
