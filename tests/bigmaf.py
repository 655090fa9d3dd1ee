"""A plain writer of bigMaf for the blocks of tests/alignments.py."""

import struct
import zlib
from itertools import groupby

from tests.alignments import CHROM_SIZE


def bigmaf(blocks, per_block=3, order="<", compress=True, table="bedMaf"):
    """The blocks must be sorted by their first rows. Small nodes make trees of several levels."""
    per_node = 3
    chroms = list(dict.fromkeys(block[0].chrom for block in blocks))
    sql = f'table {table}\n"" (string chrom; uint chromStart; uint chromEnd; lstring mafBlock;)\0'.encode()
    length, chroms_at = max(map(len, chroms)), 64 + len(sql)
    names = [
        (struct.pack(f"{length}s", name.encode()), struct.pack(f"{order}II", chroms.index(name), CHROM_SIZE))
        for name in sorted(chroms)
    ]
    chrom_tree = struct.pack(f"{order}IIIIQQ", 0x78CA8C91, per_node, length, 8, len(chroms), 0)
    chrom_tree += _tree(names, per_node, chroms_at + 32, order, lambda keys: keys[0])
    data_at = chroms_at + len(chrom_tree)

    data, extents = struct.pack(f"{order}Q", len(blocks)), []
    for chrom, of_chrom in groupby(blocks, lambda block: chroms.index(block[0].chrom)):
        of_chrom = list(of_chrom)
        for some in (of_chrom[at : at + per_block] for at in range(0, len(of_chrom), per_block)):
            records = b"".join(
                struct.pack(f"{order}III", chrom, block[0].start, block[0].start + block[0].size)
                + ";".join(["a score=0.0", *(row.line() for row in block), "\0"]).encode()
                for block in some
            )
            records = zlib.compress(records) if compress else records
            end = max(block[0].start + block[0].size for block in some)
            extent = struct.pack(f"{order}IIII", chrom, some[0][0].start, chrom, end)
            extents.append((extent, struct.pack(f"{order}QQ", data_at + len(data), len(records))))
            data += records

    def joined(keys):
        return keys[0][:8] + max((key[8:] for key in keys), key=lambda end: struct.unpack(f"{order}II", end))

    index_at = data_at + len(data)
    index = struct.pack(f"{order}IIQ", 0x2468ACE0, per_node, len(extents)) + joined(
        [key for key, _ in extents]
    )
    index += struct.pack(f"{order}QII", index_at, per_block, 0) + _tree(
        extents, per_node, index_at + 48, order, joined
    )
    magic = struct.pack(f"{order}I", 0x8789F2EB)
    header = struct.pack(
        f"{order}HHQQQHHQQIQ", 4, 0, chroms_at, data_at, index_at, 4, 3, 64, 0, compress << 20, 0
    )
    return magic + header + sql + chrom_tree + data + index + magic


def _tree(items, per_node, at, order, joined):
    """Items are pairs of a key and a value. Each node stands before its children."""
    if len(items) <= per_node:
        return struct.pack(f"{order}BxH", 1, len(items)) + b"".join(map(b"".join, items))
    step = -(-len(items) // per_node)
    groups = [items[first : first + step] for first in range(0, len(items), step)]
    node, below = struct.pack(f"{order}BxH", 0, len(groups)), b""
    at += 4 + len(groups) * (len(items[0][0]) + 8)
    for group in groups:
        node += joined([key for key, _ in group]) + struct.pack(f"{order}Q", at + len(below))
        below += _tree(group, per_node, at + len(below), order, joined)
    return node + below
