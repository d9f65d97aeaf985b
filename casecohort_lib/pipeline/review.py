"""All that reading an analysis's data, and a fit with design weights, can find wrong with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from casecohort_lib.config.settings import CalibrationSettings, Settings
from casecohort_lib.data.source import Source
from casecohort_lib.errors import Findings, counted, listed, quoted
from casecohort_lib.pipeline.jobs import Project
from casecohort_lib.report.text import design_text
from casecohort_lib.stages import apply
from casecohort_lib.stages.validate import inspect
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.flow import Blanked, FlowAbout
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.intervals import check_intervals, check_strata
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.quantities.contrasts import contrast_directions
from casecohort_lib.study.quantities.standardised import everyone_with
from casecohort_lib.study.quantities.subgroups import subgroup_term
from casecohort_lib.study.schemas import conform
from casecohort_lib.study.tables import Table

_MOST_COLUMNS = 50  # a scan may have thousands


@dataclass(frozen=True)
class Review:
    """What was found of one analysis."""

    findings: Findings
    counts: str  # in words; empty if there was no fit
    blanked: list[Blanked] | None  # None if the data could not be read cleanly


def review(project: Project, settings: Settings) -> Review:
    """Read one analysis's data, and try a fit if they can be read cleanly."""
    findings = Findings()
    counts = ""
    blanked = None
    for notice in settings.notices:
        findings.warn(notice)
    with findings.collecting():
        assert settings.source is not None
        opener = Opener.of_source(settings.source.moved(project.path), settings.selection.id)
        tables = inspect(opener, settings, findings)
        everyone = Cohort.read(tables["cohort"].whole())
        if not findings.problems:
            with findings.collecting():
                counts = _trial(settings, tables, findings)
            blanked = tables["flow"].about(FlowAbout).blanked
        follow_up = everyone.rows.follow_up
        has_events = np.isfinite(follow_up.exit[follow_up.case]).any()
        if settings.risk.intervals and has_events:
            intervals = np.array(settings.risk.intervals)
            check_intervals(everyone, intervals, "'risk.intervals'", findings)
        if everyone.about.model is not None and not settings.scan:
            _check_requests(settings, everyone, findings)
    return Review(findings, counts, blanked)


def missing_code_lines(project: Project, reviews: Mapping[str, Review]) -> list[str]:
    """What each missing code blanks, said once for all the analyses that read the same data."""
    found: dict[Source, list[Blanked]] = {}
    for name, each in reviews.items():
        source = project.analyses[name].source
        if source is not None and each.blanked is not None:
            found.setdefault(source, []).extend(each.blanked)
    lines = [
        f"{source.path}: {line}" if len(found) > 1 else line
        for source, own in found.items()
        for line in _blanked(source, own)
    ]
    return list(dict.fromkeys(lines))


def _blanked(source: Source, found: Sequence[Blanked]) -> list[str]:
    """A line for each code under `missing_values`, with how many values it blanked where."""
    codes: list[str] = []
    for file in (source, *source.join):
        codes += file.missing_values
        codes += [code for entry in file.missing_by_column for code in entry.codes]
    lines = []
    for code in dict.fromkeys(codes):
        hits = dict.fromkeys(
            f"{counted(each.in_file, 'value')} of {each.column!r}"
            for each in found
            if each.code == code
        )
        where = listed(hits, _MOST_COLUMNS) or "nothing in the columns that are in use"
        lines.append(f"The missing code {quoted([code])} blanks {where}.")
    return lines


def _trial(settings: Settings, tables: dict[str, Table], findings: Findings) -> str:
    """Weigh and fit, without calibration. Returns the counts in words."""
    for name, table in tables.items():
        conform(name, table.frame, matched_sets=settings.sampling.sets is not None)
    for stage in stages_of(replace(settings, calibration=CalibrationSettings(None, [], {}, {}))):
        if stage.name in ("weigh", "fit"):
            tables |= apply(stage, tables, settings)
            for warning in tables[stage.makes[0]].warnings:
                findings.warn(warning)
    flow = tables["flow"].with_records().to_dict("records")
    before_sampling = ("in_data", "followed", "in_subset", "in_window", "in_domain")
    last = [row for row in flow if row["step"].who in before_sampling][-1]
    counts = f"{counted(last['subjects'], 'subject')}, {counted(last['cases'], 'case')}"
    if not settings.sampling.is_sampled:
        return counts
    drawn = "in the subcohort" if settings.sampling.subcohort else "sampled"
    design = design_text(tables["strata"].first_copy, settings)
    return f"{counts}, {last['subcohort']:,} {drawn}. {design}"


def _check_requests(settings: Settings, cohort: Cohort, findings: Findings) -> None:
    risk = settings.risk
    with findings.collecting():
        if risk.profiles:
            strata = from_profiles(risk.profiles, cohort, findings).stratum
            check_strata(cohort, np.array(risk.intervals), strata, "'risk.intervals'", findings)
    if findings.problems:
        return
    for name, values in risk.standardize.items():
        with findings.collecting():
            everyone_with(cohort, [cohort.model], name, values, findings)
    for name, pair in settings.contrasts.items():
        with findings.collecting():
            contrast_directions(cohort, name, pair, findings)
    if settings.further.subgroups:
        subgroup_term(cohort.model, settings.further.subgroups.term)
