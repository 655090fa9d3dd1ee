"""Finds what a killed Snakemake left of this run in the working folder, which other workflows may share.

Snakemake would stop at a dead run's locks, half-done jobs and damaged records. The receipts say what to redo.
"""

import json
import os
import re
from base64 import urlsafe_b64decode
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sphscan.runner.run import Run

_RECORDS = Path(".snakemake")
# In place of a job's number. No path holds it.
_ANY_JOB = "\0"


def records_in_the_way(run: Run) -> list[Path]:
    """Snakemake's records of this run's files. Only under the claim on the folder are they surely stale."""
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
