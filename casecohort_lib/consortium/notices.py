"""What the reader of pooled results must know about the bundles behind them."""

from collections.abc import Sequence

from casecohort_lib.audit.corrections import corrections_for, faults
from casecohort_lib.audit.migration import efron_correction
from casecohort_lib.consortium.bundle import Bundle
from casecohort_lib.consortium.compare import SiteAnalysis, grouped, who_has_what
from casecohort_lib.consortium.disclosure import STEP
from casecohort_lib.consortium.meaning import centred, formula_of
from casecohort_lib.errors import Findings, counted, data_names, listed, quoted
from casecohort_lib.limits import FEWEST


def warn_of_bundles(
    sites: Sequence[SiteAnalysis], bundles: Sequence[Bundle], findings: Findings
) -> None:
    """The warnings of one pooled analysis that come from its bundles, and not from its numbers."""
    findings.warn(f"Counts are rounded down to a multiple of {STEP}, and * marks one withheld.")
    if warned := [site for site in sites if site.shared.warnings]:
        each = (f"{site.name!r} had {counted(site.shared.warnings, 'warning')}" for site in warned)
        findings.warn(f"{listed(each, 30)}. Their texts stay in each site's own report.")
    _warn_of_withheld(sites, findings)
    shifted = centred(formula_of(sites[0].settings))
    if shifted and any(site.settings.risk.intervals for site in sites):
        findings.warn(
            f"Each baseline hazard is at its own site's mean of {quoted(shifted)}, so they cannot "
            "be compared. Hazard ratios and risks can."
        )
    _warn_of_earlier_releases(sites, bundles, findings)
    if any(unit.rows("trend_log_hr") for site in sites for unit in site.shared.units):
        findings.warn(
            "Each site's trend is a slope through the medians of its own groups, which stay there."
        )
    software = grouped(
        (f"{b.versions.get('casecohort')} ({b.code_digest[:8]})", b.site) for b in bundles
    )
    if len(software) > 1:
        findings.warn(f"The sites ran different code: casecohort {who_has_what(software)}.")


def _warn_of_withheld(sites: Sequence[SiteAnalysis], findings: Findings) -> None:
    units = {name: unit for site in sites for name, unit in site.units.items()}

    def warn(names: Sequence[str], what: str) -> None:
        if names:
            findings.warn("Withheld at ", data_names(names, 30), what)

    warn(
        [name for name, unit in units.items() if unit.risks_withheld],
        f": hazards and risks that rest on fewer than {FEWEST} events or people, or whose interval "
        "differs from another by so few events.",
    )
    warn(
        [name for name, unit in units.items() if unit.ratios_withheld],
        f", and so not in the pools: hazard ratios that rest on fewer than {FEWEST} events or "
        "people.",
    )
    warn(
        [site.name for site in sites if site.shared.names_withheld],
        f": groups or levels of fewer than {FEWEST} people.",
    )
    warn(
        [name for name, unit in units.items() if unit.breakdown_withheld],
        ": the variance's phases and the robust variance, from which counts could be worked out. "
        "Pooling does not use them.",
    )


def _warn_of_earlier_releases(
    sites: Sequence[SiteAnalysis], bundles: Sequence[Bundle], findings: Findings
) -> None:
    if unchecked := [site.name for site in sites if not site.shared.fragility_checked]:
        findings.warn(
            f"The estimates of {quoted(unchecked, 30)} come from an earlier release, and have not "
            "been checked for fragility: one person may carry an estimate, and so drag its pool. "
            "Have them run the study with this release, and export again."
        )
    former = [site for site in sites if site.shared.results_format == 1]
    if wrong := [site.name for site in former if efron_correction(site.settings)]:
        findings.warn(
            f"The hazards and risks of {quoted(wrong, 30)} come from an earlier release, which "
            "gave them too low under 'ties: efron'. Have them run the study with this release, "
            "and export again."
        )
    versions = {bundle.site: bundle.versions for bundle in bundles}
    touched = grouped(
        (faults(corrections_for(site.settings, versions[site.name])), site.name) for site in sites
    )
    for fault, names in touched.items():
        if fault:
            findings.warn(
                f"The estimates of {quoted(names, 30)} may be touched by a later correction. The "
                f"release that made them {fault}. Have them run the study with this release, and "
                "export again."
            )
