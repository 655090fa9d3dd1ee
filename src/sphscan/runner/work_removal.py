"""The setting `remove_work`: empties `work/` of what sphscan wrote there, once a run has succeeded."""

from collections.abc import Callable
from contextlib import suppress

from sphscan.formats.atomic import partial_path
from sphscan.runner.folder import clear_logs, owned_paths, remove
from sphscan.runner.run import Run
from sphscan.runner.stages import STAGES

# A given object is named by 16 digits of its checksum.
_GIVEN = "[0-9a-f]" * 16 + ".*"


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
