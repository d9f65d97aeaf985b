"""One module for each rule. `analyze` and the workflow's jobs both run them through `apply`."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import Findings
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.graph import Stage
from casecohort_lib.study.groups import for_each_group
from casecohort_lib.study.intake.reading import Opener
from casecohort_lib.study.schemas import conform
from casecohort_lib.study.tables import Table, Tables, copies_of, stack_copies

Step = Callable[[Any, Findings], dict[str, Table]]


@cache
def blas() -> Any:
    """With one BLAS thread, sums come out the same to the last digit whatever the cores."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def apply(stage: Stage, inputs: Tables | Opener, settings: Settings) -> dict[str, Table]:
    """Run a stage on earlier tables or, for `validate`, on the user's data.

    Returns the tables that it makes, each checked against its schema and with the stage's warnings.
    """
    function = getattr(import_module(f"{__name__}.{stage.name}"), stage.name)
    step: Step = partial(function, **settings.pick(stage.keys))
    findings = Findings()
    if isinstance(inputs, Opener):
        outputs = step(inputs, findings)
        flow = outputs["flow"]
    else:
        if stage.scope == "copy":
            step = partial(_for_each_copy, step)
        if stage.scope != "analysis":
            step = partial(for_each_group, step)
        outputs = step({name: inputs[name] for name in stage.needs}, findings)
        flow = inputs["flow"]
    findings.raise_problems()
    warnings = list(map(flow.about(FlowAbout).private.shown, findings.warnings))
    for name in stage.makes:
        conform(name, outputs[name].frame, matched_sets=settings.sampling.sets is not None)
        outputs[name].warnings = warnings
    return {name: outputs[name] for name in stage.makes}


def _for_each_copy(step: Step, tables: Tables, findings: Findings) -> dict[str, Table]:
    """Run the step on each imputed copy, and stack its tables. Without copies it runs once."""
    made = {copy: step(own, findings) for copy, own in copies_of(tables).items()}
    if "" in made:
        return made[""]
    names = next(iter(made.values()))
    return {name: stack_copies({copy: own[name] for copy, own in made.items()}) for name in names}
