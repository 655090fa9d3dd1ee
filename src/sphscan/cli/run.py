"""Scans an alignment with the Snakemake workflow, on this machine or on a cluster.

`sphscan init DIR` writes a config to start from. Whatever follows -- goes to Snakemake, which then shows its
own output: `-- --dry-run` lists what would be done, and `-- --workflow-profile slurm` runs it on Slurm.
If a run is stopped, the same command finishes it. After a change, it redoes only what depends on that.

examples:
  sphscan run --example --out results
  sphscan run study/config.yaml --cores 8
  sphscan run study/config.yaml -- --dry-run
  sphscan run study/config.yaml -- --workflow-profile slurm
"""

import argparse
from pathlib import Path
from typing import Any

import yaml

from sphscan.cli.messages import tell, terminal
from sphscan.errors import UsageError
from sphscan.pipeline.bundled import EXAMPLE_CONFIG
from sphscan.pipeline.configuration.files import BoundedLoader, load_config
from sphscan.pipeline.settings import Config
from sphscan.runner.checks import check_run
from sphscan.runner.workflow.launch import launch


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
    parser.add_argument("--cores", metavar="N", type=int, help="the number of cores (default: all)")


def run(args: argparse.Namespace) -> None:
    _split_arguments(args)
    _intercept_config_and_report(args)
    if args.cores is not None and args.cores < 1:
        raise UsageError(f"--cores is {args.cores}; use 1 or more.")
    config = _config(args)
    checked, branch_lines = check_run(config)
    for line in branch_lines:
        tell(line)
    launch(config, checked, args.cores, args.passed_on, tell, terminal())
    if not args.passed_on:
        from sphscan.pipeline.summary.in_words import closing_lines

        print(*closing_lines(checked.layout), sep="\n")


def _split_arguments(args: argparse.Namespace) -> None:
    """Splits off the config, later options and Snakemake's arguments. argparse alone would lose the `--`."""
    cut = args.rest.index("--") if "--" in args.rest else len(args.rest)
    ours, args.passed_on = args.rest[:cut], args.rest[cut + 1 :]
    args.config = Path(ours[0]) if ours else None
    if unknown := args.parser.parse_known_args(ours[1:], namespace=args)[1]:
        raise UsageError(
            f"{unknown[0]!r} is not an option of `sphscan run`. Snakemake's options go after --."
        )
    if args.rest:
        raise UsageError(f"unexpected {args.rest[0]!r}: give one config, and Snakemake's arguments after --.")


def _intercept_config_and_report(args: argparse.Namespace) -> None:
    """Handles Snakemake's --config and --report here, so that their paths start at the working folder."""
    parser = argparse.ArgumentParser(prog=args.parser.prog, add_help=False, allow_abbrev=False)
    parser.add_argument("--config", "-C", nargs="*", action="extend", default=[])
    parser.add_argument("--report", type=Path, nargs="?", const=Path("snakemake-report.html"))
    found, args.passed_on = parser.parse_known_args(args.passed_on)
    args.overrides = dict(map(_override, found.config)) | ({"out": args.out} if args.out else {})
    if found.report:
        args.passed_on.append(f"--report={found.report.absolute()}")


def _override(word: str) -> tuple[str, Any]:
    """Parses KEY=VALUE. As in Snakemake, lists and maps use YAML's brackets, and no value unsets the key."""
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
