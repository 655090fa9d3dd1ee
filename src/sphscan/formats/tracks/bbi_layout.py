"""The structures of a BBI file, without a byte order: formats for `struct`, and fields for NumPy."""

import numpy as np
from numpy.typing import NDArray

Records = NDArray[np.void]
Fields = list[tuple[str, str]]

HEADER, ZOOM_HEADER, TOTAL_SUMMARY = "IHHQQQHHQQIQ", "I4xQQ", "Qdddd"
CHROM_HEADER, INDEX_HEADER, NODE_HEADER = "IIIIQQ", "IIQIIIIQII", "BxH"
CHROM_MAGIC, INDEX_MAGIC = 0x78CA8C91, 0x2468ACE0
# The counts that precede the data, and a zoom level's records.
DATA_COUNT, ZOOM_COUNT = "Q", "I"

CHILD = [("offset", "u8")]
CHROM = [("number", "u4"), ("size", "u4")]
EXTENT = [("first_chrom", "u4"), ("start", "u4"), ("last_chrom", "u4"), ("end", "u4")]
BLOCK = [*CHILD, ("size", "u8")]
INTERVAL = [("chrom", "u4"), ("start", "u4"), ("end", "u4")]
ZOOM_RECORD = [*INTERVAL, ("bases", "u4"), ("min", "f4"), ("max", "f4"), ("total", "f4"), ("squares", "f4")]


def record_type(fields: Fields, order: str = "<") -> np.dtype[np.void]:
    return np.dtype([(name, order + kind) for name, kind in fields])
