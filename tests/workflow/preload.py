"""Imported once by the process from which the commands under test are forked."""

import gc
import importlib
from functools import cache

import snakemake.cli

import casecohort_lib.cli
from casecohort_lib.audit import software
from casecohort_lib.pipeline import execute, wiring  # noqa: F401
from casecohort_lib.report import page
from casecohort_lib.report.content import StudyContent
from tests.workflow.harness import CONFIG, cohort

COMMANDS = {"casecohort": casecohort_lib.cli.main, "snakemake": snakemake.cli.main}


def _plain_report(content: StudyContent) -> dict[str, bytes]:
    """Drawing would be most of each run's time. `Study.spawn` makes the real report."""
    figures = {f"figures/{each.settings.name}.svg": b"<svg/>" for each in content.analyses}
    told = [(each.settings.name, each.settings.confidence) for each in content.analyses]
    return {"report.html": repr([told, content.inputs]).encode(), **figures}


page.render_report = _plain_report
software.version = cache(software.version)
software.versions.__wrapped__()
for _module in ("smart_open", "snakemake.api", "snakemake.workflow"):
    importlib.import_module(_module)
snakemake.cli.get_argument_parser()  # finds the plugins
_keys = {key: value for key, value in CONFIG.items() if key != "data"}
casecohort_lib.analyze(cohort(), **_keys).table("solvers")
gc.freeze()
