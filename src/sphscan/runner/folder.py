"""Leaves nothing stale in the results folder, and nothing unfinished that looks whole."""

import glob
import shutil
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

from sphscan.errors import UsageError, some_of
from sphscan.formats.io.atomic import NO_ROOM, partial_path, writing_to
from sphscan.pipeline.layout import UNFINISHED, Layout, file_name
from sphscan.runner.receipts import damaged_jobs
from sphscan.runner.run import Run, input_files
from sphscan.runner.stages import STAGES, datasets

# The stages that can run before the plan is made. They write none of a scan's results.
_BEFORE_RESULTS = {"example", "ingest", "plan", "model"}
MAKE_ROOM = "Make room there, and the same command carries on where it stopped."

# A given object is named by 16 digits of its checksum.
_GIVEN = "[0-9a-f]" * 16 + ".*"


def forget_damaged_jobs(run: Run, threads: int, tell: Callable[[str], None]) -> bool:
    """Withdraws their receipts, and says whether there were any. It must precede asking what is done."""
    damaged = dict(damaged_jobs(run, threads))
    for receipt in damaged:
        receipt.unlink()
    if damaged:
        files = some_of([str(path.relative_to(run.layout.root)) for path in damaged.values()], 3)
        tell(f"Files that are missing or not as they were written, and will be made again: {files}.")
    return bool(damaged)


def begin_run(run: Run) -> None:
    """Withdraws the receipts that these settings would not give, and leaves the settings for the jobs.

    If the alignment has yet to be read, the earlier results stay until the plan job has found it sound.
    """
    layout = run.layout
    stale: list[str] = []
    unfinished: set[str] = set()
    for name, stage in STAGES.items():
        if not run.has_begun(name) or unfinished.intersection(stage.after):
            stale.append(name)
        if name in run.fingerprints and (name in stale or not run.is_finished(name)):
            unfinished.add(name)
    inputs = _resolved_inputs(run)
    for name in stale:
        for path in owned_paths(name, run) if name in unfinished - {"example"} else ():
            if path.resolve() in inputs:
                raise UsageError("this input would be replaced by the run; copy it elsewhere first.", path)

    # Last stage first, and receipts before results: a kill at any point leaves nothing that looks done.
    layout.run.unlink(missing_ok=True)
    for name in reversed(stale):
        for path in list(layout.receipts(name).glob("*")):
            _delete(path, layout)
    clear_stages(run, _BEFORE_RESULTS & run.fingerprints.keys() if "plan" in unfinished else STAGES)
    if "score" in unfinished and run.has_begun("score"):
        mark_unfinished(run)
    elif run.has_begun("score"):
        mark_finished(run)
    run.save()


def clear_logs(layout: Layout) -> None:
    """What an earlier run's jobs said, and their progress."""
    for path in (layout.jobs, *layout.logs.glob("*.log")):
        remove(path, layout)


def clear_stages(run: Run, names: Container[str] = STAGES) -> None:
    """Deletes what other settings left of these stages, so that their jobs can begin."""
    layout, inputs = run.layout, _resolved_inputs(run)
    doomed = {name: owned_paths(name, run) for name in STAGES if name in names and not run.has_begun(name)}
    for name, paths in reversed(doomed.items()):
        # The summary marks a folder as finished, so it goes first. The opposite marks go last.
        tables = {path.parent for path in paths if path.match("part-*.parquet")}
        with suppress(OSError):  # On a full disk, deleting must still be possible.
            _mark(tables)
        marks = [table / mark for table in tables for mark in UNFINISHED]
        for path in [*sorted(set(paths).difference(marks), key=layout.summary.__ne__), *marks]:
            if path.resolve() not in inputs:
                remove(path, layout)
        remove(layout.receipts(name), layout)
        layout.made_by(name).unlink(missing_ok=True)
    for name in doomed.keys() & run.fingerprints.keys():
        run.mark(name).mkdir(parents=True, exist_ok=True)


def leftover_results(run: Run) -> list[Path]:
    """Those of earlier settings that these do not make again."""
    if not run.layout.lock.exists():
        return []
    layout = run.layout
    stages = [name for name, stage in STAGES.items() if stage.job_for_each == "run" and not stage.makes_input]
    found = {*layout.root.glob("windows/*"), *(path for name in stages for path in owned_paths(name, run))}
    made = {path for name in stages if name in run.fingerprints for path in run.outputs(name)}
    made |= set(datasets(layout, run.settings.labels))
    return sorted(path for path in found - made if not path.is_relative_to(layout.work))


def earlier_results_note(run: Run) -> str:
    """For a run that has failed: a sentence if the finished results in its folder are another run's."""
    if run.layout.summary.exists() and not (run.has_begun("gather") and run.receipt("gather").exists()):
        return f"{run.layout.root.resolve()} still holds the earlier run's results."
    return ""


@contextmanager
def advice_on_full_disk(run: Run) -> Iterator[None]:
    """A fit's scratch folder is removed, so only a scan carries on."""
    try:
        with writing_to(run.layout.root):
            yield
    except OSError as error:
        if error.errno in NO_ROOM and "score" in run.fingerprints and not hasattr(error, "__notes__"):
            error.add_note(MAKE_ROOM)
        raise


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


def _resolved_inputs(run: Run) -> set[Path]:
    return {path.resolve() for _, path in input_files(run.settings) if isinstance(path, Path)}


def owned_paths(name: str, run: Run) -> list[Path]:
    """What is there of a stage's results, whole or partial."""
    layout, stage = run.layout, STAGES[name]
    has_run = layout.receipts(name).exists() or layout.made_by(name).exists()
    if stage.makes_input and name not in run.fingerprints and not has_run:
        return []
    # The labels of earlier settings survive as the names of folders.
    labels = {*map(file_name, run.settings.labels), *(path.name for path in layout.root.glob("windows/*"))}
    patterns = {Path(pattern.format(label=glob.escape(label))) for pattern in stage.owns for label in labels}
    patterns |= set(map(partial_path, patterns))
    return [path for pattern in patterns for path in layout.root.glob(str(pattern))]


def _delete(path: Path, layout: Layout) -> None:
    if path.is_relative_to(layout.work) and path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove(path: Path, layout: Layout) -> None:
    """Also removes the folders that this leaves empty."""
    _delete(path, layout)
    with suppress(OSError):
        for folder in path.relative_to(layout.root).parents[:-1]:
            (layout.root / folder).rmdir()


def remove_work(run: Run, tell: Callable[[str], None]) -> None:
    """The caller holds the claim on the folder. Nothing is removed while a stage is unfinished."""
    if all(map(run.is_finished, run.fingerprints)):
        try:
            _remove_work(run)
        except OSError as error:  # The results are whole, so this is no failure.
            tell(f"Some of {run.layout.work} could not be removed: {error.strerror or error}.")


def _remove_work(run: Run) -> None:
    layout = run.layout
    for name in run.fingerprints:
        if STAGES[name].makes_input:
            layout.made_by(name).touch()
    owned = [path for name in STAGES for path in owned_paths(name, run) if path.is_relative_to(layout.work)]
    records = [layout.run, layout.request, layout.resolved_config]
    # Last stage first, and receipts before files: a kill at any point leaves nothing that looks done.
    receipts = map(layout.receipts, reversed(STAGES))
    for path in (*records, *map(partial_path, records), *receipts, *owned, *layout.given.glob(_GIVEN)):
        remove(path, layout)
    clear_logs(layout)
    for folder in (layout.logs, layout.work):
        with suppress(OSError):  # It holds somebody else's files, or is gone already.
            folder.rmdir()
