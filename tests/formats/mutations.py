"""Feeds seeded mutations of good files to the parsers: `python -m tests.formats.mutations FOLDER COUNT`.

Each must give a result or an InputError. For MAF and TAF, a reference implementation says which.
"""

import random
import re
import sys
from collections import Counter
from functools import partial
from pathlib import Path

from sphscan.errors import InputError
from sphscan.formats.alignments import line_buffer
from sphscan.formats.alignments.tai import format_tai
from sphscan.formats.alignments.tai_writer import write_tai
from sphscan.formats.alignments.whole_alignment import read_alignment
from sphscan.formats.annotations.features import Wanted
from sphscan.formats.annotations.grouping import group_features
from sphscan.formats.annotations.reader import read_features
from sphscan.formats.newick import format_newick, parse_newick
from sphscan.formats.trees.mod import format_model, read_model
from sphscan.formats.trees.topology import read_topology
from sphscan.pipeline.ingest import shard_writer
from sphscan.pipeline.store import tiles
from tests.alignments import (
    CHROM_SIZE,
    Row,
    bgzf,
    columns_within,
    expected_columns,
    ingest,
    maf_text,
    random_blocks,
    species_and_chrom,
    stored_columns,
)
from tests.bigmaf import bigmaf
from tests.rewritings import sequence_rewritings
from tests.taf import plain_taf_blocks, taf_text

TREE = "((a:0.1,'b c':2e-3)95:0.3[&x],(d:1,e:.5,f:0)anc:0.2):0.1;\n"
NEXUS_TREE = "#NEXUS\nbegin trees;\ntranslate 1 a, 2 'b c', 3 d;\ntree t [&x=1] = [&U] ((1:1,2:2),3);\nend;\n"
MODEL = f"""ALPHABET: A C G T
ORDER: 0
NRATECATS: 2
ALPHA: 0.5
BACKGROUND: 0.25 0.25 0.25 0.25
RATE_MAT:
 -3 1 1 1
 1 -3 1 1
 1 1 -3 1
 1 1 1 -3
TREE: {TREE}"""
ANNOTATIONS = (
    "track name=x\nchr1\t0\t10\tone\t0\t+\nchr2 5 1e+05\n",
    "##gff-version 3\nchr1\tx\tCDS\t1\t9\t.\t+\t0\tID=a%3B;Parent=t,u\n",
    'chr1\tx\tCDS\t1\t9\t.\t-\t2\tgene_id "g"; transcript_id "t";\n' * 2,
    '"seqnames" "start" "end" "width"\n"1" "chr1" 11 20 10\n"2" "chr1" 31 40 10\n',
    "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n1\t9\ta\tAC\tA\t.\t.\tEND=12\n",
    "chr1:1,101-1,200 a\nchr2:5\n",
    "c\t100\t700\tt\t0\t-\t130\t650\t0\t2\t90,60,\t0,540,\n" * 2,
    "5\tt\tc\t+\t100\t700\t130\t650\t2\t100,640,\t190,700,\t0\tg\tcmpl\tcmpl\t0,1,\n" * 2,
)
SORTED = random_blocks(n_blocks=6, chroms=["chr1", "chr2", "chr3"], longest=20, holes=False)
REGIONS = ("chr1:25-40", "chr2:0-15", "chr2:45-99")
BIGMAFS = [bigmaf(SORTED, 2), bigmaf(SORTED, 2, order=">", compress=False)]
_TELLING_BYTES = b"\n\n\n  \t\r--..+asACGT0019>#;:,()[]'\"=\x00\xff"


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, length = rng.randrange(len(data) + 1), rng.choice([1, 1, 3, 70])
        match rng.randrange(8):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + length]
            case 2:
                data[at:at] = data[at : at + length] * rng.choice([1, 30])
            case 3:
                data[at:at] = bytes([rng.choice(_TELLING_BYTES)]) * length
            case 4:
                lines = data.splitlines(keepends=True) or [b""]
                lines.insert(rng.randrange(len(lines)), rng.choice(lines))
                data = bytearray(b"".join(lines))
            case _:
                data[at : at + 1] = [rng.choice(_TELLING_BYTES)]
    return bytes(data)


def plain_blocks(data):
    """The blocks of a MAF, or None if it is malformed."""
    blocks, is_open = [], False
    for line in data.decode(errors="backslashreplace").split("\n"):
        kind, *fields = line.split() or [""]
        if kind in ("a", ""):
            is_open = kind == "a"
            blocks += [[]] if is_open else []
        elif kind == "s":
            if not is_open or len(fields) != 6 or (row := _plain_row(fields, blocks[-1])) is None:
                return None
            blocks[-1].append(row)
        elif kind not in tuple("ieqpcr") and not kind.startswith("#"):
            return None
    return blocks


def _plain_row(fields, block):
    name, start, size, strand, source_size, letters = fields
    letters = re.sub(r"\\x..", "?", letters)
    row = Row(*species_and_chrom(name), 0, letters, strand)
    if block and len(letters) != len(block[0].letters):
        return None
    if row.species != "human" or any(other.species == row.species for other in block):
        return row
    if strand not in ("+", "-") or not all(re.fullmatch(r"\d{1,12}", n) for n in (start, size, source_size)):
        return None
    if row.size - letters.count(".") == int(size):
        row = row._replace(letters=letters.replace(".", "-"))
    if strand == "-" and int(start) + row.size > int(source_size):
        return None
    return row._replace(start=int(start) + (strand == "-") * (CHROM_SIZE - int(source_size)))


