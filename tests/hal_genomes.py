"""Genomes in HAL's terms, which evolve by substitutions, indels, inversions, moves and duplications.

Each base also keeps the number of the base from which it descends. So the right columns are known without
following any of HAL's links.
"""

from collections import defaultdict
from dataclasses import dataclass
from statistics import multimode

import numpy as np

from sphscan.arrays import expand_ranges

TOP_ROW = np.dtype(
    [(name, "<i8") for name in ("genomeIdx", "bottomIdx", "paralogyIdx", "parentIdx")]
    + [("reverseFlag", "i1")]
)
CHILD_LINK = np.dtype([("childIdx", "<i8"), ("reverseFlag", "i1")])
BOTTOM_FIELDS = [("genomeIdx", "<i8"), ("length", "<u8"), ("topIdx", "<i8")]
UNKNOWN, UPPER_CASE = 4, 8
MOUSE_BRANCH = 0.085
LETTERS = np.frombuffer(b"acgtn???ACGTN", np.uint8)
COMPLEMENT = np.array([3, 2, 1, 0, 4, 0, 0, 0, 11, 10, 9, 8, 12], np.uint8)


@dataclass(frozen=True)
class Evolution:
    """The defaults follow HAL's example mr.hal, which is Cactus's alignment of a simulated mouse and rat.

    Its segments have 11 bases. Among 1,000 of them the parent's index jumps 0.7 times, half of them far.
    """

    n_sequences: int = 20
    segment_bases: float = 11
    # Inversions, moves and duplications take pieces of this many segments on average. The shares of
    # pieces are for a branch of MOUSE_BRANCH, and grow with its length.
    piece_segments: float = 100
    inverted: float = 0.02
    moved: float = 0.012
    duplicated: float = 0.005


@dataclass
class Genome:
    name: str
    codes: np.ndarray
    origins: np.ndarray  # Negative on the other strand.
    starts: np.ndarray  # Of the sequences, and then the genome's end.
    top: np.ndarray
    bottom: np.ndarray = None

    @property
    def sequence_names(self):
        return [f"chr{number}" for number in range(1, len(self.starts))]


def evolve(tree, n_bases, seed=0, how=Evolution()):
    """Yields a genome for each node of a tree whose nodes are all named. Only one line of descent is held."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(UPPER_CASE, UPPER_CASE + 4, n_bases, np.uint8)
    starts = _sequence_starts(np.arange(n_bases + 1), how, rng)
    root = Genome(tree.names[-1], codes, np.arange(1, n_bases + 1), starts, np.zeros(1, TOP_ROW))
    waiting = [(tree.root, root)]
    while waiting:
        node, genome = waiting.pop()
        children = tree.children[node]
        _add_bottom_segments(genome, len(children), how, rng)
        for rank, child in enumerate(children):
            links = genome.bottom["childIndexes"][:-1, rank]
            waiting.append((child, _descendant(genome, links, tree, child, how, rng)))
        if not children:
            _mask(genome.codes, rng)
        yield genome


def _sequence_starts(edges, how, rng):
    inner = rng.choice(edges[1:-1], how.n_sequences - 1, replace=False)
    return np.array([0, *np.sort(inner), edges[-1]])


def _add_bottom_segments(genome, n_children, how, rng):
    if not n_children:
        genome.bottom = np.zeros(1, BOTTOM_FIELDS)
        return
    is_edge = rng.random(len(genome.codes) + 1, np.float32) < 1 / how.segment_bases
    is_edge[genome.starts] = True
    edges, tops = np.flatnonzero(is_edge), genome.top["genomeIdx"]
    genome.bottom = np.zeros(len(edges), [*BOTTOM_FIELDS, ("childIndexes", CHILD_LINK, (n_children,))])
    genome.bottom["genomeIdx"], genome.bottom["childIndexes"]["childIdx"] = edges, -1
    genome.bottom["topIdx"] = tops.searchsorted(edges, "right") - 1 if len(tops) > 1 else -1
    if len(tops) > 1:
        genome.top["bottomIdx"] = edges.searchsorted(tops, "right") - 1


def _rearranged(n_segments, time, how, rng):
    """The parent's segments in the child's order, and whether each is reversed."""
    firsts = np.flatnonzero(np.append(True, rng.random(n_segments - 1) < 1 / how.piece_segments))
    ends, n_pieces = np.append(firsts[1:], n_segments), len(firsts)
    pieces = np.append(
        np.arange(n_pieces), rng.integers(n_pieces, size=rng.poisson(time * how.duplicated * n_pieces))
    )
    places = np.arange(len(pieces), dtype=float)
    is_copy = places >= n_pieces
    is_moved = is_copy | (rng.random(len(pieces)) < time * how.moved)
    places[is_moved] = rng.random(is_moved.sum()) * n_pieces
    is_inverted = rng.random(len(pieces)) < np.where(is_moved, 0.5, time * how.inverted)
    pieces, is_inverted = pieces[places.argsort()], is_inverted[places.argsort()]
    return _expand(firsts[pieces], ends[pieces], is_inverted)


def _expand(firsts, ends, is_reversed):
    """The numbers of ranges one after another, and whether each is of a range that runs backwards."""
    numbers, is_reversed = expand_ranges(firsts, ends), is_reversed.repeat(ends - firsts)
    return np.where(is_reversed, (firsts + ends - 1).repeat(ends - firsts) - numbers, numbers), is_reversed


def _descendant(parent, links, tree, node, how, rng):
    """A child of `parent`, whose `links` to it are filled in."""
    edges, indel_share = parent.bottom["genomeIdx"], min(0.1, 0.005 + tree.lengths[node] / 3)
    segments, is_reversed = _rearranged(len(edges) - 1, tree.lengths[node] / MOUSE_BRANCH, how, rng)
    # A segment is deleted, kept, or followed by an insertion of its own length.
    repeats = rng.choice(3, len(segments), p=[indel_share, 1 - 2 * indel_share, indel_share])
    is_new = expand_ranges(np.zeros_like(repeats), repeats) > 0
    segments, is_reversed = segments.repeat(repeats), is_reversed.repeat(repeats)
    sizes = edges[segments + 1] - edges[segments]

    sources, is_flipped = _expand(edges[segments], edges[segments + 1], is_reversed)
    codes, origins = parent.codes[sources], parent.origins[sources]
    codes[is_flipped], origins[is_flipped] = COMPLEMENT[codes[is_flipped]], -origins[is_flipped]
    inserted = np.flatnonzero(is_new.repeat(sizes))
    origins[inserted] = (node + 1 << 40) + inserted
    changed = np.append(
        inserted, rng.integers(len(codes), size=rng.poisson(len(codes) * tree.lengths[node] * 4 / 3))
    )
    codes[changed] = rng.integers(UPPER_CASE, UPPER_CASE + 4, len(changed))

    top = np.zeros(len(segments) + 1, TOP_ROW)
    top["genomeIdx"][1:], top["bottomIdx"], top["paralogyIdx"] = sizes.cumsum(), -1, -1
    top["parentIdx"][:-1], top["reverseFlag"][:-1] = np.where(is_new, -1, segments), is_reversed
    _link(top, links, rng)
    return Genome(tree.names[node], codes, origins, _sequence_starts(top["genomeIdx"], how, rng), top)


def _link(top, links, rng):
    """Joins each segment's copies in a ring, in random order, and names the first in `links`."""
    parents = top["parentIdx"][:-1]
    rows = np.flatnonzero(parents >= 0)
    rows = rows[np.argsort(parents[rows] + rng.random(len(rows)))]
    is_first = np.diff(parents[rows], prepend=-1) > 0
    following = np.roll(rows, -1)
    following[np.roll(is_first, -1)] = firsts = rows[is_first]
    top["paralogyIdx"][rows] = np.where(following == rows, -1, following)
    links["childIdx"][parents[firsts]] = firsts
    links["reverseFlag"][parents[firsts]] = top["reverseFlag"][firsts]


