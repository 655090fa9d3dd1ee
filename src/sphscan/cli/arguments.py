"""Arguments that several commands take, the flags of the settings, and the checks before any work is done."""

import argparse
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sphscan.errors import UsageError
from sphscan.formats.alignments.registry import format_names
from sphscan.formats.io.urls import Source, as_source
from sphscan.pipeline.configuration.options import OPTIONS, Option, collect_map, make_config, parse_entry
from sphscan.pipeline.settings import Config
from sphscan.threads import available_threads

_MAX_SEED = 2**63 - 1
# A parser, or a group of its arguments.
Arguments = argparse._ActionsContainer


def add_model(parser: argparse.ArgumentParser, meaning: str = "a PHAST .mod file") -> None:
    parser.add_argument("model", type=file_or_url, metavar="MODEL", help=meaning)


def add_alignments(parser: argparse.ArgumentParser) -> None:
    meaning = f"{format_names()} files or URLs, plain or compressed; - is standard input"
    parser.add_argument("alignments", metavar="ALIGNMENT", nargs="+", help=meaning)


def add_out(parser: argparse.ArgumentParser, metavar: str, meaning: str) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar=metavar, help=meaning)


def add_threads(parser: Arguments) -> None:
    parser.add_argument(
        "--threads",
        type=whole_number(1, 4096),
        default=available_threads(),
        metavar="N",
        help="the number of threads; results do not depend on it (default: all cores)",
    )


def add_seed(parser: Arguments) -> None:
    default = OPTIONS["seed"].default
    meaning = f"{OPTIONS['seed'].meaning} (default: {default})"
    parser.add_argument("--seed", type=whole_number(0, _MAX_SEED), default=default, metavar="N", help=meaning)


def add_one_branch_set(parser: argparse.ArgumentParser, verb: str) -> None:
    """Adds --subtree and --branches, as lists so that `check_one_branch_set` can refuse repeats."""
    either = parser.add_argument_group("branches").add_mutually_exclusive_group()
    for flag, branches in (
        ("--subtree", "the clade under the names' common ancestor, with the branch above it"),
        ("--branches", "the branch above each name"),
    ):
        either.add_argument(flag, action="append", default=[], metavar="SPEC", help=f"{verb} {branches}")


def check_one_branch_set(args: argparse.Namespace) -> None:
    if len(args.subtree + args.branches) > 1:
        raise UsageError(
            "this command takes one set of branches; join names with commas, or run it once for each."
        )


def file_or_url(text: str) -> Source:
    """An argparse type for a path or a URL."""
    try:
        return as_source(text)
    except UsageError as error:
        raise argparse.ArgumentTypeError(error.cause) from None


def whole_number(minimum: int, maximum: int) -> Callable[[str], int]:
    """An argparse type that takes the spellings of a scan's flags, such as 1e6 and 1,000,000."""
    option = replace(OPTIONS["seed"], name="the value", limits=(minimum, maximum))

    def parse(text: str) -> int:
        try:
            return option.parse(text, Path())
        except UsageError as error:
            raise argparse.ArgumentTypeError(error.cause) from None

    return parse


def scale_up_to(maximum: int) -> Callable[[str], float]:
    """An argparse type for a factor on branch lengths."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not 0 <= value <= maximum:
            raise argparse.ArgumentTypeError(f"the value is {text!r}; use a number from 0 to {maximum:,}.")
        return value

    return parse


def add_flags(parser: argparse.ArgumentParser, option_of: Mapping[str, Option]) -> None:
    """Adds the options, which are keyed by flag, under their headings. Help omits an empty heading."""
    flag_of = {option.name: flag for flag, option in option_of.items()}
    for name, declared in OPTIONS.items():
        if declared.opens:
            group = parser.add_argument_group(declared.opens)
        if flag := flag_of.get(name):
            group.add_argument(f"--{flag}", dest=name, **_details(option_of[flag]))


def config_from_flags(args: argparse.Namespace, names: Iterable[str]) -> Config:
    """The config of those options among `names` that were given."""
    given = {name: typed for name in names if (typed := getattr(args, name, None)) is not None}
    return make_config({name: _parse_flag(OPTIONS[name], typed) for name, typed in given.items()})


def _details(option: Option) -> dict[str, Any]:
    """The keywords for argparse's `add_argument`."""
    if option.kind is bool:
        return {"action": "store_const", "const": "true", "help": option.meaning}
    metavar = option.metavar or "|".join(option.choices) or ("FILE" if option.kind is Path else "N")
    if option.shape != "one":
        return {"action": "append", "metavar": metavar, "help": f"{option.meaning} (repeatable)"}
    if option.name == "out":
        return {"required": True, "metavar": metavar, "help": option.meaning}
    if option.kind is Path:
        # With argparse's default action, a second file would silently replace the first.
        return {"action": "append", "metavar": metavar, "help": option.meaning}
    default = "all cores" if option.name == "threads" else option.default
    return {"metavar": metavar, "help": option.meaning + (f" (default: {default})" if default else "")}


def _parse_flag(option: Option, typed: Any) -> Any:
    """The option's value, from the text or the list of texts that argparse collected."""
    here = Path.cwd()
    if option.shape == "map":
        return collect_map(option, [pair for text in typed for pair in parse_entry(option, text, here)])
    if option.shape == "list":
        return tuple(option.parse(text, here) for text in typed)
    first, *others = typed if isinstance(typed, list) else [typed]
    if others:
        raise UsageError(f"--{option.flag} takes one file, but is given {first!r} and {others[0]!r}.")
    return option.parse(first, here)
