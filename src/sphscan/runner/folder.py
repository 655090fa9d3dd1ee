"""Leaves nothing stale in the results folder, and nothing unfinished that looks whole."""

import glob
import shutil
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

from sphscan.errors import UsageError, some_of
from sphscan.formats.io.outputs import NO_ROOM, partial_path, writing_to
from sphscan.phylo.branches import ALL_BRANCHES
from sphscan.pipeline.layout import UNFINISHED, Layout, file_name
from sphscan.runner import stages
from sphscan.runner.receipts import damaged_jobs
from sphscan.runner.run import Run, input_files
from sphscan.runner.stages import STAGES

MAKE_ROOM = "Make room there, and the same command carries on where it stopped."

# A given object is named by 16 digits of its checksum.
_GIVEN = "[0-9a-f]" * 16 + ".*"


def forget_damaged_jobs(run: Run, threads: int, tell: Callable[[str], None]) -> bool:
    """Withdraws the receipts of damaged jobs, before `is_done` is asked. Returns whether there were any."""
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
    early = [name for name in run.fingerprints if STAGES[name].runs_before_cleanup]
    clear_stages(run, early if stages.plan in unfinished else STAGES)
    begun = set(filter(run.has_begun, STAGES))
    mark_unfinished(run.tables(begun & unfinished))
    mark_finished(run.tables(begun - unfinished))
    run.save()


def clear_logs(layout: Layout) -> None:
    """Removes the logs and the progress of an earlier run's jobs."""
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
            mark_unfinished(tables)
        marks = [table / mark for table in tables for mark in UNFINISHED]
        for path in [*sorted(set(paths).difference(marks), key=layout.summary.__ne__), *marks]:
            if path.resolve() not in inputs:
                remove(path, layout)
        remove(layout.receipts(name), layout)
        layout.made_by(name).unlink(missing_ok=True)
    for name in doomed.keys() & run.fingerprints.keys():
        run.mark(name).mkdir(parents=True, exist_ok=True)


def leftover_results(run: Run) -> list[Path]:
    """The results of earlier settings that the present ones do not make again."""
    if not run.layout.lock.exists():
        return []
    layout = run.layout
    names = [name for name, stage in STAGES.items() if stage.job_for_each == "run" and not stage.makes_input]
    found = {*layout.root.glob("windows/*"), *(path for name in names for path in owned_paths(name, run))}
    made = {path for name in names if name in run.fingerprints for path in run.outputs(name)} | {
        *run.tables()
    }
    return sorted(path for path in found - made if not path.is_relative_to(layout.work))


def earlier_results_note(run: Run) -> str:
    """For a run that has failed: a sentence if the finished results in its folder are another run's."""
    if run.layout.summary.exists() and not (
        run.has_begun(stages.gather) and run.receipt(stages.gather).exists()
    ):
        return f"{run.layout.root.resolve()} still holds the earlier run's results."
    return ""


@contextmanager
def advice_on_full_disk(run: Run) -> Iterator[None]:
    """A fit's scratch folder is removed, so only a scan carries on."""
    try:
        with writing_to(run.layout.root):
            yield
    except OSError as error:
        if error.errno in NO_ROOM and run.is_scan and not hasattr(error, "__notes__"):
            error.add_note(MAKE_ROOM)
        raise


def mark_finished(tables: Iterable[Path]) -> None:
    for table, mark in product(tables, UNFINISHED):
        (table / mark).unlink(missing_ok=True)


def mark_unfinished(tables: Iterable[Path]) -> None:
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
    """The files of a stage that exist, whole or partial."""
    layout, stage = run.layout, STAGES[name]
    has_run = layout.receipts(name).exists() or layout.made_by(name).exists()
    if stage.makes_input and name not in run.fingerprints and not has_run:
        return []
    # The labels of earlier settings survive as the names of folders.
    labels = {*map(file_name, run.settings.labels), *(path.name for path in layout.root.glob("windows/*"))}
    patterns = {
        Path(pattern.format(label=glob.escape(label), lineage=glob.escape(label)))
        for pattern, label in product(stage.owns, labels)
        if label != ALL_BRANCHES or "{lineage}" not in pattern
    }
    patterns |= set(map(partial_path, patterns))
    return [path for pattern in patterns for path in layout.root.glob(str(pattern))]


def _delete(path: Path, layout: Layout) -> None:
    if path.is_relative_to(layout.work) and path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def remove(path: Path, layout: Layout) -> None:
    """Deletes a path, and the folders that this leaves empty."""
    _delete(path, layout)
    with suppress(OSError):
        for folder in path.relative_to(layout.root).parents[:-1]:
            (layout.root / folder).rmdir()


def remove_work(run: Run, tell: Callable[[str], None]) -> None:
    """Empties `work/` of what sphscan wrote there, if all stages are done. The caller holds the claim."""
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
