"""What the rules ask of sphscan: their files, their inputs and their resources.

Nothing here relies on `onstart` and its like, which Snakemake does not run for a module. Nor is an input
opened while the Snakefile is read, since another rule may have yet to make it.
"""

import sys
from collections.abc import Callable, Container
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from snakemake.io import ancient, flag

from sphscan.errors import UsageError, some_of
from sphscan.formats.io.urls import share_secrets
from sphscan.pipeline.layout import Layout
from sphscan.runner.folder import earlier_results_note, leftover_results, remove_work
from sphscan.runner.resources import job_threads, megabytes, minutes
from sphscan.runner.run import Run, load_run, outline
from sphscan.runner.stage import prerequisites
from sphscan.runner.stages import STAGES, plan
from sphscan.runner.workflow.begin import Request, load_request
from sphscan.runner.workflow.given_config import GivenConfig, is_nameable
from sphscan.runner.workflow.messages import errors_as_one_line, job_messages, note
from sphscan.runner.workflow.preparation import Preparation


def scan_of(workflow: Any, checkpoints: Any) -> "Scan":
    """The one `Scan` of a results folder, though every `use rule` reads the Snakefile again."""
    with errors_as_one_line():
        folder = Path(workflow.current_basedir.get_path_or_uri(secret_free=False))
        given = GivenConfig(workflow, folder, note if workflow.is_main_process else lambda sentence: None)
        share_secrets()
        scans: dict[Path, Scan] = vars(workflow).setdefault("sphscan_scans", {})
        scan = scans.setdefault(given.config.out, Scan(workflow, checkpoints, given))
        if scan.given.config != given.config:
            raise UsageError("two modules have this folder for their results; set `out`.", given.config.out)
        return scan


class Scan:
    def __init__(self, workflow: Any, checkpoints: Any, given: GivenConfig) -> None:
        self._workflow, self._checkpoints, self.given = workflow, checkpoints, given
        self.config, self.layout = given.config, Layout(given.root())
        if not workflow.is_main_process and self.layout.request.exists():
            # A cluster job keeps to the settings with which the run began.
            self.config = load_request(Layout(self.config.out)).config
        # Checked in full only by the rule `begin`.
        self._run = self._placed(outline(self.config))
        self._has_begun = False
        self._claim = ExitStack()

    @property
    def stages(self) -> list[str]:
        return list(self._run.fingerprints)

    @property
    def tables(self) -> list[str]:
        return list(map(named, self._run.tables()))

    @cached_property
    def leftovers(self) -> list[str]:
        return [named(path) for path in leftover_results(self._run) if is_nameable(path)]

    def refuse_leftover(self, wildcards: Any) -> NoReturn:
        with errors_as_one_line():
            names = some_of(self.leftovers)
            raise UsageError(f"a result is asked for that these settings no longer make, among {names}.")

    def job(self, stage: str) -> str:
        """A wildcard for the number, if there can be several."""
        unit = STAGES[stage].job_for_each
        return "0" if unit == "run" else f"{{{unit}}}"

    def receipt(self, stage: str) -> str:
        return named(self._run.receipt(stage, 0 if self.job(stage) == "0" else self.job(stage)))

    def results(self, stage: str) -> list[str]:
        """A stage's files that other rules may name. The folders that many jobs fill have their own rule."""
        paths = self._run.outputs(stage) if self.job(stage) == "0" else []
        return [named(path) for path in paths if not path.is_relative_to(self.layout.work)]

    def log(self, name: str) -> str:
        job = self.job(name) if name in STAGES else "0"
        return named(self.layout.logs / (f"{name}.log" if job == "0" else f"{name}.{job}.log"))

    def begin_inputs(self, wildcards: Any) -> list[str]:
        return list(map(named, self._prepared.awaited.values())) if self._workflow.is_main_process else []

    def inputs(self, stage: str) -> Callable[[Any], list[str]]:
        def of_job(wildcards: Any) -> list[str]:
            declared, job = STAGES[stage], int(wildcards.get(STAGES[stage].job_for_each, 0))
            run = self._checked_run(prerequisites(stage, self.config.settings))
            earlier = [name for name in declared.after if name in run.fingerprints]
            names = [named(run.receipt(name, each)) for name in earlier for each in run.jobs(name)]
            if not self._workflow.is_main_process:
                return names
            if not run.is_done(stage, job):
                self._force(run.receipt(stage, job))
                names += [named(self.layout.run)] if self._prepared.forecast else []
            # So that a temporary file stays until it is read. Whether it changed is for `begin` to say.
            opened, awaited = dict.fromkeys(run.input_paths(stage, job)), self._prepared.awaited
            return names + [ancient(named(awaited[path])) for path in opened if path in awaited]

        return of_job

    def all_results(self, wildcards: Any) -> list[str]:
        self._checked_run(self.stages)
        return [name for stage in self.stages for name in self.results(stage)]

    def threads(self, stage: str) -> Callable[[Any], int]:
        return lambda wildcards: job_threads(self._run, stage, self.config.threads, self._cores)

    def megabytes(self, stage: str) -> Callable[..., int]:
        return lambda wildcards, threads, attempt: megabytes(self._run, stage, threads) * attempt

    def minutes(self, stage: str) -> Callable[..., int]:
        return lambda wildcards, threads, attempt: minutes(self._run, stage, threads) * attempt

    def end_with_success(self) -> None:
        with self._claim:
            if self._has_begun and self._run.has_results:
                from sphscan.pipeline.summary.in_words import closing_lines

                print(*job_messages(self.layout), *closing_lines(Layout(self.config.out)), sep="\n")
                if self.config.remove_work and self._prepared.is_live:
                    remove_work(self._run, note)

    def tell_failure(self) -> None:
        self._claim.close()
        for line in filter(None, [*job_messages(self.layout), earlier_results_note(self._run)]):
            print(line, file=sys.stderr)

    @property
    def _cores(self) -> int | None:
        return None if self._workflow.non_local_exec else self._workflow.resource_settings.cores or 1

    def _placed(self, run: Run) -> Run:
        return replace(run, layout=self.layout)

    def _force(self, output: Path) -> None:
        """Receipts say what is done. Left to itself, Snakemake remakes only files that are asked for."""
        self._workflow.dag.forcefiles.add(str(output))

    def _checked_run(self, earlier: Container[str]) -> Run:
        """Until the checkpoints among the `earlier` stages have run, it raises and Snakemake asks again."""
        is_main = self._workflow.is_main_process
        if is_main and self._prepared.forecast:
            self._run = self._placed(self._prepared.forecast)
        elif not self._has_begun:
            if is_main:
                self._checkpoints.begin.get()
            self._run, self._has_begun = self._placed(load_run(Layout(self.config.out))), True
        for name in self.stages if is_main else ():
            # A dry run lists all the jobs that it can, and only the plan decides how many there are.
            if name in earlier and STAGES[name].is_checkpoint and (self._prepared.is_live or name == plan):
                getattr(self._checkpoints, name).get()
        return self._run

    @cached_property
    def _prepared(self) -> Preparation:
        """Prepares the folder: only in the main process, and once the workflow proves to need this scan."""
        request = Request(self.config, self._cores)
        with errors_as_one_line():
            prepared = Preparation(self._workflow, self.given, self._run, request, self._claim)
        if prepared.must_begin:
            self._force(self.layout.run)
        return prepared


def named(path: Path) -> str:
    """A name that Snakemake takes as it is, without a module's prefix or a remote storage."""
    return flag(str(path), "local")
