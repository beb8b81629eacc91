"""The semi-Lagrangian DG shift of one line, in which u(x) becomes P u(x - distance).

A *line* is a 1D function u, with p = degree + 1 coefficients on each cell. P is the L2 projection
on the line's finest cells. The line is expanded from wavelets to those cells, moved, and
transformed back. The distance is an integer number of cells, `whole`, plus a fraction of a cell, so

    new[cell] = near old[cell - whole] + far old[cell - whole - 1]

The two p x p *blocks*, near and far, are polynomials in the fraction: see
`basis.shifting.overlap_series`. The caller is `kernels.shift.shift_tiles`.

The subroutine that `line_shift` returns takes these arguments:

    work      the flat array that holds the line and all scratch
    tables    `basis.shifting.shift_table`
    line      the offset of (cells, p, width) wavelet coefficients. They are replaced by their
              change: the shifted line minus the original
    lead      the length of the *lead*: the (p, width) arrays just before the line, which say what
              lies beyond its ends. The first two hold a constant for each end, in their first row.
              Any others are the wavelet coefficients of a second line. 0 means no lead
    heaps     the offset of room for (4 cells + 2 lead) p width + 2 p^2 numbers
    cells     the number of finest cells, a power of 2
    width     the number of lines that are shifted together, all by the same distance
    distance  in units of the axis's length. Its modulus must be below 1 if there is a lead
    ends      what lies beyond the lower and the upper end: ITSELF, ZERO, CONSTANT or SECOND

It returns the net outflow through the lower and the upper end, for the first of the lines.

A *heap* holds a line's polynomials on the cells of every level. Entry 1 is the whole axis, entries
2n and 2n + 1 are the halves of entry n, and entry 0 holds zeros. From `heaps` on, counted in
entries of p * width numbers, lie:

    0            the heap of the old line, with its finest cells from entry `cells` on
    2 cells      the heap of the change
    4 cells      the two constants, if there is a lead
    4 cells + 2  the heap of the second line, if the lead has one

The two blocks follow, at entry 4 cells + 2 lead.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import add_product, load, product, store, zeros
from sgdg_mpi.kernels.two_scale import table_size, transforms

# What lies beyond an end of a line.
ITSELF = 0  # the line itself: the axis is periodic
ZERO = 1  # nothing
CONSTANT = 2  # that end's constant in the lead: an inflow
SECOND = 3  # the second line in the lead: the mirror image at a reflecting wall

_FAR = 1e15  # a distance of more cells, or a NaN, counts as 0 whole cells, to keep indices valid


def line_shift(p: int, lanes: int, is_single: bool) -> Any:
    """Return the subroutine that shifts `width` lines at once.

    Ordinarily `width` is a multiple of `lanes`, and the SIMD vectors run across the lines. If
    `is_single`, `width` is 1 and the vectors run along the p coefficients of a cell, so the two
    blocks are stored transposed.
    """
    block = p * p
    double = 2 * p
    pair = 2 * p * p
    scales = table_size(p, lanes) + pair  # the two-scale matrix, after the two Gauss matrices
    series = scales + 8 * block  # the Chebyshev series of the two blocks
    refine, coarsen = transforms(p, lanes)
    block_stride = p if is_single else 1
    subroutine = subroutine_for(p, lanes, is_single)

    @subroutine
    def make_blocks(work: Any, tables: Any, blocks: int, fraction: float) -> None:
        """Write the two blocks for a shift by this `fraction` of a cell, from their series."""
        # Sum c_n T_n(x) for n < 2p, with T_(n+1) = 2 x T_n - T_(n-1).
        x = 2 * fraction - 1
        previous = 1.0
        chebyshev = x
        total = load(tables, series, 0, 1, pair)
        for n in range(1, double):
            total = total + chebyshev * load(tables, series + n * pair, 0, 1, pair)
            previous, chebyshev = chebyshev, 2 * x * chebyshev - previous
        store(work, blocks, 0, total)

    @subroutine
    def source_cell(cell: int, cells: int, ends: Any) -> int:
        """Return the entry, counted from the old heap, that holds `cell`, even beyond an end."""
        # `cell & (cells - 1)` is cell modulo cells, also for a negative cell.
        if 0 <= cell < cells or ends[0] == ITSELF:
            return cells + (cell & (cells - 1))
        side = 0 if cell < 0 else 1
        if ends[side] == SECOND:
            return 5 * cells + 2 + (cell & (cells - 1))  # a finest cell of the second heap
        return 4 * cells + side if ends[side] == CONSTANT else 0  # entry 0 holds zeros

    @subroutine
    def outflow(
        work: Any, old: int, blocks: int, cells: int, width: int, whole: int, ends: Any, side: int
    ) -> float:
        """Return the integral of what leaves through the end `side`, minus what enters there."""
        total = 0.0
        # One block moves a share of each cell by `whole` cells, and the other by one more.
        for far in range(2):
            moved = whole + far
            # The `count` cells from `first` on cross this end: those just below the end if the flow
            # is to the right, and else those just above. `sign` is 1 if they leave the axis.
            count = min(abs(moved), cells)
            sign = 1.0 if (moved > 0) == (side > 0) else -1.0
            first = side * cells - (count if moved > 0 else 0)
            # The range is empty if the flow enters at a ZERO end.
            for cell in range(first, first + count * (sign > 0 or ends[side] != ZERO)):
                # Row 0 of the block gives the constant coefficient of the share that it moves.
                at = old + source_cell(cell, cells, ends) * p * width
                for j in range(p):
                    total += (
                        sign * work[blocks + far * block + j * block_stride] * work[at + j * width]
                    )
        return total / math.sqrt(cells)

    @subroutine
    def expand_single(work: Any, tables: Any, line: int, heap: int, cells: int, width: int) -> None:
        """Fill `heap` from the wavelet coefficients of a single line."""
        store(work, heap, 0, zeros(1, p))
        store(work, heap + p, 0, load(work, line, 0, 1, p))
        of_cell = load(tables, scales, double, p, double)
        of_wavelets = load(tables, scales + pair, double, p, double)
        for node in range(1, cells):
            halves = product(work, heap + node * p, 1, of_cell)
            halves = add_product(halves, work, line + node * p, of_wavelets)
            store(work, heap + node * double, 0, halves)

    @subroutine
    def expand_many(work: Any, tables: Any, line: int, heap: int, cells: int, width: int) -> None:
        """Fill `heap` from the wavelet coefficients of `width` lines."""
        size = p * width
        for c in range(0, size, lanes):
            store(work, heap + c, 0, zeros(1, lanes))
            store(work, heap + size + c, 0, load(work, line + c, 0, 1, lanes))
        # From coarse to fine: `at` is the offset of entry n, and `left` that of entry 2n.
        for at in range(size, cells * size, size):
            left = heap + 2 * at
            refine(work, tables, heap + at, line + at, left, left + size, width, width, width)

    @subroutine
    def move_single(
        work: Any, tables: Any, line: int, old: int, new: int, blocks: int, cells: int, width: int,
        whole: int, ends: Any,
    ) -> None:  # fmt: skip
        """Find a single line's change on each cell, and write its wavelet transform to `line`."""
        near, far = load(work, blocks, p, p, p), load(work, blocks + block, p, p, p)
        for cell in range(cells):
            value = product(work, old + p * source_cell(cell - whole, cells, ends), 1, near)
            value = add_product(
                value, work, old + p * source_cell(cell - whole - 1, cells, ends), far
            )
            at = (cells + cell) * p
            store(work, new + at, 0, value - load(work, old + at, 0, 1, p))

        # Transform the change from fine to coarse. Level 0 is the polynomial in entry 1.
        to_cell = load(tables, scales + 4 * block, double, double, p)
        to_wavelets = load(tables, scales + 4 * block + p, double, double, p)
        for node in range(cells - 1, 0, -1):
            coarse = product(work, new + node * double, 1, to_cell)
            details = product(work, new + node * double, 1, to_wavelets)
            store(work, new + node * p, 0, coarse)
            store(work, line + node * p, 0, details)
        store(work, line, 0, load(work, new + p, 0, 1, p))

    @subroutine
    def move_many(
        work: Any, tables: Any, line: int, old: int, new: int, blocks: int, cells: int, width: int,
        whole: int, ends: Any,
    ) -> None:  # fmt: skip
        """Do as `move_single`, for `width` lines."""
        size = p * width
        for cell in range(cells):
            near = old + size * source_cell(cell - whole, cells, ends)
            far = old + size * source_cell(cell - whole - 1, cells, ends)
            at = (cells + cell) * size
            for c in range(0, width, lanes):
                value = product(work, blocks, p, load(work, near + c, width, p, lanes))
                value = add_product(
                    value, work, blocks + block, load(work, far + c, width, p, lanes)
                )
                store(work, new + at + c, width, value - load(work, old + at + c, width, p, lanes))

        for at in range((cells - 1) * size, 0, -size):
            left = new + 2 * at
            coarsen(work, tables, new + at, line + at, left, left + size, width, width, width)
        for c in range(0, size, lanes):
            store(work, line + c, 0, load(work, new + size + c, 0, 1, lanes))

    expand, move = (expand_single, move_single) if is_single else (expand_many, move_many)

    @subroutine
    def shift(
        work: Any, tables: Any, line: int, lead: int, heaps: int, cells: int, width: int,
        distance: float, ends: Any,
    ) -> tuple[float, float]:  # fmt: skip
        """Replace the lines by their change, and return the outflows through the two ends."""
        size = p * width  # numbers in one entry of a heap
        new = heaps + 2 * cells * size
        outside = heaps + 4 * cells * size
        blocks = outside + 2 * lead * size
        in_cells = distance * cells
        whole = math.floor(in_cells) if abs(in_cells) < _FAR else 0
        make_blocks(work, tables, blocks, in_cells - whole)
        expand(work, tables, line, heaps, cells, width)
        # Scale the two constants to coefficients on a finest cell, and expand any second line.
        for i in range(2 * size if lead else 0):
            work[outside + i] = work[line - lead * size + i] / math.sqrt(cells)
        if lead > 2:
            expand(work, tables, line - cells * size, outside + 2 * size, cells, width)
        move(work, tables, line, heaps, new, blocks, cells, width, whole, ends)
        lower = upper = 0.0
        if ends[0] != ITSELF:
            lower = outflow(work, heaps, blocks, cells, width, whole, ends, 0)
            upper = outflow(work, heaps, blocks, cells, width, whole, ends, 1)
        # The mean changes by minus the outflow. Impose that, or round-off would build up.
        work[line] = -lower - upper
        return lower, upper

    return shift
