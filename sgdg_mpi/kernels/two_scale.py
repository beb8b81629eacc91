"""One level of the multiwavelet transform, on rows of numbers, for use within other kernels.

The two-scale relation links the polynomials and wavelets of a cell to the polynomials of its two
halves. Every basis function is even or odd about the middle of the cell, so the even and the odd
functions are transformed separately, which halves the arithmetic.

A *row* holds one basis function's coefficient for many independent 1D functions, which are
transformed together, `lanes` at a time. `kernels.shift` uses both directions.

`refine` and `coarsen` take the same arguments:

    work         the flat array that holds the four blocks below, each of p rows
    tables       starts with `basis.shifting.parity_table`
    cell         the offset of the coefficients of the cell's polynomials
    wavelets     the offset of the coefficients of the cell's wavelets
    left, right  the offsets of the coefficients of the polynomials of each half
    step         the distance between two rows of a block
    full         how many numbers at the start of a row have wavelets. Beyond those, `refine` takes
                 the wavelets as 0, and `coarsen` does not compute them
    length       the length of a row. Both `full` and `length` are multiples of `lanes`

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import join, load, product, store, take


def table_size(p: int, lanes: int) -> int:
    """Return the length of `basis.shifting.parity_table`, with which `tables` starts."""
    return 5 * p * p + p * lanes


def transforms(p: int, lanes: int) -> tuple[Any, Any]:
    """Return the subroutines `refine`, from a cell to its halves, and `coarsen`, its inverse."""
    # Polynomial i has the parity of i, and wavelet i has the parity of p + i.
    evens = (p + 1) // 2  # the number of even polynomials, and of odd wavelets
    odds = p // 2  # the number of odd polynomials, and of even wavelets
    first_even = p % 2  # the first even wavelet
    first_odd = 1 - p % 2  # the first odd wavelet
    block = p * p
    subroutine = subroutine_for(p, lanes)

    @subroutine
    def refine(
        work: Any, tables: Any, cell: int, wavelets: int, left: int, right: int, step: int,
        full: int, length: int,
    ) -> None:  # fmt: skip
        """Write `left` and `right`, from `cell` and `wavelets`."""
        for c in range(0, length, lanes):
            even_polys = load(work, cell + c, 2 * step, evens, lanes)
            odd_polys = load(work, cell + step + c, 2 * step, odds, lanes)
            if c < full:
                even_wavelets = load(work, wavelets + first_even * step + c, 2 * step, odds, lanes)
                even = product(tables, 2 * block, p, join(even_polys, even_wavelets))
                odd_wavelets = load(work, wavelets + first_odd * step + c, 2 * step, evens, lanes)
                odd = product(tables, 3 * block, p, join(odd_polys, odd_wavelets))
            else:
                even = product(tables, 4 * block, p, even_polys)
                odd = product(tables, 4 * block + p * evens, p, odd_polys)
            store(work, right + c, step, even + odd)
            # The left half is the mirror image of even - odd. Mirroring flips the odd rows' signs.
            store(work, left + c, step, load(tables, 5 * block, lanes, p, lanes) * (even - odd))

    @subroutine
    def coarsen(
        work: Any, tables: Any, cell: int, wavelets: int, left: int, right: int, step: int,
        full: int, length: int,
    ) -> None:  # fmt: skip
        """Write `cell` and `wavelets`, from `left` and `right`."""
        for c in range(0, length, lanes):
            signs = load(tables, 5 * block, lanes, p, lanes)
            mirrored_left = signs * load(work, left + c, step, p, lanes)
            right_half = load(work, right + c, step, p, lanes)
            sums = right_half + mirrored_left
            differences = right_half - mirrored_left
            if c < full:
                even = product(tables, 0, p, sums)
                odd = product(tables, block, p, differences)
                even_polys = take(even, 0, evens)
                odd_polys = take(odd, 0, odds)
                store(work, wavelets + first_even * step + c, 2 * step, take(even, evens, odds))
                store(work, wavelets + first_odd * step + c, 2 * step, take(odd, odds, evens))
            else:
                even_polys = product(tables, 0, evens, sums)
                odd_polys = product(tables, block, odds, differences)
            store(work, cell + c, 2 * step, even_polys)
            store(work, cell + step + c, 2 * step, odd_polys)

    return refine, coarsen
