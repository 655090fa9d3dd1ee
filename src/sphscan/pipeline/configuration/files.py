"""Reads and writes config files.

YAML only gives the structure. Each value is taken as the text that was typed and read as its key requires, so
that chromosome `1`, species `no` and `fdr: 1e-3` all mean what they say.
"""

import glob
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from sphscan.errors import UsageError
from sphscan.formats.io.urls import exists
from sphscan.formats.text import read_text
from sphscan.pipeline.bundled import CONFIGS, EXAMPLE_CONFIG
from sphscan.pipeline.configuration import options
from sphscan.pipeline.configuration.options import OPTIONS, Option
from sphscan.pipeline.settings import Config

MAX_ALIASED_CHARACTERS = 1_000_000

_NOTHING = ("", "~", "null", "Null", "NULL")
MAX_CONFIG_BYTES = 20 << 20
MAX_CONFIG_VALUES = 500_000
_SYNTAX_HINTS = {
    "'\\t'": " Indent with spaces, not tabs.",
    "alias": " Put a value that starts with * in quotes.",
    "mapping values": " Check the indentation, and put a value that holds ': ' in quotes.",
    "expected ':'": " Write `key: value`, with a space after the colon.",
    "unknown escape": " Put a value with backslashes in single quotes.",
}


class BoundedLoader(yaml.BaseLoader):
    """Loads every value as text, and limits the expansion of aliases. Errors have a line but no file."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._n_aliased = 0
        self._length_of: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: Any, index: Any) -> yaml.Node | None:
        event = self.peek_event()
        node = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            # An alias inside its own anchor has no length yet, and no end.
            self._n_aliased += self._length_of.get(node, MAX_ALIASED_CHARACTERS + 1)
            if self._n_aliased > MAX_ALIASED_CHARACTERS:
                raise UsageError(
                    f"the aliases (*name) expand past the limit of {MAX_ALIASED_CHARACTERS:,} characters.",
                    line=event.start_mark and event.start_mark.line + 1,
                )
        elif event.anchor:
            self._length_of[node] = self._length(node)
        return node

    def _length(self, node: Any) -> int:
        """The node's length with aliases expanded, counting one character between values."""
        if node in self._length_of:
            return self._length_of[node]
        if isinstance(node, yaml.ScalarNode):
            return 1 + len(node.value)
        return 1 + sum(map(self._length, node if isinstance(node, tuple) else node.value))


def load_config(*paths: Path, overrides: Mapping[str, Any] | None = None, home: Path | None = None) -> Config:
    """Reads configs. Later files override earlier ones, and `overrides` override all.

    Relative paths start at their config file, or for `overrides` at the working folder. The results go into
    `home` unless `out` is set.
    """
    # Without `home` the results go beside the config, but never into the installation.
    if not home and paths and paths[0].resolve() not in (EXAMPLE_CONFIG, CONFIGS / "config.yaml"):
        home = paths[0].absolute().parent
    values: dict[str, Any] = {"out": (home or Path.cwd()) / OPTIONS["out"].default}
    for path in paths:
        root = _compose(read_text(path, limit=MAX_CONFIG_BYTES), path)
        values |= _read_values(root, path, path.absolute().parent)
    values |= _read_values(_node_of(overrides or {}), None, Path.cwd())
    with _locating_errors(paths[-1] if paths else None, None):
        return options.make_config({name: value for name, value in values.items() if value is not None})


def map_values(value: Any, change: Callable[[str], Any]) -> Any:
    """A Python value as lists and dicts, with `change` applied to each scalar's text. None stays None."""
    if isinstance(value, Mapping):
        return {key: map_values(each, change) for key, each in value.items()}
    if isinstance(value, str | bytes | os.PathLike):
        return change(os.fsdecode(value))
    if isinstance(value, Iterable):
        return [map_values(each, change) for each in (sorted(value) if isinstance(value, Set) else value)]
    return None if value is None else change(str(value))


def _node_of(value: Any) -> yaml.Node:
    """The YAML node of a Python value, with every scalar quoted."""

    def node(plain: Any) -> yaml.Node:
        if isinstance(plain, dict):
            return yaml.MappingNode("", [(node(str(key)), node(each)) for key, each in plain.items()])
        if isinstance(plain, list):
            return yaml.SequenceNode("", list(map(node, plain)))
        return yaml.ScalarNode("", plain or "", style=None if plain is None else '"')

    return node(map_values(value, str))


def config_values(config: Config) -> dict[str, Any]:
    """Every key that is set, in the types of YAML."""
    values = vars(config.settings) | vars(config)
    names = [name for name in OPTIONS if not (config.example and name == "alignments")]
    return {name: options.to_plain(values[name]) for name in names if values[name] is not None}


@contextmanager
def _locating_errors(path: Path | None, node: yaml.Node | None) -> Iterator[None]:
    """Adds the file and line to an error that has none."""
    try:
        yield
    except UsageError as error:
        if error.path or not path:
            raise
        raise UsageError(error.cause, path, node.start_mark.line + 1 if node else None) from None


