"""Runs a step for each group of `by`, and stacks what it makes."""

from collections.abc import Callable

from casecohort_lib.errors import EstimationError, Findings, InputError
from casecohort_lib.study.tables import Table, Tables, groups_of, stack_groups


def for_each_group(
    step: Callable[[Tables, Findings], dict[str, Table]], tables: Tables, findings: Findings
) -> dict[str, Table]:
    """A group that admits no estimate is left out from here on, with the reason.

    Without `by`, the step runs once on the whole tables.
    """
    if (groups := groups_of(tables)) is None:
        return step(tables, findings)
    failed = {group: why for table in tables.values() for group, why in table.failed.items()}
    outputs: dict[str, dict[str, Table]] = {}
    for group, inputs in groups.items():
        own = Findings()
        try:
            made = step(inputs, own)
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
