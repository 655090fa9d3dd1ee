"""What the Snakefile does outside its rules: reading the config, and the run's start and end."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sphscan.errors import InputError, UsageError
from sphscan.pipeline.bundled import EXAMPLE_CONFIG
from sphscan.pipeline.configuration.files import load_config
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.running.checks import check_contents, check_run
from sphscan.pipeline.running.folder import begin_run, claim_folder, earlier_results_note, forget_damaged_jobs
from sphscan.pipeline.running.resources import CLUSTER_THREADS
from sphscan.pipeline.running.run import Run, load_run
from sphscan.pipeline.running.snakemake_records import records_in_the_way
from sphscan.pipeline.settings import Config
from sphscan.threads import available_threads

ERROR_PREFIX = "sphscan: error: "
NOTE_PREFIX = "sphscan: note: "
# Keeps the claim on the folder from one hook to the next.
_held = ExitStack()


def load(config_settings: Any, is_main_process: bool) -> tuple[Config, Run]:
    """The config of Snakemake's command line, and its run with paths relative to the working folder."""
    with _errors_as_one_line():
        files = config_settings.configfiles or [EXAMPLE_CONFIG]
        config = load_config(*files, overrides=config_settings.config)
        root = Path(os.path.relpath(config.out.resolve()))
        if re.search("[{}<>]", str(root)):
            raise UsageError("Snakemake would read these brackets as a wildcard; use `sphscan run`.", root)
        if re.search("[\udc80-\udcff]", str(root)):
            raise UsageError("Snakemake takes only names that are UTF-8; use `sphscan run`.", root)
        if is_main_process:
            run = replace(check_run(config)[0], layout=Layout(root))
            _forget_what_is_not_done(run, config.threads or min(available_threads(), CLUSTER_THREADS))
        else:
            # A cluster job keeps to the settings with which the run began.
            run = replace(load_run(Layout(config.out)), layout=Layout(root))
        return config, run


def start(run: Run, fans_out: bool) -> None:
    with _errors_as_one_line():
        check_contents(run)
        _held.enter_context(claim_folder(run))
        begin_run(run)
        if fans_out and not run.is_finished("score"):
            from sphscan.cli.warm_up import warm_up

            warm_up(run.settings)


def succeed(run: Run) -> None:
    _held.close()
    if run.is_finished("gather"):
        from sphscan.pipeline.results.in_words import closing_lines

        print(*job_messages(run.layout), *closing_lines(Layout(run.layout.root.resolve())), sep="\n")


def fail(run: Run) -> None:
    _held.close()
    for line in filter(None, [*job_messages(run.layout), earlier_results_note(run)]):
        print(line, file=sys.stderr)


def job_messages(layout: Layout) -> list[str]:
    """What the jobs of the last run said, each line once, and their errors last."""
    lines = (
        line
        for log in sorted(layout.logs.glob("*.log"))
        for line in log.read_text(errors="replace").splitlines()
    )
    return sorted(dict.fromkeys(lines), key=lambda line: line.startswith(ERROR_PREFIX))


def _forget_what_is_not_done(run: Run, threads: int) -> None:
    """Before Snakemake looks at the folder. If another run is alive there, the start will say so."""
    with suppress(InputError):
        if note := forget_damaged_jobs(run, threads):
            print(f"{NOTE_PREFIX}{note}", file=sys.stderr)
        if records_in_the_way(run):
            with claim_folder(run):
                for record in records_in_the_way(run):
                    record.unlink()


@contextmanager
def _errors_as_one_line() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        sys.exit(f"{ERROR_PREFIX}{error}")
