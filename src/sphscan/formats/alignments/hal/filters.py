"""Undoes the filters of an HDF5 chunk. Unlike h5py, this lets other threads run, and knows HAL's codecs."""

import struct
import threading
from collections.abc import Callable
from typing import Any

import lz4.block
import zstandard
from isal import isal_zlib

# What the functions raise for damaged data.
DAMAGE: Any = (ValueError, struct.error, isal_zlib.error, lz4.block.LZ4BlockError, zstandard.ZstdError)
_TOO_LONG = "it is longer than its array says"
# Making a decompressor takes as long as using it.
_of_thread = threading.local()


def _inflate(data: bytes, limit: int) -> bytes:
    inflater = isal_zlib.decompressobj()
    inflated = inflater.decompress(data, limit)
    if not inflater.eof:
        raise ValueError("its deflated data has no end")
    return inflated


def _decode_zstd(data: bytes, limit: int) -> bytes:
    if zstandard.frame_content_size(data) > limit:
        raise ValueError(_TOO_LONG)
    if not hasattr(_of_thread, "zstd"):
        _of_thread.zstd = zstandard.ZstdDecompressor()
    return _of_thread.zstd.decompress(data, limit)


def _decode_lz4(data: bytes, limit: int) -> bytes:
    """HAL writes a size of four bytes and one block. Under the same number, HDF5's plugin writes several."""
    if size := int.from_bytes(data[:4]):
        return lz4.block.decompress(data[4:], min(size, limit))
    size, block_size = struct.unpack_from(">QI", data)
    if size > limit:
        raise ValueError(_TOO_LONG)
    blocks, at = [], struct.calcsize(">QI")
    for start in range(0, size, block_size):
        n_stored, n_plain = struct.unpack_from(">I", data, at)[0], min(block_size, size - start)
        block, at = data[at + 4 : at + 4 + n_stored], at + 4 + n_stored
        blocks.append(block if n_stored == n_plain else lz4.block.decompress(block, n_plain))
    return b"".join(blocks)


# By the filter's registered number. Each function takes the most bytes that it may return.
DECODERS: dict[int, Callable[[bytes, int], bytes]] = {
    1: _inflate,
    32004: _decode_lz4,
    32015: _decode_zstd,
}
