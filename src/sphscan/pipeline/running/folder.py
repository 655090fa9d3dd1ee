"""The results folder: one run in it at a time, nothing stale left in it, and nobody else's files touched."""

import glob
import shutil
import sys
from collections.abc import Container, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import product
from pathlib import Path

from sphscan.errors import InputError, UsageError, some_of
from sphscan.formats.atomic import partial_path
from sphscan.pipeline.layout import UNFINISHED, Layout, file_name
from sphscan.pipeline.running.locks import is_locked, locked
from sphscan.pipeline.running.receipts import damaged_jobs
from sphscan.pipeline.running.run import Run, input_files
from sphscan.pipeline.running.stages import STAGES, Stage, datasets

# The stages that can run before the plan is made. They write none of a scan's results.
_BEFORE_RESULTS = {"example", "ingest", "plan", "model"}
_claimed: set[Path] = set()


@contextmanager
def claim_folder(run: Run) -> Iterator[None]:
    """Keeps other runs out. Within one process, claims may nest."""
    layout = run.layout
    root = layout.root.resolve()
    if root in _claimed:
        yield
        return
    _refuse_foreign_files(run)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(layout.lock, wait=False))
        except BlockingIOError:
            raise InputError(
                "another run is at work here; let it end, or use another folder.", root
            ) from None
        _await_orphans(layout)
        _claimed.add(root)
        stack.callback(_claimed.remove, root)
        try:
            yield
        except InputError as error:
            if note := earlier_results_note(run):
                raise type(error)(f"{error.cause} {note}", error.path, error.line) from error
            raise


def forget_damaged_jobs(run: Run, threads: int) -> str:
    """Withdraws their receipts, with a sentence if there are any. It must precede asking what is done."""
    if not any(run.receipt(stage).parent.exists() for stage in run.fingerprints):
        return ""
    with claim_folder(run):
        damaged = dict(damaged_jobs(run, threads))
        for receipt in damaged:
            receipt.unlink()
    if not damaged:
        return ""
    files = some_of([str(path.relative_to(run.layout.root)) for path in damaged.values()], 3)
    return f"Files that are missing or not as they were written, and will be made again: {files}."


def begin_run(run: Run) -> None:
    """Withdraws the receipts that these settings would not give, and leaves the settings for the jobs.

    If the alignment has yet to be read, the earlier results stay until the plan job has found it sound.
    """
    layout = run.layout
    stale: list[Stage] = []
    unfinished: set[str] = set()
    for name, stage in STAGES.items():
        if not _has_begun(run, name) or unfinished.intersection(stage.after):
            stale.append(stage)
        if name in run.fingerprints and (stage in stale or not run.is_finished(name)):
            unfinished.add(name)
    inputs = _resolved_inputs(run)
    for stage in stale:
        for path in _owned_paths(stage, run) if stage.name in unfinished - {"example"} else ():
            if path.resolve() in inputs:
                raise UsageError("this input would be replaced by the run; copy it elsewhere first.", path)

    # Last stage first, and receipts before results: a kill at any point leaves nothing that looks done.
    for stage in reversed(stale):
        for folder in layout.receipts(stage.name).glob("*"):
            shutil.rmtree(folder)
    for path in (layout.jobs, *layout.logs.glob("*.log")):
        _remove(path, layout)
    clear_stages(run, _BEFORE_RESULTS & run.fingerprints.keys() if "plan" in unfinished else STAGES)
    if "score" in unfinished and _has_begun(run, "score"):
        mark_unfinished(run)
    run.save()


