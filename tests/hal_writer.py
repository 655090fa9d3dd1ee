"""Writes the genomes of `hal_genomes` as a HAL file, in the old or the new layout and with any codec.

`python -m tests.hal_writer TREE FILE CODEC` writes a small one.
"""

import struct
import sys
import zlib
from dataclasses import replace
from pathlib import Path

import h5py
import lz4.block
import numpy as np
import zstandard

from sphscan.formats.alignments.hal.container import access_for_hal
from sphscan.formats.newick import format_newick
from sphscan.formats.trees.topology import read_topology
from tests.hal_genomes import BOTTOM_FIELDS, CHILD_LINK, evolve

DEFLATE, LZ4, ZSTD = 1, 32004, 32015
SEQUENCE_ROW = [
    (name, "<u8") for name in ("start", "topSegmentArrayIndexOffset", "bottomSegmentArrayIndexOffset")
]


def _lz4(data):
    return lz4.block.compress(data, store_size=False)


def _lz4_in_blocks(data, size=300):
    """As HDF5's own plugin writes it. A block that would not shrink stays as it is."""
    blocks = (
        min(block, _lz4(block), key=len)
        for block in (data[at : at + size] for at in range(0, len(data), size))
    )
    return struct.pack(">QI", len(data), size) + b"".join(
        struct.pack(">I", len(each)) + each for each in blocks
    )


_DEFLATE = DEFLATE, lambda data: zlib.compress(data, 2)
# Each codec's filters: a number, and a function.
CODECS = {
    "deflate": [_DEFLATE],
    "deflate twice": [_DEFLATE, _DEFLATE],
    "zstd": [(ZSTD, zstandard.compress)],
    "lz4": [(LZ4, lambda data: struct.pack(">I", len(data)) + _lz4(data))],
    "lz4 in blocks": [(LZ4, _lz4_in_blocks)],
    "none": [],
}


def with_named_ancestors(tree):
    return replace(
        tree, names=tuple(name or f"Anc{tree.root - node}" for node, name in enumerate(tree.names))
    )


def arrays_of(genome, layout="new"):
    """A genome's arrays, by their names in the file."""
    codes = np.append(genome.codes, np.zeros(len(genome.codes) % 2, np.uint8))
    sequences = np.zeros(len(genome.starts), SEQUENCE_ROW)
    sequences["start"] = genome.starts
    for field, segments in zip(sequences.dtype.names[1:], (genome.top, genome.bottom), strict=True):
        sequences[field] = segments["genomeIdx"][:-1].searchsorted(genome.starts)
    bottom = genome.bottom
    if layout == "old" and "childIndexes" in bottom.dtype.names:
        ranks = range(bottom["childIndexes"].shape[1])
        bottom = bottom.view(
            BOTTOM_FIELDS + [(f"{name}{rank}", kind) for rank in ranks for name, kind in CHILD_LINK.descr]
        )
    names = [name.encode() for name in genome.sequence_names]
    return {
        "DNA_ARRAY": codes[::2] << 4 | codes[1::2],
        "TOP_ARRAY": genome.top,
        "BOTTOM_ARRAY": bottom,
        "SEQIDX_ARRAY": sequences,
        "SEQNAME_ARRAY": np.array(names, f"S{max(map(len, names)) + 2}"),
    }


def write_hal(path, tree, genomes, layout="new", codec="deflate", chunk_rows=1000, version="2.2", edit=None):
    """`edit` may change the arrays of each genome, which it gets with the genome's name."""
    with path.open("w+b") as raw:
        made = h5py.h5f.create(b"HAL", h5py.h5f.ACC_TRUNC, fapl=_access(raw))
        with h5py.File(made) as file:
            for name in ("Genomes", "Meta"):
                file.create_group(name)
            _write_text(file, "Verison", version)
            _write_text(file, "Phylogeny", format_newick(tree))
            for genome in genomes:
                group, arrays = file.create_group(genome.name), arrays_of(genome, layout)
                group.create_group("Meta")
                _write_text(group, "Rup", str(len(genome.codes) % 2))
                if edit:
                    edit(genome.name, arrays := {name: rows.copy() for name, rows in arrays.items()})
                for name, rows in arrays.items():
                    _write_array(
                        group, name, rows, CODECS[codec], chunk_rows * (10 if name == "DNA_ARRAY" else 1)
                    )
    return path


def _access(file):
    access = access_for_hal(file)
    # HDF5 2 would write a later format than HAL's programs do.
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_V18)
    return access


def _write_text(parent, name, text):
    parent.create_group(name).attrs.create(name, text.encode(), dtype=h5py.string_dtype("ascii"))


def _write_array(group, name, rows, filters, chunk_rows):
    stored_as, storage = h5py.h5t.py_create(rows.dtype), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    if rows.dtype.kind == "S":  # HAL's type for names: a character that has grown, but still has 8 bits.
        stored_as = h5py.h5t.NATIVE_INT8.copy()
        stored_as.set_size(rows.itemsize)
    chunk_rows, is_chunked = min(chunk_rows, len(rows)), len(rows) > 1
    if is_chunked:
        storage.set_chunk((chunk_rows,))
        for number, _ in filters:
            storage.set_filter(number, h5py.h5z.FLAG_OPTIONAL, (2,))
    space = h5py.h5s.create_simple(rows.shape)
    dataset = h5py.h5d.create(group.id, name.encode(), stored_as, space, storage)
    if not is_chunked:
        dataset.write(space, space, rows.view(np.uint8), stored_as)
    for first in range(0, len(rows) * is_chunked, chunk_rows or 1):
        data = rows[first : first + chunk_rows].tobytes().ljust(chunk_rows * rows.itemsize, b"\0")
        for _, compress in filters:
            data = compress(data)
        dataset.write_direct_chunk((first,), data)


def write_small_hal(tree_file, path, codec="deflate"):
    tree = with_named_ancestors(read_topology(Path(tree_file)).tree)
    return write_hal(Path(path), tree, evolve(tree, 30_000), codec=codec)


if __name__ == "__main__":
    write_small_hal(*sys.argv[1:])
