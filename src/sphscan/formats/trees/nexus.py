"""The TREES block of a NEXUS file: its trees' text, and the table that gives their tips names."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from sphscan.errors import InputError
from sphscan.formats.io.urls import Source
from sphscan.formats.newick import COMMENT, QUOTED, unquote
from sphscan.phylo.tree import Tree

_BLANKS = rf"(?:\s|{COMMENT})*+"
_TREES_BLOCK = re.compile(rf"\bbegin\s+trees{_BLANKS};", re.IGNORECASE)
_COMMAND = re.compile(rf"{_BLANKS}(\w*)((?:{COMMENT}|(?<!\w)(?:{QUOTED})|[^;])*+);?")
_TREE_NAME = re.compile(rf"(?:{COMMENT}|{QUOTED}|[^=(])*+=")
_WORD = re.compile(rf"{COMMENT}|({QUOTED}|[^\s,\[]+)")
_TAXON_LABELS = re.compile(r"^[ \t]*(?=taxlabels\s)", re.IGNORECASE | re.MULTILINE)


class Command(NamedTuple):
    word: str  # In lower case.
    rest: str
    line: int


def _commands(text: str) -> Iterator[Command]:
    """Yields the commands of every TREES block. The last block may lack its end, as while MrBayes runs."""
    line, counted = 1, 0
    for block in _TREES_BLOCK.finditer(text):
        for found in _COMMAND.finditer(text, block.end()):
            line, counted = line + text.count("\n", counted, found.start(1)), max(counted, found.start(1))
            if found[1].lower() in ("end", "endblock"):
                break
            yield Command(found[1].lower(), found[2], line)


def only_tree(text: str, path: Source) -> tuple[str, int]:
    """The Newick text of the file's one tree, and its line."""
    trees = (command for command in _commands(text) if command.word in ("tree", "utree"))
    tree, second = next(trees, None), next(trees, None)
    if not tree:
        raise InputError("this NEXUS file has no tree. The tree comes first, then alignments.", path)
    if second:
        raise InputError("a second tree starts here. Give one tree, such as a consensus.", path, second.line)
    name = _TREE_NAME.match(tree.rest)
    if not name:
        raise InputError("this is not like 'tree NAME = (...);'.", path, tree.line)
    return tree.rest[name.end() :], tree.line + name[0].count("\n")


def read_translation(text: str, path: Source) -> dict[str, str]:
    """The TRANSLATE table, which stands before the trees; empty if there is none."""
    for command in _commands(text):
        if command.word == "translate":
            words = _words(command.rest)
            if len(words) % 2:
                raise InputError(
                    "the translate table is not pairs of a number and a name. Does a name with blanks "
                    "need quotes?",
                    path,
                    command.line,
                )
            return dict(zip(words[::2], words[1::2], strict=True))
        if command.word == "tree":
            break
    return {}


def numbered_taxa(text: str, tree: Tree) -> dict[str, str]:
    """The translation for tips that are numbers in the order of TAXLABELS; empty if they are not."""
    start = _TAXON_LABELS.search(text)
    command = start and _COMMAND.match(text, start.end())
    labels = _words(command[2]) if command else []
    numbered = {str(number): label for number, label in enumerate(labels, 1)}
    return numbered if numbered.keys() == set(tree.tip_names) != set(labels) else {}


def translated(tree: Tree, translation: Mapping[str, str], path: Source, line: int) -> Tree:
    if not translation:
        return tree
    try:
        named = replace(tree, names=tuple(translation.get(name, name) for name in tree.names))
    except InputError as error:
        raise InputError(error.cause, path, line) from None
    if odd := set(named.tip_names) ^ set(translation.values()):
        raise InputError(
            f"the taxon {min(odd)!r} is in only one of this tree and the translate table.", path, line
        )
    return named


def _words(text: str) -> list[str]:
    return [unquote(word) for word in _WORD.findall(text) if word]
