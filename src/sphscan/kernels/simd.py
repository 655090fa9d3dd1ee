"""Short vectors for kernels, on LLVM's generic vector types, which compile for any processor.

Vectors are read and written through raw pointers with no bounds checks: `load(address(array), offset)`.
A float vector has four doubles or sixteen singles, or eight from `load_lanes`. `+ - * /` work lane by lane,
and so do `& | ~` on integers.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

from sphscan.kernels.jit import intrinsic

DOUBLES = 4
SINGLES = 16
LANE_BYTES = 32
# Columns go through the tree this many at a time, so that a set of them is one machine word.
BATCH = 64

_INDEX = ir.IntType(32)


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.floating] = np.float64) -> NDArray[Any]:
    """An array that starts on a cache line; a vector that straddles two is slow."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    padded = np.zeros(n_bytes + 64, np.uint8)
    start = -padded.ctypes.data % 64
    return padded[start : start + n_bytes].view(dtype).reshape(shape)


class Vector(types.Type):
    def __init__(self, element: types.Number, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(name=f"Vector({element}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.element).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _vector_of(element: types.Number) -> Vector:
    return Vector(element, {types.float64: DOUBLES, types.float32: SINGLES}.get(element, BATCH))


def _lanes_of(element: Any) -> Vector:
    return Vector(element, 8 * LANE_BYTES // element.bitwidth)


def _element_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.gep(args[0], [context.cast(builder, args[1], signature.args[1], types.intp)])


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    undefined = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(undefined, value, _INDEX(0))
    return builder.shuffle_vector(first, undefined, ir.Constant(ir.VectorType(_INDEX, lanes), None))


@intrinsic
def address(_: Any, array: Any) -> Any:
    """The pointer to an array's first element. The array must outlive it: take it of arguments only."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def stack_doubles(_: Any, count: Any) -> Any:
    """The pointer to a constant number of doubles, which last until the kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=count.literal_value)

    return (types.CPointer(types.float64)(count), generate) if isinstance(count, types.Literal) else None


@intrinsic
def advance(_: Any, pointer: Any, offset: Any) -> Any:
    return pointer(pointer, offset), _element_pointer


def _loading(vector: Vector, pointer: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _element_pointer(context, builder, signature, args)
        return builder.load(builder.bitcast(start, context.get_value_type(vector).as_pointer()), align=1)

    return vector(pointer, offset), generate


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """A vector of floats, or `BATCH` integers."""
    return _loading(_vector_of(pointer.dtype), pointer, offset)


@intrinsic
def load_lanes(_: Any, pointer: Any, offset: Any) -> Any:
    """`LANE_BYTES` of floats in either precision, or of integers."""
    return _loading(_lanes_of(pointer.dtype), pointer, offset)


@intrinsic
def load_sixteen(_: Any, pointer: Any, offset: Any) -> Any:
    """Sixteen floats, in either precision."""
    return _loading(Vector(pointer.dtype, 16), pointer, offset)


def shuffler(sources: Sequence[int | None]) -> Any:
    """An operation that takes each lane from the given lane of a float vector. None gives 0."""

    def shuffle(_: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            lanes = [vector.lanes if each is None else each for each in sources]
            zeros = ir.Constant(args[0].type, None)
            return builder.shuffle_vector(args[0], zeros, ir.VectorType(_INDEX, vector.lanes)(lanes))

        return vector(vector), generate

    return intrinsic(shuffle)


@intrinsic
def load_batch(_: Any, codes: Any, offset: Any) -> Any:
    """`load` with a prefetch, for reading more rows side by side than the processor prefetches itself."""
    signature, loading = _loading(_vector_of(codes.dtype), codes, offset)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ahead = builder.gep(_element_pointer(context, builder, signature, args), [_INDEX(2 * BATCH)])
        kind = ir.FunctionType(ir.VoidType(), [ahead.type, _INDEX, _INDEX, _INDEX])
        # To be read, into the second cache, as data. Any address will do.
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(prefetch, [ahead, _INDEX(0), _INDEX(2), _INDEX(1)])
        return loading(context, builder, signature, args)

    return signature, generate


@intrinsic
def count_lanes(_: Any, vector: Any) -> Any:
    return types.intp(vector), lambda context, *_: context.get_constant(types.intp, vector.lanes)


@intrinsic
def split_power(_: Any, vector: Any) -> Any:
    """The power of two that scales each non-negative float into [1, 2), and that power's negated exponent."""
    details = np.finfo(str(vector.element))
    bits = ir.VectorType(ir.IntType(details.bits), vector.lanes)
    result = types.UniTuple(vector, 2)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shift, bias = (bits([each] * vector.lanes) for each in (details.nmant, details.maxexp - 1))
        exponent = builder.sub(builder.lshr(builder.bitcast(args[0], bits), shift), bias)
        factor = builder.bitcast(builder.shl(builder.sub(bias, exponent), shift), args[0].type)
        # Before AVX-512, only 32-bit integers convert as a vector.
        narrow = builder.trunc(exponent, ir.VectorType(_INDEX, vector.lanes))
        return context.make_tuple(builder, result, [factor, builder.sitofp(narrow, args[0].type)])

    return result(vector), generate


@intrinsic
def store(_: Any, pointer: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = _element_pointer(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(start, args[2].type.as_pointer()), align=1)

    return (types.void(pointer, offset, vector), generate) if vector.element == pointer.dtype else None


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A vector with `value` in every lane."""
    vector = _vector_of(types.unliteral(value))
    return vector(value), lambda _, builder, __, args: _splat(builder, args[0], vector.lanes)


@intrinsic
def splat_lanes(_: Any, value: Any) -> Any:
    """Like `splat`, but as wide as `load_lanes`."""
    vector = _lanes_of(value)
    return vector(value), lambda _, builder, __, args: _splat(builder, args[0], vector.lanes)


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """`left * right + addend`, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.fmuladd.v{left.lanes}f{left.element.bitwidth}"
        kind = ir.FunctionType(args[0].type, [args[0].type] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return (left(left, right, addend), generate) if left == right == addend else None


@intrinsic
def add_lanes(_: Any, vector: Any) -> Any:
    """The sum of a float vector, its upper half added to its lower until one lane is left."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, lanes = args[0], vector.lanes
        while (lanes := lanes // 2) > 0:
            halves = [ir.VectorType(_INDEX, lanes)(list(range(at, at + lanes))) for at in (0, lanes)]
            total = builder.fadd(*(builder.shuffle_vector(total, total, half) for half in halves))
        return builder.extract_element(total, _INDEX(0))

    return vector.element(vector), generate


@intrinsic
def widen(_: Any, codes: Any) -> Any:
    """`BATCH` bytes as 32-bit integers."""
    wide = _vector_of(types.int32)
    return wide(codes), lambda context, builder, _, args: builder.zext(args[0], context.get_value_type(wide))


def _limited(comparison: str, vector: Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(vector.element, types.Float) else builder.icmp_unsigned
        return builder.select(compare(comparison, *args), *args)

    return vector(vector, vector), generate


@intrinsic
def at_most(_: Any, values: Any, limit: Any) -> Any:
    return _limited("<", values)


@intrinsic
def at_least(_: Any, values: Any, limit: Any) -> Any:
    return _limited(">", values)


@intrinsic
def where(_: Any, word: Any, chosen: Any, other: Any) -> Any:
    """Lane i of `chosen` if bit i of `word` is set, else lane i of `other`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.trunc(args[0], ir.IntType(chosen.lanes))
        return builder.select(builder.bitcast(bits, ir.VectorType(ir.IntType(1), chosen.lanes)), *args[1:])

    return (chosen(types.int64, chosen, other), generate) if chosen == other else None


@intrinsic
def bits_below(_: Any, values: Any, limit: Any) -> Any:
    """A word whose bit i says whether lane i of `values` is less than that of `limit`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        compare = builder.fcmp_ordered if isinstance(values.element, types.Float) else builder.icmp_unsigned
        return builder.zext(builder.bitcast(compare("<", *args), ir.IntType(values.lanes)), ir.IntType(BATCH))

    return types.int64(values, limit), generate


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(_: Any, word: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """A polynomial at `x`, by Horner's rule unrolled. `coefficients` is a tuple, the highest power first."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f64")
        total, *rest = cgutils.unpack_tuple(builder, args[0])
        for coefficient in rest:
            total = builder.call(multiply_add, [total, args[1], coefficient])
        return total

    return types.float64(types.UniTuple(types.float64, len(coefficients)), types.float64), generate


def _define_operator(symbol: Callable[..., Any], float_instruction: str, integer_instruction: str) -> None:
    @type_callable(symbol)
    def result_type(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, Vector) and left == right else None

    @lower_builtin(symbol, Vector, Vector)
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_float = isinstance(signature.return_type.element, types.Float)
        return getattr(builder, float_instruction if is_float else integer_instruction)(*args)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", "sdiv")
_define_operator(operator.and_, "", "and_")
_define_operator(operator.or_, "", "or_")


@type_callable(operator.invert)
def _inverted_type(_: Any) -> Any:
    return lambda vector: vector if isinstance(vector, Vector) else None


@lower_builtin(operator.invert, Vector)
def _invert(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.not_(args[0])
