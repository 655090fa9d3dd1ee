"""Newick trees of any depth."""

import re
from pathlib import Path

import numpy as np

from sphscan.errors import InputError
from sphscan.formats.io.printable import NUMBER
from sphscan.formats.io.urls import Source
from sphscan.phylo.tree import Tree

MAX_TIPS = 20_000
_MAX_TOKENS = 50 * MAX_TIPS

COMMENT = r"\[(?:[^\[\]]|\[[^\[\]]*+\])*+\]"
QUOTED = r"""'(?:[^']|'')*+'|"[^"]*+\""""
# Whitespace and comments, or a token: a quoted name, a word, or one other character.
_TOKEN = re.compile(rf"""\s+|{COMMENT}|({QUOTED}|[^\s()\[\],:;'"][^\s()\[\],:;]*|.)""", re.DOTALL)
# What R, Python and C write for a missing length, or the token after an empty one.
_NO_LENGTH = re.compile(r"(?i)[-+]?(nan?|inf(inity)?|none|null)|[,);]")
_SUPPORT = re.compile(r"[\d.]+([eE][-+]?\d+)?%?(/[\d.]+)*")


def parse_newick(
    text: str, *, default_length: float | None = None, path: str | Path | None = None, first_line: int = 1
) -> Tree:
    """The one tree in `text`. Comments, support values and a branch above the root are ignored.

    Args:
        text: Newick, with its closing semicolon.
        default_length: For a branch without a length, which is otherwise an error.
        path: The file that an error should name.
        first_line: The line of that file at which the text starts.

    Returns:
        The tree.

    Example:
        >>> sphscan.parse_newick("((a:0.1,b:0.1)ab:0.2,c:0.3);").tip_names
        ('a', 'b', 'c')
    """
    return _parse(text, default_length, path, first_line, None)


def parse_topology(
    text: str, path: Source, first_line: int = 1, keeps_numbers: bool = False
) -> tuple[Tree, list[int]]:
    """The tree with 0 for missing, NaN or negative lengths, and the nodes whose lengths were negative.

    If it `keeps_numbers`, an ancestor's number is its name, and no support value.
    """
    negative: list[int] = []
    return _parse(text, 0, path, first_line, negative, keeps_numbers), negative


def _parse(
    text: str,
    default_length: float | None,
    path: str | Path | None,
    first_line: int,
    negative: list[int] | None,
    keeps_numbers: bool = False,
) -> Tree:
    """Parses a tree. Given the list `negative`, allows NaN and records negative lengths there."""

    def fail(cause: str, offset: int) -> InputError:
        near = " ".join(text[max(0, offset - 20) : offset + 20].split())
        column = offset - text.rfind("\n", 0, offset)
        line = first_line + text.count("\n", 0, offset)
        return InputError(
            f"{cause}, at character {column} of the tree's line, near {near!r}.", path, line if path else None
        )

    tokens: list[tuple[str, int]] = []
    n_tips = 1
    for match in _TOKEN.finditer(text):
        if match[1] in ("[", "'", '"'):
            raise fail(f"a {'comment' if match[1] == '[' else 'quoted name'} is never closed", match.start())
        if match[1]:
            tokens.append((match[1], match.start()))
        n_tips += match[1] == ","
        if n_tips > MAX_TIPS or len(tokens) > _MAX_TOKENS:
            raise fail(f"the tree is larger than the limit of {MAX_TIPS:,} tips", match.start())
        if len(tokens) > 1 and tokens[-2][0] == ";":
            break
    if not tokens:
        raise InputError("there is no tree.", path, first_line if path else None)
    if tokens[0][0] != "(":
        raise fail("a Newick tree starts with '('", tokens[0][1])
    tokens += [("", len(text.rstrip()))] * 3
    parents: list[int] = []
    lengths: list[float] = []
    names: list[str] = []
    open_clades: list[list[int]] = []
    children: list[int] = []
    at = 0
    while True:
        while not children and tokens[at][0] == "(":
            open_clades.append([])
            at += 1
        name = ""
        if _is_name(tokens[at][0]):
            is_support = children and not keeps_numbers and _SUPPORT.fullmatch(tokens[at][0])
            name = "" if is_support else unquote(tokens[at][0])
            at += 1
        if not name and not children:
            raise fail("a tip has no name", tokens[at][1])
        length = default_length
        if tokens[at][0] == ":" and negative is not None and _NO_LENGTH.fullmatch(tokens[at + 1][0]):
            at += 1 + _is_name(tokens[at + 1][0])
        elif tokens[at][0] == ":":
            if not NUMBER.fullmatch(tokens[at + 1][0]):
                raise fail(f"{tokens[at + 1][0][:40]!r} is not a branch length", tokens[at][1])
            length = float(tokens[at + 1][0])
            at += 2
        if tokens[at][0].startswith("#"):  # A class of branches, as PHAST and PAML mark it.
            at += 2 if tokens[at][0] == "#" and _is_name(tokens[at + 1][0]) else 1
        for child in children:
            parents[child] = len(parents)
        parents.append(-1)
        names.append(name)
        token, offset = tokens[at]
        if not open_clades:
            lengths.append(0.0)
            break
        if token in ("", ";"):
            raise fail("a '(' is never closed", offset)
        if token not in (",", ")"):
            hint = " (is a comma missing, or does a name with blanks need quotes?)" if _is_name(token) else ""
            raise fail(f"{token[:40]!r} is out of place{hint}", offset)
        if length is None:
            raise fail("a branch has no length", offset)
        if length < 0 and negative is not None:
            negative.append(len(lengths))
            length = 0
        lengths.append(length)
        open_clades[-1].append(len(parents) - 1)
        children = open_clades.pop() if token == ")" else []
        at += 1
    token, offset = tokens[at + (token == ";")]
    if token:
        raise fail(f"{token[:40]!r} follows the end of the tree", offset)
    try:
        tree = Tree(np.array(parents), np.array(lengths), tuple(names))
    except InputError as error:
        raise InputError(error.cause, path, first_line if path else None) from None
    if tree.n_tips < 2:
        raise fail("a tree needs two tips or more", 0)
    return tree


def format_newick(tree: Tree, *, name_ancestors: bool = False, digits: int = 12) -> str:
    names = tree.node_names if name_ancestors else tree.names
    opened = np.bincount([tree.leftmost_tips[node] for node in range(tree.n_nodes) if tree.children[node]])
    parts = []
    for node, name in enumerate(names):
        parts.append(")" if tree.children[node] else "(" * (opened[node] if node < len(opened) else 0))
        parts.append("'" + name.replace("'", "''") + "'" if re.search(r"""[\s()\[\],:;'"]""", name) else name)
        if node != tree.root:
            parts.append(
                f":{tree.lengths[node]:.{digits}g}" + ("" if tree.parents[node] == node + 1 else ",")
            )
    return "".join(parts) + ";"


def _is_name(token: str) -> bool:
    return token not in ("", *"()],:;")


def unquote(token: str) -> str:
    return token[1:-1].replace("''", "'") if token[0] in "'\"" else token
