"""How many cores a run may use. A container sees all of its machine's, whatever its quota."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path


def available_cores() -> int:
    """Those that this process may run on, or its CPU quota, rounded up, if that is less."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = cpu_quotas(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    return min([visible or 1, *map(math.ceil, quotas)])


def cpu_quotas(membership: Path, mounted: Path) -> list[float]:
    """The quotas, in cores, of a process's control group and of the groups above it.

    `membership` is the file that lists its groups, and `mounted` the folder that holds them. A
    system without these has no quota.
    """
    quotas = []
    for group in _groups(membership, mounted):
        with contextlib.suppress(OSError, ValueError, ZeroDivisionError):
            if (group / "cpu.max").exists():  # cgroup v2
                quota, period = (group / "cpu.max").read_text().split()
            else:
                quota = (group / "cpu.cfs_quota_us").read_text()
                period = (group / "cpu.cfs_period_us").read_text()
            if quota != "max" and int(quota) > 0:
                quotas.append(int(quota) / int(period))
    return quotas


def _groups(membership: Path, mounted: Path) -> Iterator[Path]:
    """The folders that may hold a quota. In a container, its own group is often the topmost."""
    try:
        lines = os.fsdecode(membership.read_bytes()).splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        top = mounted / "cpu" if controllers else mounted
        own = Path(path.lstrip("/"))
        yield from (top / each for each in (own, *own.parents))
