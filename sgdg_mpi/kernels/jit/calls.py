"""Encodes calls of the kernels that work on state vectors as rows of integers, for `batch`.

Such a kernel is a C function. Its seven leading arguments are those of `kernels.jit.layout`:
memory, source, target, base, scale, shift and keep. All but `memory` change from stage to stage.
The remaining *fixed* arguments are addresses and integers, which never change.
"""

# mypy: allow-untyped-decorators

from __future__ import annotations

from collections.abc import Hashable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from sgdg_mpi.arrays import Integers

# The number of leading arguments, which is also the number of columns before a row's fixed ones.
_LEADING = 7
# Every call is padded to this many fixed arguments. A C function ignores those that it lacks.
_FIXED = 17
# The columns of a row that hold a call's `vectors`, and its `numbers`.
VECTOR_COLUMNS = slice(1, 4)
NUMBER_COLUMNS = slice(4, 7)


class Call(NamedTuple):
    """One call of a kernel, with its arguments.

    Attributes:
        kernel: The compiled C function.
        vectors: The source, target and base, as indices into the `offsets` of `batch`.
        numbers: The scale, shift and keep, as indices into the `numbers` of `batch`.
        fixed: The remaining arguments. An array is passed by its address.
        slab: Identifies the tiling, and is empty for a call that is not tiled. Consecutive calls
            with the same `slab` all run on one tile before any of them runs on the next.
        spans: (tiles, 2): for each tile, the range that replaces the first two `fixed` arguments.
    """

    kernel: Any
    vectors: tuple[int, int, int]
    numbers: tuple[int, int, int]
    fixed: Sequence[int | NDArray[Any]]
    slab: Hashable = ()
    spans: Integers | None = None


class CallTable:
    """Encodes calls as the rows of integers that `batch` takes.

    The rows hold raw addresses of arrays. The table keeps those arrays alive, so the table must
    outlive the rows. They are complete only after `link`, which needs the compiled kernels.
    """

    def __init__(self) -> None:
        self._arrays: dict[int, tuple[NDArray[Any], int]] = {}  # by id, each with its address
        self._kernels: dict[Any, int] = {}  # numbered in the order of their first call
        self._unlinked: list[Integers] = []  # rows with such numbers in place of addresses

    def rows(self, calls: Sequence[Call]) -> Integers:
        """Return the rows of `calls`. Tiled calls get a row for each tile, tile after tile."""
        blocks = [np.empty((0, _LEADING + _FIXED), dtype=np.int64)]
        for slab, group in groupby(calls, key=lambda call: call.slab):
            slab_calls = list(group)
            rows = np.array([self._row(call) for call in slab_calls])
            if slab:
                # The spans of all calls, of shape (tiles, calls, 2).
                spans = np.array([call.spans for call in slab_calls]).swapaxes(0, 1)
                rows = np.tile(rows, (len(spans), 1, 1))
                rows[:, :, _LEADING : _LEADING + 2] = spans
                rows = rows[spans[:, :, 0] < spans[:, :, 1]]  # drop calls with nothing to do
            blocks.append(rows)
        self._unlinked.append(np.concatenate(blocks))
        return self._unlinked[-1]

    def link(self) -> None:
        """Put the kernels' addresses into the rows that lack them."""
        while self._unlinked:
            addresses = np.array([kernel.address for kernel in self._kernels], dtype=np.int64)
            rows = self._unlinked.pop()
            rows[:, 0] = addresses[rows[:, 0]]

    def _row(self, call: Call) -> list[int]:
        """Return the row of one call, in the format that `batch` describes."""
        arguments = [
            self._address(value, kind) if isinstance(value, np.ndarray) else value
            for value, kind in zip(call.fixed, call.kernel.kinds[_LEADING:], strict=True)
        ]
        padding = [0] * (_FIXED - len(call.fixed))
        kernel = self._kernels.setdefault(call.kernel, len(self._kernels))
        return [kernel, *call.vectors, *call.numbers, *arguments, *padding]

    def _address(self, array: NDArray[Any], kind: np.dtype[Any]) -> int:
        """Return the address of `array`, after checking its type, and keep the array alive."""
        if array.dtype != kind or not array.flags.c_contiguous:
            raise TypeError(f"a kernel needs a contiguous {kind} array, not this {array.dtype} one")
        if id(array) not in self._arrays:
            self._arrays[id(array)] = array, array.ctypes.data
        return self._arrays[id(array)][1]


@intrinsic
def invoke(_: Any, row: Any, memory: Any, vectors: Any, numbers: Any) -> Any:
    """Call the kernel whose address is in `row`: `kernel(memory, *vectors, *numbers, *fixed)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row_data, memory_data = (
            context.make_array(signature.args[i])(context, builder, values[i]).data for i in (0, 1)
        )
        address, *fixed = (
            builder.load(builder.gep(row_data, [ir.IntType(32)(column)]))
            for column in (0, *range(_LEADING, _LEADING + _FIXED))
        )
        changing = (item for group in values[2:] for item in cgutils.unpack_tuple(builder, group))
        arguments = [memory_data, *changing, *fixed]
        function_type = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(address, function_type.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(row, memory, vectors, numbers), generate