def check_blocks(plain_reader, excuse, path, folder, rng):
    blocks = plain_reader(data := path.read_bytes())
    try:
        store = ingest(folder, rng.choice([bytes, bgzf])(data), reference="human", threads=rng.choice([1, 3]))
    except InputError as error:
        # A well-formed file may still be refused as a whole: as cut, as binary, or for lack of species.
        assert blocks is None or error.line is None or excuse in error.cause, error
        raise
    assert blocks is not None
    assert stored_columns(store) == expected_columns(blocks)


check_maf = partial(check_blocks, plain_blocks, "ends in the middle")
check_taf = partial(check_blocks, plain_taf_blocks, "its position is unknown")


def check_bigmaf(path, folder, rng):
    """Adds damage to the header and trees, which are so small that random mutations rarely hit them."""
    data = bytearray(path.read_bytes() if rng.random() < 0.3 else rng.choice(BIGMAFS))
    for _ in range(rng.randrange(3) * bool(data)):
        at = rng.choice([rng.randrange(330), -rng.randrange(300), rng.randrange(len(data))]) % len(data)
        data[at] = rng.choice([0, 1, 255, data[at] ^ 1 << rng.randrange(8)])
    regions = rng.choice([(), REGIONS])
    stored_columns(ingest(folder, bytes(data), threads=rng.choice([1, 3]), regions=regions))


def check_tai(path, folder, rng):
    """Checks that no index changes a region's columns. An index that was not used counts as refused."""
    if rng.random() < 0.5:  # Most other damage already shows in the syntax.
        lines = (folder / "whole.tai").read_text().splitlines(keepends=True)
        at = rng.randrange(len(lines))
        place = rng.choice(list(re.finditer(r"\d", lines[at]))).start()
        lines[at] = rng.choice(["", f"{lines[at][:place]}{rng.randrange(10)}{lines[at][place + 1 :]}"])
        path.write_text("".join(lines))
    path.replace(folder / "indexed.tai")
    store = ingest(folder, folder / "indexed", regions=REGIONS, threads=rng.choice([1, 3]))
    assert stored_columns(store) == columns_within(expected_columns(SORTED), REGIONS)
    if not store.account["indexed_files"]:
        raise InputError("".join(store.warnings[:1]))


def indexed(folder):
    (folder / "indexed").write_bytes(bgzf(taf_text(SORTED, repeat_every=2).encode()))
    entries = write_tai(folder / "indexed", spacing=1)
    # Where no line depends on another, damage does not show at the index's end.
    whole_lines = "".join(format_tai((each._replace(starts_run=True) for each in entries), is_bgzf=True))
    (folder / "whole.tai").write_text(whole_lines)
    return [(folder / "indexed.tai").read_bytes(), whole_lines]


def check_sequences(path, folder, _):
    names, letters = read_alignment(path)
    assert letters.shape[0] == len(names) and letters.size
    stored_columns(ingest(folder, path))


def check_tree(path, *_):
    tree = read_topology(path).tree
    assert parse_newick(format_newick(tree)).tip_names == tree.tip_names


def check_model(path, *_):
    model = read_model(path)
    path.write_text(format_model(model), encoding="utf-8")
    assert read_model(path).tree.tip_names == model.tree.tip_names


def check_features(path, _, rng):
    features = read_features(path, Wanted(in_parts=rng.random() < 0.5))
    assert len(group_features(features, rng.choice(["transcript", "gene"]), False).rows)
    assert len(features) and ((features.starts >= 0) & (features.starts <= features.ends)).all()


def main(folder, count):
    line_buffer.BUFFER_BYTES, tiles.TILE_CELLS, shard_writer.MIN_BYTES_PER_THREAD = 256, 1, 1
    blocks = random_blocks(n_blocks=3, chroms=["chr1", "chr2"], longest=130)
    blocks[2] = [row.flipped() for row in blocks[2]]
    short = random_blocks(n_blocks=3, chroms=["chr1", "chr2"], longest=9)
    short[2] = [row.flipped() for row in short[2]]
    forms = sequence_rewritings(random_blocks(n_blocks=2, chroms=["chr1"], longest=60, holes=False))
    samples = {
        "MAF": (check_maf, [maf_text(blocks)], 1),
        "TAF": (check_taf, [taf_text(short, run_lengths, 2) for run_lengths in (False, True)], 1),
        "bigMaf": (check_bigmaf, BIGMAFS, 1),
        "tai": (check_tai, indexed(folder), 1),
        "sequences": (check_sequences, [content for content, _ in forms.values()], 1),
        "tree": (check_tree, [TREE, NEXUS_TREE], 2),
        "model": (check_model, [MODEL], 2),
        "features": (check_features, ANNOTATIONS, 6),
    }
    for name, (check, originals, weight) in samples.items():
        outcomes = Counter()
        for seed in range(count * weight):
            rng = random.Random(seed)
            original = rng.choice(originals)
            path = folder / "mutant"
            path.write_bytes(mutated(original.encode() if isinstance(original, str) else original, rng))
            try:
                check(path, folder, rng)
                outcomes["read"] += 1
            except InputError as error:
                assert "\n" not in str(error) and len(str(error)) < 1000, (name, seed, error)
                outcomes["refused"] += 1
            except Exception as error:
                error.add_note(f"{name}, seed {seed}")
                raise
        print(name, outcomes["read"], outcomes["refused"], flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
