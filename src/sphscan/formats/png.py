"""Writes opaque PNG images. Plots have wide plain areas, so they come out smaller without row filters."""

import base64
import struct
import zlib

import numpy as np
from numpy.typing import NDArray

_MAGIC = b"\x89PNG\r\n\x1a\n"
_BITS, _TRUE_COLOUR = 8, 2
_LEVEL = 3


def encode_png(pixels: NDArray[np.uint8]) -> bytes:
    """From rows of red, green and blue. A fourth channel is dropped."""
    height, width, _ = pixels.shape
    # Each row begins with its filter's number: 0 is none.
    rows = np.zeros((height, 1 + 3 * width), np.uint8)
    for channel in range(3):
        rows[:, 1 + channel :: 3] = pixels[:, :, channel]
    header = struct.pack(">IIBB3x", width, height, _BITS, _TRUE_COLOUR)
    data = zlib.compress(rows.data, _LEVEL)
    return _MAGIC + _chunk(b"IHDR", header) + _chunk(b"IDAT", data) + _chunk(b"IEND", b"")


def png_address(image: bytes) -> str:
    """By which a page holds the image itself."""
    return "data:image/png;base64," + base64.b64encode(image).decode()


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
