"""What the reader of pooled results must know about the bundles behind them."""

from collections.abc import Sequence

from casecohort_lib.audit.corrections import corrections_for, faults
from casecohort_lib.audit.migration import efron_correction
from casecohort_lib.consortium.bundle import Bundle
from casecohort_lib.consortium.compare import Part, grouped, who_has_what
from casecohort_lib.consortium.disclosure import STEP
from casecohort_lib.consortium.meaning import centred, formula_of
from casecohort_lib.errors import Findings, counted, listed, quoted
from casecohort_lib.study.privacy import FEWEST


def notices(parts: Sequence[Part], bundles: Sequence[Bundle], findings: Findings) -> None:
    findings.warn(f"Counts are rounded down to a multiple of {STEP}, and * marks one withheld.")
    if warned := [part for part in parts if part.shared.warnings]:
        each = (f"{part.site!r} had {counted(part.shared.warnings, 'warning')}" for part in warned)
        findings.warn(f"{listed(each, 30)}. Their texts stay in each site's own report.")
    if thin := [name for p in parts for name, unit in p.units.items() if unit.risks_withheld]:
        findings.warn(
            f"Withheld at {quoted(thin, 30)}: hazards and risks that rest on fewer than "
            f"{FEWEST} events or people."
        )
    if thin := [name for p in parts for name, unit in p.units.items() if unit.ratios_withheld]:
        findings.warn(
            f"Withheld at {quoted(thin, 30)}, and so not in the pools: hazard ratios that rest on "
            f"fewer than {FEWEST} events or people."
        )
    if hiding := [part.site for part in parts if part.shared.names_withheld]:
        findings.warn(
            f"Withheld at {quoted(hiding, 30)}: groups or levels of fewer than {FEWEST} people."
        )
    if bare := [name for p in parts for name, unit in p.units.items() if unit.breakdown_withheld]:
        findings.warn(
            f"Withheld at {quoted(bare, 30)}: the variance's phases and the robust variance, from "
            "which counts could be worked out. Pooling does not use them."
        )
    if (shifted := centred(formula_of(parts[0].settings))) and any(
        part.settings.risk.intervals for part in parts
    ):
        findings.warn(
            f"Each baseline hazard is at its own site's mean of {quoted(shifted)}, so they cannot "
            "be compared. Hazard ratios and risks can."
        )
    if unchecked := [part.site for part in parts if not part.shared.fragility_checked]:
        findings.warn(
            f"The estimates of {quoted(unchecked, 30)} come from an earlier release, and have not "
            "been checked for fragility: one person may carry an estimate, and so drag its pool. "
            "Have them run the study with this release, and export again."
        )
    former = [part for part in parts if part.shared.results_format == 1]
    if wrong := [part.site for part in former if efron_correction(part.settings)]:
        findings.warn(
            f"The hazards and risks of {quoted(wrong, 30)} come from an earlier release, which "
            "gave them too low under 'ties: efron'. Have them run the study with this release, "
            "and export again."
        )
    versions = {bundle.site: bundle.versions for bundle in bundles}
    touched = ((faults(corrections_for(p.settings, versions[p.site])), p.site) for p in parts)
    for fault, sites in grouped(touched).items():
        if fault:
            findings.warn(
                f"The estimates of {quoted(sites, 30)} may be touched by a later correction. The "
                f"release that made them {fault}. Have them run the study with this release, and "
                "export again."
            )
    if any(unit.rows("trend_log_hr") for part in parts for unit in part.shared.units):
        findings.warn(
            "Each site's trend is a slope through the medians of its own groups, which stay there."
        )
    software = grouped(
        (f"{b.versions.get('casecohort')} ({b.code_digest[:8]})", b.site) for b in bundles
    )
    if len(software) > 1:
        findings.warn(f"The sites ran different code: casecohort {who_has_what(software)}.")
