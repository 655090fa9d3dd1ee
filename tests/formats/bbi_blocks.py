"""The blocks of a bigWig or bigBed, read without its index."""

import zlib


def blocks_between(data, first, end):
    rest, blocks = data[first:end], []
    while rest:
        blocks.append((inflater := zlib.decompressobj()).decompress(rest))
        rest = inflater.unused_data
    return blocks
