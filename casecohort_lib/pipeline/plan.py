"""Which jobs must run, and why: judged from content alone, never from a file's time."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from casecohort_lib.audit.files import digest, read_json
from casecohort_lib.audit.manifest import NAME, Manifest, build_manifest, last_complete
from casecohort_lib.audit.software import code_digest
from casecohort_lib.errors import listed, quoted
from casecohort_lib.pipeline.jobs import Job, Project, location

PUBLISH = "publish"
_FEW_ANALYSES = 8
_MOST_SHARES = 100


@dataclass(frozen=True)
class Plan:
    """What a run has to do, and what it can keep."""

    stale: dict[str, str]  # job → the reason, in plain words
    records: list[dict[str, Any]]  # of the jobs that are up to date
    manifest: Manifest | None  # if all are

    def jobs(self, project: Project) -> list[Job]:
        """The stale jobs, in an order in which they can run."""
        return [project.jobs[name] for name in self.stale if name != PUBLISH]

    def due(self, project: Project, shared: bool = False) -> list[str]:
        """An output of each stale job that is in no share, by which Snakemake is told to run it."""
        jobs = [j for j in self.jobs(project) if not (shared and project.can_share(j.analysis))]
        outputs = [location(job.outputs[0]) for job in jobs]
        if PUBLISH in self.stale:
            outputs.append(NAME)
        return outputs

    def shares(self, project: Project) -> list[list[str]] | None:
        """For a study of many analyses, their stale stages as a few jobs for Snakemake.

        It spends 12 ms on a job, and more for each that is waiting: time would grow as the square.
        """
        if len(project.analyses) <= _FEW_ANALYSES:
            return None
        stale: dict[str | None, list[str]] = {}
        for job in self.jobs(project):
            if project.can_share(job.analysis):
                stale.setdefault(job.analysis, []).append(job.name)
        shares: dict[int, list[str]] = {}
        for at, names in enumerate(stale.values()):
            shares.setdefault(at * _MOST_SHARES // len(stale), []).extend(names)
        return list(shares.values())

    def lines(self) -> list[str]:
        """Each stale job with its reason, for the console."""
        width = max(map(len, self.stale), default=0)
        return [f"{job.ljust(width)}  {reason}" for job, reason in self.stale.items()]


def make_plan(project: Project) -> Plan:
    """Compare each job's key and outputs with what the store has recorded."""
    last = last_complete(project.folder)
    before = {step["job"]: step for step in last["steps"]} if last else {}
    stale: dict[str, str] = {}
    known: dict[str, str] = {}  # artifact → the digest that it has, or is to have
    waits: dict[str, str] = {}  # artifact → the stale job that makes it
    records = []
    for job in project.jobs.values():
        step = project.describe(job, {name: known.get(name) for name in job.inputs})
        record = project.store.record(step["key"])
        upstream = list(dict.fromkeys(waits[name] for name in job.inputs if name in waits))
        if record is None:
            stale[job.name] = _why(job, step, before.get(job.name), last, upstream, project)
        else:
            known |= record["outputs"]
            if wrong := _damaged(project, record["outputs"], location):
                published = before.get(job.name, {}).get("outputs") == record["outputs"]
                cause = wrong if published else "a run that did not finish has computed it"
                stale[job.name] = f"{cause}, so it is taken from the private copy"
            else:
                records.append({**record, "data": step["data"]})
        if job.name in stale:
            waits |= dict.fromkeys(job.outputs, job.name)
    if stale:
        return Plan({**stale, PUBLISH: "puts the new results in place"}, records, None)
    manifest = build_manifest(project.analyses, project.data_digests(project.data), records)
    if read_json(project.folder.path / NAME) != json.loads(json.dumps(manifest)):
        stale[PUBLISH] = f"{NAME} is missing or out of date"
    elif wrong := _damaged(project, manifest["artifacts"], str):
        stale[PUBLISH] = wrong
    return Plan(stale, records, manifest)


def _damaged(project: Project, artifacts: dict[str, str], place: Callable[[str], str]) -> str:
    for name, sha256 in artifacts.items():
        found = digest(project.folder.path / place(name))
        if found != sha256:
            return f"{name} {'was changed' if found else 'is missing'}"
    return ""


def _why(
    job: Job,
    step: dict[str, Any],
    before: dict[str, Any] | None,
    last: Manifest | None,
    upstream: list[str],
    project: Project,
) -> str:
    if before is None or last is None:
        return "it has not been run yet"
    reasons = []
    if last["code_digest"] != code_digest():
        reasons.append("casecohort's code changed")
    if changed := [k for k, v in step["versions"].items() if last["versions"].get(k) != v]:
        reasons.append(f"the version of {listed(changed)} changed")
    if list(step["data"].values()) != list(before["data"].values()):
        files = [
            path for path, sha256 in step["data"].items() if before["data"].get(path) != sha256
        ]
        reasons.append(f"the content of {listed(files) or 'the data'} changed")
    now, then = job.settings, before["settings"]
    keys = [k for k in {**then, **now} if json.dumps(now.get(k)) != json.dumps(then.get(k))]
    if keys and job.stage is not None:
        reasons.append(f"the setting {quoted(keys)} changed")
    elif json.dumps(now) != json.dumps(then):
        reasons.append("the analyses or their settings changed")
    if reasons:
        return "; ".join(reasons)
    if upstream and None in step["inputs"].values():
        return f"only if what comes from {listed(upstream, 3)} turns out different"
    if step["inputs"] != before["inputs"]:
        return "the tables that it reads changed"
    return _damaged(project, before["outputs"], location) or "its record was lost"
