"""Command-line flags for the declared options."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sphscan.errors import UsageError
from sphscan.pipeline.configuration.options import OPTIONS, Option, collect_map, make_config, parse_entry
from sphscan.pipeline.settings import Config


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
