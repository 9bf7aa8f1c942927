"""Explicit vectors for numba, which does not vectorise 8x8 work by itself.

A *row* is eight floats and a *block* is eight rows. *Lanes* are as many floats as the processor's widest vector
holds, and a *wide block* is eight of those: one or two blocks side by side. All take `+ - * /` and broadcast as NumPy
does: a number stands for a row, a row for a block. LLVM maps them to AVX-512, AVX, SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

Row: TypeAlias = Any
Block: TypeAlias = Any
Lanes: TypeAlias = Any
WideBlock: TypeAlias = Any

_FLAGS = ("contract", "nsz")
intrinsic: Callable[[Any], Any] = numba_intrinsic


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, rows: int, lanes: int) -> None:
        self.rows, self.lanes = rows, lanes
        super().__init__(name=f"float32x{lanes}x{rows}")

    @property
    def llvm_row(self) -> Any:
        return ir.VectorType(ir.FloatType(), self.lanes)


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, kind.llvm_row if kind.rows == 1 else ir.ArrayType(kind.llvm_row, kind.rows))


register_model(VectorType)(_VectorModel)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def unpack(context: Any, builder: Any, value: Any, value_type: Any, wanted: VectorType) -> list[Any]:
    """The LLVM rows of a block, a row or a number, broadcast to the `wanted` type."""
    if not isinstance(value_type, VectorType):
        number = context.cast(builder, value, value_type, types.float32)
        value = builder.insert_element(ir.Constant(wanted.llvm_row, None), number, ir.IntType(32)(0))
        value = _shuffle(builder, value, value, [0] * wanted.lanes)
    elif value_type.rows > 1:
        return [builder.extract_value(value, row) for row in range(value_type.rows)]
    return [value] * wanted.rows


def pack(builder: Any, rows: list[Any]) -> Any:
    return rows[0] if len(rows) == 1 else cgutils.pack_array(builder, rows)


def interleaved(builder: Any, rows: list[Any]) -> Any:
    """One long LLVM vector that takes its lanes from one to four rows in turn."""
    lanes, (first, second, third, fourth) = rows[0].type.count, (rows * 4)[:4]
    low, high = (_shuffle(builder, *pair, list(range(2 * lanes))) for pair in ((first, second), (third, fourth)))
    return _shuffle(builder, low, high, [row * lanes + lane for lane in range(lanes) for row in range(len(rows))])


def _largest(*operands: Any) -> Any:
    vectors = [operand for operand in operands if isinstance(operand, VectorType)]
    return max(vectors, key=lambda vector: vector.rows, default=None)


def lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generator that applies `emit(builder, *rows)` to each row of the broadcast operands."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [unpack(context, builder, *pair, signature.return_type) for pair in pairs]
        return pack(builder, [emit(builder, *rows) for rows in zip(*operands, strict=True)])

    return generate


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda left, right: _largest(left, right))
    generate = lanewise(lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS))
    for operands in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *operands)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


@intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """The larger of the two in each lane."""
    emit = lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
    return _largest(left, right)(left, right), emit


@intrinsic
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """The smaller of the two in each lane."""
    emit = lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
    return _largest(left, right)(left, right), emit


@intrinsic
def absolute(typing: Any, vector: Any) -> Any:
    """Each lane without its sign."""

    def emit(builder: Any, row: Any) -> Any:
        negated = builder.fsub(row.type(None), row, flags=_FLAGS)
        return builder.select(builder.fcmp_ordered(">", row, negated), row, negated)

    return vector(vector), lanewise(emit)


@intrinsic
def square_root(typing: Any, vector: Any) -> Any:
    def emit(builder: Any, row: Any) -> Any:
        name, signature = f"llvm.sqrt.v{row.type.count}f32", ir.FunctionType(row.type, [row.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [row])

    return vector(vector), lanewise(emit)


@intrinsic
def where_above(typing: Any, level: Any, limit: Any, value: Any) -> Any:
    """`value` in the lanes where `level > limit`, else zero."""
    emit = lanewise(lambda builder, a, b, kept: builder.select(builder.fcmp_ordered(">", a, b), kept, kept.type(None)))
    return _largest(level, limit, value)(level, limit, value), emit


@intrinsic
def where_unequal(typing: Any, level: Any, other: Any, value: Any) -> Any:
    """`value` in the lanes where `level != other`, else zero."""
    emit = lanewise(lambda builder, a, b, kept: builder.select(builder.fcmp_ordered("!=", a, b), kept, kept.type(None)))
    return _largest(level, other, value)(level, other, value), emit


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = unpack(context, builder, values[0], vector, vector)
        while len(rows) > 1:
            rows = [builder.fadd(a, b, flags=_FLAGS) for a, b in zip(rows[::2], rows[1::2], strict=True)]
        row = rows[0]
        while half := row.type.count // 2:
            low, high = (_shuffle(builder, row, row, list(range(start, start + half))) for start in (0, half))
            row = builder.fadd(low, high)
        return builder.extract_element(row, ir.IntType(32)(0))

    return types.float32(vector), generate


@intrinsic
def rows_of(typing: Any, block: Any) -> Any:
    """A block as a tuple of eight rows."""
    return types.UniTuple(VectorType(1, block.lanes), 8)(block), lambda context, builder, signature, values: values[0]


@intrinsic
def block_of(typing: Any, rows: Any) -> Any:
    """A tuple of eight rows as a block."""
    return VectorType(8, rows.dtype.lanes)(rows), lambda context, builder, signature, values: values[0]


@intrinsic
def row_of(typing: Any, numbers: Any) -> Any:
    """A tuple of eight float32 as a row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = ir.Constant(signature.return_type.llvm_row, None)
        for lane, number in enumerate(cgutils.unpack_tuple(builder, values[0])):
            row = builder.insert_element(row, number, ir.IntType(32)(lane))
        return row

    return VectorType(1, 8)(numbers), generate


