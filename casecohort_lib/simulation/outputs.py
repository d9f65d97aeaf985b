"""Gathers a study's batches into its tables and its figure."""

from pathlib import Path

import pandas as pd

from casecohort_lib.audit.csv_output import csv_bytes
from casecohort_lib.audit.files import json_bytes
from casecohort_lib.audit.folder import ResultsFolder
from casecohort_lib.audit.software import FORMAT_VERSION, code_digest, versions
from casecohort_lib.report.figures.files import saved
from casecohort_lib.simulation.batch import Batch
from casecohort_lib.simulation.comparison import compare
from casecohort_lib.simulation.figure import Efficiency
from casecohort_lib.simulation.plan import OUTPUTS, SimulationPlan, check_software
from casecohort_lib.simulation.scenarios import TRIALS
from casecohort_lib.simulation.summary import count_failures, summarise, summarise_tally
from casecohort_lib.simulation.tally import Tally


def write_outputs(plan: SimulationPlan, results: Path) -> None:
    """Summarise the finished batches, and write the study's files in the results folder."""
    summaries, failures = [], []
    for scenario in plan.scenarios:
        paths = [results / name for name in plan.batches(scenario)]
        batch: Batch | Tally
        if plan.study in TRIALS:
            batch = Tally.load(paths)
            summaries.append(summarise_tally(scenario, batch))
        else:
            batch = Batch.load(paths)
            summaries.append(summarise(scenario, batch))
        failures.append(count_failures(scenario, batch))
    summary = pd.concat(summaries, ignore_index=True)
    record = {
        "format_version": FORMAT_VERSION,
        "scenarios": [scenario.name for scenario in plan.scenarios],
        "replicates": plan.replicates,
        "seed": plan.seed,
        "code_digest": code_digest(),
        "versions": versions(),
    }
    contents = {
        "summary": csv_bytes(summary),
        "comparison": csv_bytes(compare(summary)),
        "failures": csv_bytes(pd.concat(failures, ignore_index=True)),
        "record": json_bytes(record),
    }
    if "figure" in plan.outputs:
        contents["figure"] = saved(Efficiency(summary), "svg")
    check_software(plan.software)
    folder = ResultsFolder(results)
    for output, content in contents.items():
        folder.write(OUTPUTS[output], content)
