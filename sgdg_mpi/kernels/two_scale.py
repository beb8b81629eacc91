"""One step of the wavelet transform on rows of numbers, for use within other kernels.

Each function takes four places in `work`: a cell's polynomials and wavelets, and the polynomials of
its left and right half. Each of those is p rows, `step` apart. Only the first `full` numbers of a
row have wavelets, of `length` in all; both are multiples of `lanes`.

Every basis function is even or odd about the cell's middle, which halves the arithmetic. `tables`
starts with `basis.shifting.parity_table`.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import join, load, product, store, take


def table_size(p: int, lanes: int) -> int:
    """The length of the table with which `tables` starts."""
    return 5 * p * p + p * lanes


def transforms(p: int, lanes: int) -> tuple[Any, Any]:
    """The functions `refine`, from a cell to its halves, and `coarsen`, which is its inverse."""
    evens, odds, block = (p + 1) // 2, p // 2, p * p  # of the polynomials; the wavelets swap them
    first_even, first_odd = p % 2, 1 - p % 2  # of the wavelets
    subroutine = subroutine_for(p, lanes)

    @subroutine
    def refine(
        work: Any, tables: Any, cell: int, wavelets: int, left: int, right: int, step: int,
        full: int, length: int,
    ) -> None:  # fmt: skip
        for c in range(0, length, lanes):
            low = load(work, cell + c, 2 * step, evens, lanes)
            high = load(work, cell + step + c, 2 * step, odds, lanes)
            if c < full:
                details = load(work, wavelets + first_even * step + c, 2 * step, odds, lanes)
                even = product(tables, 2 * block, p, join(low, details))
                others = load(work, wavelets + first_odd * step + c, 2 * step, evens, lanes)
                odd = product(tables, 3 * block, p, join(high, others))
            else:
                even = product(tables, 4 * block, p, low)
                odd = product(tables, 4 * block + p * evens, p, high)
            store(work, right + c, step, even + odd)
            store(work, left + c, step, load(tables, 5 * block, lanes, p, lanes) * (even - odd))

    @subroutine
    def coarsen(
        work: Any, tables: Any, cell: int, wavelets: int, left: int, right: int, step: int,
        full: int, length: int,
    ) -> None:  # fmt: skip
        for c in range(0, length, lanes):
            signs = load(tables, 5 * block, lanes, p, lanes)
            image = signs * load(work, left + c, step, p, lanes)
            half = load(work, right + c, step, p, lanes)
            sums, differences = half + image, half - image
            if c < full:
                even, odd = product(tables, 0, p, sums), product(tables, block, p, differences)
                low, high = take(even, 0, evens), take(odd, 0, odds)
                store(work, wavelets + first_even * step + c, 2 * step, take(even, evens, odds))
                store(work, wavelets + first_odd * step + c, 2 * step, take(odd, odds, evens))
            else:
                low = product(tables, 0, evens, sums)
                high = product(tables, block, odds, differences)
            store(work, cell + c, 2 * step, low)
            store(work, cell + step + c, 2 * step, high)

    return refine, coarsen
