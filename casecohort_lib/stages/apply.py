"""Runs one stage, in memory. `analyze` and the workflow's jobs both come through here."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from casecohort_lib.config.settings import Settings
from casecohort_lib.errors import EstimationError, Findings, InputError
from casecohort_lib.stages.graph import Stage
from casecohort_lib.study.tables import Table, Tables, stack_groups

if TYPE_CHECKING:
    from casecohort_lib.stages.validate import Opener

Step = Callable[[Any, Settings, Findings], dict[str, Table]]


@cache
def blas() -> Any:
    """With one BLAS thread, sums come out the same to the last digit whatever the cores."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def apply(stage: Stage, inputs: "Tables | Opener", settings: Settings) -> dict[str, Table]:
    """The stage's tables, each with the stage's warnings. `validate` takes the user's data."""
    step: Step = getattr(import_module(f"casecohort_lib.stages.{stage.name}"), stage.name)
    own = replace(settings, batch=stage.batch).only(stage.keys)
    findings = Findings()
    if not stage.needs:
        outputs = step(inputs, own, findings)
    else:
        tables = {name: inputs[name] for name in stage.needs}  # type: ignore[index]
        if stage.per_group and tables[stage.needs[0]].groups() is not None:
            outputs = _for_each_group(step, tables, own, findings)
        else:
            outputs = step(tables, own, findings)
    findings.raise_problems()
    for table in outputs.values():
        table.warnings = findings.warnings
    return outputs


def _for_each_group(
    step: Step, tables: Tables, settings: Settings, findings: Findings
) -> dict[str, Table]:
    """A group that admits no estimate is left out from here on, with the reason."""
    split = {name: table.groups() or {} for name, table in tables.items()}
    failed = {g: why for table in tables.values() for g, why in table.meta["failed"].items()}
    outputs: dict[str, dict[str, Table]] = {}
    for group in (group for group in split["cohort"] if group not in failed):
        own = Findings()
        try:
            made = step({name: parts[group] for name, parts in split.items()}, settings, own)
            own.raise_problems()
        except EstimationError as error:
            failed[group] = " ".join(str(error).splitlines())
            findings.warn(f"Group {group!r} is left out. {failed[group]}")
            continue
        except InputError as error:
            for line in str(error).splitlines():
                findings.problem(f"Group {group!r}: {line}")
            continue
        for warning in own.warnings:
            findings.warn(f"Group {group!r}: {warning}")
        for name, table in made.items():
            outputs.setdefault(name, {})[group] = table
    findings.raise_problems()
    if not outputs:
        reasons = (f"Group {group!r}: {why}" for group, why in failed.items())
        raise EstimationError("\n".join(["No group of 'by' gives an estimate.", *reasons]))
    return {name: stack_groups(parts, failed) for name, parts in outputs.items()}
