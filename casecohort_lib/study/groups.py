"""Runs a step for each group of `by`, and stacks what it makes."""

from collections.abc import Callable
from dataclasses import replace

from casecohort_lib.errors import EstimationError, Findings, InputError, Name, data_names
from casecohort_lib.study.flow import FlowAbout
from casecohort_lib.study.tables import Table, Tables, groups_of, stack_groups


def for_each_group(
    step: Callable[[Tables, Findings], dict[str, Table]], tables: Tables, findings: Findings
) -> dict[str, Table]:
    """A group that admits no estimate is left out from here on, with the reason.

    Without `by`, the step runs once on the whole tables.
    """
    if (groups := groups_of(tables)) is None:
        return step(tables, findings)
    private = tables["flow"].about(FlowAbout).private
    # A reason is stored as words, so it passes the gate first.
    failed = {group: why for table in tables.values() for group, why in table.failed.items()}
    outputs: dict[str, dict[str, Table]] = {}
    for group, inputs in groups.items():
        own = Findings()
        try:
            made = step(inputs, own)
            own.raise_problems()
        except EstimationError as error:
            failed[group] = str(private.shown(error.notice))
            findings.warn("Group ", data_names([group]), " is left out. ", error.notice)
            continue
        except InputError as error:
            for problem in error.notices:
                findings.problem(replace(problem, group=Name(group)))
            continue
        for warning in own.warnings:
            findings.warn(replace(warning, group=Name(group)))
        for name, table in made.items():
            outputs.setdefault(name, {})[group] = table
    findings.raise_problems()
    if not outputs:
        reasons = (f"Group {group!r}: {why}" for group, why in failed.items())
        raise EstimationError("\n".join(["No group of 'by' gives an estimate.", *reasons]))
    return {name: stack_groups(parts, failed) for name, parts in outputs.items()}
