"""Runs a step for each group of `by`, and stacks what it makes."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from casecohort_lib.errors import (
    EstimationError,
    Findings,
    InputError,
    Name,
    counted,
    data_names,
    quoted,
)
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
        raise _none_fitted(failed)
    return {name: stack_groups(parts, failed) for name, parts in outputs.items()}


def _none_fitted(failed: Mapping[str, str]) -> EstimationError:
    """With a line for each reason, since a measurement under `by` makes hundreds of groups."""
    groups: dict[str, list[str]] = {}
    for group, why in failed.items():
        groups.setdefault(why, []).append(group)
    lines = [f"No group of 'by' gives an estimate. It makes {counted(len(failed), 'group')}."]
    lines += [f"Where 'by' is {quoted(names)}: {why}" for why, names in groups.items()]
    return EstimationError("\n".join(lines))
