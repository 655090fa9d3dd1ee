"""Scans an alignment with the Snakemake workflow, on this machine or on a cluster.

`sphscan init DIR` writes a config to start from. Whatever follows -- goes to Snakemake, which then shows its
own output: `-- --dry-run` lists what would be done, and `-- --workflow-profile slurm` runs it on Slurm.
If a run is stopped, the same command finishes it. After a change, it redoes only what depends on that.
"""

import argparse
import io
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import yaml

from sphscan.cli.hooks import ERROR_PREFIX, NOTE_PREFIX, job_messages
from sphscan.cli.progress import progress_bar
from sphscan.cli.stopping import stopped_by_signals
from sphscan.errors import InputError, UsageError
from sphscan.formats.atomic import write_text
from sphscan.pipeline.bundled import EXAMPLE_CONFIG, WORKFLOW
from sphscan.pipeline.configuration.bounded_yaml import BoundedLoader
from sphscan.pipeline.configuration.files import config_values, load_config
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.running.checks import check_run
from sphscan.pipeline.running.folder import claim_folder
from sphscan.pipeline.running.run import Run
from sphscan.pipeline.settings import Config
from sphscan.threads import available_threads

# On a cluster, this machine's cores must not limit the jobs.
_SETS_CORES = re.compile("-e|-j|--executor|--jobs|--profile|--workflow-profile")
_CACHE_VARIABLE = "XDG_CACHE_HOME"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [CONFIG | --example] [--out DIR] [--cores N] [-- SNAKEMAKE_ARGS]"
    parser.add_argument(
        "rest", metavar="CONFIG", nargs=argparse.REMAINDER, help="a YAML config (default: config.yaml)"
    )
    parser.set_defaults(parser=parser)
    parser.add_argument("--example", action="store_true", help="simulate a small alignment and scan it")
    parser.add_argument(
        "--out", metavar="DIR", help="the folder for the results (default: the config's `out`, or results)"
    )
    parser.add_argument("--cores", metavar="N", type=int, help="the cores to use (default: all)")


def run(args: argparse.Namespace) -> None:
    _divide_rest(args)
    _take_over(args)
    if args.cores is not None and args.cores < 1:
        raise UsageError(f"--cores is {args.cores}; use 1 or more.")
    config = _config(args)
    checked, branch_lines = check_run(config)
    for line in branch_lines:
        print(line, file=sys.stderr)
    with claim_folder(checked), _writable_cache(checked.layout), stopped_by_signals():
        # Snakemake reads the config too, and only as plain UTF-8 YAML.
        resolved = checked.layout.work / "config.yaml"
        write_text(resolved, yaml.safe_dump(config_values(config), sort_keys=False))
        words = ["--snakefile", str(WORKFLOW / "Snakefile"), "--directory", str(config.out)]
        words += ["--configfile", str(resolved), "--scheduler=greedy"]
        # The claim is our lock. Snakemake would end by removing those of all workflows in its folder.
        words.append("--nolock")
        if args.cores or not (
            os.environ.get("SNAKEMAKE_PROFILE") or any(map(_SETS_CORES.match, args.passed_on))
        ):
            words.append(f"--cores={args.cores or available_threads()}")
        if not args.passed_on:
            _run_quietly(words, checked)
        elif _snakemake([*words, *args.passed_on]):
            raise InputError("Snakemake stopped; the cause is above.")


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


def _divide_rest(args: argparse.Namespace) -> None:
    """Into the config, any further options, and Snakemake's arguments; argparse alone would lose the `--`."""
    cut = args.rest.index("--") if "--" in args.rest else len(args.rest)
    ours, args.passed_on = args.rest[:cut], args.rest[cut + 1 :]
    args.config = Path(ours[0]) if ours else None
    if args.parser.parse_args(ours[1:], namespace=args).rest:
        raise UsageError(f"{args.rest[0]!r} is one word too many: give one config, and Snakemake's after --.")


def _take_over(args: argparse.Namespace) -> None:
    """Snakemake works in the results folder, but paths in its --config and --report should start here."""
    parser = argparse.ArgumentParser(prog=args.parser.prog, add_help=False, allow_abbrev=False)
    parser.add_argument("--config", "-C", nargs="*", action="extend", default=[])
    parser.add_argument("--report", type=Path, nargs="?", const=Path("snakemake-report.html"))
    found, args.passed_on = parser.parse_known_args(args.passed_on)
    args.overrides = dict(map(_override, found.config)) | ({"out": args.out} if args.out else {})
    if found.report:
        args.passed_on.append(f"--report={found.report.absolute()}")


def _override(word: str) -> tuple[str, Any]:
    """As in Snakemake, a list or a map is written in YAML's brackets, and no value unsets the key."""
    key, has_value, value = word.partition("=")
    try:
        if has_value:
            return key, yaml.load(value, BoundedLoader) if value.startswith(("[", "{")) else value or None
    except UsageError as error:
        raise UsageError(f"in --config {key}, {error.cause}") from None
    except (yaml.YAMLError, RecursionError):
        pass
    raise UsageError(f"--config has {word!r}; write KEY=VALUE, or KEY=[A,B] for a list.")


def _config(args: argparse.Namespace) -> Config:
    if args.example and args.config:
        raise UsageError("give either a config or --example, not both.")
    path = EXAMPLE_CONFIG if args.example else args.config or Path("config.yaml")
    if path.is_dir():
        path /= "config.yaml"
    if not args.config and not path.exists():
        raise UsageError("give a config, or --example. `sphscan init DIR` writes a config to start from.")
    return load_config(path, overrides=args.overrides)


def _run_quietly(words: list[str], run: Run) -> None:
    """Snakemake's own account goes only to its log, in the results' .snakemake/log."""
    said = io.StringIO()
    with progress_bar(run, sys.stderr), redirect_stdout(said), redirect_stderr(said):
        failed = _snakemake(words)
    if failed or not all(map(run.is_finished, run.fingerprints)):
        raise _failure(said.getvalue(), run)

    from sphscan.pipeline.results.in_words import closing_lines

    for line in [*re.findall(f"(?m)^{NOTE_PREFIX}(.*)", said.getvalue()), *job_messages(run.layout)]:
        print(line, file=sys.stderr)
    print(*closing_lines(run.layout), sep="\n")


def _snakemake(words: list[str]) -> bool:
    """Whether it failed. It runs in this process, so that killing this process ends it too."""
    from snakemake.cli import main

    try:
        main(words)
    except SystemExit as end:
        if isinstance(end.code, str):  # From one of our hooks.
            raise InputError(end.code.removeprefix(ERROR_PREFIX)) from None
        return bool(end.code)
    return False


def _failure(said: str, run: Run) -> InputError:
    """The one line that matters, out of all that Snakemake and the jobs said."""
    if ours := re.search(f"^{ERROR_PREFIX}(.*)", said, re.MULTILINE):
        return InputError(ours[1])
    if system := re.search(r"\[Errno \d+\] ([\w /]+)", said):
        return InputError(f"{system[1]}.", run.layout.root)
    if rule := re.search(r"Error in (?:rule|checkpoint) (\w+)", said):
        return InputError(
            f"a {rule[1]} job ended without a message: it was killed, or ran out of memory or disk. "
            f"The same command carries on; the jobs' logs are in {run.layout.logs}."
        )
    return InputError(f"Snakemake stopped early; its log is in {run.layout.root / '.snakemake' / 'log'}.")
