"""From Snakemake's `config`, however it was given, to sphscan's."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.utils import update_config

from sphscan.errors import UsageError
from sphscan.formats.io.urls import is_url
from sphscan.pipeline.configuration.files import load_config, map_values
from sphscan.pipeline.configuration.options import OPTIONS, find_option, names_file
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.settings import Config

_DEFAULT_FILE = Path("config", "config.yaml")
_SNAKEMAKES_OWN_KEYS = ("pathvars",)


class GivenConfig:
    """Made while the Snakefile is read. `folder` is that of sphscan's own Snakefile."""

    def __init__(self, workflow: Any, folder: Path, tell: Callable[[str], None]) -> None:
        self.is_module = not workflow.modifier.is_main_snakefile()
        given = {key: value for key, value in workflow.config.items() if key not in _SNAKEMAKES_OWN_KEYS}
        if self.is_module:
            given = _with_prefix(given, workflow.modifier.modify_path)
            self.config = _of_module(given)
        else:
            self.config = _of_main_snakefile(workflow, given, folder.resolve(), tell)
        self._given = {"out": OPTIONS["out"].default, **given}

    def typed_paths(self) -> dict[Path, Path]:
        """Each path as it was typed. Snakemake joins rules by their files' names, and follows no link."""
        parse, here = OPTIONS["out"].parse, Path.cwd()
        return {parse(text, here): Path(text) for text in _paths_in(self._given)}

    def root(self) -> Path:
        """The results folder, by the name that other rules would give it."""
        out = self.config.out
        typed = [Path(text) for text in _paths_in({"out": self._given["out"]}) if Path(text).resolve() == out]
        relative = Path(os.path.relpath(out))
        for root in (*typed, relative):
            if is_nameable(root):
                return root
        if _has_brackets(relative):
            raise UsageError(
                "Snakemake would read these brackets as a wildcard; use `sphscan run`.", relative
            )
        raise UsageError("Snakemake takes only UTF-8 names; use `sphscan run`.", relative)


def is_nameable(path: Path) -> bool:
    return not _has_brackets(path) and not re.search("[\udc80-\udcff]", str(path))


def _has_brackets(path: Path) -> bool:
    return bool(re.search("[{}<>]", str(path)))


def _of_module(given: Mapping[str, Any]) -> Config:
    hint = 'Give the module only its own settings, as in `config: config["sphscan"]`.'
    if given.keys() == {"out"}:
        raise UsageError(f"the module has no config. {hint}")
    for key in given:
        try:
            find_option(str(key))
        except UsageError as error:
            raise UsageError(f"{error.cause} {hint}") from None
    config = load_config(overrides=given)
    if config.remove_work:
        raise UsageError(
            "a module cannot take `remove_work`: Snakemake does not tell it when the workflow has succeeded. "
            f"Leave the key out, and delete {Layout(config.out).work} when you will not rerun."
        )
    return config


def _of_main_snakefile(
    workflow: Any, given: Mapping[str, Any], folder: Path, tell: Callable[[str], None]
) -> Config:
    """Files are read again, for their folders, lines and values as typed. Code has the last word."""
    command_line = workflow.config_settings
    in_snakefile = [
        # A `workdir:` line may stand between the `configfile:` line and here.
        path if path.exists() else workflow.workdir_init / path
        for path in map(Path, workflow.configfiles[len(command_line.configfiles) :])
    ]
    expected: dict[str, Any] = {}
    for values in (*map(load_configfile, in_snakefile), command_line.overwrite_config):
        update_config(expected, values)
    files = [*in_snakefile, *command_line.configfiles]
    if any(map(_is_template, files)):
        return load_config(overrides=given)
    by_code = {key: given.get(key) for key in (*expected, *given) if given.get(key) != expected.get(key)}
    overrides = {**command_line.config, **by_code}
    if files or by_code or Path(workflow.main_snakefile).resolve().parent not in (folder, folder.parent):
        return load_config(*files, overrides=overrides)

    default = _DEFAULT_FILE if _DEFAULT_FILE.exists() else folder.parent / _DEFAULT_FILE
    if not default.exists() or ("alignments" in overrides and load_configfile(default).get("example")):
        return load_config(overrides=overrides)
    config = load_config(default, overrides=overrides, home=Path.cwd())
    if config.example:
        tell(f"This scans the example, as {default} says. Edit that file, or give --configfile.")
    return config


def _is_template(path: Path) -> bool:
    """Only Snakemake can say what such a file holds."""
    return bool(re.search(rb"(?m)^__use_yte__\s*:", path.read_bytes()))


def _with_prefix(given: Mapping[str, Any], modify: Callable[[str], str]) -> dict[str, Any]:
    """A module's `prefix` or `replace_prefix` holds for the paths in its config, as for those in rules."""

    def prefixed(key: str, value: Any) -> Any:
        ending = "/" * (key == "out")
        return map_values(value, lambda text: str(modify(text + ending)) if _is_path(key, text) else text)

    values = {**given, "out": given.get("out") or OPTIONS["out"].default}
    return {key: prefixed(key, value) if _takes_paths(key) else value for key, value in values.items()}


def _paths_in(given: Mapping[str, Any]) -> Iterator[str]:
    for key in filter(_takes_paths, given):
        texts: list[str] = []
        map_values(given[key], texts.append)
        yield from (text for text in texts if _is_path(key, text))


def _is_path(key: str, text: str) -> bool:
    if is_url(text) or not text.strip():
        return False
    return find_option(key).kind is Path or names_file(text, Path.cwd())


def _takes_paths(key: object) -> bool:
    with suppress(UsageError):
        return find_option(str(key)).takes_files
    return False