def _read_values(root: yaml.Node | None, path: Path | None, base: Path) -> dict[str, Any]:
    if not isinstance(root, yaml.MappingNode):
        raise UsageError("this is not a config of `key: value` lines; `sphscan init DIR` writes one.", path)
    values: dict[str, Any] = {}
    keys: dict[str, yaml.Node] = {}
    for key, node in root.value:
        with _locating_errors(path, key):
            option = options.find_option(_text_of(key, "a key"))
            if (first := keys.setdefault(option.name, key)) is not key:
                where = f"on line {first.start_mark.line + 1}" if path else f"as {first.value!r}"
                raise UsageError(f"{option.name} is set {where} already; keep one.")
            values[option.name] = _read_value(option, node, path, base)
    return values


def _compose(text: str, path: Path) -> yaml.Node | None:
    # The parser takes a kilobyte for each value.
    if text.count("\n") + text.count(",") > MAX_CONFIG_VALUES:
        raise UsageError(
            f"this config has more than the limit of {MAX_CONFIG_VALUES:,} lines and commas.", path
        )
    # YAML would stumble on tabs at the ends of lines, and on the no-break spaces of text copied from a page.
    text = "\n".join(line.rstrip() for line in text.replace("\xa0", " ").split("\n"))
    if text.lstrip().startswith("{"):  # JSON, which may be indented by tabs.
        text = text.replace("\t", " ")
    try:
        return yaml.compose(text, BoundedLoader)
    except UsageError as error:
        raise UsageError(error.cause, path, error.line) from None
    except yaml.MarkedYAMLError as error:
        problem = " ".join(filter(None, (error.context, error.problem)))
        hint = next((hint for sign, hint in _SYNTAX_HINTS.items() if sign in problem), "")
        mark = error.context_mark or error.problem_mark
        raise UsageError(
            f"this is not YAML: {problem}.{hint}", path, mark.line + 1 if mark else None
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise UsageError("this is not YAML text; `sphscan init DIR` writes a config.", path) from None


def _read_value(option: Option, node: yaml.Node, path: Path | None, base: Path) -> Any:
    if isinstance(node, yaml.ScalarNode) and not node.style and node.value in _NOTHING:
        return None
    if option.shape == "one":
        # A Snakemake rule's `output` is a list even if it has one file.
        if option.kind is Path and isinstance(node, yaml.SequenceNode) and len(node.value) == 1:
            (node,) = node.value
        return option.parse(_text_of(node, option.name), base)
    values = []
    for item in node.value if isinstance(node, yaml.SequenceNode) else [node]:
        with _locating_errors(path, item):
            values += _read_item(option, item, base)
    if option.metavar == "SPEC" and isinstance(node, yaml.SequenceNode) and node.flow_style:
        _refuse_split_spec(node.value)
    return options.collect_map(option, values) if option.shape == "map" else tuple(values)


def _refuse_split_spec(items: list[yaml.Node]) -> None:
    """Refuses `[apes=a,b]`, which YAML reads as the two valid tests `apes=a` and `b`."""
    for first, second in pairwise(items):
        is_bare = all(isinstance(item, yaml.ScalarNode) and not item.style for item in (first, second))
        if is_bare and "=" in first.value and "=" not in second.value:
            raise UsageError(f"the comma after {first.value!r} separates two tests; put each test in quotes.")


def _read_item(option: Option, item: yaml.Node, base: Path) -> list[Any]:
    """The values of one entry of a list, or the pairs of one entry of a map."""
    if isinstance(item, yaml.MappingNode) and option.shape == "map":
        return [
            (_text_of(key, option.name), option.parse(_text_of(value, option.name), base))
            for key, value in item.value
        ]
    if isinstance(item, yaml.MappingNode) and option.metavar == "SPEC":
        return [f"{_text_of(label, 'a label')}={_names_of(names)}" for label, names in item.value]
    text = _text_of(item, f"each entry of {option.name}")
    if option.shape == "map":
        return options.parse_entry(option, text, base)
    value = option.parse(text, base)
    if option.name == "alignments" and not exists(value):
        # Only the typed part is a pattern: the config's own folder may have brackets in its name.
        pattern = value if text.startswith("~/") else text
        matches = sorted(glob.glob(str(pattern), root_dir=base, recursive=True))  # noqa: PTH207
        return [option.parse(match, base) for match in matches] or [value]
    return [value]


def _names_of(node: yaml.Node) -> str:
    names = node.value if isinstance(node, yaml.SequenceNode) else [node]
    return ",".join(_text_of(name, "a name") for name in names)


def _text_of(node: yaml.Node, what: str) -> str:
    if not isinstance(node, yaml.ScalarNode):
        hint = "; put it in quotes if it holds brackets or ': '" if node.start_mark else ""
        raise UsageError(f"{what} must be a single value{hint}.")
    return node.value
