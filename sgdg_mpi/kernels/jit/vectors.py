"""Explicit SIMD for Numba: a type that holds a few vectors, and arithmetic on that type.

A `Rows` value is a small matrix of doubles that lives in registers, as LLVM vectors. LLVM maps the
vectors to whatever the CPU has. The public functions are Numba intrinsics: they can be called only
from compiled code, and their first parameter, the typing context, is left out of the call. So

    u = load(memory, at, step, P, LANES)                  # a (P, LANES) matrix
    store(memory, at, step, 2.0 * product(table, 0, P, u))

replaces u by 2 A u, where the (P, P) matrix A is stored at the start of `table`. The operators +, -
and * act elementwise on two `Rows` of one shape, or on a float (on the left) and a `Rows`.

Sizes, such as `count` and `lanes`, must be compile-time constants. An address is an offset `at`
into a flat array or from a pointer. No bounds are checked.
"""

# mypy: allow-untyped-decorators

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from sgdg_mpi.kernels.jit.layout import triangle

DOUBLE = ir.DoubleType()
INT = ir.IntType(32)
WIDEST = 8  # doubles in a vector; LLVM halves it for a CPU that needs that
FUSE = ("contract",)  # a multiply and an add may become one instruction; nothing is reordered


class Rows(types.Type):  # type: ignore[misc]
    """The Numba type of `count` rows of `lanes` doubles, held in registers.

    A row is made of vectors whose widths are powers of two, since LLVM handles others badly.
    """

    def __init__(self, count: int, lanes: int) -> None:
        self.count = count
        self.lanes = lanes
        widths = [WIDEST] * (lanes // WIDEST) + [w for w in (4, 2, 1) if lanes % WIDEST & w]
        self.per_row = len(widths)
        # The row, the first lane and the type of each vector.
        self.pieces = [
            (row, sum(widths[:i]), ir.VectorType(DOUBLE, width))
            for row in range(count)
            for i, width in enumerate(widths)
        ]
        super().__init__(f"Rows({count}, {lanes})")


@register_model(Rows)
class _RowsModel(models.PrimitiveModel):  # type: ignore[misc]
    """Tells Numba to represent `Rows` as an LLVM struct of vectors."""

    def __init__(self, manager: Any, rows: Rows) -> None:
        super().__init__(manager, rows, ir.LiteralStructType([kind for *_, kind in rows.pieces]))


def _builtin(result: Any, arguments: Sequence[Any], emit: Callable[..., Any]) -> tuple[Any, Any]:
    """Return the signature and the code generator that Numba expects from an intrinsic.

    Args:
        result: The Numba type of the result.
        arguments: The Numba types of the arguments.
        emit: Writes the LLVM code, as `emit(builder, *values)`. It receives an array as a pointer
            to the data, and `Rows` as a list of vectors. It returns a list of vectors, or `None`.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        unwrapped = []
        for kind, value in zip(arguments, values, strict=True):
            if isinstance(kind, types.Array):
                unwrapped.append(context.make_array(kind)(context, builder, value).data)
            elif isinstance(kind, Rows):
                unwrapped.append(cgutils.unpack_tuple(builder, value, len(kind.pieces)))
            else:
                unwrapped.append(value)
        emitted = emit(builder, *unwrapped)
        return (
            context.get_dummy_value() if emitted is None else cgutils.pack_struct(builder, emitted)
        )

    return result(*arguments), generate


def _shuffle(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    """Return the vector of the lanes `picks` of the concatenation of `first` and `second`."""
    return builder.shuffle_vector(first, second, ir.VectorType(INT, len(picks))(list(picks)))


def _splat(builder: Any, scalar: Any, kind: Any) -> Any:
    """Return a vector of the type `kind` that has `scalar` in every lane."""
    one = builder.insert_element(kind(ir.Undefined), scalar, INT(0))
    return _shuffle(builder, one, one, [0] * kind.count)


def _addresses(builder: Any, data: Any, at: Any, step: Any, rows: Rows) -> list[Any]:
    """Return a pointer to each vector of `rows`, where row i starts at `data[at + i * step]`."""
    starts = [builder.gep(data, [at])]
    for _ in range(1, rows.count):
        starts.append(builder.gep(starts[-1], [step]))
    return [
        builder.bitcast(builder.gep(starts[row], [INT(lane)]), kind.as_pointer())
        for row, lane, kind in rows.pieces
    ]


@intrinsic(prefer_literal=True)
def zeros(_: Any, count: Any, lanes: Any) -> Any:
    """Return `count` rows of `lanes` zeros."""
    rows = Rows(count.literal_value, lanes.literal_value)
    return _builtin(rows, (count, lanes), lambda *_: [kind(None) for *_, kind in rows.pieces])


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, at: Any, step: Any, count: Any, lanes: Any) -> Any:
    """Return `count` rows of `lanes` numbers, where row i starts at `array[at + i * step]`."""
    rows = Rows(count.literal_value, lanes.literal_value)

    def emit(builder: Any, data: Any, at: Any, step: Any, *_: Any) -> Any:
        return [builder.load(a, align=8) for a in _addresses(builder, data, at, step, rows)]

    return _builtin(rows, (array, types.int64, types.int64, count, lanes), emit)


@intrinsic
def store(_: Any, array: Any, at: Any, step: Any, rows: Any) -> Any:
    """Write row i of `rows` from `array[at + i * step]` on. This is the reverse of `load`."""

    def emit(builder: Any, data: Any, at: Any, step: Any, vectors: Any) -> None:
        for vector, address in zip(vectors, _addresses(builder, data, at, step, rows), strict=True):
            builder.store(vector, address, align=8)

    return _builtin(types.none, (array, types.int64, types.int64, rows), emit)


@intrinsic
def load_integer(_: Any, array: Any, at: Any) -> Any:
    """Return `array.flat[at]`, without Numba's test for a negative index."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.load(builder.gep(data, [values[1]]))

    return array.dtype(array, types.int64), generate


@intrinsic
def four(_: Any, pointer: Any, at: Any) -> Any:
    """Return the four numbers from `pointer[at]` on, as a tuple."""
    result = types.UniTuple(pointer.dtype, 4)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = builder.gep(values[0], [values[1]])
        items = [builder.load(builder.gep(first, [INT(i)])) for i in range(4)]
        return context.make_tuple(builder, result, items)

    return result(pointer, types.int64), generate


@intrinsic(prefer_literal=True)
def prefetch(_: Any, array: Any, at: Any, count: Any) -> Any:
    """Prefetch `count` doubles from `array[at]` on. An invalid address is harmless.

    The data go to the L2 cache, which can have more requests outstanding than the L1 cache.
    """

    def emit(builder: Any, data: Any, at: Any, _: Any) -> None:
        signature = ir.FunctionType(ir.VoidType(), [data.type, INT, INT, INT])
        hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for line in range(0, count.literal_value, 8):
            address = builder.gep(data, [builder.add(at, at.type(line))])
            # The flags mean: for reading, with locality 2, into the data cache.
            builder.call(hint, [address, INT(0), INT(2), INT(1)])

    return _builtin(types.none, (array, types.int64, count), emit)


def _multiply(
    builder: Any, data: Any, at: Any, vectors: Any, result: Rows, sums: list[Any]
) -> list[Any]:
    """Return the vectors of `sums + A vectors`, for the row-major matrix A at `data[at]`.

    An empty list of `sums` stands for zero.
    """
    matrix = builder.gep(data, [at])
    count = len(vectors) // result.per_row
    # Add column j of A times input row j. A row consists of `per_row` vectors.
    for j in range(count):
        column = [builder.gep(matrix, [INT(i * count + j)]) for i in range(result.count)]
        entries = [builder.load(address) for address in column]
        terms = [
            builder.fmul(
                _splat(builder, entries[i], kind),
                vectors[j * result.per_row + piece % result.per_row],
                flags=FUSE,
            )
            for piece, (i, _, kind) in enumerate(result.pieces)
        ]
        # While `sums` is empty, so is the zip, and the first terms become the sums.
        sums = [builder.fadd(a, b, flags=FUSE) for a, b in zip(sums, terms, strict=False)] or terms
    return sums


@intrinsic(prefer_literal=True)
def product(_: Any, array: Any, at: Any, count: Any, rows: Any) -> Any:
    """Return `A rows`, for the row-major matrix A of `count` rows that starts at `array[at]`."""
    result = Rows(count.literal_value, rows.lanes)

    def emit(builder: Any, data: Any, at: Any, _: Any, vectors: Any) -> Any:
        return _multiply(builder, data, at, vectors, result, [])

    return _builtin(result, (array, types.int64, count, rows), emit)


@intrinsic
def add_product(_: Any, total: Any, array: Any, at: Any, rows: Any) -> Any:
    """Return `total + A rows`, in half the registers that a `product` and a sum would take."""

    def emit(builder: Any, sums: Any, data: Any, at: Any, vectors: Any) -> Any:
        return _multiply(builder, data, at, vectors, total, sums)

    return _builtin(total, (total, array, types.int64, rows), emit)


@intrinsic(prefer_literal=True)
def spread_product(_: Any, array: Any, at: Any, count: Any, rows: Any) -> Any:
    """Return `A rows` like `product`, for a matrix A whose entries are stored once for every lane.

    `at` counts entries of A, not doubles. No entry needs a broadcast, which halves the instructions
    where a row is a single vector, so that each entry is used only once.
    """
    result = Rows(count.literal_value, rows.lanes)
    entries = Rows(result.count * rows.count, rows.lanes)

    def emit(builder: Any, data: Any, at: Any, _: Any, vectors: Any) -> Any:
        lanes = at.type(rows.lanes)
        sums = []
        addresses = _addresses(builder, data, builder.mul(at, lanes), lanes, entries)
        for line in range(result.count * rows.per_row):
            i, piece = divmod(line, rows.per_row)
            # The addresses from A[i, 0] on, for this piece. The zip stops at the end of row i.
            matrix = addresses[i * len(vectors) + piece :: rows.per_row]
            terms = [
                builder.fmul(builder.load(address, align=8), vector, flags=FUSE)
                for address, vector in zip(matrix, vectors[piece :: rows.per_row], strict=False)
            ]
            sums.append(reduce(partial(builder.fadd, flags=FUSE), terms))
        return sums

    return _builtin(result, (array, types.int64, count, rows), emit)


@intrinsic(prefer_literal=True)
def add_symmetric(_: Any, total: Any, array: Any, at: Any, p: Any, rows: Any) -> Any:
    """Return `total + A rows`, for a symmetric A of which only `layout.triangle` is stored."""

    def emit(builder: Any, sums: Any, data: Any, at: Any, _: Any, vectors: Any) -> Any:
        matrix = builder.gep(data, [at])
        width = rows.per_row
        for place, (i, j) in enumerate(triangle(rows.count, p.literal_value)):
            entry = builder.load(builder.gep(matrix, [INT(place)]))
            # A stored entry serves as A[i, j] and as A[j, i], but only once on the diagonal.
            for (line, column), piece in itertools.product(sorted({(i, j), (j, i)}), range(width)):
                vector = vectors[column * width + piece]
                sum_at = line * width + piece
                term = builder.fmul(_splat(builder, entry, vector.type), vector, flags=FUSE)
                sums[sum_at] = builder.fadd(sums[sum_at], term, flags=FUSE)
        return sums

    return _builtin(total, (total, array, types.int64, p, rows), emit)


@intrinsic(prefer_literal=True)
def take(_: Any, rows: Any, first: Any, count: Any) -> Any:
    """Return `rows[first : first + count]`."""
    result = Rows(count.literal_value, rows.lanes)
    start = first.literal_value * rows.per_row
    chosen = slice(start, start + len(result.pieces))
    return _builtin(result, (rows, first, count), lambda _, vectors, *__: vectors[chosen])


@intrinsic
def join(_: Any, upper: Any, lower: Any) -> Any:
    """Return the rows of `upper`, followed by the rows of `lower`."""
    result = Rows(upper.count + lower.count, upper.lanes)
    return _builtin(result, (upper, lower), lambda _, a, b: a + b)


def _permute(builder: Any, vectors: Any, result: Rows, order: Sequence[int]) -> list[Any]:
    """Return the vectors of `result`, whose i-th double is double `order[i]` of `vectors`."""
    origins = [(j, lane) for j, vector in enumerate(vectors) for lane in range(vector.type.count)]
    widest = max(vector.type.count for vector in vectors)

    def gather(picks: Sequence[tuple[int, int]]) -> Any:
        """Return one vector of the given (index in `vectors`, lane) pairs."""
        size = max(widest, len(picks))
        gathered = ir.VectorType(DOUBLE, size)(ir.Undefined)
        # Blend in one input at a time. A shuffle needs two operands of one width, hence `widened`.
        # In its mask, c keeps lane c of `gathered`, and size + lane takes a lane of `widened`.
        for j in sorted({j for j, _ in picks}):
            widened = _shuffle(
                builder, vectors[j], vectors[j], [c % vectors[j].type.count for c in range(size)]
            )
            mask = [size + lane if origin == j else c for c, (origin, lane) in enumerate(picks)]
            gathered = _shuffle(builder, gathered, widened, [*mask, *range(len(picks), size)])
        return _shuffle(builder, gathered, gathered, range(len(picks)))

    starts = [(row * result.lanes + lane, kind.count) for row, lane, kind in result.pieces]
    return [gather([origins[i] for i in order[start : start + size]]) for start, size in starts]


def _transpose(builder: Any, vectors: Any, result: Rows, order: Sequence[int]) -> list[Any]:
    """Do as `_permute`, for an `order` that transposes 4 x 4 blocks, in 8 shuffles for each block.

    For the general permutation, LLVM would take 12 to 17 shuffles on AVX2.
    """
    quads = [
        _shuffle(builder, vector, vector, range(lane, lane + 4))
        for vector in vectors
        for lane in range(0, vector.type.count, 4)
    ]
    transposed = []
    for start in range(0, len(order), 4):  # LLVM merges the shuffles that repeat
        # The next four doubles are lane k = 2 half + side of the quads a, b, c and d. Pick the half
        # that holds lane k, for (a, c) and for (b, d), and then merge to (a[k], b[k], c[k], d[k]).
        a, b, c, d = (quads[i // 4] for i in order[start : start + 4])
        half, side = divmod(order[start] % 4, 2)
        halves = [2 * half, 2 * half + 1, 2 * half + 4, 2 * half + 5]
        first, second = _shuffle(builder, a, c, halves), _shuffle(builder, b, d, halves)
        transposed.append(_shuffle(builder, first, second, [side, side + 4, side + 2, side + 6]))
    quad = iter(transposed)
    return [
        next(quad) if kind.count == 4 else _shuffle(builder, next(quad), next(quad), range(8))
        for *_, kind in result.pieces
    ]


def _is_square(rows: Rows, stride: int) -> bool:
    """Return whether interleaving `rows` with this `stride` transposes 4 x 4 blocks."""
    return (rows.count, stride, rows.lanes % 4) == (4, 1, 0)


def _interleaving(rows: Rows, stride: int) -> list[int]:
    """Return where each double of `rows` lies in memory, if the rows alternate every `stride`."""
    return [
        (c // stride * rows.count + i) * stride + c % stride
        for i in range(rows.count)
        for c in range(rows.lanes)
    ]


@intrinsic(prefer_literal=True)
def untangle(_: Any, line: Any, stride: Any, count: Any) -> Any:
    """De-interleave one `line` of memory into `count` rows, which alternate every `stride` doubles.

    A stride of 0 means that the rows are separate already, and `line` is returned unchanged.
    """
    if stride.literal_value == 0:
        return _builtin(line, (line, stride, count), lambda _, vectors, *__: vectors)
    rows = Rows(count.literal_value, line.lanes // count.literal_value)
    order = _interleaving(rows, stride.literal_value)
    permute = _transpose if _is_square(rows, stride.literal_value) else _permute
    return _builtin(rows, (line, stride, count), lambda b, v, *_: permute(b, v, rows, order))


@intrinsic(prefer_literal=True)
def tangle(_: Any, rows: Any, stride: Any) -> Any:
    """Interleave `rows` into one line of memory. This is the inverse of `untangle`."""
    if stride.literal_value == 0:
        return _builtin(rows, (rows, stride), lambda _, vectors, __: vectors)
    line = Rows(1, rows.count * rows.lanes)
    forward = _interleaving(rows, stride.literal_value)
    order = sorted(range(line.lanes), key=forward.__getitem__)
    permute = _transpose if _is_square(rows, stride.literal_value) else _permute
    return _builtin(line, (rows, stride), lambda b, v, _: permute(b, v, line, order))


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Overload `operation` for `Rows` on its right, and equal `Rows` or a float on its left."""

    @type_callable(operation)
    def _(_: Any) -> Any:
        return lambda a, b: b if isinstance(b, Rows) and a in (b, types.float64) else None

    @lower_builtin(operation, Rows, Rows)
    @lower_builtin(operation, types.float64, Rows)
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args

        def emit(builder: Any, a: Any, b: Any) -> Any:
            if not isinstance(left, Rows):
                a = [_splat(builder, a, kind) for *_, kind in right.pieces]
            combine = getattr(builder, instruction)
            return [combine(x, y, flags=FUSE) for x, y in zip(a, b, strict=True)]

        return _builtin(right, signature.args, emit)[1](context, builder, signature, values)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
