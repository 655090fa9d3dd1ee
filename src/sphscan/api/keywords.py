"""The config's keys as keyword arguments, for type checkers. A test checks them against the settings."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, TypedDict

from sphscan.errors import UsageError
from sphscan.phylo.model import Model
from sphscan.phylo.tree import Tree
from sphscan.pipeline.configuration.options import OPTIONS

File = str | os.PathLike[str]
Texts = str | Iterable[str]


class FitSettings(TypedDict, total=False):
    outgroup: Texts | None
    sites: File | None
    site_types: Texts | None
    fourfold: File | None
    subst_mod: Literal["JC69", "HKY85", "REV", "SSREV", "GTR", "HKY", "JC"]
    gamma_categories: int
    max_fit_sites: int
    reference: str | None
    duplicates: Literal["mask", "first", "last", "consensus"]
    rename: Mapping[str, str] | File | None
    exclude: Texts | None
    keep: Texts | None
    regions: File | Iterable[File] | None
    positions: File | Iterable[File] | None
    mask: File | None
    mask_lowercase: bool
    chromosome_aliases: File | None
    tables_from: int | None
    no_index: bool
    seed: int
    threads: int | None


class ScanSettings(FitSettings, total=False):
    chromosome_models: Mapping[str, File | Model] | None
    tree: File | Tree | Model | None
    chunk_size: int
    window: int
    step: int
    features: File | None
    feature_types: Texts | None
    group_by: Literal["transcript", "gene", "file"] | None
    variants: File | None
    subtree: Texts | Mapping[str, Texts] | None
    branches: Texts | Mapping[str, Texts] | None
    clades: Texts | Mapping[str, Texts] | None
    method: str
    tail: Literal["skew", "normal"]
    null_file: File | None
    background: Literal["local", "none"]
    no_segments: bool
    no_clean: bool
    no_cpg: bool
    fdr: float
    assembly: str | None
    tables_only: bool
    remove_work: bool
    example: bool


def as_path(file: File) -> Path:
    """The absolute path, parsed as in a config, so that a change of working folder does not affect it."""
    if not isinstance(file, str | os.PathLike):
        raise UsageError(f"a path is needed here, not {file!r}.")
    return OPTIONS["out"].parse(os.fspath(file), Path.cwd())
