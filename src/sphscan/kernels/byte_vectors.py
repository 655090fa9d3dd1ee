"""Instructions on bytes and bits, in LLVM's portable form. Bit `i` of a mask stands for byte `i`.

Arrays are flat `uint8`. Each operation touches its whole width, so arrays carry `PADDING` spare bytes.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from sphscan.arrays import Integers
from sphscan.kernels.jit import helper, intrinsic, processor_features

# An array of masks, or of other 64-bit words.
Words = Integers

MASK_WIDTH = 64
COPY_WIDTH = 32
PADDING = MASK_WIDTH

_BYTE, _WORD, _INT = ir.IntType(8), ir.IntType(64), types.int64


def _bytes(width: int) -> ir.VectorType:
    return ir.VectorType(_BYTE, width)


def _pointer(context: Any, builder: Any, array_type: Any, place: Any, width: int) -> Any:
    """The address of `width` bytes at `place` (array, index). NUMBA_BOUNDSCHECK applies to it."""
    array, at = place
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (at, builder.add(at, _WORD(width - 1))):
            with builder.if_then(builder.icmp_unsigned(">=", index, view.nitems), likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("vector out of bounds",))
    return builder.bitcast(builder.gep(view.data, [at]), _bytes(width).as_pointer())


def _repeat(builder: Any, value: Any, width: int) -> Any:
    one = builder.insert_element(_bytes(width)(ir.Undefined), builder.trunc(value, _BYTE), _WORD(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), width)(None))


@intrinsic
def matching(_: Any, array: Any, at: Any, bits: Any, value: Any) -> Any:
    """The mask of the 64 bytes from `at` for which `byte & bits == value`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        loaded = builder.load(_pointer(context, builder, signature.args[0], args[:2], MASK_WIDTH), align=1)
        kept = builder.and_(loaded, _repeat(builder, args[2], MASK_WIDTH))
        return builder.bitcast(
            builder.icmp_unsigned("==", kept, _repeat(builder, args[3], MASK_WIDTH)), _WORD
        )

    return _INT(array, _INT, _INT, _INT), generate


@intrinsic
def store_bits(_: Any, array: Any, at: Any, ones: Any, twos: Any, fours: Any) -> Any:
    """Writes 64 bytes, given the masks of their three lowest bits."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        total = zero = _bytes(MASK_WIDTH)(None)
        for mask, weight in zip(args[2:], (1, 2, 4), strict=True):
            chosen = builder.bitcast(mask, ir.VectorType(ir.IntType(1), MASK_WIDTH))
            total = builder.or_(
                total, builder.select(chosen, _repeat(builder, _WORD(weight), MASK_WIDTH), zero)
            )
        builder.store(total, _pointer(context, builder, signature.args[0], args[:2], MASK_WIDTH), align=1)

    return types.void(array, _INT, _INT, _INT, _INT), generate


@intrinsic
def copy_bytes(_: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
    """Copies 32 bytes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        loaded = builder.load(_pointer(context, builder, signature.args[2], args[2:], COPY_WIDTH), align=1)
        builder.store(loaded, _pointer(context, builder, signature.args[0], args[:2], COPY_WIDTH), align=1)

    return types.void(target, _INT, source, _INT), generate


@intrinsic
def fill_bytes(_: Any, array: Any, at: Any, value: Any) -> Any:
    """Sets 32 bytes to `value`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _pointer(context, builder, signature.args[0], args[:2], COPY_WIDTH)
        builder.store(_repeat(builder, args[2], COPY_WIDTH), pointer, align=1)

    return types.void(array, _INT, _INT), generate


@intrinsic
def load_word(_: Any, array: Any, at: Any) -> Any:
    """Eight bytes as one little-endian number."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = _pointer(context, builder, signature.args[0], args, 8)
        return builder.bitcast(builder.load(pointer, align=1), _WORD)

    return _INT(array, _INT), generate


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """The index of the lowest set bit, or 64 if there is none."""
    return _INT(_INT), lambda _, builder, __, args: builder.cttz(args[0], cgutils.false_bit)


@intrinsic
def highest_bit(_: Any, mask: Any) -> Any:
    """The index of the highest set bit, or -1 if there is none."""
    return _INT(_INT), lambda _, builder, __, args: builder.sub(
        _WORD(63), builder.ctlz(args[0], cgutils.false_bit)
    )


@intrinsic
def count_bits(_: Any, mask: Any) -> Any:
    return _INT(_INT), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def first_bits(_: Any, count: Any) -> Any:
    """The mask of the first `count` bytes: all of them from 64 up."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        some = builder.not_(builder.shl(_WORD(-1), args[0]))
        return builder.select(builder.icmp_signed("<", args[0], _WORD(MASK_WIDTH)), some, _WORD(-1))

    return _INT(_INT), generate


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
