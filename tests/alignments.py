"""Small random alignments, the ways to write them, and a reference implementation of ingest."""

import struct
import zlib
from itertools import pairwise
from statistics import multimode
from typing import NamedTuple

import numpy as np

from sphscan.formats.io.streams import BGZF_END
from sphscan.pipeline.ingest.species import Species, with_reference
from sphscan.pipeline.ingest.stage import ingest_part
from sphscan.pipeline.keys import chrom_of, position_of
from sphscan.pipeline.layout import Layout
from sphscan.pipeline.plan.stage import plan_chunks
from sphscan.pipeline.settings import Settings
from sphscan.pipeline.store.chunks import ChunkStore
from sphscan.runner.checks import parts_of_run

SPECIES = ("human", "chimp", "mouse", "L.sativa", "GCA_000001405.15", "GCA_000001405")
CHROM_SIZE = 1_000_000
_COMPLEMENT = str.maketrans("ACGTacgt", "TGCAtgca")


class Row(NamedTuple):
    species: str
    chrom: str
    start: int
    letters: str
    strand: str = "+"

    @property
    def size(self):
        return len(self.letters) - self.letters.count("-")

    def flipped(self):
        strand = "+" if self.strand == "-" else "-"
        start = CHROM_SIZE - self.start - self.size
        return Row(self.species, self.chrom, start, self.letters[::-1].translate(_COMPLEMENT), strand)

    def line(self):
        name = f"{self.species}.{self.chrom}"
        return f"s {name} {self.start} {self.size} {self.strand} {CHROM_SIZE} {self.letters}"


def random_letters(rng, width):
    return "".join(rng.choice(list("ACGTacgtN-"), width, p=[0.15] * 4 + [0.05] * 4 + [0.02, 0.18]))


def random_blocks(seed=0, n_blocks=40, chroms=("chr1", "chr2", "chr10.1"), longest=150, holes=True):
    """Sorted blocks that do not overlap, with the reference, human, in the first row."""
    rng = np.random.default_rng(seed)
    blocks = []
    for chrom in chroms:
        start = 7
        for _ in range(n_blocks):
            width = rng.integers(1, longest)
            others = [name for name in SPECIES[1:] if rng.random() < 0.7]
            rows = [Row(name, "scaffold.2", 5, random_letters(rng, width)) for name in others]
            blocks.append([Row("human", chrom, start, random_letters(rng, width)), *rows])
            start += blocks[-1][0].size + holes * int(rng.choice([0, 0, 3, 500]))
    return blocks


def maf_text(blocks):
    paragraphs = ("\n".join(["a score=0.0", *(row.line() for row in block), "", ""]) for block in blocks)
    return "##maf version=1\n" + "".join(paragraphs)


def species_and_chrom(name):
    """Splits a row's name after the longest of SPECIES that fits. The species is empty if none does."""
    species = max((tip for tip in SPECIES if f"{name}.".startswith(f"{tip}.")), key=len, default="")
    return species, name[len(species) + 1 :] or name


def joined_rows(blocks):
    """Each species' letters over all blocks, as FASTA would hold them."""
    rows = [{row.species: row.letters for row in block} for block in blocks]
    return {name: "".join(row.get(name, "-" * len(row["human"])) for row in rows) for name in SPECIES}


def bgzf(data):
    blocks, block_size = [], 700
    for at in range(0, len(data), block_size):
        plain = data[at : at + block_size]
        packed = zlib.compress(plain, wbits=-15)
        blocks += BGZF_END[:16], struct.pack("<H", len(packed) + 25), packed
        blocks.append(struct.pack("<II", zlib.crc32(plain), len(plain)))
    return b"".join([*blocks, BGZF_END])


def expected_columns(blocks, species=SPECIES, reference="human", duplicates="mask"):
    """For each (chromosome, position), a letter for each species, with "." where it is missing."""
    columns = {}
    for block in blocks:
        leader = next((row for row in block if row.species == reference), None)
        if leader is None:
            continue
        is_minus = leader.strand == "-"
        copies = {name: [row.letters for row in block if row.species == name] for name in species}
        for name, rows in copies.items():
            keep = slice(1) if name == reference or duplicates == "first" else slice(-1, None)
            copies[name] = rows if duplicates in ("mask", "consensus") and name != reference else rows[keep]
        places = [column for column, letter in enumerate(leader.letters) if letter != "-"]
        for position, column in enumerate(places, leader.start):
            seen = [
                [row[column].upper() for row in rows if row[column] in "ACGTacgt"] for rows in copies.values()
            ]
            bases = [set(multimode(each) if duplicates == "consensus" else each) for each in seen]
            letters = "".join(found.pop() if len(found) == 1 else "." for found in bases)
            if is_minus:
                position, letters = CHROM_SIZE - 1 - position, letters.translate(_COMPLEMENT)
            columns.setdefault((leader.chrom, position), letters)
    return columns


def columns_within(columns, regions):
    spans = [
        (chrom, range(*map(int, span.split("-")))) for chrom, span in (each.split(":") for each in regions)
    ]
    return {
        (chrom, position): letters
        for (chrom, position), letters in columns.items()
        if any(chrom == own and position in span for own, span in spans)
    }


def ingest(folder, *inputs, species=SPECIES, threads=1, groups=("*",), **options):
    """Runs ingest and plan on paths, or on contents that it writes to files."""
    paths = []
    for number, given in enumerate(inputs):
        if type(given) in (str, bytes):
            paths.append(folder / f"input{number}")
            paths[-1].write_bytes(given.encode() if isinstance(given, str) else given)
        else:
            paths.append(given)
    settings, layout = Settings(alignments=tuple(paths), **options), Layout(folder / "out")
    rows = with_reference(settings, Species(species))
    parts = parts_of_run(settings, rows)
    for number, part in enumerate(parts):
        ingest_part(settings, layout, rows, number, part, threads)
    plan_chunks(settings, layout, len(parts), groups, threads)
    return ChunkStore(layout)


def stored_columns(store):
    """Like `expected_columns`, read piece by piece, and checked against the store's own counts."""
    columns, edge = {}, 0
    for chunk in store.chunks:
        assert chunk.pieces[0] == edge
        edge, before = chunk.pieces[-1], len(columns)
        for low, high in pairwise(chunk.pieces):
            keys, codes = store.read(low, high)
            assert (np.diff(keys, prepend=low - 1, append=high) > 0).all()
            letters = np.frombuffer(b"ACGT.", np.uint8)[codes.T]
            for key, column in zip(keys.tolist(), letters, strict=True):
                columns[store.chrom_names[chrom_of(key)], position_of(key)] = column.tobytes().decode()
        assert len(columns) - before == chunk.n_bases
    assert len(columns) == store.account["bases"]["kept"]
    return columns