@intrinsic
def sliding(typing: Any, first: Any, second: Any) -> Any:
    """A block whose row k holds the values of the two vectors from value k on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return pack(
            builder, [_shuffle(builder, values[0], values[1], list(range(k, k + first.lanes))) for k in range(8)]
        )

    return VectorType(8, first.lanes)(first, second), generate


@intrinsic
def swap_halves(typing: Any, row: Any) -> Any:
    return row(row), lanewise(lambda builder, values: _shuffle(builder, values, values, [4, 5, 6, 7, 0, 1, 2, 3]))


@intrinsic
def transpose(typing: Any, block: Any) -> Any:
    """Rows become columns, in each of a wide block's blocks, by three rounds of shuffles of one instruction each."""
    rounds = (
        ([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15], [(0, 1), (2, 3), (4, 5), (6, 7)]),
        ([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15], [(0, 2), (1, 3), (4, 6), (5, 7)]),
        ([0, 1, 2, 3, 8, 9, 10, 11], [4, 5, 6, 7, 12, 13, 14, 15], [(0, 4), (1, 5), (2, 6), (3, 7)]),
    )

    def in_each_block(lanes: list[int]) -> list[int]:
        return [left + lane % 8 + lane // 8 * block.lanes for left in range(0, block.lanes, 8) for lane in lanes]

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = unpack(context, builder, values[0], block, block)
        for low, high, pairs in rounds:
            rows = [
                _shuffle(builder, rows[a], rows[b], in_each_block(lanes)) for a, b in pairs for lanes in (low, high)
            ]
        return pack(builder, rows[::2] + rows[1::2])

    return block(block), generate


def _shuffling(pick: Callable[[int], list[int]]) -> Any:
    """An intrinsic that makes two vectors from the lanes of two, which `pick(lanes)` lists in their new order."""

    def shuffle(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            order = pick(first.lanes)
            halves = order[: first.lanes], order[first.lanes :]
            return cgutils.pack_array(builder, [_shuffle(builder, values[0], values[1], half) for half in halves])

        return types.UniTuple(first, 2)(first, second), generate

    return intrinsic(shuffle)


evens_and_odds = _shuffling(lambda lanes: [*range(0, 2 * lanes, 2), *range(1, 2 * lanes, 2)])
interleave = _shuffling(lambda lanes: [lane + second for lane in range(lanes) for second in (0, lanes)])
