"""What we need of the running Snakemake that its documented means do not give.

Nothing else touches its `workflow` object. `make test-lowest` and `make test` run this on the
oldest and the newest version that we allow.
"""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any


class Host:
    """The running Snakemake, as a Snakefile's `workflow` object gives it."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        # A Snakefile is not told whether it is another's module, nor with what prefix.
        self.is_module = not workflow.modifier.is_main_snakefile()
        self.has_prefix = self.is_module and workflow.modifier.modify_path("x") != "x"

    def config_sources(self) -> tuple[list[Path], dict[str, Any]]:
        """The files behind `config` in the order of merging, and the keys of `--config`.

        `config` itself will not do: in it, `no` has become false and `01` a number.
        """
        given = list(self._workflow.overwrite_configfiles)
        files = [*self._workflow.configfiles[len(given) :], *given]
        return list(map(Path, files)), self._workflow.config_settings.config or {}

    def is_planning(self) -> bool:
        """Whether jobs are being chosen here: it is not a mere listing, nor a job's own process."""
        return self._workflow.dag is not None and bool(self._workflow.is_main_process)

    def executor(self) -> str | None:
        """None if no job will run. `onstart` cannot tell us: it is skipped when nothing is due."""
        plugin = self._workflow.executor_plugin
        return None if not plugin or self._workflow.dryrun or self._workflow.touch else plugin.name

    def use_threads_in_jobs(self) -> None:
        """No profile reaches a cluster's group job, which would spawn a Snakemake a stage."""
        if self._workflow.dag is not None and not self._workflow.is_main_process:
            self._workflow.execution_settings.use_threads = True

    def forced(self, outputs: Iterable[str]) -> set[str]:
        """Those of these that the command line forces, by name or by rule. A job is not told."""
        files, rules = self._workflow.dag.forcefiles, self._workflow.dag.forcerules
        return {o for o in outputs if o in files or any(rule.is_producer(o) for rule in rules)}

    def force(self, outputs: Iterable[str]) -> None:
        """Params count only while .snakemake/ remembers them, and marker files only by their
        times. Either would let a stale result pass for current."""
        self._workflow.dag.forcefiles.update(outputs)

    def at_end(self, finish: Callable[[bool], None]) -> None:
        """`finish` hears whether all went well. A module's own `onerror:` would be ignored, and an
        included one replaced by the user's, so we go before the main workflow's."""

        def handler(succeeded: bool, theirs: Callable[..., None] | None, log: Any) -> None:
            try:
                finish(succeeded)
            finally:
                if theirs is not None:
                    theirs(log=log)

        workflow = self._workflow
        workflow.onsuccess(partial(handler, True, workflow.globals.get("onsuccess")))
        workflow.onerror(partial(handler, False, workflow.globals.get("onerror")))
