"""Calls of the kernels that work on state vectors, written down as rows of integers.

Such a kernel is a C function. Its first seven arguments are as `layout` describes, and all but
the first change from stage to stage. The others are addresses and integers, which never do.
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

_LEADING = 7  # also the columns of a row before the fixed arguments
_FIXED = 16  # a C function may be given more arguments than it takes


class Call(NamedTuple):
    """One call of a kernel, with its arguments.

    `vectors` (source, target, base) and `numbers` (scale, shift, keep) are indices into the lists
    that `batch` is given. `spans` replace the first two `fixed` arguments, one tile at a time.
    Neighbouring calls with the same `slab` have the same tiles, and take turns on each.
    """

    kernel: Any
    vectors: tuple[int, int, int]
    numbers: tuple[int, int, int]
    fixed: Sequence[int | NDArray[Any]]
    slab: Hashable = ()
    spans: Integers | None = None


class CallTable:
    """Encodes calls as the rows of integers that `batch` takes.

    The rows hold bare addresses of arrays that it keeps alive, so it must outlive them.
    """

    def __init__(self) -> None:
        self._arrays: dict[int, tuple[NDArray[Any], int]] = {}  # by id, each with its address

    def rows(self, calls: Sequence[Call]) -> Integers:
        """The rows for `calls`, with those of a slab repeated for each tile."""
        blocks = [np.empty((0, _LEADING + _FIXED), dtype=np.int64)]
        for slab, group in groupby(calls, key=lambda call: call.slab):
            run = list(group)
            rows = np.array([self._row(call) for call in run])
            if slab:
                spans = np.array([call.spans for call in run]).swapaxes(0, 1)
                rows = np.tile(rows, (len(spans), 1, 1))
                rows[:, :, _LEADING : _LEADING + 2] = spans
                rows = rows[spans[:, :, 0] < spans[:, :, 1]]
            blocks.append(rows)
        return np.concatenate(blocks)

    def _row(self, call: Call) -> list[int]:
        words = [
            self._address(value, kind) if isinstance(value, np.ndarray) else value
            for value, kind in zip(call.fixed, call.kernel.kinds[_LEADING:], strict=True)
        ]
        padding = [0] * (_FIXED - len(call.fixed))
        return [call.kernel.address, *call.vectors, *call.numbers, *words, *padding]

    def _address(self, array: NDArray[Any], kind: np.dtype[Any]) -> int:
        if array.dtype != kind or not array.flags.c_contiguous:
            raise TypeError(f"a kernel needs a contiguous {kind} array, not this {array.dtype} one")
        if id(array) not in self._arrays:
            self._arrays[id(array)] = array, array.ctypes.data
        return self._arrays[id(array)][1]


@intrinsic
def invoke(_: Any, row: Any, memory: Any, vectors: Any, numbers: Any) -> Any:
    """Call the kernel of `row`, with its fixed arguments after the given ones."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words, data = (
            context.make_array(signature.args[i])(context, builder, values[i]).data for i in (0, 1)
        )
        address, *fixed = (
            builder.load(builder.gep(words, [ir.IntType(32)(column)]))
            for column in (0, *range(_LEADING, _LEADING + _FIXED))
        )
        changing = (item for group in values[2:] for item in cgutils.unpack_tuple(builder, group))
        arguments = [data, *changing, *fixed]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)
        return context.get_dummy_value()

    return types.none(row, memory, vectors, numbers), generate
