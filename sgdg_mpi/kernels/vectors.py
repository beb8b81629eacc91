"""Explicit SIMD for Numba: a type that holds a few vectors, and arithmetic on it.

A `Rows` value is a short stack of LLVM vectors of doubles that lives in registers. LLVM maps the
vectors to whatever the CPU has. Counts, such as `count` and `lanes`, must be constants, and
addresses are offsets into flat arrays, with no bounds checks.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

DOUBLE, INT = ir.DoubleType(), ir.IntType(32)
FUSE = ("contract",)  # a multiply and an add may become one instruction; nothing is reordered


class Rows(types.Type):  # type: ignore[misc]
    """`count` vectors of `lanes` doubles."""

    def __init__(self, count: int, lanes: int) -> None:
        self.count, self.lanes = count, lanes
        self.vector = ir.VectorType(DOUBLE, lanes)
        super().__init__(f"Rows({count}, {lanes})")


@register_model(Rows)
class _RowsModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, rows: Rows) -> None:
        super().__init__(manager, rows, ir.ArrayType(rows.vector, rows.count))


def _builtin(result: Any, arguments: Sequence[Any], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """What `intrinsic` wants, from `emit(builder, *values)`, which sees lists and pointers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        plain = []
        for kind, value in zip(arguments, values, strict=True):
            if isinstance(kind, types.Array):
                plain.append(context.make_array(kind)(context, builder, value).data)
            elif isinstance(kind, Rows):
                plain.append(cgutils.unpack_tuple(builder, value, kind.count))
            else:
                plain.append(value)
        made = emit(builder, *plain)
        return context.get_dummy_value() if made is None else cgutils.pack_array(builder, made)

    return result(*arguments), generate


def _shuffle(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(picks))(list(picks)))


def _splat(builder: Any, scalar: Any, rows: Rows) -> Any:
    one = builder.insert_element(rows.vector(ir.Undefined), scalar, INT(0))
    return _shuffle(builder, one, one, [0] * rows.lanes)


def _addresses(builder: Any, data: Any, at: Any, step: Any, rows: Rows) -> list[Any]:
    offsets = [builder.add(at, builder.mul(step, step.type(i))) for i in range(rows.count)]
    return [builder.bitcast(builder.gep(data, [o]), rows.vector.as_pointer()) for o in offsets]


@intrinsic(prefer_literal=True)
def zeros(_: Any, count: Any, lanes: Any) -> Any:
    """Rows of zeros."""
    rows = Rows(count.literal_value, lanes.literal_value)
    return _builtin(rows, (count, lanes), lambda *_: [rows.vector(None)] * rows.count)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, at: Any, step: Any, count: Any, lanes: Any) -> Any:
    """The rows that start at `array[at]`, `array[at + step]` and so on."""
    rows = Rows(count.literal_value, lanes.literal_value)

    def emit(builder: Any, data: Any, at: Any, step: Any, *_: Any) -> Any:
        return [builder.load(a, align=8) for a in _addresses(builder, data, at, step, rows)]

    return _builtin(rows, (array, types.int64, types.int64, count, lanes), emit)


@intrinsic
def store(_: Any, array: Any, at: Any, step: Any, rows: Any) -> Any:
    """The reverse of `load`."""

    def emit(builder: Any, data: Any, at: Any, step: Any, vectors: Any) -> None:
        for vector, address in zip(vectors, _addresses(builder, data, at, step, rows), strict=True):
            builder.store(vector, address, align=8)

    return _builtin(types.none, (array, types.int64, types.int64, rows), emit)


@intrinsic(prefer_literal=True)
def prefetch(_: Any, array: Any, at: Any, count: Any) -> Any:
    """Ask the cache for `count` doubles from `array[at]` on. Any address is harmless."""

    def emit(builder: Any, data: Any, at: Any, _: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [data.type, INT, INT, INT])
        hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for line in range(0, count.literal_value, 8):
            address = builder.gep(data, [builder.add(at, at.type(line))])
            builder.call(hint, [address, INT(0), INT(3), INT(1)])

    return _builtin(types.none, (array, types.int64, count), emit)


