"""How the sweep kernels see an element, and the arguments that they all take.

Along one axis, an element of p^d coefficients is p rows of p^(d-1) numbers. A kernel handles them
in *columns*, each one vector wide. If the axis's stride is shorter than a vector, a column is one
piece of memory that is shuffled into rows.

Every sweep computes `target = scale * A source + shift * source + keep * base`, fibre by fibre:

    memory    all state vectors, flat; `source`, `target` and `base` are offsets into it
    begin     the first of the fibres to sweep, which stop before `end`
    table     the 1D operator A, flat, with one line per node
    entries   (entries, 4): element, node, and two numbers that depend on the kernel
    last      the last of all entries, at which looking ahead stops
    fibres    (fibres, 4): where each fibre's entries start and stop, and then its links
    links     (links, 2): a slot of `scratch`, and its place in `buffer`
    mode      WHOLE for fibres that lie on one rank. Of cut ones, COLLECT only copies this rank's
              sums to `buffer`, and FINISH starts from the sums that others put there. LEAD sweeps
              and copies at once, for fibres in which this rank needs nothing from others
    scratch   `capacity` numbers
    offsets   where each column starts in an element; `step` is the distance between its vectors
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers

WHOLE, COLLECT, FINISH, LEAD = range(4)

LEADING = "f8* i8 i8 i8 f8 f8 f8"
SWEEP_SIGNATURE = f"{LEADING} i8 i8 f8* i4* i8 i8* i8* f8* i8 f8* i8 i8* i8"

# Each divides the powers of p above it, so no column is ever partly filled.
_LANES = {2: 8, 3: 9, 4: 8, 5: 5, 6: 12}


def lanes_for(p: int, length: int) -> int:
    """The width of the SIMD vectors that fill a row of `length`, a power of p."""
    return min(_LANES[p], length)


@dataclass(frozen=True)
class Columns:
    """The columns of an element along one axis."""

    lanes: int
    stride: int  # of the axis if the rows need shuffling, and else 0
    step: int
    offsets: Integers


@cache
def columns_along(p: int, dimensions: int, axis: int) -> Columns:
    """The columns of an element whose first axis varies slowest."""
    length, stride = p ** (dimensions - 1), p ** (dimensions - 1 - axis)
    lanes = lanes_for(p, length)
    first = np.arange(0, length, lanes)
    offsets = first // stride * stride * p + first % stride
    return Columns(lanes, stride if stride < lanes else 0, max(stride, lanes), offsets)


def triangle(count: int, p: int) -> list[tuple[int, int]]:
    """The stored entries of a product's symmetric matrix, on p wavelets and then any polynomials.

    Two polynomials whose degrees sum to less than p give 0, since no wavelet meets their product.
    """
    return [(i, j) for i in range(count) for j in range(i + 1) if j < p or i + j >= 3 * p]


def aligned_zeros(size: int) -> Floats:
    """A flat array that starts on a cache line."""
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size]
