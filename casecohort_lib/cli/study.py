"""Finds and loads the study that a command is given."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.config.loading import check_filled_in, load_config
from casecohort_lib.config.resolving import resolve_study
from casecohort_lib.errors import InputError
from casecohort_lib.pipeline.jobs import Project

DEFAULTS = ("config/config.yaml", "config.yaml")


@dataclass(frozen=True)
class LoadedStudy:
    """A study ready to run, with what a job on another machine needs to load it again."""

    project: Project
    config: dict[str, Any]
    file: str
    data: str | None


def load_study(file: str | None, data: str | None, results: str | None = None) -> LoadedStudy:
    """Load the config `file`, or the default one. `data` and `results` replace its paths."""
    if file is None:
        found = [name for name in DEFAULTS if Path(name).exists()]
        if not found:
            raise InputError(
                f"There is no {DEFAULTS[0]} here. Name a config, "
                "or write one with 'casecohort init'."
            )
        if len(found) > 1:
            raise InputError(f"Both {found[0]} and {found[1]} are here. Name the one to use.")
        file = found[0]
    return study_of(load_config(Path(file)), file, data, results)


def study_of(
    config: dict[str, Any], file: str, data: str | None, results: str | None
) -> LoadedStudy:
    """The same for a config that has been read already. `file` names it in messages."""
    check_filled_in(config, file)
    study = resolve_study(config, file, data)
    folder = ResultsFolder(Path(results or study.results))
    return LoadedStudy(Project(study, Path.cwd(), folder), config, file, data)
