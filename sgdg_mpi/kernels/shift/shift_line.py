"""The exact shift of one line, projected on its finest cells, for `shift_tiles`.

    line      a place in `work`: (cells, p, width) wavelet coefficients, which become their change
    lead      how many places of (p, width) before the line say what lies beyond it. The first two
              are constants, in their first row. Any others are the coefficients of a second line
    ends      what lies beyond each end: the line ITSELF, ZERO, that end's CONSTANT, or the SECOND
    distance  in units of the axis's length, and under 1 in size if there is a lead
    heaps     a place in `work` with room for ((4 cells + 2 lead) p width + 2 p^2) numbers

A shift moves by some whole cells and a fraction of one, so each cell takes a p x p block of two
others. The blocks are polynomials in the fraction: `basis.shifting.overlap_series`. The results are
the integrals of what has left through each end, less what came in, for the first of the lines.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import add_product, load, product, store, zeros
from sgdg_mpi.kernels.two_scale import table_size, transforms

ITSELF, ZERO, CONSTANT, SECOND = range(4)
_FAR = 1e15  # cells: any distance beyond still gives a valid index


def line_shift(p: int, lanes: int, is_single: bool) -> Any:
    """The function that shifts `width` lines at once, a multiple of `lanes`, or else a single one.

    A single line's vectors run along the p coefficients of a cell, so its blocks are transposed.
    """
    block, double, pair = p * p, 2 * p, 2 * p * p
    scales = table_size(p, lanes) + pair  # past the two matrices of the Gauss points
    series = scales + 8 * block
    refine, coarsen = transforms(p, lanes)
    across, subroutine = p if is_single else 1, subroutine_for(p, lanes, is_single)

    @subroutine
    def make_blocks(work: Any, tables: Any, blocks: int, fraction: float) -> None:
        x = 2 * fraction - 1
        before, chebyshev, total = 1.0, x, load(tables, series, 0, 1, pair)
        for n in range(1, double):
            total = total + chebyshev * load(tables, series + n * pair, 0, 1, pair)
            before, chebyshev = chebyshev, 2 * x * chebyshev - before
        store(work, blocks, 0, total)

    @subroutine
    def source(cell: int, cells: int, ends: Any) -> int:
        """A cell's number in the heaps: the old line's, the new one's, and those of the outside."""
        if 0 <= cell < cells or ends[0] == ITSELF:
            return cells + (cell & (cells - 1))
        side = 0 if cell < 0 else 1
        if ends[side] == SECOND:
            return 5 * cells + 2 + (cell & (cells - 1))
        return 4 * cells + side if ends[side] == CONSTANT else 0  # which holds zeros

    @subroutine
    def crossing(
        work: Any, old: int, blocks: int, cells: int, width: int, whole: int, ends: Any, side: int
    ) -> float:
        """What leaves through one end."""
        total = 0.0
        for far in range(2):
            moved = whole + far
            count, sign = min(abs(moved), cells), 1.0 if (moved > 0) == (side > 0) else -1.0
            first = side * cells - (count if moved > 0 else 0)
            for cell in range(first, first + count * (sign > 0 or ends[side] != ZERO)):
                at = old + source(cell, cells, ends) * p * width
                for j in range(p):
                    total += sign * work[blocks + far * block + j * across] * work[at + j * width]
        return total / math.sqrt(cells)

    @subroutine
    def expand_single(work: Any, tables: Any, line: int, heap: int, cells: int, width: int) -> None:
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
        size = p * width
        for c in range(0, size, lanes):
            store(work, heap + c, 0, zeros(1, lanes))
            store(work, heap + size + c, 0, load(work, line + c, 0, 1, lanes))
        for at in range(size, cells * size, size):
            left = heap + 2 * at
            refine(work, tables, heap + at, line + at, left, left + size, width, width, width)

    @subroutine
    def move_single(
        work: Any, tables: Any, line: int, old: int, new: int, blocks: int, cells: int, width: int,
        whole: int, ends: Any,
    ) -> None:  # fmt: skip
        near, far = load(work, blocks, p, p, p), load(work, blocks + block, p, p, p)
        for cell in range(cells):
            value = product(work, old + p * source(cell - whole, cells, ends), 1, near)
            value = add_product(value, work, old + p * source(cell - whole - 1, cells, ends), far)
            at = (cells + cell) * p
            store(work, new + at, 0, value - load(work, old + at, 0, 1, p))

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
        size = p * width
        for cell in range(cells):
            near = old + size * source(cell - whole, cells, ends)
            far = old + size * source(cell - whole - 1, cells, ends)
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
        size = p * width
        new, outside = heaps + 2 * cells * size, heaps + 4 * cells * size
        blocks, count = outside + 2 * lead * size, distance * cells
        whole = math.floor(count) if abs(count) < _FAR else 0
        make_blocks(work, tables, blocks, count - whole)
        expand(work, tables, line, heaps, cells, width)
        for i in range(2 * size if lead else 0):
            work[outside + i] = work[line - lead * size + i] / math.sqrt(cells)
        if lead > 2:
            expand(work, tables, line - cells * size, outside + 2 * size, cells, width)
        move(work, tables, line, heaps, new, blocks, cells, width, whole, ends)
        lower = upper = 0.0
        if ends[0] != ITSELF:
            lower = crossing(work, heaps, blocks, cells, width, whole, ends, 0)
            upper = crossing(work, heaps, blocks, cells, width, whole, ends, 1)
        work[line] = -lower - upper  # which it is but for round-off, and that would build up
        return lower, upper

    return shift