@intrinsic(prefer_literal=True)
def product(_: Any, array: Any, at: Any, count: Any, rows: Any) -> Any:
    """The matrix of `count` lines stored from `array[at]` on, times `rows`."""
    result = Rows(count.literal_value, rows.lanes)

    def emit(builder: Any, data: Any, at: Any, _: Any, vectors: Any) -> Any:
        matrix = builder.gep(data, [at])

        def term(i: int, j: int) -> Any:
            entry = builder.load(builder.gep(matrix, [INT(i * rows.count + j)]))
            return builder.fmul(_splat(builder, entry, rows), vectors[j], flags=FUSE)

        sums = [term(i, 0) for i in range(result.count)]
        for j in range(1, rows.count):
            sums = [builder.fadd(s, term(i, j), flags=FUSE) for i, s in enumerate(sums)]
        return sums

    return _builtin(result, (array, types.int64, count, rows), emit)


@intrinsic(prefer_literal=True)
def take(_: Any, rows: Any, first: Any, count: Any) -> Any:
    """`count` of the rows, from the `first` on."""
    chosen = slice(first.literal_value, first.literal_value + count.literal_value)
    result = Rows(count.literal_value, rows.lanes)
    return _builtin(result, (rows, first, count), lambda _, vectors, *__: vectors[chosen])


@intrinsic
def join(_: Any, upper: Any, lower: Any) -> Any:
    """One stack of rows on top of another."""
    result = Rows(upper.count + lower.count, upper.lanes)
    return _builtin(result, (upper, lower), lambda _, a, b: a + b)


def _permutation(rows: Rows, stride: Any, inverse: bool) -> Any:
    count, lanes, s = rows.count, rows.lanes, stride.literal_value or rows.lanes
    order = [(c // s * count + i) * s + c % s for i in range(count) for c in range(lanes)]
    if inverse:
        order = sorted(range(len(order)), key=order.__getitem__)

    def emit(builder: Any, vectors: Any, _: Any) -> Any:
        def gather(picks: Sequence[int]) -> Any:
            def blend(made: Any, j: int) -> Any:
                mask = [lanes + k % lanes if k // lanes == j else c for c, k in enumerate(picks)]
                return _shuffle(builder, made, vectors[j], mask)

            return reduce(blend, sorted({k // lanes for k in picks}), rows.vector(ir.Undefined))

        return [gather(order[i * lanes : (i + 1) * lanes]) for i in range(count)]

    return _builtin(rows, (rows, stride), emit)


@intrinsic(prefer_literal=True)
def untangle(_: Any, rows: Any, stride: Any) -> Any:
    """Sort consecutive memory into the rows that alternate in it every `stride` doubles.

    A stride of 0 means that the rows are whole already.
    """
    return _permutation(rows, stride, inverse=False)


@intrinsic(prefer_literal=True)
def tangle(_: Any, rows: Any, stride: Any) -> Any:
    """The inverse of `untangle`."""
    return _permutation(rows, stride, inverse=True)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Let `operation` take rows on its right, and rows or a float on its left."""

    @type_callable(operation)
    def _(_: Any) -> Any:
        return lambda a, b: b if isinstance(b, Rows) and a in (b, types.float64) else None

    @lower_builtin(operation, Rows, Rows)
    @lower_builtin(operation, types.float64, Rows)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args

        def emit(builder: Any, a: Any, b: Any) -> Any:
            if not isinstance(left, Rows):
                a = [_splat(builder, a, right)] * right.count
            combine = getattr(builder, instruction)
            return [combine(x, y, flags=FUSE) for x, y in zip(a, b, strict=True)]

        return _builtin(right, signature.args, emit)[1](context, builder, signature, values)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
