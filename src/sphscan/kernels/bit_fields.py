"""Gathers and scatters the bits of a word, and reads and writes streams of bits."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from sphscan.kernels.jit import helper, intrinsic, processor_features


def _instruction(name: str) -> Any:
    @intrinsic
    def instruction(_: Any, word: Any, mask: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [args[0].type] * 2)
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

        return types.int64(types.int64, types.int64), generate

    return instruction


@helper
def _extract(word: int, mask: int) -> int:
    bits = place = 0
    while mask:
        bits |= int(word & mask & -mask != 0) << place
        mask, place = mask & (mask - 1), place + 1
    return bits


@helper
def _deposit(bits: int, mask: int) -> int:
    word = 0
    while mask:
        word |= mask & -mask & -(bits & 1)
        mask, bits = mask & (mask - 1), bits >> 1
    return word


# `extract(word, mask)` has the word's bits under the mask as its lowest ones, and `deposit` puts them back.
extract, deposit = (
    map(_instruction, ("llvm.x86.bmi.pext.64", "llvm.x86.bmi.pdep.64"))
    if "+bmi2" in processor_features()
    else (_extract, _deposit)
)


@helper
def append_bits(stream: Any, at: int, bits: int) -> None:
    """Writes `bits` at bit `at` of a stream whose word is zero from there on. Overwrites the next word."""
    stream[at >> 6] |= bits << (at & 63)
    stream[(at >> 6) + 1] = np.uint64(bits) >> np.uint64(1) >> np.uint64(63 - (at & 63))


@helper
def bits_from(stream: Any, at: int) -> int:
    """The 64 bits of a stream that start at bit `at`."""
    return int(
        np.int64(np.uint64(stream[at >> 6]) >> np.uint64(at & 63))
        | stream[(at >> 6) + 1] << 1 << (63 - (at & 63))
    )
