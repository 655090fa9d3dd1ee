"""Turns what users type, as flags or in a config, into checked settings."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import MISSING, Field, dataclass, field, fields
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from sphscan.errors import InputError, UsageError, did_you_mean
from sphscan.formats.alignments.recognition import content_of
from sphscan.formats.alignments.registry import FORMATS
from sphscan.formats.io.outputs import NOT_TO_A_URL
from sphscan.formats.io.stored_bytes import STDIN
from sphscan.formats.io.streams import open_stream
from sphscan.formats.io.urls import Source, Url, is_url
from sphscan.formats.trees.name_map import read_name_map
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import FIT_KEYS, MAX_STEPS_PER_WINDOW, Config, Settings
from sphscan.stats.methods import METHODS

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_FILE_NAME = re.compile(
    r"(?i)^(\.{0,2}|~)/|\.(bed|txt|[ct]sv|g[tf]f3?|vcf|list|gp|\w+Peak)(\.(b?gz|bz2|xz|zst))?$"
)
_NUMBER = re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d+(_\d+)*(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?")


@dataclass(frozen=True, kw_only=True)
class Option:
    name: str
    meaning: str
    default: Any
    shape: Literal["one", "list", "map"]
    kind: type  # The type of the value, or of each value in a list or map.
    choices: tuple[str, ...]
    flag: str | None
    fit_flag: str | None = None  # The flag of `sphscan fit`, if it differs from the name.
    synonyms: Mapping[str, str] = field(default_factory=dict)  # Other spellings of some choices.
    may_name_file: bool = False  # Whether a value is either text or a path.
    metavar: str | None = None
    limits: tuple[int, int] | None = None  # Inclusive for whole numbers, else exclusive.
    opens: str = ""  # The heading in --help under which it and the options after it stand.
    sample: Any = None  # What `sphscan init` shows where there is no default.

    @property
    def takes_files(self) -> bool:
        return self.kind is Path or self.may_name_file

    def parse(self, text: str, base: Path) -> Any:
        """One value from its text. A relative path starts at `base`."""
        if not text.strip():
            raise UsageError(f"{self.name} has an empty value.")
        if is_url(text) and self.takes_files:
            if self.name == "out":
                raise UsageError(NOT_TO_A_URL)
            return Url(text)
        if self.kind is Path or (self.may_name_file and names_file(text, base)):
            # One spelling for a file, from whatever folder it was named; a link keeps its own name.
            path = base / _expand_home(text)
            return STDIN if text == "-" else path.parent.resolve() / path.name
        text = text.strip()
        if self.kind in (int, float):
            return self._number(text)
        if self.kind is not bool and not self.choices:
            return text
        spellings = {choice: choice for choice in self.choices} | dict(self.synonyms)
        known: Mapping[str, object] = {name.lower(): choice for name, choice in spellings.items()} or _TRUTH
        if text.lower() not in known:
            raise UsageError(
                f"{self.name} is {text!r}; use {' or '.join(self.choices or ('true', 'false'))}."
            )
        return known[text.lower()]

    def _number(self, text: str) -> float:
        assert self.limits
        low, high = self.limits
        number = Decimal(text.replace(",", "")) if _NUMBER.fullmatch(text) else None
        if self.kind is float:
            if number is None or not low < float(number) < high:
                raise UsageError(f"{self.name} is {text!r}; use a number above {low} and below {high}.")
            return float(number)
        if number is None or not low <= number <= high or number != int(number):
            raise UsageError(f"{self.name} is {text!r}; use a whole number from {low:,} to {high:,}.")
        return int(number)


def names_file(text: str, base: Path) -> bool:
    """Whether a region's text names a file. A plain word is a chromosome, as is an alignment's path."""
    path = base / _expand_home(text)
    if not re.search("[./]", text) or not os.path.exists(path):  # noqa: PTH110 (A list may be too long a name.)
        return bool(_FILE_NAME.search(text))
    if text.startswith(("/", "./", "../", "~/")):
        return True
    with suppress(InputError, OSError), open_stream(path) as stream:
        return content_of(stream.head(), path) not in FORMATS
    return True


def _option_of(declared: Field) -> Option:
    hint: Any = declared.type
    shapes: dict[Any, Any] = {tuple: "list", Mapping: "map"}
    shape = shapes.get(get_origin(hint), "one")
    if shape != "one" or type(None) in get_args(hint):
        hint = get_args(hint)[shape == "map"]
    choices = get_args(hint) if get_origin(hint) is Literal else ()
    may_name_file = hint == str | Source
    return Option(
        name=declared.name,
        default=None if declared.default is MISSING else declared.default,
        shape=shape,
        kind=str if choices or may_name_file else Path if hint == Source else hint,
        may_name_file=may_name_file,
        **{"choices": choices, "flag": declared.name.replace("_", "-"), **declared.metadata},
    )


OPTIONS = {each.name: _option_of(each) for each in (*fields(Settings), *fields(Config)) if each.metadata}
_SPELLINGS = {name: name for name in OPTIONS} | {
    flag.replace("-", "_"): name
    for name, option in OPTIONS.items()
    if (flag := option.flag or option.fit_flag)
}


def find_option(key: str) -> Option:
    """The option of a config key, which may also be spelt as its flag is."""
    name = _SPELLINGS.get(key.strip().replace("-", "_"))
    if name is None:
        hint = did_you_mean(key, OPTIONS) or " `sphscan init DIR` writes a config with every key."
        raise UsageError(f"there is no setting {key!r}.{hint}")
    return OPTIONS[name]


def parse_entry(option: Option, text: str, base: Path) -> list[tuple[str, Any]]:
    """Pairs for a map: one from `KEY=VALUE`, or for `rename` all those of a file."""
    key, has_value, value = text.partition("=")
    if option.name == "rename" and is_url(text):
        return list(read_name_map(Url(text)).items())
    if option.name == "rename" and (not has_value or (base / text).is_file()):
        return list(read_name_map(base / _expand_home(text)).items())
    if not has_value or not key.strip() or is_url(text):
        raise UsageError(f"{option.name} has {text!r}; write {option.metavar}.")
    return [(key.strip(), option.parse(value, base))]


def collect_map(option: Option, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    collected: dict[str, Any] = {}
    for key, value in pairs:
        if collected.setdefault(key, value) != value:
            raise UsageError(f"{option.name} gives {key!r} both '{collected[key]}' and '{value}'; keep one.")
    return collected


def make_config(values: Mapping[str, Any]) -> Config:
    """The config of parsed values, keyed by option name, after checking them against each other."""
    values = {"alignments": (), "out": OPTIONS["out"].default, **values}
    values["out"] = values["out"].resolve()
    if values.get("example"):
        if values["alignments"]:
            raise UsageError("give either alignments or `example: true`, not both.")
        values["alignments"] = (Layout(values["out"]).example_alignment,)
    settings = Settings(
        **{each.name: values.pop(each.name) for each in fields(Settings) if each.name in values}
    )
    _check_together(settings)
    return Config(settings=settings, **values)


def to_plain(value: Any) -> Any:
    """An option's value in the types of JSON and YAML."""
    if isinstance(value, Mapping):
        return {key: to_plain(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return [to_plain(each) for each in value]
    return str(value) if isinstance(value, Source) else value


def settings_from_plain(values: Mapping[str, Any]) -> Settings:
    return Settings(**{name: _from_plain(OPTIONS[name], value) for name, value in values.items()})


def _from_plain(option: Option, value: Any) -> Any:
    def one(plain: Any) -> Any:
        if is_url(plain) and option.takes_files:
            return Url(plain)
        return Path(plain) if option.may_name_file and plain.startswith("/") else option.kind(plain)

    if option.shape == "map":
        return {key: one(each) for key, each in value.items()}
    if option.shape == "list":
        return tuple(map(one, value))
    return None if value is None else one(value)


def _expand_home(text: str) -> Path:
    return Path(text).expanduser() if text.startswith("~/") else Path(text)


def _check_together(settings: Settings) -> None:
    window, step = settings.window, settings.step
    for_fit = [name for name in FIT_KEYS if getattr(settings, name) != OPTIONS[name].default]
    method = METHODS[settings.method]
    with_null = " or ".join(row.name for row in METHODS.values() if row.null_designs)
    with_subtrees = " or ".join(row.name for row in METHODS.values() if row.tests_subtrees)
    conflicts = {
        "no alignments are given; list their files under `alignments`.": not settings.alignments,
        "give a neutral `model`, or a `tree` to fit one on.": not settings.model and not settings.tree,
        "give either `model` or `tree`, not both.": settings.model and settings.tree,
        f"the keys for fitting a model ({', '.join(for_fit)}) need `tree` in place of `model`.": (
            for_fit and not settings.tree
        ),
        "give either `sites` or `fourfold`, not both.": settings.sites and settings.fourfold,
        "chromosome_models needs `model`; fit each model first with `sphscan fit`.": (
            settings.tree and settings.chromosome_models
        ),
        "a feature type is given, but no file of features.": settings.feature_types and not settings.features,
        "a site type is given, but no file of sites.": settings.site_types and not settings.sites,
        f"grouping by {settings.group_by} needs a file of features.": (
            settings.group_by in ("transcript", "gene") and not settings.features
        ),
        "give either `features` or `group_by: file`, which makes each alignment a feature.": (
            settings.group_by == "file" and settings.features
        ),
        "variants are annotated with adjusted scores, which `no_segments` leaves out.": (
            settings.variants and settings.no_segments
        ),
        f"a null file is for method {with_null} or for segments; this run needs none.": (
            settings.null_file and not method.null_designs and settings.no_segments
        ),
        f"tail is for method {with_null}; {method.name} gets its p-values in its own way.": (
            settings.tail != OPTIONS["tail"].default and not method.null_designs
        ),
        f"method {method.name} has no subtree test; use {with_subtrees}.": (
            not method.tests_subtrees and settings.labels[1:]
        ),
        f"assembly is {settings.assembly!r}; a browser's names are like hg38 or GCF_000001405.40.": (
            settings.assembly and not re.fullmatch(r"[\w.+-]+", settings.assembly, re.ASCII)
        ),
        f"a window of {window:,} is more than {MAX_STEPS_PER_WINDOW:,} steps of {step:,}; "
        f"use a step of {-(-window // MAX_STEPS_PER_WINDOW):,} or more.": window
        > MAX_STEPS_PER_WINDOW * step,
    }
    for message, applies in conflicts.items():
        if applies:
            raise UsageError(message)
