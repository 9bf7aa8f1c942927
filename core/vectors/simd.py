"""Explicit vectors for numba, which does not vectorise 8x8 work by itself.

A row is an LLVM `<8 x float>` and a block is eight rows. Both take `+ - * /` and broadcast as NumPy does: a number
stands for a row, a row for a block. LLVM maps them to AVX, SSE or NEON, whichever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Row: TypeAlias = Any
Block: TypeAlias = Any

_ROW = ir.VectorType(ir.FloatType(), 8)
_BLOCK = ir.ArrayType(_ROW, 8)
_FLAGS = ("contract", "nsz")
_intrinsic: Callable[[Any], Any] = intrinsic


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, rows: int) -> None:
        self.rows = rows
        super().__init__(name=f"float32x8x{rows}")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector_type: _VectorType) -> None:
        super().__init__(manager, vector_type, _ROW if vector_type.rows == 1 else _BLOCK)


register_model(_VectorType)(_VectorModel)
_row_type, _block_type = _VectorType(1), _VectorType(8)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _unpack(context: Any, builder: Any, value: Any, value_type: Any, count: int) -> list[Any]:
    """`count` LLVM rows from a block, a row or a number."""
    if value_type == _block_type:
        return [builder.extract_value(value, row) for row in range(8)]
    if value_type != _row_type:
        number = context.cast(builder, value, value_type, types.float32)
        value = builder.insert_element(ir.Constant(_ROW, None), number, ir.IntType(32)(0))
        value = _shuffle(builder, value, value, [0] * 8)
    return [value] * count


def _pack(builder: Any, rows: list[Any]) -> Any:
    return rows[0] if len(rows) == 1 else cgutils.pack_array(builder, rows)


def _widest(*operands: Any) -> Any:
    return next((kind for kind in (_block_type, _row_type) if kind in operands), None)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generator that applies `emit(builder, *rows)` to each row of the broadcast operands."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = signature.return_type.rows
        operands = [_unpack(context, builder, *pair, count) for pair in zip(values, signature.args, strict=True)]
        return _pack(builder, [emit(builder, *rows) for rows in zip(*operands, strict=True)])

    return generate


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda left, right: _widest(left, right))
    generate = _lanewise(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS))
    for operands in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *operands)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


@_intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """The larger of the two in each lane."""
    emit = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
    return _widest(left, right)(left, right), emit


@_intrinsic
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """The smaller of the two in each lane."""
    emit = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
    return _widest(left, right)(left, right), emit


@_intrinsic
def where_above(typing: Any, level: Any, limit: Any, value: Any) -> Any:
    """`value` in the lanes where `level > limit`, else zero."""
    zero = ir.Constant(_ROW, None)
    emit = _lanewise(lambda builder, a, b, kept: builder.select(builder.fcmp_ordered(">", a, b), kept, zero))
    return _widest(level, limit, value)(level, limit, value), emit


@_intrinsic
def full_block(typing: Any, value: Any) -> Any:
    """A block filled with a number or a row."""
    return _block_type(value), _lanewise(lambda builder, row: row)


@_intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _unpack(context, builder, values[0], vector, vector.rows)
        while len(rows) > 1:
            rows = [builder.fadd(a, b, flags=_FLAGS) for a, b in zip(rows[::2], rows[1::2], strict=True)]
        row = rows[0]
        for half in (4, 2, 1):
            low, high = (_shuffle(builder, row, row, list(range(start, start + half))) for start in (0, half))
            row = builder.fadd(low, high)
        return builder.extract_element(row, ir.IntType(32)(0))

    return types.float32(vector), generate


@_intrinsic
def rows_of(typing: Any, block: Any) -> Any:
    """A block as a tuple of eight rows."""
    return types.UniTuple(_row_type, 8)(block), lambda context, builder, signature, values: values[0]


@_intrinsic
def block_of(typing: Any, rows: Any) -> Any:
    """A tuple of eight rows as a block."""
    return _block_type(rows), lambda context, builder, signature, values: values[0]


@_intrinsic
def transpose(typing: Any, block: Any) -> Any:
    """Rows become columns, by three rounds of shuffles that are each one AVX instruction."""
    rounds = (
        ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15], [(0, 1), (2, 3), (4, 5), (6, 7)]),
        ([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15], [(0, 2), (1, 3), (4, 6), (5, 7)]),
        ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15], [(0, 4), (1, 5), (2, 6), (3, 7)]),
    )

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _unpack(context, builder, values[0], block, 8)
        for low, high, pairs in rounds:
            rows = [_shuffle(builder, rows[a], rows[b], lanes) for a, b in pairs for lanes in (low, high)]
        return _pack(builder, rows[::2] + rows[1::2])

    return _block_type(block), generate


@_intrinsic
def sum_around(typing: Any, block: Any) -> Any:
    """The sum over the 3x3 lanes around each lane, with zeros beyond the edges."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fadd(a, b, flags=_FLAGS), c, flags=_FLAGS)

        zero = ir.Constant(_ROW, None)
        rows = [
            add(row, _shuffle(builder, row, zero, [8, *range(7)]), _shuffle(builder, row, zero, [*range(1, 9)]))
            for row in _unpack(context, builder, values[0], block, 8)
        ]
        return _pack(builder, [add(*three) for three in zip([zero, *rows], rows, [*rows[1:], zero], strict=False)])

    return _block_type(block), generate


def _row_pointers(context: Any, builder: Any, signature: Any, values: Any, count: int) -> list[Any]:
    """Addresses of `count` rows from `array[index]` downwards. The array is C-contiguous float32."""
    array_type, index_type = signature.args[:2]
    omitted = array_type.ndim - len(index_type)
    if array_type.dtype != types.float32 or array_type.layout != "C" or omitted not in (0, 2):
        raise TypeError(f"vectors cannot address {array_type}[{index_type}]")
    array = context.make_array(array_type)(context, builder, values[0])
    parts = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    first = cgutils.get_item_pointer(context, builder, array_type, array, index + [index[0].type(0)] * omitted)
    width = index[0].type(8) if omitted else cgutils.unpack_tuple(builder, array.shape)[-1]
    pointers = [builder.gep(first, [builder.mul(width, width.type(row))]) for row in range(count)]
    return [builder.bitcast(pointer, _ROW.as_pointer()) for pointer in pointers]


def _generate_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointers = _row_pointers(context, builder, signature, values, signature.return_type.rows)
    return _pack(builder, [builder.load(pointer, align=4) for pointer in pointers])


@_intrinsic
def load_row(typing: Any, array: Any, index: Any) -> Any:
    """The eight values that start at `array[index]`."""
    return _row_type(array, index), _generate_load


@_intrinsic
def load_block(typing: Any, array: Any, index: Any) -> Any:
    """The 8x8 values whose top left corner is `array[index]`. An array that ends in 8x8 needs no last two indices."""
    return _block_type(array, index), _generate_load


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a row or a block with its top left corner at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _unpack(context, builder, values[2], vector, vector.rows)
        for pointer, row in zip(_row_pointers(context, builder, signature, values, vector.rows), rows, strict=True):
            builder.store(row, pointer, align=4)
        return context.get_dummy_value()

    return types.none(array, index, vector), generate


@_intrinsic
def prefetch_block(typing: Any, array: Any, index: Any) -> Any:
    """Ask for the cache lines that `load_block` would read. An address outside the array does no harm."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        for pointer in _row_pointers(context, builder, signature, values, 8):
            function_type = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
            prefetch = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
            builder.call(prefetch, [pointer, word(0), word(2), word(1)])  # to read, into the second level, data
        return context.get_dummy_value()

    return types.none(array, index), generate
