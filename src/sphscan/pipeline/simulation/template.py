"""The blocks and gaps of a real MAF, mapped onto a model's species and repeated to any length."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np

from sphscan.errors import InputError, UsageError, some_of
from sphscan.formats.alignments.maf_template import GAP, Block, Row, Stencil, make_stencils, read_blocks
from sphscan.formats.alignments.species_names import SpeciesNames
from sphscan.formats.io.stored_bytes import STDIN
from sphscan.formats.io.urls import Source
from sphscan.phylo.derived_trees import edges_from
from sphscan.phylo.tree import Tree

MAX_TEMPLATE_BYTES = 500_000_000
_BLOCKS_TO_SURVEY = 20_000

# A stencil, how far it is moved along its chromosome, and the chromosome's size.
Placement = tuple[Stencil, int, int]


class Template:
    """A MAF's gaps, mapped onto a tree's tips.

    Species keep their own rows if the tree has the template's reference and at least half of its species.
    Otherwise the tips, by kinship to the reference, are assigned the template's species in row order.
    """

    def __init__(self, path: Source, tree: Tree, reference: int | None) -> None:
        if path == STDIN or (isinstance(path, Path) and path.is_fifo()):
            raise UsageError("a template is read more than once, so it must be a file and not a pipe.", path)
        self._path, self._tree = path, tree
        self._tip_of_name = {name: tip for tip, name in enumerate(tree.tip_names)}
        self._split = cache(SpeciesNames(tree.tip_names).split)
        self.notes: list[str] = []
        self._n_skipped = 0
        species = self._species_in_row_order()
        known = [name for name in species if name in self._tip_of_name]
        self._anchor = species[0] if reference is None else tree.tip_names[reference]
        if self._anchor in known and len(known) >= max(2, len(species) / 2):
            self.reference = self._tip_of_name[self._anchor]
            self._tips_of = {name: [self._tip_of_name[name]] for name in known}
            if len(known) < len(species):
                unknown = [name for name in species if name not in known]
                self.notes.append(f"Left out, since the tree lacks them: {some_of(unknown)}.")
        else:
            self.reference, self._anchor = reference or 0, species[0]
            self._tips_of = self._assign_tips(species)
            self.notes.append(
                f"The template has other species than the tree, so the gaps of its {len(species)} are laid "
                f"onto the tree's {tree.n_tips}, with {tree.tip_names[self.reference]} for {self._anchor}."
            )

    def placements(self, n_bases: int | None) -> list[Placement]:
        """Each chromosome with all its repeats; without `n_bases`, the template once."""
        once = self._stencils(n_bases)
        if self._n_skipped:
            self.notes.append(
                f"Left out {self._n_skipped:,} of the template's blocks, which lack {self._anchor}."
            )
        copy_bases = sum(stencil.n_bases for stencil in once)
        n_copies, rest = divmod(n_bases or copy_bases, copy_bases)
        whole, partial = _by_chromosome(once), _by_chromosome(self._stencils(rest) if rest else [])
        placements = []
        for chrom, stencils in whole.items():
            span = stencils[-1].end - stencils[0].start
            copies = [stencils] * n_copies + [partial[chrom]]
            moved = [(stencil, number * span) for number, copy in enumerate(copies) for stencil in copy]
            size = max(max(stencil.chrom_size, stencil.end + shift) for stencil, shift in moved)
            placements += [(stencil, shift, size) for stencil, shift in moved]
        return placements

    def _stencils(self, n_bases: int | None) -> list[Stencil]:
        stencils, n_bytes = [], 0
        for stencil in make_stencils(self._blocks(n_bases), self._tree.n_tips):
            stencils.append(stencil)
            n_bytes += stencil.n_bytes
            if n_bytes > MAX_TEMPLATE_BYTES:
                used = sum(stencil.n_bases for stencil in stencils)
                self.notes.append(f"Only the template's first {used:,} bases are used, to bound memory.")
                break
        if not stencils:
            raise InputError(f"no block has a base of {self._anchor}.", self._path)
        return stencils

    def _blocks(self, n_bases: int | None) -> Iterator[Block]:
        """The blocks. The reference keeps its coordinates, unless out of order or on the minus strand."""
        names = self._tree.tip_names
        ends: dict[str, int] = defaultdict(int)
        for template_rows in read_blocks(self._path):
            rows, tips = [], []
            for row in template_rows:
                species, contig = self._split(row.source)
                for tip in self._tips_of.get(species, ()):
                    tips.append(tip)
                    rows.append(Row(f"{names[tip]}.{contig}", *row[1:]))
            if self.reference not in tips or not rows[lead := tips.index(self.reference)].size:
                self._n_skipped += 1
                continue
            if n_bases is not None:
                if rows[lead].size > n_bases:
                    cut = np.flatnonzero(np.frombuffer(rows[lead].shape, np.uint8) != ord(GAP))[n_bases]
                    rows = [row._replace(shape=row.shape[:cut]) for row in rows]
                n_bases -= rows[lead].size
            chrom = rows[lead].source[len(names[self.reference]) + 1 :]
            start = max(ends[chrom], rows[lead].start if rows[lead].strand == "+" else 0)
            rows[lead] = rows[lead]._replace(start=start, strand="+")
            ends[chrom] = start + rows[lead].size
            yield Block(chrom, rows, tips, lead)
            if n_bases == 0:
                return

    def _species_in_row_order(self) -> list[str]:
        """The first row's species, then the others by their mean place in a block."""
        places = defaultdict(list)
        for rows in islice(read_blocks(self._path), _BLOCKS_TO_SURVEY):
            for index, row in enumerate(rows):
                places[self._split(row.source)[0]].append(index / len(rows))
        if len(places) < 2:
            raise InputError("a template must be a MAF with two species or more.", self._path)
        first, *others = places
        return [first, *sorted(others, key=lambda name: sum(places[name]) / len(places[name]))]

    def _assign_tips(self, species: list[str]) -> dict[str, list[int]]:
        tip_of_node = {node: tip for tip, node in enumerate(self._tree.tips.tolist())}
        edges = edges_from(self._tree, int(self._tree.tips[self.reference]))
        others = [tip_of_node[far] for _, far, _ in edges if far in tip_of_node]
        tips_of = {species[0]: [self.reference]}
        for rank, tip in enumerate(others):
            tips_of.setdefault(species[1 + rank * (len(species) - 1) // len(others)], []).append(tip)
        return tips_of


def _by_chromosome(stencils: list[Stencil]) -> dict[str, list[Stencil]]:
    groups = defaultdict(list)
    for stencil in stencils:
        groups[stencil.chrom].append(stencil)
    return groups