def clear_stages(run: Run, names: Container[str] = STAGES) -> None:
    """Deletes what other settings left of these stages, so that their jobs can begin."""
    layout, inputs = run.layout, _resolved_inputs(run)
    stale = [stage for name, stage in STAGES.items() if name in names and not _has_begun(run, name)]
    doomed = {stage.name: _owned_paths(stage, run) for stage in stale}
    for name, paths in reversed(doomed.items()):
        # The summary marks a folder as finished, so it goes first. The opposite marks go last.
        tables = {path.parent for path in paths if path.match("part-*.parquet")}
        with suppress(OSError):  # On a full disk, deleting must still be possible.
            _mark(tables)
        marks = [table / mark for table in tables for mark in UNFINISHED]
        for path in [*sorted(set(paths).difference(marks), key=layout.summary.__ne__), *marks]:
            if path.resolve() not in inputs:
                _remove(path, layout)
        _remove(layout.receipts(name), layout)
    for name in doomed.keys() & run.fingerprints.keys():
        run.receipt(name).parent.mkdir(parents=True, exist_ok=True)


def earlier_results_note(run: Run) -> str:
    """For a run that has failed: a sentence if the finished results in its folder are another run's."""
    if run.layout.summary.exists() and not run.receipt("gather").exists():
        return f"{run.layout.root.resolve()} still holds the earlier run's results."
    return ""


def mark_unfinished(run: Run) -> None:
    _mark(datasets(run.layout, run.settings.labels))


def mark_finished(run: Run) -> None:
    for dataset, mark in product(datasets(run.layout, run.settings.labels), UNFINISHED):
        (dataset / mark).unlink(missing_ok=True)


def _mark(tables: Iterable[Path]) -> None:
    """Parquet readers stop at these files, and so cannot take some chunks for the whole genome."""
    for table, mark in product(tables, UNFINISHED):
        table.mkdir(parents=True, exist_ok=True)
        # polars passes over an empty file, so one that is there is not truncated.
        with (table / mark).open("a") as file:
            if not file.tell():
                file.write("Some chunks are still missing. The same command finishes them.\n")


def _has_begun(run: Run, stage: str) -> bool:
    """Whether the stage's files, if there are any, are those of this run's settings."""
    return stage in run.fingerprints and run.receipt(stage).parent.exists()


def _resolved_inputs(run: Run) -> set[Path]:
    return {path.resolve() for _, path in input_files(run.settings)}


def _owned_paths(stage: Stage, run: Run) -> list[Path]:
    """What is there of a stage's results, whole or partial."""
    layout = run.layout
    if stage.makes_input and stage.name not in run.fingerprints and not layout.receipts(stage.name).exists():
        return []
    # The labels of earlier settings survive as the names of folders.
    labels = {*map(file_name, run.settings.labels), *(path.name for path in layout.root.glob("windows/*"))}
    patterns = {Path(pattern.format(label=glob.escape(label))) for pattern in stage.owns for label in labels}
    patterns |= set(map(partial_path, patterns))
    return [path for pattern in patterns for path in layout.root.glob(str(pattern))]


def _remove(path: Path, layout: Layout) -> None:
    """Also removes the folders that this leaves empty."""
    if path.is_relative_to(layout.work) and path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
    with suppress(OSError):
        for folder in path.relative_to(layout.root).parents[:-1]:
            (layout.root / folder).rmdir()


def _refuse_foreign_files(run: Run) -> None:
    layout = run.layout
    if layout.root.exists() and not layout.root.is_dir():
        raise UsageError("this is a file, but the results need a folder.", layout.root)
    if layout.lock.exists() or layout.run.exists():
        return
    in_the_way = [path for folder in ("work", "sites", "windows") for path in layout.root.glob(f"{folder}/*")]
    in_the_way += [path for stage in STAGES.values() for path in _owned_paths(stage, run)]
    if in_the_way:
        raise UsageError(
            f"'{min(in_the_way).relative_to(layout.root)}' is not sphscan's, and is in the results' way; "
            "move it, or choose another folder.",
            layout.root.absolute(),
        )


def _await_orphans(layout: Layout) -> None:
    """Jobs outlive a run that was killed alone, and would write into this one's results."""
    for path in layout.jobs.glob("*"):
        if is_locked(path):
            print(f"Waiting for job {path.name} of an earlier run to end.", file=sys.stderr)
            with locked(path, wait=True):
                pass
