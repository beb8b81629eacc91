"""The semi-Lagrangian DG shift of one line, in which u(x) becomes P u(x - distance).

A *line* is a 1D function u, with p = degree + 1 coefficients on each cell. P is the L2 projection
on the line's finest cells. The line is expanded from wavelets to those cells, moved, and
transformed back. The distance is an integer number of cells, `whole`, plus a fraction of a cell, so

    new[cell] = near old[cell - whole] + far old[cell - whole - 1]

The two p x p *blocks*, near and far, are polynomials in the fraction: see
`basis.shifting.overlap_series`. The caller is `kernels.shift.shift_tiles`.

A line covers one or more consecutive patches, and has a *tree* of wavelets for each. It may draw on
*ghost trees*: other patches, or their mirror images beyond a reflecting wall. The ghost trees and
then the line's own form a *ring*. So the last ghost tree lies just below the line, and the first
just above it. On a periodic axis, a line that covers all patches is a ring by itself.

The subroutine that `line_shift` returns takes these arguments:

    work      the flat array that holds the line and all scratch
    tables    `basis.shifting.shift_table`
    line      the offset of (trees, cells, p, width) wavelet coefficients. They are replaced by
              their change: the shifted line minus the original
    lead      the length of the *lead*: the (p, width) arrays just before the line. The first two
              hold a constant for each wall, in their first row. The ghost trees follow. 0 means no
              lead
    heaps     the offset of room for (3 + 2 cells (ring's trees + 1)) p width + 2 p^2 numbers
    level     the level of the finest cells, of which a tree has `cells` = 2^level
    width     the number of lines that are shifted together, all by the same distance
    distance  in units of a patch's length. The ring must hold all that comes in from so far away
    segment   (trees, ghost trees, patches below the line, patches above the line)
    ends      what lies beyond the lower and the upper end of the axis: RING, ZERO or CONSTANT

It returns the net outflow through the lower and the upper end of the axis, for the first of the
lines. That is 0 at an end which the line does not touch.

A *heap* holds a tree's polynomials on the cells of every level. Entry 1 is the whole patch, and
entries 2n and 2n + 1 are the halves of entry n. From `heaps` on, counted in entries of p * width
numbers, lie:

    0               zeros
    1 and 2         the two constants, if there is a lead
    3 + 2 cells r   the heap of the r-th tree of the ring, with its finest cells in the second half

The heap of one tree's change follows, and then the two blocks.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import add_product, load, product, store
from sgdg_mpi.kernels.two_scale import table_size, transforms

# What lies beyond an end of the axis.
RING = 0  # the next trees of the ring: the axis is periodic, or the wall is a mirror
ZERO = 1  # nothing
CONSTANT = 2  # that end's constant in the lead: an inflow

FIRST_HEAP = 3  # the entries before the first heap
_NO_WALL = 1 << 60  # more cells than any distance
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

    # In the subroutines below, cells are counted from the start of the line. `ring` is the tuple
    # (level, ghost trees, all trees, first cell inside the lower wall, first cell beyond the upper
    # wall, the entry for the cells beyond the lower wall, and that for the upper wall).

    @subroutine
    def place_in_ring(tree: int, ring: Any) -> int:
        """Return the index in the ring of a tree that is counted from the start of the line."""
        place: int = tree + ring[1]
        if place < 0:
            return int(place + ring[2])
        return place if place < ring[2] else place - ring[2]

    @subroutine
    def source_cell(cell: int, ring: Any) -> int:
        """Return the entry, counted from `heaps`, that holds `cell`, even beyond an end."""
        if cell < ring[3]:
            return int(ring[5])
        if cell >= ring[4]:
            return int(ring[6])
        level: int = ring[0]
        heap: int = FIRST_HEAP + ((2 * place_in_ring(cell >> level, ring)) << level)
        # `cell & (cells - 1)` is cell modulo cells, also for a negative cell.
        return heap + (1 << level) + (cell & ((1 << level) - 1))

    @subroutine
    def crossing(
        work: Any, heaps: int, blocks: int, width: int, whole: int, ring: Any, face: int
    ) -> float:
        """Return the integral of what crosses the lower face of the cell `face`, to the right."""
        total = 0.0
        # One block moves a share of each cell by `whole` cells, and the other by one more.
        for far in range(2):
            moved = whole + far
            # The cells that cross lie just below the face if the flow is to the right, and else
            # just above. Those beyond a ZERO end add nothing.
            first = face - max(moved, 0)
            stop = face - min(moved, 0)
            first = first if ring[5] else max(first, ring[3])
            stop = stop if ring[6] else min(stop, ring[4])
            sign = 1.0 if moved > 0 else -1.0
            for cell in range(first, stop):
                # Row 0 of the block gives the constant coefficient of the share that it moves.
                at = heaps + source_cell(cell, ring) * p * width
                for j in range(p):
                    total += (
                        sign * work[blocks + far * block + j * block_stride] * work[at + j * width]
                    )
        return total / math.sqrt(1 << ring[0])

    @subroutine
    def expand_single(work: Any, tables: Any, line: int, heap: int, cells: int, width: int) -> None:
        """Fill `heap` from the wavelet coefficients of a single line."""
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
            store(work, heap + size + c, 0, load(work, line + c, 0, 1, lanes))
        # From coarse to fine: `at` is the offset of entry n, and `left` that of entry 2n.
        for at in range(size, cells * size, size):
            left = heap + 2 * at
            refine(work, tables, heap + at, line + at, left, left + size, width, width, width)

    @subroutine
    def move_single(
        work: Any, tables: Any, line: int, old: int, new: int, blocks: int, first: int, width: int,
        whole: int, ring: Any,
    ) -> None:  # fmt: skip
        """Find a single line's change on the tree that starts at the cell `first`.

        Write the change's wavelet transform to `line`.
        """
        cells = 1 << ring[0]
        unmoved = old + p * source_cell(first, ring)
        near, far = load(work, blocks, p, p, p), load(work, blocks + block, p, p, p)
        for cell in range(cells):
            value = product(work, old + p * source_cell(first + cell - whole, ring), 1, near)
            value = add_product(
                value, work, old + p * source_cell(first + cell - whole - 1, ring), far
            )
            at = (cells + cell) * p
            store(work, new + at, 0, value - load(work, unmoved + cell * p, 0, 1, p))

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
        work: Any, tables: Any, line: int, old: int, new: int, blocks: int, first: int, width: int,
        whole: int, ring: Any,
    ) -> None:  # fmt: skip
        """Do as `move_single`, for `width` lines."""
        size = p * width
        cells = 1 << ring[0]
        unmoved = old + size * source_cell(first, ring)
        for cell in range(cells):
            near = old + size * source_cell(first + cell - whole, ring)
            far = old + size * source_cell(first + cell - whole - 1, ring)
            at = (cells + cell) * size
            for c in range(0, width, lanes):
                value = product(work, blocks, p, load(work, near + c, width, p, lanes))
                value = add_product(
                    value, work, blocks + block, load(work, far + c, width, p, lanes)
                )
                before = load(work, unmoved + cell * size + c, width, p, lanes)
                store(work, new + at + c, width, value - before)

        for at in range((cells - 1) * size, 0, -size):
            left = new + 2 * at
            coarsen(work, tables, new + at, line + at, left, left + size, width, width, width)
        for c in range(0, size, lanes):
            store(work, line + c, 0, load(work, new + size + c, 0, 1, lanes))

    expand, move = (expand_single, move_single) if is_single else (expand_many, move_many)

    @subroutine
    def shift(
        work: Any, tables: Any, line: int, lead: int, heaps: int, level: int, width: int,
        distance: float, segment: Any, ends: Any,
    ) -> tuple[float, float]:  # fmt: skip
        """Replace the lines by their change, and return the outflows through the two ends."""
        trees, ghosts, below, above = segment
        cells = 1 << level
        size = p * width  # numbers in one entry of a heap
        new = heaps + (FIRST_HEAP + 2 * cells * (ghosts + trees)) * size
        blocks = new + 2 * cells * size
        lowest = -_NO_WALL if ends[0] == RING else -below * cells
        highest = _NO_WALL if ends[1] == RING else (trees + above) * cells
        beyond = (1 if ends[0] == CONSTANT else 0), (2 if ends[1] == CONSTANT else 0)
        ring = level, ghosts, ghosts + trees, lowest, highest, beyond[0], beyond[1]

        in_cells = distance * cells
        whole = math.floor(in_cells) if abs(in_cells) < _FAR else 0
        make_blocks(work, tables, blocks, in_cells - whole)
        is_closed = ends[0] == RING and ends[1] == RING
        if is_closed and abs(whole) >= (ghosts + trees) * cells:  # whole turns change nothing
            whole %= (ghosts + trees) * cells

        # Scale the two constants to coefficients on a finest cell.
        for i in range(0 if is_closed else size):
            work[heaps + i] = 0.0
        for i in range(2 * size if lead and not is_closed else 0):
            work[heaps + size + i] = work[line - lead * size + i] / math.sqrt(cells)
        # Expand the line's own trees, and the ghost trees that it draws on.
        first = max(min(-whole - 1, 0), lowest) >> level
        last = (min(trees * cells - min(whole, 0), highest) - 1) >> level
        for tree in range(first, min(last + 1, first + ghosts + trees)):
            place = place_in_ring(tree, ring)
            heap = heaps + (FIRST_HEAP + 2 * cells * place) * size
            expand(work, tables, line + (place - ghosts) * cells * size, heap, cells, width)

        mean_change = 0.0
        for tree in range(trees):
            at = line + tree * cells * size
            move(work, tables, at, heaps, new, blocks, tree * cells, width, whole, ring)
            mean_change += work[at] if tree else 0.0
        lower = upper = 0.0
        if ghosts or not is_closed:
            lower = -crossing(work, heaps, blocks, width, whole, ring, 0)
            upper = crossing(work, heaps, blocks, width, whole, ring, trees * cells)
        # The mean changes by minus the outflow. Impose that, or round-off would build up.
        work[line] = -lower - upper - mean_change
        return (0.0 if below else lower), (0.0 if above else upper)

    return shift
