"""A finished job's receipt holds checksums of its files, by which a rerun finds those that were damaged."""

import json
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from sphscan.formats.io.file_versions import checksum
from sphscan.pipeline.versioned import FORMAT_VERSION, write_versioned_json
from sphscan.runner.run import Run
from sphscan.threads import map_in_threads


def write_receipt(run: Run, stage: str, job: int, findings: Mapping[str, Any], threads: int) -> None:
    checksums = [
        _checksum(path, [run.fingerprints[stage], findings], threads) for path in run.outputs(stage, job)
    ]
    write_versioned_json(run.receipt(stage, job), {"checksums": checksums, "findings": findings})


def damaged_jobs(run: Run, threads: int) -> Iterator[tuple[Path, Path]]:
    """The receipt of each job that seems done but is not, and a file of it that is not as it was written."""
    for stage in filter(run.has_begun, run.fingerprints):
        jobs = sorted(
            int(path.stem) for path in run.layout.receipts(stage).glob("*.json") if path.stem.isdecimal()
        )
        each = max(1, threads // max(1, len(jobs)))
        found = map_in_threads(partial(_damaged_file, run, stage, threads=each), jobs, threads // each)
        yield from ((run.receipt(stage, job), path) for job, path in zip(jobs, found, strict=True) if path)


def _damaged_file(run: Run, stage: str, job: int, threads: int) -> Path | None:
    receipt = run.receipt(stage, job)
    with suppress(ValueError, KeyError, TypeError):
        record = json.loads(receipt.read_bytes())
        if record["format_version"] == FORMAT_VERSION:
            about = [run.fingerprints[stage], record["findings"]]
            for path, written in zip(run.outputs(stage, job), record["checksums"], strict=True):
                if not path.exists() or _checksum(path, about, threads) != written:
                    return path
            return None
    return receipt


def _checksum(path: Path, about: object, threads: int) -> str:
    """The checksum of a file, or of a folder without its hidden files, and of what is said `about` it."""
    files = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
    return f"{checksum(files, threads)}{zlib.crc32(json.dumps(about).encode()):08x}"