def _mask(codes, rng):
    """Puts a quarter of the bases in lower case, and writes a few runs of N."""
    starts = rng.integers(len(codes), size=len(codes) // 400 + 1)
    codes[expand_ranges(starts, np.minimum(starts + 10, len(codes)))[: len(codes) // 200]] = (
        UPPER_CASE + UNKNOWN
    )
    starts = rng.integers(len(codes), size=len(codes) // 400 + 1)
    codes[expand_ranges(starts, np.minimum(starts + 100, len(codes)))] &= UPPER_CASE - 1


def copies_by_column(genomes, reference, species):
    """For each (chromosome, position) of the reference, each species' copies: a sequence and a letter."""
    by_name, places = (
        {genome.name: genome for genome in genomes},
        {name: defaultdict(list) for name in species},
    )
    for name in set(species).intersection(by_name):
        for sequence, _, origin, letters in _bases(by_name[name]):
            places[name][origin].append((sequence, letters[0]))
            places[name][-origin].append((sequence, letters[1]))
    return {
        (f"chr{sequence + 1}", position): [
            [(sequence, letters[0])] if name == reference else places[name][origin] for name in species
        ]
        for sequence, position, origin, letters in _bases(by_name[reference])
    }


def _bases(genome):
    """Each base's sequence, position, origin, and letter on each strand."""
    sequences = genome.starts.searchsorted(np.arange(len(genome.codes)), "right") - 1
    strands = (
        LETTERS[codes].tobytes().decode().upper() for codes in (genome.codes, COMPLEMENT[genome.codes])
    )
    positions = np.arange(len(genome.codes)) - genome.starts[sequences]
    return zip(
        sequences.tolist(),
        positions.tolist(),
        genome.origins.tolist(),
        zip(*strands, strict=True),
        strict=True,
    )


def expected_columns(genomes, reference, species, duplicates="mask"):
    """Like `alignments.expected_columns`, for the policies that do not depend on an order."""

    def letter(copies):
        bases = [base for _, base in copies if base != "N"]
        found = set(multimode(bases) if duplicates == "consensus" else bases)
        return found.pop() if len(found) == 1 else "."

    columns = copies_by_column(genomes, reference, species)
    return {place: "".join(map(letter, column)) for place, column in columns.items()}
