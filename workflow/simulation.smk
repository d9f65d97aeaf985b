"""The simulation studies. Start it with `casecohort simulate`, whose flags are its config."""

import sys
from pathlib import Path

from casecohort_lib.cli.launch import RESULTS_FROM_WORKDIR as RESULTS
from casecohort_lib.simulation.plan import BATCHES, SimulationPlan
from casecohort_lib.simulation.scenarios import Scenario

plan = SimulationPlan(**config)


rule summarise:
    input:
        batches=[f"{RESULTS}/{name}" for each in plan.scenarios for name in plan.batches(each)],
    output:
        **{output: f"{RESULTS}/{name}" for output, name in plan.outputs.items()},
    localrule: True
    run:
        from casecohort_lib.simulation.outputs import write_outputs

        write_outputs(plan, Path(RESULTS))


# A process, not a `run:` body: threads would take turns at Python's global lock.
# Snakemake holds BLAS to the job's one thread. Errors go by way of the log, so that a job ended by
# Ctrl-C prints nothing. The trap serves when Python, interrupted in an import, exits as if it failed.
rule batch:
    output:
        batch=f"{RESULTS}/{BATCHES}/{plan.software}/{{seed}}/{{scenario}}/{{first}}-{{stop}}.npz",
    log:
        "logs/{seed}-{scenario}-{first}-{stop}.log",
    wildcard_constraints:
        seed=r"\d+",
        scenario=r"[^/]+",
        first=r"\d+",
        stop=r"\d+",
    params:
        python=lambda wildcards: sys.executable,
        software=lambda wildcards: plan.software,
    threads: 1
    resources:
        mem_mb=lambda wildcards: Scenario.named(wildcards.scenario).megabytes,
        runtime=lambda wildcards: Scenario.named(wildcards.scenario).minutes(plan.batch_size),
    shell:
        "trap 'exit 130' INT;"
        " {params.python:q} -m casecohort_lib.simulation.batch {params.software}"
        " {wildcards.seed} {wildcards.scenario} {wildcards.first} {wildcards.stop} {output.batch:q}"
        " 2> {log:q} || {{ cat {log:q} >&2; exit 1; }}"
