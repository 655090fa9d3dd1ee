"""Blocks with invented gaps, as an aligner leaves them: clades drop out together, the far ones more often."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sphscan.arrays import expand_ranges
from sphscan.formats.alignments.maf_template import GAP, LETTER, Block, Row, make_stencils
from sphscan.phylo.derived_trees import edges_from
from sphscan.phylo.tree import Tree
from sphscan.pipeline.simulation.template import Placement

_MEAN_BLOCK = 80
_CELLS_AT_ONCE = 1 << 21
# Rates are per unit of branch length, and per block or per base. Runs are mean lengths, in the same units.
_DROPOUT_RATE, _DROPOUT_RUN = 0.15, 4
_DELETION_RATE, _DELETION_RUN = 0.03, 3
_INSERTION_RATE, _INSERTION_RUN = 0.01, 3


def invent_placements(
    tree: Tree, reference: int, n_bases: int, n_chroms: int, rng: np.random.Generator | None
) -> Iterator[Placement]:
    """Stencils for chr1 to chrN, which divide the bases equally. Without `rng` there are no gaps."""
    for chrom in range(n_chroms):
        size = (n_bases + n_chroms - 1 - chrom) // n_chroms
        blocks = _invent_blocks(tree, reference, f"chr{chrom + 1}", size, rng)
        for stencil in make_stencils(blocks, tree.n_tips):
            yield stencil, 0, size


def _invent_blocks(
    tree: Tree, reference: int, chrom: str, n_bases: int, rng: np.random.Generator | None
) -> Iterator[Block]:
    """Blocks that cover a chromosome of the tip `reference`. Without `rng`, no row has a gap."""
    edges = edges_from(tree, int(tree.tips[reference]))
    order = [reference, *(tip for tip in range(tree.n_tips) if tip != reference)]
    sources = [f"{name}.{chrom}" for name in tree.tip_names]
    starts = [0] * tree.n_tips
    at_once = max(_CELLS_AT_ONCE // tree.n_nodes, 1000)
    for done in range(0, n_bases, at_once):
        length = min(at_once, n_bases - done)
        if rng is None:
            present, cuts = np.ones((tree.n_tips, length), bool), [*range(0, length, 1000), length]
        else:
            present, cuts = _draw_presence(tree, edges, length, rng)
        shapes = [row.tobytes() for row in np.where(present, ord(LETTER), ord(GAP)).astype(np.uint8)]
        sizes = np.add.reduceat(present, cuts[:-1], axis=1).T.tolist()
        for low, high, size in zip(cuts, cuts[1:], sizes, strict=False):
            tips = [tip for tip in order if size[tip]]
            # Insertions can make another species longer than the reference, but not twice as long.
            rows = [
                Row(sources[tip], starts[tip], "+", n_bases * (1 + (tip != reference)), shapes[tip][low:high])
                for tip in tips
            ]
            for tip in tips:
                starts[tip] += size[tip]
            yield Block(chrom, rows, tips, 0)


def _draw_presence(
    tree: Tree, edges: list[tuple[int, int, float]], n_bases: int, rng: np.random.Generator
) -> tuple[NDArray[np.bool_], list[int]]:
    """Which tips have a letter in each column, and the columns where blocks start, followed by the end."""
    reference = edges[0][0]
    _, far_ends, lengths = map(np.array, zip(*edges, strict=True))
    # A column starts at the reference, or, if it is inserted, at the far end of some branch.
    n_insertions = min(rng.poisson(_INSERTION_RATE * lengths.sum() * n_bases), n_bases // 10)
    runs = rng.geometric(1 / _INSERTION_RUN, n_insertions)
    after = rng.integers(n_bases, size=n_insertions)
    inserted = far_ends[np.searchsorted(lengths.cumsum(), rng.random(n_insertions) * lengths.sum())]
    origins = np.insert(np.full(n_bases, reference), np.repeat(after + 1, runs), np.repeat(inserted, runs))
    opens_block = (origins == reference) & (rng.random(len(origins)) < 1 / _MEAN_BLOCK)
    opens_block[0] = True
    block_of_column = opens_block.cumsum() - 1

    present = np.zeros((tree.n_nodes, len(origins)), bool)
    aligned = np.ones((tree.n_nodes, block_of_column[-1] + 1), bool)
    present[reference] = origins == reference
    for near, far, length in edges:
        present[far] = present[near] | (origins == far)
        aligned[far] = aligned[near]
        _clear_runs(present[far], _DELETION_RATE * length, _DELETION_RUN, rng)
        _clear_runs(aligned[far], _DROPOUT_RATE * length, _DROPOUT_RUN, rng)
    letters = present[tree.tips] & aligned[tree.tips][:, block_of_column]
    kept = letters.any(axis=0)
    return letters[:, kept], [*np.flatnonzero(opens_block[kept]).tolist(), int(kept.sum())]


def _clear_runs(flags: NDArray[np.bool_], rate: float, mean_run: float, rng: np.random.Generator) -> None:
    count = rng.poisson(min(rate, 1) * len(flags))
    starts, runs = rng.integers(len(flags), size=count), rng.geometric(1 / mean_run, count)
    flags[expand_ranges(starts, starts + runs) % len(flags)] = False
