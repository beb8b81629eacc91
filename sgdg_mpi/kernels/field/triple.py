"""Sums the products of COMPONENTS functions with as many factors of the leading AXES axes.

On an element's support, a function has 2^AXES *parts*: along each axis its wavelets (0) or the
polynomial of their ancestors (1), with the first axis as the highest bit. Along the last of the
axes, a product is a matrix on the parts. Along the others it is taken at Gauss points: GAUSS in
each half of the support, less GAUSS in the whole, which the level above has counted.

    memory   all state vectors, flat. The vector at `target` gains `scale` times part 0 of the sum
    groups   (groups, 4), of which those from `begin` to `end` are a tile. Each has an element of
             the leading axes, the bits of its axes at level 0, and its range of `members`
    heights  (groups,): the scale of each group's functions
    members  the elements of the whole space, by group
    others   the offsets of the vectors that the other parts of the sum overwrite; and then, by
             part, of those that hold the functions which are not staged
    staged   the first STAGED functions on the members of this tile, in that order
    regions  (2^AXES, STAGED): where each part of each of those starts in `staged`
    factors  (elements, COMPONENTS, (2p)^AXES): all parts of the factors
    table    as `sweeps.triple_table` makes it
    scratch  room for SCRATCH numbers
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.layout import LEADING, triangle
from sgdg_mpi.kernels.jit.vectors import (
    add_symmetric,
    four,
    join,
    load,
    prefetch,
    product,
    spread_product,
    store,
    take,
    zeros,
)

P = 4  # specialised
AXES = 2  # specialised
COMPONENTS = 2  # specialised
STAGED = 2  # specialised
LANES = 4  # specialised
WIDTH = 16  # specialised: the number of coefficients along the other axes

C_SIGNATURE = f"{LEADING} i8 i8 i8* f8* i8* i8* f8* i8* f8* f8* f8*"
DOUBLE = 2 * P
# The padded sizes of a matrix along the last axis, at level 0 and at any other.
BLOCK, MATRIX = (-(-len(triangle(count, P)) // 4) * 4 for count in (P, DOUBLE))
FIRST = 2 ** (AXES - 1)  # the bit of the first axis
STORED = COMPONENTS - STAGED  # functions that lie in `memory`
LINES = P ** (AXES - 1)  # along the first axis, in a part
REST = DOUBLE ** (AXES - 1)  # the same, in all parts
STEP = LINES * WIDTH
SIZE = P * STEP  # of an element
FETCHED = P * LANES
ACROSS = DOUBLE * LANES  # the step along the middle one of three axes, in a plane

# The points lie in mirrored pairs, so the even and the odd functions are summed apart.
GAUSS = 3 * (P - 1) // 2 + 1
PAIRS = (GAUSS + 1) // 2
POINTS = 3 * GAUSS
EVENS = (P + 1) // 2  # polynomials, and odd wavelets
ODDS = P // 2  # polynomials, and even wavelets
EVEN_WAVELET, ODD_WAVELET = P % 2, 1 - P % 2  # the first of each

# Places in `table`. Those before WEIGHTS count entries that have a copy for every lane.
WHOLE_ODD = PAIRS * EVENS
HALVES_EVEN = PAIRS * P
HALVES_ODD = HALVES_EVEN + GAUSS * P
BACK = HALVES_ODD + GAUSS * P
WEIGHTS = 2 * BACK * LANES
COARSEST = WEIGHTS + (GAUSS + POINTS) * DOUBLE
TRIPLES = COARSEST + P * BLOCK

# Places in `scratch`. A line has the functions at one point of all axes but the last, and a plane
# those at one point of the first axis; with two axes they are the same.
LINE = COMPONENTS * DOUBLE * LANES
PLANE = COMPONENTS * REST * LANES + 8  # no multiple of a page
INNER = POINTS * PLANE
MATRICES = INNER + POINTS * LINE
RESULT = MATRICES + POINTS ** (AXES - 1) * COMPONENTS * MATRIX  # part 0 of one element
VALUES = RESULT + SIZE  # of a factor on a plane, and then on a line
SCRATCH = VALUES + REST + DOUBLE


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, groups: Any, heights: Any, members: Any, others: Any, staged: Any,
    regions: Any, factors: Any, table: Any, scratch: Any,
) -> None:  # fmt: skip
    def sample(
        given: Any, own: int, above: int, step: int, at: int, gap: int, is_root: int
    ) -> None:
        """From an axis's two parts, with rows `step` apart, to its points, `gap` apart."""
        polynomials = own if is_root else above
        evens = load(given, polynomials, 2 * step, EVENS, LANES)
        odds = load(given, polynomials + step, 2 * step, ODDS, LANES)
        even = spread_product(table, 0, PAIRS, evens)
        odd = spread_product(table, WHOLE_ODD, PAIRS, odds)
        store(scratch, at, gap, even + odd)
        store(scratch, at + (GAUSS - 1) * gap, -gap, even - odd)
        if not is_root:
            all_evens = join(evens, load(given, own + EVEN_WAVELET * step, 2 * step, ODDS, LANES))
            all_odds = join(odds, load(given, own + ODD_WAVELET * step, 2 * step, EVENS, LANES))
            fine_even = spread_product(table, HALVES_EVEN, GAUSS, all_evens)
            fine_odd = spread_product(table, HALVES_ODD, GAUSS, all_odds)
            store(scratch, at + GAUSS * gap, gap, fine_even + fine_odd)
            store(scratch, at + (POINTS - 1) * gap, -gap, fine_even - fine_odd)

    def integrate(
        first: Any, own: int, second: Any, above: int, step: int, at: int, gap: int, is_root: int
    ) -> None:
        """The transpose of `sample`. It writes the two parts to the arrays `first` and `second`."""
        a = load(scratch, at, gap, PAIRS, LANES)
        b = load(scratch, at + (GAUSS - 1) * gap, -gap, PAIRS, LANES)
        evens = spread_product(table, BACK, EVENS, a + b)
        odds = spread_product(table, BACK + WHOLE_ODD, ODDS, a - b)
        if is_root:
            store(first, own, 2 * step, evens)
            store(first, own + step, 2 * step, odds)
        else:
            left = load(scratch, at + GAUSS * gap, gap, GAUSS, LANES)
            right = load(scratch, at + (POINTS - 1) * gap, -gap, GAUSS, LANES)
            even = spread_product(table, BACK + HALVES_EVEN, P, left + right)
            odd = spread_product(table, BACK + HALVES_ODD, P, left - right)
            store(second, above, 2 * step, evens + take(even, 0, EVENS))
            store(second, above + step, 2 * step, odds + take(odd, 0, ODDS))
            store(first, own + EVEN_WAVELET * step, 2 * step, take(even, EVENS, ODDS))
            store(first, own + ODD_WAVELET * step, 2 * step, take(odd, ODDS, EVENS))

    def weigh(given: Any, at: int, step: int, point: int, is_root: int) -> Any:
        """A factor's value at a point of an axis, times that point's weight."""
        weights = WEIGHTS + DOUBLE * (point if is_root else GAUSS + point)
        return product(table, weights, 1, load(given, at, step, DOUBLE, DOUBLE))

    def build(values: int, matrix: int, is_root: int) -> None:
        """The matrix of a factor on a line."""
        if is_root:
            few = load(table, COARSEST, BLOCK, P, BLOCK)
            store(scratch, matrix, 0, product(scratch, values, 1, few))
        else:
            triples = load(table, TRIPLES, MATRIX, DOUBLE, MATRIX)
            store(scratch, matrix, 0, product(scratch, values, 1, triples))

    def multiply(line: int, matrices: int, is_root: int) -> None:
        """Overwrite the first function of a line with the sum of the products."""
        if is_root:
            short = zeros(P, LANES)
            for c in range(COMPONENTS):
                few = load(scratch, line + c * ACROSS, LANES, P, LANES)
                short = add_symmetric(short, scratch, matrices + c * BLOCK, P, few)
            store(scratch, line, LANES, short)
        else:
            total = zeros(DOUBLE, LANES)
            for c in range(COMPONENTS):
                rows = load(scratch, line + c * ACROSS, LANES, DOUBLE, LANES)
                total = add_symmetric(total, scratch, matrices + c * MATRIX, P, rows)
            store(scratch, line, LANES, total)

    def multiply_plane(plane: int, matrices: int, size: int, middle: int, last: int) -> None:
        """As `multiply`, for a plane of three axes. The matrices of a line take `size` numbers."""
        width = (P if last else DOUBLE) * LANES
        for c in range(COMPONENTS):
            for i in range(0, width, LANES):
                own, at = plane + c * REST * LANES + i, INNER + c * ACROSS + i
                sample(scratch, own, own + P * ACROSS, ACROSS, at, LINE, middle)
        for line in range(GAUSS if middle else POINTS):
            multiply(INNER + line * LINE, matrices + line * size, last)
        for i in range(0, width, LANES):
            own = plane + i
            integrate(scratch, own, scratch, own + P * ACROSS, ACROSS, INNER + i, LINE, middle)

    def in_plane(part: int, line: int) -> int:
        """Where a plane has its point of a line along the first axis."""
        return LANES * (((part >> 1) * P + line // P) * DOUBLE + (part & 1) * P + line % P)

    def read(element: int, held: int, lane: int, part: int, is_root: int) -> None:
        """Sample one column of all functions along the first axis, in a part of the other axes."""
        for c in range(COMPONENTS):
            if c < STAGED:
                given, own = staged, regions[part * STAGED + c] + held
                above = regions[(FIRST + part) * STAGED + c] + held
            else:
                vector = 2 * FIRST - 1 + part * STORED + c - STAGED
                given, own = memory, others[vector] + element
                above = others[vector + FIRST * STORED] + element
            for i in range(LINES):
                ahead, row = SIZE + P * (lane * LINES + i * LANES), lane + i * WIDTH
                prefetch(given, own + ahead, FETCHED)
                if not is_root:
                    prefetch(given, above + ahead, FETCHED)
                at = c * REST * LANES + in_plane(part, i)
                sample(given, own + row, above + row, STEP, at, PLANE, is_root)

    def write(element: int, lane: int, part: int, is_root: int) -> None:
        """The reverse of `read`, for the sum."""
        first, own = (memory, others[part - 1] + element) if part else (scratch, RESULT)
        above = others[FIRST + part - 1] + element
        for i in range(LINES):
            if part == 0:
                prefetch(memory, target + element + P * (lane * LINES + i * LANES), FETCHED)
            row = lane + i * WIDTH
            integrate(
                first, own + row, memory, above + row, STEP, in_plane(part, i), PLANE, is_root
            )

    for group in range(begin, end):
        factor, roots, start, stop = four(groups, 4 * group)
        outer, middle, last = roots & FIRST, roots & 2, roots & 1
        planes = GAUSS if outer else POINTS
        lines = 1 if AXES == 2 else GAUSS if middle else POINTS
        size = BLOCK if last else MATRIX

        for plane in range(planes):
            for c in range(COMPONENTS):
                for i in range(0, REST, DOUBLE):
                    at = (factor * COMPONENTS + c) * DOUBLE * REST + i
                    values = weigh(factors, at, REST, plane, outer)
                    store(scratch, VALUES + i, 0, heights[group] * values)
                for line in range(lines):
                    if AXES == 3:
                        store(
                            scratch, VALUES + REST, 0, weigh(scratch, VALUES, DOUBLE, line, middle)
                        )
                    matrix = MATRICES + ((plane * lines + line) * COMPONENTS + c) * size
                    build(VALUES + REST * (AXES == 3), matrix, last)

        for member in range(start, stop):
            element, held = SIZE * members[member], SIZE * (member - groups[4 * begin + 2])
            for column in range(0, WIDTH, LANES):
                lane = min(column, WIDTH - LANES)  # the last column may overlap the one before
                for part in range(FIRST):
                    if not part & roots:
                        read(element, held, lane, part, outer)
                for plane in range(planes):
                    matrices = MATRICES + plane * lines * COMPONENTS * size
                    if AXES == 2:
                        multiply(plane * PLANE, matrices, last)
                    else:
                        multiply_plane(plane * PLANE, matrices, COMPONENTS * size, middle, last)
                for part in range(FIRST):
                    if not part & roots:
                        write(element, lane, part, outer)
            for i in range(0, SIZE, WIDTH):
                at, gain = target + element + i, scale * load(scratch, RESULT + i, 0, 1, WIDTH)
                store(memory, at, 0, load(memory, at, 0, 1, WIDTH) + gain)
