"""Computes the sum over c of E_c(x) g_c(x, v), element by element, for `sweeps.field_product`.

The COMPONENTS *factors* E_c depend on the leading AXES axes, of which there are 2 or 3. The
*functions* g_c depend on all axes. Testing the sum takes integrals of three functions, hence the
name. In the Vlasov equation, x is the position, and g_c is a derivative of f in velocity.

The kernel does only the work within each element. Before it, the caller's descend sweeps find the
parts of the g_c. After it, ascend sweeps add the sum's polynomial parts to the ancestors.

On an element's support, a function has 2^AXES *parts*. Along each leading axis, a part takes either
the element's wavelets (bit 0) or the polynomial that its ancestors sum to (bit 1). The first axis
has the highest bit. An element has no polynomial part along an axis where it has level 0: where
it is the *root* of that axis's tree. In the code, `own` is the offset of a wavelet part, and
`above` that of a polynomial part.

Along the last leading axis, the product is a symmetric matrix on the parts. Along the others, it is
taken by quadrature: GAUSS points in each half of the support, minus GAUSS points in the whole
support, since the level above has counted that integral. Level 0 has just the points of the whole.

A *group* is the elements that have the same nodes along the leading axes, and so the same factors.
They are its *members*. A *column* is LANES of the WIDTH coefficients along the other axes. A
*staged* function is held for the current tile only, in `staged`, and not as a whole state vector.

    memory   all state vectors, flat. The vector at `target` gains `scale` times part 0 of the sum.
             `source`, `base`, `shift` and `keep` are unused
    groups   (groups, 4), of which those from `begin` to `end` are one tile. A group has an element
             of the leading axes, the bits of its axes at level 0, and a start and stop in `members`
    heights  (groups,): the scale of each group's basis functions
    members  the rank's elements, sorted by group
    others   offsets in `memory`: first of the vectors that parts 1 and up of the sum overwrite;
             then, by part, of the vectors that hold the functions which are not staged
    staged   the first STAGED functions on the members of this tile, in the order of `members`
    regions  (2^AXES, STAGED): where each part of each staged function starts in `staged`
    factors  (elements, COMPONENTS, (2p)^AXES): all parts of the factors
    table    as `sweeps.triple_table` makes it
    scratch  room for SCRATCH numbers

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`. `spread_product` is the same,
for a matrix whose entries are stored once for every lane.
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

# `kernels.jit.cache` sets these placeholders when it compiles the kernel.
P = 4  # specialised
AXES = 2  # specialised
COMPONENTS = 2  # specialised
STAGED = 2  # specialised
LANES = 4  # specialised
WIDTH = 16  # specialised: the number of coefficients along the other axes

C_SIGNATURE = f"{LEADING} i8 i8 i8* f8* i8* i8* f8* i8* f8* f8* f8*"
DOUBLE = 2 * P
# The size of a packed matrix along the last axis, rounded up to a multiple of 4.
BLOCK = -(-len(triangle(P, P)) // 4) * 4  # at level 0
MATRIX = -(-len(triangle(DOUBLE, P)) // 4) * 4  # at any other level
FIRST = 2 ** (AXES - 1)  # the bit of the first axis
STORED = COMPONENTS - STAGED  # functions that lie in `memory`
LINES = P ** (AXES - 1)  # basis functions along the leading axes after the first, in one part
REST = DOUBLE ** (AXES - 1)  # the same, in all parts
STEP = LINES * WIDTH  # the stride of the first axis in an element
SIZE = P * STEP  # coefficients of an element
FETCHED = P * LANES  # numbers in one prefetch
ACROSS = DOUBLE * LANES  # the step along the middle one of three axes, in a plane

# The points lie in mirrored pairs, so the even and the odd functions are summed apart.
GAUSS = 3 * (P - 1) // 2 + 1  # points in a cell: exact for three polynomials
PAIRS = (GAUSS + 1) // 2  # mirrored pairs of those points; a middle point is its own pair
POINTS = 3 * GAUSS  # the points of the whole support, and then of its two halves
EVENS = (P + 1) // 2  # the number of even polynomials, and of odd wavelets
ODDS = P // 2  # the number of odd polynomials, and of even wavelets
EVEN_WAVELET = P % 2  # the first even wavelet
ODD_WAVELET = 1 - P % 2  # the first odd wavelet

# Offsets in `table`, which starts with the even polynomials at the points of the whole support.
# The offsets before WEIGHTS count entries that are stored once for every lane.
WHOLE_ODD = PAIRS * EVENS  # the odd polynomials at the points of the whole support
HALVES_EVEN = PAIRS * P  # the even functions at the points of the left half
HALVES_ODD = HALVES_EVEN + GAUSS * P  # the odd functions at the points of the left half
BACK = HALVES_ODD + GAUSS * P  # the transposes of those four matrices
WEIGHTS = 2 * BACK * LANES  # the functions at the points, times the quadrature weights
COARSEST = WEIGHTS + (GAUSS + POINTS) * DOUBLE  # the integrals of three functions at level 0
TRIPLES = COARSEST + P * BLOCK  # the integrals of three functions at any other level

# Sizes and offsets in `scratch`, which starts with POINTS planes. A *plane* holds the functions at
# one point of the first axis. A *line* holds them at one point of all leading axes but the last.
# With two axes, a plane is a line.
LINE = COMPONENTS * DOUBLE * LANES  # the size of a line
PLANE = COMPONENTS * REST * LANES + 8  # the size of a plane, padded to be no multiple of a page
INNER = POINTS * PLANE  # the lines of the current plane
MATRICES = INNER + POINTS * LINE  # the matrix of each factor on each line
RESULT = MATRICES + POINTS ** (AXES - 1) * COMPONENTS * MATRIX  # part 0 of one element
VALUES = RESULT + SIZE  # one factor on a plane, and then on a line
SCRATCH = VALUES + REST + DOUBLE


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, groups: Any, heights: Any, members: Any, others: Any, staged: Any,
    regions: Any, factors: Any, table: Any, scratch: Any,
) -> None:  # fmt: skip
    def sample(
        given: Any, own: int, above: int, step: int, at: int, gap: int, is_root: int
    ) -> None:
        """Evaluate a function at the quadrature points of one axis.

        Args:
            given: The array that holds the function's two parts along the axis.
            own: The offset of the wavelet part.
            above: The offset of the polynomial part.
            step: The distance between the rows of a part.
            at: The offset of the values in `scratch`.
            gap: The distance between the values of two points.
            is_root: Whether the element has level 0 along the axis, and so only the part `own`.
        """
        polynomials = own if is_root else above
        evens = load(given, polynomials, 2 * step, EVENS, LANES)
        odds = load(given, polynomials + step, 2 * step, ODDS, LANES)
        even = spread_product(table, 0, PAIRS, evens)
        odd = spread_product(table, WHOLE_ODD, PAIRS, odds)
        # A point has the value even + odd, and its mirror image even - odd. The mirror images are
        # stored backwards from the last point, with the step -gap.
        store(scratch, at, gap, even + odd)
        store(scratch, at + (GAUSS - 1) * gap, -gap, even - odd)
        # The same on the two halves, where the wavelets count too.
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
        """Apply the transpose of `sample`.

        The wavelet part goes to the array `first` at `own`, and the polynomial part to the array
        `second` at `above`. The other arguments are those of `sample`.
        """
        at_points = load(scratch, at, gap, PAIRS, LANES)
        at_mirrors = load(scratch, at + (GAUSS - 1) * gap, -gap, PAIRS, LANES)
        evens = spread_product(table, BACK, EVENS, at_points + at_mirrors)
        odds = spread_product(table, BACK + WHOLE_ODD, ODDS, at_points - at_mirrors)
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
        """Return a factor's value at a point of one axis, times the point's quadrature weight."""
        weights = WEIGHTS + DOUBLE * (point if is_root else GAUSS + point)
        return product(table, weights, 1, load(given, at, step, DOUBLE, DOUBLE))

    def build_matrix(values: int, matrix: int, is_root: int) -> None:
        """Write a factor's packed matrix at `matrix`, from the factor's line at `values`."""
        if is_root:
            root_triples = load(table, COARSEST, BLOCK, P, BLOCK)
            store(scratch, matrix, 0, product(scratch, values, 1, root_triples))
        else:
            triples = load(table, TRIPLES, MATRIX, DOUBLE, MATRIX)
            store(scratch, matrix, 0, product(scratch, values, 1, triples))

    def multiply(line: int, matrices: int, is_root: int) -> None:
        """Overwrite the first function of a line with the sum of the products."""
        if is_root:
            root_total = zeros(P, LANES)
            for c in range(COMPONENTS):
                root_rows = load(scratch, line + c * ACROSS, LANES, P, LANES)
                root_total = add_symmetric(root_total, scratch, matrices + c * BLOCK, P, root_rows)
            store(scratch, line, LANES, root_total)
        else:
            total = zeros(DOUBLE, LANES)
            for c in range(COMPONENTS):
                rows = load(scratch, line + c * ACROSS, LANES, DOUBLE, LANES)
                total = add_symmetric(total, scratch, matrices + c * MATRIX, P, rows)
            store(scratch, line, LANES, total)

    def multiply_plane(
        plane: int, matrices: int, size: int, middle_is_root: int, last_is_root: int
    ) -> None:
        """Do as `multiply` for a plane of three axes. A line's matrices take `size` numbers."""
        # Sample along the middle axis, multiply on each line, and integrate back.
        width = (P if last_is_root else DOUBLE) * LANES
        for c in range(COMPONENTS):
            for i in range(0, width, LANES):
                own = plane + c * REST * LANES + i
                at = INNER + c * ACROSS + i
                sample(scratch, own, own + P * ACROSS, ACROSS, at, LINE, middle_is_root)
        for line in range(GAUSS if middle_is_root else POINTS):
            multiply(INNER + line * LINE, matrices + line * size, last_is_root)
        for i in range(0, width, LANES):
            own = plane + i
            integrate(
                scratch, own, scratch, own + P * ACROSS, ACROSS, INNER + i, LINE, middle_is_root
            )

    def in_plane(part: int, line: int) -> int:
        """Return the offset within a plane of a part's basis function number `line` (< LINES)."""
        # A plane is (2p, 2p, LANES) for three axes. Along each, the index is p * (the part's bit)
        # + (the basis function). With two axes, the first of those indices is 0.
        return LANES * (((part >> 1) * P + line // P) * DOUBLE + (part & 1) * P + line % P)

    def read(element: int, staged_at: int, lane: int, part: int, is_root: int) -> None:
        """Sample one column of all functions along the first axis, for one `part` of the others.

        `element` is the element's offset in a vector, and `staged_at` that in a staged region.
        """
        for c in range(COMPONENTS):
            if c < STAGED:
                given = staged
                own = regions[part * STAGED + c] + staged_at
                above = regions[(FIRST + part) * STAGED + c] + staged_at
            else:
                # Skip the 2^AXES - 1 vectors of the sum, with which `others` starts.
                vector = 2 * FIRST - 1 + part * STORED + c - STAGED
                given = memory
                own = others[vector] + element
                above = others[vector + FIRST * STORED] + element
            for i in range(LINES):
                ahead = SIZE + P * (lane * LINES + i * LANES)
                row = lane + i * WIDTH
                prefetch(given, own + ahead, FETCHED)
                if not is_root:
                    prefetch(given, above + ahead, FETCHED)
                at = c * REST * LANES + in_plane(part, i)
                sample(given, own + row, above + row, STEP, at, PLANE, is_root)

    def write(element: int, lane: int, part: int, is_root: int) -> None:
        """Integrate one column of the sum along the first axis: the reverse of `read`."""
        # Part 0 waits in `scratch`, to be added to the target. The others go straight to `memory`.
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
        leading_element, root_bits, start, stop = four(groups, 4 * group)
        first_is_root = root_bits & FIRST
        middle_is_root = root_bits & 2  # used only with three axes
        last_is_root = root_bits & 1
        planes = GAUSS if first_is_root else POINTS
        lines = 1 if AXES == 2 else GAUSS if middle_is_root else POINTS
        size = BLOCK if last_is_root else MATRIX  # numbers in one packed matrix

        # Build the factors' matrices, which all members of the group share. A factor is evaluated
        # at a point of the first axis, then at one of any middle axis. The 2p numbers that remain
        # along the last axis give the matrix.
        for plane in range(planes):
            for c in range(COMPONENTS):
                for i in range(0, REST, DOUBLE):
                    at = (leading_element * COMPONENTS + c) * DOUBLE * REST + i
                    values = weigh(factors, at, REST, plane, first_is_root)
                    store(scratch, VALUES + i, 0, heights[group] * values)
                for line in range(lines):
                    if AXES == 3:
                        store(
                            scratch,
                            VALUES + REST,
                            0,
                            weigh(scratch, VALUES, DOUBLE, line, middle_is_root),
                        )
                    matrix = MATRICES + ((plane * lines + line) * COMPONENTS + c) * size
                    build_matrix(VALUES + REST * (AXES == 3), matrix, last_is_root)

        # For each column of each member: sample, multiply, and integrate back to the parts.
        for member in range(start, stop):
            element = SIZE * members[member]
            staged_at = SIZE * (member - groups[4 * begin + 2])
            for column in range(0, WIDTH, LANES):
                lane = min(column, WIDTH - LANES)  # the last column may overlap the one before
                # `part` has the bits of the axes after the first. Skip parts that level 0 lacks.
                for part in range(FIRST):
                    if not part & root_bits:
                        read(element, staged_at, lane, part, first_is_root)
                for plane in range(planes):
                    matrices = MATRICES + plane * lines * COMPONENTS * size
                    if AXES == 2:
                        multiply(plane * PLANE, matrices, last_is_root)
                    else:
                        multiply_plane(
                            plane * PLANE, matrices, COMPONENTS * size, middle_is_root, last_is_root
                        )
                for part in range(FIRST):
                    if not part & root_bits:
                        write(element, lane, part, first_is_root)
            # Add part 0 of the sum to the target.
            for i in range(0, SIZE, WIDTH):
                at = target + element + i
                gain = scale * load(scratch, RESULT + i, 0, 1, WIDTH)
                store(memory, at, 0, load(memory, at, 0, 1, WIDTH) + gain)
