"""Loading and storing the vectors of `simd.py`. Arrays are C-contiguous, and no index is checked or wrapped.

An index may leave out an array's last dimension, or its last two, if those are exactly the vector's size. A plain
number counts through the whole array.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import VectorType, interleaved, intrinsic, lanewise, pack, unpack
from .width import LANES

_ROW, _BLOCK, _LANES, _WIDE_BLOCK = VectorType(1, 8), VectorType(8, 8), VectorType(1, LANES), VectorType(8, LANES)


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: int = 1) -> tuple[Any, Any]:
    """The address of `array[index]`, which are the first two arguments; and the length of the array's rows."""
    array_type, index_type = signature.args[:2]
    array, word = context.make_array(array_type)(context, builder, values[0]), context.get_value_type(types.intp)
    # Sides that the compiler knows cost no registers.
    in_record = isinstance(array_type, types.NestedArray)
    shape = [word(side) for side in array_type.shape] if in_record else cgutils.unpack_tuple(builder, array.shape)
    if array_type.layout != "C":  # a vector is read as it lies in memory
        raise TypeError(f"vectors cannot address {array_type}")
    if isinstance(index_type, types.Integer):
        return builder.gep(array.data, [context.cast(builder, values[1], index_type, types.intp)]), shape[-1]
    omitted = array_type.ndim - len(index_type)
    if omitted not in (0, 1, 2):
        raise TypeError(f"vectors cannot address {array_type}[{index_type}]")
    shape = shape[: len(index_type)] + [word(8), word(lanes)][2 - omitted :]
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts] + [word(0)] * omitted
    offset = index[0]
    for side, position in zip(shape[1:], index[1:], strict=True):
        offset = builder.add(builder.mul(offset, side), position)
    return builder.gep(array.data, [offset]), shape[-1]


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any, kind: VectorType, stride: Any) -> list[Any]:
    if signature.args[0].dtype != types.float32:
        raise TypeError(f"vectors hold float32, not {signature.args[0].dtype}")
    first, width = _address(context, builder, signature, values, kind.lanes)
    stride = width if stride is None else stride
    pointers = [builder.gep(first, [builder.mul(stride, stride.type(row))]) for row in range(kind.rows)]
    return [builder.bitcast(pointer, kind.llvm_row.as_pointer()) for pointer in pointers]


def _generate_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    stride = values[2] if len(values) > 2 else None
    pointers = _row_pointers(context, builder, signature, values, signature.return_type, stride)
    return pack(builder, [builder.load(pointer, align=4) for pointer in pointers])


def _generate_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, stride = signature.args[2], values[3] if len(values) > 3 else None
    pointers = _row_pointers(context, builder, signature, values, kind, stride)
    for pointer, row in zip(pointers, unpack(context, builder, values[2], kind, kind), strict=True):
        builder.store(row, pointer, align=4)
    return context.get_dummy_value()


def _loader(kind: VectorType) -> Any:
    return intrinsic(lambda typing, array, index: (kind(array, index), _generate_load))


def _filler(kind: VectorType) -> Any:
    return intrinsic(lambda typing, value: (kind(value), lanewise(lambda builder, row: row)))


# `load_block(array, index)` gives the values whose top left corner is `array[index]`.
load_row, load_block, load_lanes, load_wide_block = map(_loader, (_ROW, _BLOCK, _LANES, _WIDE_BLOCK))
# One vector, or two or four where those are narrower.
load_sixteen, full_sixteen = _loader(VectorType(1, 16)), _filler(VectorType(1, 16))
# `full_block(value)` repeats a number, or a row.
full_row, full_block, full_lanes, full_wide_block = map(_filler, (_ROW, _BLOCK, _LANES, _WIDE_BLOCK))


@intrinsic
def load_spaced(typing: Any, array: Any, index: Any, stride: Any) -> Any:
    """A wide block whose rows start `stride` values apart."""
    return _WIDE_BLOCK(array, index, types.intp), _generate_load


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write any vector with its top left corner at `array[index]`."""
    return types.none(array, index, vector), _generate_store


@intrinsic
def store_spaced(typing: Any, array: Any, index: Any, block: Any, stride: Any) -> Any:
    """Write a block's rows `stride` values apart."""
    return types.none(array, index, block, types.intp), _generate_store


@intrinsic
def load_pixels(typing: Any, array: Any, index: Any) -> Any:
    """Lanes from an array of a frame's own type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        samples = ir.VectorType(context.get_data_type(array.dtype), LANES)
        loaded = builder.load(
            builder.bitcast(_address(context, builder, signature, values)[0], samples.as_pointer()), align=1
        )
        return builder.uitofp(loaded, _LANES.llvm_row) if isinstance(array.dtype, types.Integer) else loaded

    return _LANES(array, index), generate


@intrinsic
def store_pixels(typing: Any, array: Any, index: Any, channels: Any, count: Any) -> Any:
    """Write a tuple of lanes, one for each channel, pixel by pixel in the array's own type; at most `count` pixels."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pixels = interleaved(builder, cgutils.unpack_tuple(builder, values[2]))
        length, sample = pixels.type.count, context.get_data_type(array.dtype)
        if isinstance(array.dtype, types.Integer):
            whole = builder.fptosi(pixels, ir.VectorType(ir.IntType(32), length))
            pixels = builder.trunc(whole, ir.VectorType(sample, length))
        first, wanted = _address(context, builder, signature, values)[0], values[3]
        with builder.if_else(builder.icmp_signed(">=", wanted, wanted.type(LANES)), likely=True) as (in_full, in_part):
            with in_full:
                builder.store(pixels, builder.bitcast(first, pixels.type.as_pointer()), align=1)
            with in_part:
                waiting = cgutils.alloca_once_value(builder, pixels)
                cgutils.raw_memcpy(builder, first, waiting, wanted, len(channels) * array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, channels, types.intp), generate


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]`, without the tests for a negative index that numba makes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.unpack_value(builder, array.dtype, _address(context, builder, signature, values)[0])

    return array.dtype(array, index), generate


def _prefetcher(kind: VectorType | None, level: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        if kind is None:
            first = _address(context, builder, signature, values)[0]
            pointers = [builder.bitcast(first, _ROW.llvm_row.as_pointer())]
        else:
            pointers = _row_pointers(context, builder, signature, values, kind, None)
        for pointer in pointers:
            function_type = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
            prefetch = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
            builder.call(prefetch, [pointer, word(0), word(4 - level), word(1)])  # to read; data
        return context.get_dummy_value()

    return intrinsic(lambda typing, array, index: (types.none(array, index), generate))


# They ask for the cache lines that `load_row` and `load_block` would read. An address outside the array does no harm.
prefetch, prefetch_block = _prefetcher(_ROW, 2), _prefetcher(_BLOCK, 2)
prefetch_soon = _prefetcher(_ROW, 1)  # into the nearest cache, which is small
prefetch_pixels = _prefetcher(None, 1)  # from an array of any type
