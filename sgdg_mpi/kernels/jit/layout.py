"""The memory layout that the sweep kernels assume, and the arguments that they all take.

An element has p^d coefficients, for p = degree + 1 and d axes. Seen along one axis, it is p *rows*
of p^(d-1) numbers: one row for each 1D basis function. A kernel handles the rows in *columns*, each
one SIMD vector wide. If the axis's stride is shorter than a vector, a column is one contiguous
piece of memory, which the kernel shuffles into rows.

The *nodes* of an axis number its 1D elements as a forest, with a binary tree for each patch. The
first `roots` nodes are level 0, and such a node n has the only child n + roots. Any other node n
has the children 2n and 2n + 1.

A *fibre* is all the elements that have the same nodes along every axis but the swept one. Every
sweep computes `target = scale * A source + shift * source + keep * base`, fibre by fibre, where A
is a 1D operator. The elements of a fibre interact only through partial sums, which the kernel holds
in numbered *slots* of `scratch`. A fibre is *cut* if its elements lie on several ranks. Those ranks
exchange some of its slots, and a *link* is one slot that goes to, or comes from, one other rank.

`trace`, `collect`, `ascend` and `descend` all take these arguments, whether they read them or not:

    memory    all state vectors, flat; `source`, `target` and `base` are offsets into it
    begin     the first fibre to sweep
    end       one past the last fibre to sweep
    table     the operator A, flat, in the form that each kernel describes
    entries   (entries, 4): an element, its node, and two numbers that depend on the kernel
    last      the index of the last entry, beyond which prefetching must not look
    fibres    (fibres, 4): the start and stop of a fibre's entries, and those of its links
    links     (links, 2): a slot of `scratch`, and the slot's offset in `buffer`
    buffer    the send buffer of the halo exchange, or in the mode FINISH the receive buffer
    mode      WHOLE, COLLECT, FINISH or LEAD, which are defined below
    scratch   the slots, with room for `capacity` numbers
    offsets   (columns,): where each column starts within an element
    step      the distance between the vectors of one column
    roots     the number of patches along the axis
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers

# The modes of a sweep. All but the first are for cut fibres.
WHOLE = 0  # sweep fibres that lie on one rank
COLLECT = 1  # only find this rank's partial sums, and copy them to `buffer`
FINISH = 2  # sweep, starting from the partial sums that other ranks have sent
LEAD = 3  # sweep and copy the sums at once, where this rank needs nothing from other ranks

# The C types of memory, source, target, base, scale, shift and keep; then of a sweep's arguments.
LEADING = "f8* i8 i8 i8 f8 f8 f8"
SWEEP_SIGNATURE = f"{LEADING} i8 i8 f8* i4* i8 i8* i8* f8* i8 f8* i8 i8* i8 i8"

# The vector width for each p. It divides all larger powers of p, so no column is partly filled.
_LANES = {2: 8, 3: 9, 4: 8, 5: 5, 6: 12}


def lanes_for(p: int, length: int) -> int:
    """Return the width of the SIMD vectors that fill a row of `length` numbers, a power of p."""
    return min(_LANES[p], length)


@dataclass(frozen=True)
class Columns:
    """The division of an element into columns, for a sweep along one axis.

    Attributes:
        lanes: The width of a column.
        stride: The stride of the axis if a column must be shuffled into rows, and otherwise 0.
        step: The distance in memory between the vectors of one column.
        offsets: Where each column starts within an element.
    """

    lanes: int
    stride: int
    step: int
    offsets: Integers


@cache
def columns_along(p: int, dimensions: int, axis: int) -> Columns:
    """Return the columns along `axis` of an element whose first axis varies slowest."""
    row_length = p ** (dimensions - 1)
    stride = p ** (dimensions - 1 - axis)
    lanes = lanes_for(p, row_length)
    starts_in_row = np.arange(0, row_length, lanes)
    offsets = starts_in_row // stride * stride * p + starts_in_row % stride
    return Columns(lanes, stride if stride < lanes else 0, max(stride, lanes), offsets)


def triangle(count: int, p: int) -> list[tuple[int, int]]:
    """Return the (row, column) of each stored entry of the symmetric matrix of a multiplication.

    The matrix has `count` rows: p for the wavelets, and then any for the polynomials. Only its
    lower triangle is stored. The entry of two polynomials whose degrees sum to less than p is left
    out too: their product is orthogonal to every wavelet, so the entry is 0.
    """
    return [(i, j) for i in range(count) for j in range(i + 1) if j < p or i + j >= 3 * p]


def aligned_zeros(size: int) -> Floats:
    """Return a flat array of zeros that starts on a 64-byte cache line."""
    padded = np.zeros(size + 8)
    start = -padded.ctypes.data % 64 // 8
    return padded[start : start + size]
