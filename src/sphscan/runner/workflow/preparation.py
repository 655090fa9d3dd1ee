"""What Snakemake's main process does when it first wants a file of a scan, before any job runs."""

import json
import os
import re
from base64 import urlsafe_b64decode
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from sphscan.errors import InputError
from sphscan.formats.io.urls import Source, exists
from sphscan.runner.checks import check_files, check_run
from sphscan.runner.claim import claim_folder
from sphscan.runner.folder import clear_logs, forget_damaged_jobs
from sphscan.runner.run import Run, input_files
from sphscan.runner.stages import STAGES
from sphscan.runner.workflow.begin import Request, begun_with
from sphscan.runner.workflow.given_config import GivenConfig, is_nameable
from sphscan.runner.workflow.messages import note

_RECORDS = Path(".snakemake")
# In place of a job's number. No path holds it.
_ANY_JOB = "\0"


class Preparation:
    """If jobs are to run, it leaves the claim on the folder in `held`."""

    def __init__(
        self, workflow: Any, given: GivenConfig, outline: Run, request: Request, held: ExitStack
    ) -> None:
        self._outline, self._request = outline, request
        # The inputs that other rules make, with their names there.
        self.awaited = _made_by_other_rules(workflow, given, outline)
        self.is_live = is_live = (
            workflow.executor_plugin is not None and not workflow.dryrun and not workflow.touch
        )
        checked = self._check_what_exists(is_live)
        if is_live:
            held.enter_context(claim_folder(outline, note))
            clear_logs(outline.layout)
            request.save()
        begun = begun_with(request.config)
        expected = begun or (None if is_live else checked)
        is_damaged = self._forget_what_is_not_done(expected)
        self.must_begin = is_damaged or not begun or self._may_remake_an_input(workflow.dag, begun)
        # Snakemake calls `onsuccess`, which removes the work, only if some job has run.
        self.must_begin |= is_live and request.config.remove_work
        if workflow.dryrun and checked and not self.awaited:
            # It reads alignments, which takes Numba.
            from sphscan.runner.dry_run import try_alignments

            for doubt in try_alignments(checked):
                note(doubt)
        # Where no job will run, as in a dry run: the run that `begin` would leave, if that is known.
        self.forecast = expected if self.must_begin and not is_live else None

    def _check_what_exists(self, is_live: bool) -> Run | None:
        config = self._request.config
        if not self.awaited:
            return check_run(config)[0]
        check_files(config, awaited=self.awaited)
        # A file that is there may yet be made again, so it is no error if it is wrong.
        with suppress(InputError):
            return None if is_live else check_run(config)[0]
        return None

    def _may_remake_an_input(self, dag: Any, begun: Run) -> bool:
        """Whether a job may ask for one that is gone, such as a temporary one. It would come back changed."""
        gone = {
            name for name, path in input_files(begun.settings) if path in self.awaited and not exists(path)
        }
        readers = [name for name in begun.fingerprints if gone.intersection(STAGES[name].reads)]
        is_forced = any(_is_ours(rule.output, self._outline) for rule in dag.forcerules) or any(
            Path(name).is_relative_to(self._outline.layout.root) for name in dag.forcefiles
        )
        return bool(readers) and (is_forced or not all(map(begun.is_finished, readers)))

    def _forget_what_is_not_done(self, run: Run | None) -> bool:
        """Returns whether a job was damaged. A dry run keeps out of a folder where a run is alive."""
        outline = self._outline
        if outline.layout.lock.exists() or _records_in_the_way(outline):
            with suppress(InputError), claim_folder(outline, note):
                for record in _records_in_the_way(outline):
                    record.unlink()
                return bool(run and forget_damaged_jobs(run, self._request.checking_threads, note))
        return False


def _is_ours(outputs: Iterable[str], outline: Run) -> bool:
    """Each of this scan's rules that makes anything names a file in one of these folders."""
    layout = outline.layout
    return any(
        Path(name).is_relative_to(folder) for name in outputs for folder in (layout.work, layout.sites)
    )


def _made_by_other_rules(workflow: Any, given: GivenConfig, outline: Run) -> dict[Source, Path]:
    rules = [rule for rule in workflow.rules if rule.output and not _is_ours(rule.output, outline)]
    if not rules:
        return {}
    typed = given.typed_paths()
    files = (path for _, path in input_files(outline.settings) if isinstance(path, Path))
    names: dict[Source, Path] = {path: typed.get(path) or Path(os.path.relpath(path)) for path in files}
    return {
        path: name
        for path, name in names.items()
        if is_nameable(name) and any(rule.is_producer(str(name)) for rule in rules)
    }


def _records_in_the_way(run: Run) -> list[Path]:
    """The locks, half-done jobs and damaged records that a killed Snakemake left of this run.

    It would stop at them, though the receipts say what to redo. Other workflows may share its folder, and
    only under the claim on the results are ours surely stale.
    """
    paths = [run.layout.run, *run.tables()]
    for stage in run.fingerprints:
        paths += [run.receipt(stage, _ANY_JOB), *run.outputs(stage, _ANY_JOB)]
    ours = re.compile("|".join(re.escape(str(path)).replace(_ANY_JOB, r"\d+") for path in paths))
    damaged = (record for record in _records_of(ours, "metadata") if not _is_json(record))
    return [*_locks(run), *_records_of(ours, "incomplete"), *damaged]


def _locks(run: Run) -> Iterator[Path]:
    """Another workflow may name our results, but not our receipts."""
    receipts = os.fsencode(run.layout.receipts("")) + b"/"
    for lock in _RECORDS.glob("locks/*.lock"):
        with suppress(OSError):
            if any(name.startswith(receipts) for name in lock.read_bytes().splitlines()):
                yield lock


def _records_of(ours: re.Pattern[str], kind: str) -> Iterator[Path]:
    """A record is named by its file's path in base 64, which is cut into folders if it is long."""
    for record in (_RECORDS / kind).rglob("*"):
        encoded = "".join(part.removeprefix("@") for part in record.relative_to(_RECORDS / kind).parts)
        with suppress(ValueError):
            if ours.fullmatch(urlsafe_b64decode(encoded).decode()) and record.is_file():
                yield record


def _is_json(path: Path) -> bool:
    with suppress(OSError, ValueError):
        return isinstance(json.loads(path.read_text("utf-8")), dict)
    return False
