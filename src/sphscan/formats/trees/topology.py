"""Reads the tree for a fit from Newick, NEXUS, a model, a HAL file, or an alignment's header."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from sphscan.errors import InputError, UsageError, some_of
from sphscan.formats.alignments.recognition import TREE_COUNTS, content_of, has_blocks
from sphscan.formats.alignments.registry import HAL
from sphscan.formats.io.printable import decode
from sphscan.formats.io.streams import open_stream
from sphscan.formats.io.urls import Source
from sphscan.formats.newick import parse_topology
from sphscan.formats.text import read_text
from sphscan.formats.trees.mod import read_model
from sphscan.formats.trees.nexus import numbered_taxa, only_tree, read_translation, translated
from sphscan.phylo.branches import ancestor_names
from sphscan.phylo.derived_trees import rooted_on
from sphscan.phylo.tree import Tree

_CACTUS_TREE = re.compile(r"^# ?hal (\(.*)", re.MULTILINE)
# TBA echoes its command line: a tree with spaces for commas, then file names.
_TBA_TREE = re.compile(r"^# ?tba\S* [^(\n]*(\(.*\))", re.MULTILINE)
_HEADER_BYTES = 1 << 22


class Topology(NamedTuple):
    tree: Tree
    warnings: list[str]


def read_topology(path: Source, outgroup: Sequence[str] = ()) -> Topology:
    """The tree and warnings about it. Missing lengths, and negative ones from neighbour joining, become 0."""
    tree, negative = _read(path)
    names = some_of([tree.node_names[node] for node in negative])
    warning = f"The tree's negative branch lengths were taken as missing. They are above {names}."
    warnings = [warning] if negative else []
    if outgroup:
        try:
            return Topology(rooted_on(tree, outgroup), warnings)
        except UsageError as error:
            raise UsageError(error.cause, path) from None
    tops = next((below for below in reversed(tree.children) if len(below) > 1), ())
    has_only_inner_lengths = tree.lengths.any() and not tree.lengths[tree.tips].any()
    if len(tops) > 2:
        warnings.append(
            f"The tree is unrooted: it starts with {len(tops)} branches. The model's root was put before "
            f"{tree.node_names[tops[-1]]!r}, and the stem of the rest has no length. That suits the "
            "all-branch test, but for a lineage test, root the tree with `--outgroup`."
        )
    elif (lone := set(tops).intersection(tree.tips)) and has_only_inner_lengths:
        warnings.append(
            f"The tree is rooted on {tree.names[min(lone)]!r}, and only its inner branches have lengths. "
            "ASTRAL writes such trees, and roots them on any species. That suits the all-branch test, but "
            "for a lineage test, root the tree with `--outgroup`."
        )
    return Topology(tree, warnings)


def ancestors_in_header(head: bytes, path: Source) -> list[str]:
    """The names of the ancestors in the tree that Cactus puts at the top of an alignment."""
    with suppress(InputError):
        if match := _CACTUS_TREE.search(decode(head)):
            return ancestor_names(parse_topology(match[1], path)[0])
    return []


def _read(path: Source) -> tuple[Tree, list[int]]:
    with open_stream(path) as stream:
        content = content_of(stream.head(), path)
        if has_blocks(content):
            return _tree_in_header(decode(stream.head(_HEADER_BYTES)), path)
    if content == HAL.name:
        with HAL.open(path) as file:
            return parse_topology(file.newick, path)
    if content == "model":
        return read_model(path).tree, []
    if content == "NEXUS":
        return _tree_in_nexus(read_text(path), path)
    text = read_text(path, if_alignment="The tree comes first, then alignments.")
    # Spaces replace the counts, so that errors name the right line and character.
    text = re.sub(rf"\A\s*{TREE_COUNTS}", lambda found: re.sub(r"\d", " ", found[0]), text)
    return parse_topology(text, path)


def _tree_in_nexus(text: str, path: Source) -> tuple[Tree, list[int]]:
    newick, line = only_tree(text, path)
    tree, negative = parse_topology(newick, path, line)
    return translated(tree, read_translation(text, path) or numbered_taxa(text, tree), path, line), negative


def _tree_in_header(text: str, path: Source) -> tuple[Tree, list[int]]:
    if match := _CACTUS_TREE.search(text):
        newick = match[1]
    elif match := _TBA_TREE.search(text):
        newick = re.sub(r"(?<=[^\s(])\s+(?=[^\s)])|(?<=\))(?=\()", ",", match[1])
    else:
        raise InputError("this is an alignment, and its header has no tree. Give a Newick tree first.", path)
    return parse_topology(newick, path, text.count("\n", 0, match.start()) + 1)
