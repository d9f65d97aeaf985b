"""All that can be found wrong with an analysis before anything is fitted."""

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Findings, counted
from casecohort_lib.pipeline.jobs import Project
from casecohort_lib.stages import apply
from casecohort_lib.stages.validate import inspect
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitted import check_intervals
from casecohort_lib.study.graph import stages_of
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.tables import Table


def review(project: Project, settings: Settings) -> tuple[Findings, str]:
    """The findings and, if the data could be read cleanly, its counts in words."""
    findings, counts = Findings(), ""
    for notice in settings.notices:
        findings.warn(notice)
    with findings.collecting():
        assert settings.source is not None
        opener = Opener.of_source(settings.source.moved(project.path), settings.selection.id)
        tables = inspect(opener, settings, findings)
        clean = not findings.problems
        first = next(iter((tables["cohort"].groups() or {"": tables["cohort"]}).values()))
        everyone = Cohort(Table(tables["cohort"].frame, first.meta))
        if clean:
            counts = (
                f"{counted(everyone.size, 'subject')}, "
                f"{counted(int(everyone.case.sum()), 'case')}, "
                f"{int(everyone.member.sum()):,} in the subcohort"
            )
            with findings.collecting():
                weights = apply(stages_of(settings)[1], tables, settings)["design_weights"]
                for warning in weights.warnings:
                    findings.warn(warning)
        if settings.risk.intervals and np.isfinite(everyone.follow_up.exit[everyone.case]).any():
            check_intervals(
                everyone, np.array(settings.risk.intervals), "'risk.intervals'", findings
            )
        if (
            settings.risk.profiles
            and not settings.scan.batches
            and everyone.about.model is not None
        ):
            from_profiles(settings.risk.profiles, everyone, findings)
    return findings, counts
