"""All that can be found wrong with an analysis before anything is fitted."""

import numpy as np

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Findings, counted
from casecohort_lib.pipeline.jobs import Project
from casecohort_lib.stages.apply import apply
from casecohort_lib.stages.graph import stages_of
from casecohort_lib.stages.validate import Opener, inspect
from casecohort_lib.study.cohort import Cohort
from casecohort_lib.study.fitted import check_intervals
from casecohort_lib.study.people import from_profiles
from casecohort_lib.study.tables import Table


def review(project: Project, settings: Settings) -> tuple[Findings, str]:
    """The findings and, if the data could be read cleanly, its counts in words."""
    findings, counts = Findings(), ""
    for notice in settings.notices:
        findings.warn(notice)
    with findings.collecting():
        assert settings.source is not None
        opener = Opener.of_source(settings.source.moved(project.path), settings.id)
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
        if settings.intervals and np.isfinite(everyone.follow_up.exit[everyone.case]).any():
            check_intervals(everyone, np.array(settings.intervals), "'risk.intervals'", findings)
        if settings.profiles and not settings.batches and everyone.meta["model"] is not None:
            from_profiles(settings.profiles, everyone, findings)
    return findings, counts
