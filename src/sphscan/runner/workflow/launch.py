"""Starts Snakemake on the bundled workflow, in the results folder."""

import io
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

import yaml

from sphscan.errors import InputError, without_secrets
from sphscan.formats.io.outputs import NO_ROOM, write_text
from sphscan.pipeline.bundled import SNAKEFILE
from sphscan.pipeline.configuration.files import config_values
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Config
from sphscan.runner.claim import claim_folder
from sphscan.runner.folder import MAKE_ROOM, remove_work
from sphscan.runner.progress import progress_bar
from sphscan.runner.run import Run
from sphscan.runner.workflow.begin import Request, begin
from sphscan.runner.workflow.messages import ERROR_PREFIX, NOTE_PREFIX, job_messages
from sphscan.runner.workflow.stopping import stopped_by_signals
from sphscan.threads import available_threads

# On a cluster, this machine's cores must not limit the jobs.
_SETS_CORES = re.compile("-e|-j|--executor|--jobs|--profile|--workflow-profile")
_CACHE_VARIABLE = "XDG_CACHE_HOME"


def launch(
    config: Config,
    run: Run,
    cores: int | None,
    passed_on: Sequence[str],
    tell: Callable[[str], None],
    bar: TextIO | None,
) -> None:
    """With words that are `passed_on` to it, Snakemake shows its own output."""
    if not (os.environ.get("SNAKEMAKE_PROFILE") or any(map(_SETS_CORES.match, passed_on))):
        cores = cores or available_threads()
    with claim_folder(run, tell), _writable_cache(run.layout), stopped_by_signals():
        # Snakemake reads the config too, and only as plain UTF-8 YAML.
        resolved = run.layout.resolved_config
        # Only the Snakefile knows whether passed-on words made a real run. A quiet one needs its logs first.
        changes = {"out": "..", "remove_work": config.remove_work and bool(passed_on)}
        write_text(resolved, yaml.safe_dump(config_values(config) | changes, sort_keys=False))
        words = ["--snakefile", str(SNAKEFILE), "--directory", str(config.out)]
        words += ["--configfile", str(resolved), "--scheduler=greedy"]
        # The claim is our lock. Snakemake would end by removing those of all workflows in its folder.
        words += ["--nolock", *([f"--cores={cores}"] if cores else []), *passed_on]
        if passed_on:
            if _snakemake(words):
                raise InputError("Snakemake stopped; the cause is above.")
            return
        if not run.layout.receipts("").exists() and not os.environ.get("SNAKEMAKE_PROFILE"):
            begin(run, Request(config, cores), tell)  # This spares a job, and reads no result twice.
        _run_quietly(words, run, tell, bar)
        if config.remove_work:
            remove_work(run, tell)


@contextmanager
def _writable_cache(layout: Layout) -> Iterator[None]:
    """Snakemake cannot start without the user's cache folder. One in `work/` serves all jobs too."""
    usual = Path(os.environ.get(_CACHE_VARIABLE) or "~/.cache").expanduser()
    nearest = next(folder for folder in (usual, *usual.parents) if os.path.exists(folder))  # noqa: PTH110
    if os.access(nearest, os.W_OK):
        yield
        return
    layout.work.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="cache-", dir=layout.work) as folder:
        os.environ[_CACHE_VARIABLE] = folder
        try:
            yield
        finally:
            os.environ[_CACHE_VARIABLE] = str(usual)
    with suppress(OSError):
        layout.work.rmdir()  # After `remove_work`, the cache was all that it held.


def _run_quietly(words: list[str], run: Run, tell: Callable[[str], None], bar: TextIO | None) -> None:
    """Snakemake's own account goes only to its log, in the results' .snakemake/log."""
    said = io.StringIO()
    with progress_bar(run, bar), redirect_stdout(said), redirect_stderr(said):
        failed = _snakemake(words)
    if failed or not all(map(run.is_finished, run.fingerprints)):
        raise _failure(said.getvalue(), run)
    for line in [*re.findall(f"(?m)^{NOTE_PREFIX}(.*)", said.getvalue()), *job_messages(run.layout)]:
        tell(line)


def _snakemake(words: list[str]) -> bool:
    """Whether it failed. It runs in this process, so that killing this process ends it too."""
    from snakemake.cli import main

    # It writes the command line into its log.
    typed, sys.argv = sys.argv, list(map(without_secrets, sys.argv))
    try:
        main(words)
    except SystemExit as end:
        if isinstance(end.code, str):  # From one of our hooks.
            raise InputError(end.code.removeprefix(ERROR_PREFIX)) from None
        return bool(end.code)
    finally:
        sys.argv = typed
    return False


def _failure(said: str, run: Run) -> InputError:
    """The one line that matters, out of all that Snakemake and the jobs said."""
    if ours := re.search(f"^{ERROR_PREFIX}(.*)", said, re.MULTILINE):
        return InputError(ours[1])
    if system := re.search(r"\[Errno (\d+)\] ([\w /]+)", said):
        advice = f" {MAKE_ROOM}" if int(system[1]) in NO_ROOM else ""
        return InputError(f"{system[2]}.{advice}", run.layout.root)
    if rule := re.search(r"Error in (?:rule|checkpoint) (\w+)", said):
        return InputError(
            f"a {rule[1]} job ended without a message: it was killed, or ran out of memory or disk. "
            f"The same command carries on; the jobs' logs are in {run.layout.logs}."
        )
    return InputError(f"Snakemake stopped early; its log is in {run.layout.root / '.snakemake' / 'log'}.")
