"""Lists a tree with the names that --subtree and --branches take.

Each line is a node: its name, the length of the branch above it, and for an ancestor its number of tips.

examples:
  sphscan tree neutral.mod
  sphscan tree mammals.hal
"""

import argparse
import sys
from collections.abc import Iterator

from sphscan.cli.arguments import file_or_url
from sphscan.cli.messages import tell
from sphscan.formats.trees.topology import read_topology
from sphscan.phylo.tree import Tree

# Deeper nodes are not indented further, so that a ladder-shaped tree stays on the screen.
_MAX_INDENT = 40
_LINES, _ASCII_LINES = "├└│", "+`|"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        type=file_or_url,
        metavar="MODEL",
        help="a PHAST .mod file, a HAL file, or any tree that `sphscan fit` takes",
    )


def run(args: argparse.Namespace) -> None:
    tree, warnings = read_topology(args.model)
    for line in _outline(tree, _LINES if sys.stdout.encoding.lower().startswith("utf") else _ASCII_LINES):
        print(line)
    for warning in warnings:
        tell(f"Warning: {warning}")


def _outline(tree: Tree, lines: str) -> Iterator[str]:
    fork, last, onward = (f"{line} " for line in lines)
    agenda = [(tree.root, "", "")]
    while agenda:
        node, lead, indent = agenda.pop()
        n_tips = tree.tips.searchsorted(node, side="right") - tree.tips.searchsorted(tree.leftmost_tips[node])
        length = "root" if node == tree.root else f"{tree.lengths[node]:g}"
        yield f"{lead}{tree.node_names[node]}  {length}" + (
            f"  ({n_tips} tips)" if tree.children[node] else ""
        )
        indent = indent[: 2 * _MAX_INDENT]
        for rank, child in enumerate(reversed(tree.children[node])):
            agenda.append((child, indent + (fork if rank else last), indent + (onward if rank else "  ")))
