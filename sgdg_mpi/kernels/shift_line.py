"""The exact shift of one line, projected on its finest cells, for `shift_tiles`.

    line      a place in `work`: (cells, p, width) wavelet coefficients, which become their change
    distance  in units of the axis's length
    heaps     a place in `work` with room for (4 cells p width + 2 p^2) numbers

A shift moves by some whole cells and a fraction of one, so each cell takes a p x p block of two
others. The blocks are polynomials in the fraction: `basis.shifting.overlap_series`. The result is
the integral of what has left through the ends, for the first of the `width` lines.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.subroutines import subroutine_for
from sgdg_mpi.kernels.two_scale import table_size, transforms
from sgdg_mpi.kernels.vectors import add_product, load, product, store, zeros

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
    def source(cell: int, cells: int, periodic: bool) -> int:
        """A cell's number in a heap. Number 0 holds zeros."""
        if periodic:
            return cells + (cell & (cells - 1))
        return cells + cell if 0 <= cell < cells else 0

    @subroutine
    def outflow(work: Any, old: int, blocks: int, cells: int, width: int, whole: int) -> float:
        total = 0.0
        for far in range(2):
            moved = whole + far
            count = min(abs(moved), cells)
            first = cells - count if moved > 0 else 0
            for cell in range(first, first + count):
                for j in range(p):
                    value = work[old + ((cells + cell) * p + j) * width]
                    total += work[blocks + far * block + j * across] * value
        return total / math.sqrt(cells)

    @subroutine
    def move_single(
        work: Any, tables: Any, line: int, old: int, new: int, blocks: int, cells: int, width: int,
        whole: int, periodic: bool,
    ) -> None:  # fmt: skip
        store(work, old, 0, zeros(1, p))
        store(work, old + p, 0, load(work, line, 0, 1, p))
        of_cell = load(tables, scales, double, p, double)
        of_wavelets = load(tables, scales + pair, double, p, double)
        for node in range(1, cells):
            halves = product(work, old + node * p, 1, of_cell)
            store(
                work,
                old + node * double,
                0,
                add_product(halves, work, line + node * p, of_wavelets),
            )

        near, far = load(work, blocks, p, p, p), load(work, blocks + block, p, p, p)
        for cell in range(cells):
            value = product(work, old + p * source(cell - whole, cells, periodic), 1, near)
            value = add_product(
                value, work, old + p * source(cell - whole - 1, cells, periodic), far
            )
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
        whole: int, periodic: bool,
    ) -> None:  # fmt: skip
        size = p * width
        for c in range(0, size, lanes):
            store(work, old + c, 0, zeros(1, lanes))
            store(work, old + size + c, 0, load(work, line + c, 0, 1, lanes))
        for at in range(size, cells * size, size):
            left = old + 2 * at
            refine(work, tables, old + at, line + at, left, left + size, width, width, width)

        for cell in range(cells):
            near = old + size * source(cell - whole, cells, periodic)
            far = old + size * source(cell - whole - 1, cells, periodic)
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

    move = move_single if is_single else move_many

    @subroutine
    def shift(
        work: Any, tables: Any, line: int, heaps: int, cells: int, width: int, distance: float,
        periodic: bool,
    ) -> float:  # fmt: skip
        new, blocks = heaps + 2 * cells * p * width, heaps + 4 * cells * p * width
        count = distance * cells
        whole = math.floor(count) if abs(count) < _FAR else 0
        make_blocks(work, tables, blocks, count - whole)
        move(work, tables, line, heaps, new, blocks, cells, width, whole, periodic)
        lost = 0.0 if periodic else outflow(work, heaps, blocks, cells, width, whole)
        work[line] = -lost  # which it is but for round-off, and that would build up in the mass
        return lost

    return shift
