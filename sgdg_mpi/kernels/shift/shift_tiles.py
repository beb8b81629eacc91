"""The semi-Lagrangian DG shift along one axis, by a distance that depends on a second axis.

With x for the first axis and v for the second, f(x, v) becomes P f(x - distance(v), v), where P is
the L2 projection on the grid. The shift acts separately on each *tile*: a set of elements that
differ along x and v only. A *column* is the elements of a tile that share a node along v, and a
*leaf* is a half of a column's support that no child column refines; see `shifts.tiles`.

The kernel walks each tile's tree of columns depth first. On the way down, it does an inverse
wavelet transform along v. At each leaf, it has one line along x for each Gauss point in v, which
`kernels.shift.shift_line` shifts. On the way back up, it transforms the change and adds it to the
elements. The caller is `shifts.semi_lagrangian`.

A *line* is a 1D function of x. Each of an element's p^(d-2) coefficients along the other axes has
its own lines, and a *batch* of those is shifted at once. A line's *lead* is storage just before it,
for what lies beyond its ends: an inflow, other patches, or a mirror image. An *absent* element is
one that the grid lacks. An adaptive run asks which absent elements the shift would have changed
much.

    own         (elements, p^d): this rank's elements, which gain their change
    inbox       (elements, p^d): ghost elements, which are replaced by their change
    outside     (elements, p^d): what lies beyond the ends, which is copied to the leads
    tiles       (tiles, 10): the start and stop of a tile's columns; the level of its lines' cells;
                how many lines are shifted at once; whether the tile has a coarsest element, which
                holds mass; the length of its lines' lead, in nodes; and the four numbers of
                `shift_line`'s `segment`
    columns     (columns, 11): a column's local node and level; the start and stop of its entries;
                NOTHING, LEAF or CHILD for its left and its right half; the start and stop of its
                entries of `outside`; its node in `distances`; and the start and stop of its *gap*,
                the part of the lead that lies downwind. Each column comes before its descendants
    entries     (entries, 2): an element and its index in the line, where the elements of `inbox`
                are numbered after those of `own`. Or an element of `outside`, and its index in the
                lead
    offsets     (p^(d-2),): within an element, the offset of each coefficient along the other axes
    strides     the strides of x and of v within an element
    distances   (nodes, p): the wavelet coefficients of distance(v), in units of a patch's length in
                x
    ends        the lower and the upper boundary: RING, ZERO or CONSTANT of `shift_line`
    tables      `basis.shifting.shift_table`
    work        scratch, whose size `shifts.semi_lagrangian` gives
    squares     scratch for the absent elements' squared norms, summed over the batches
    threshold   the squared norm above which an absent element is reported, or infinity for none
    of_mean     the factor with which the mean over v counts in that squared norm

The kernel returns the net loss in the sum of the patches' mean coefficients through the lower and
through the upper end, and a list of (column, index in the line, squared norm) for the reported
elements.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import load, product, store, zeros
from sgdg_mpi.kernels.shift.shift_line import FIRST_HEAP, line_shift
from sgdg_mpi.kernels.two_scale import table_size, transforms

# `kernels.jit.cache` sets these placeholders when it compiles the kernel.
P = 4  # specialised
LANES = 4  # specialised
SINGLE = 0  # specialised: whether there are no other axes

SIGNATURE = (
    "(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1], i8[:, ::1], i8[::1],"
    " UniTuple(i8, 2), f8[:, ::1], UniTuple(i8, 2), f8[::1], f8[::1], f8[::1], f8, f8)"
)

# What a half of a column is to this rank.
NOTHING = 0  # another rank's work
LEAF = 1  # a leaf, whose lines this rank shifts
CHILD = 2  # the support of a child column, which this rank visits

GAUSS = table_size(P, LANES)  # in `tables`: the matrix from polynomials to Gauss points
# A *buffer* has p rows, one for each basis function along v. A row is a header, the lead, and then
# the lines. The header goes through the same transforms as the rest: its first number carries the
# distance down the tree, and its first two numbers carry the outflows back up.
HEADER = 8
SPARE = P * P + P  # the start of `work`, for sums across vectors

subroutine = subroutine_for(P, LANES, SINGLE)
refine, coarsen = transforms(P, LANES)
shift_line = line_shift(P, LANES, bool(SINGLE))


@subroutine
def whole_vectors(count: int) -> int:
    """Return `count`, rounded up to a multiple of LANES."""
    return (count + LANES - 1) // LANES * LANES


@subroutine
def clear(work: Any, buffer: int, row: int, length: int, gap: Any) -> None:
    """Zero the first `length` numbers of each row of a buffer, except for the range `gap`."""
    for start, stop in ((0, gap[0]), (gap[1], length)):
        for c in range(start, stop, LANES):
            store(work, buffer + c, row, zeros(P, LANES))


@subroutine
def multiply(work: Any, tables: Any, matrix: int, buffer: int, row: int, gap: Any) -> None:
    """Multiply the rows of a buffer by a (p, p) matrix of `tables`, except for the range `gap`."""
    for start, stop in ((0, gap[0]), (gap[1], row)):
        for c in range(buffer + start, buffer + stop, LANES):
            store(work, c, row, product(tables, matrix, P, load(work, c, row, P, LANES)))


@subroutine
def gather(
    work: Any, at: int, row: int, width: int, state: Any, start: int, offsets: Any, strides: Any
) -> None:
    """Copy the lines `offsets` of the element at `start` in `state` to a buffer, at `at`."""
    for line in range(len(offsets)):
        first = start + offsets[line]
        for i in range(P):
            values = load(state, first + i * strides[1], strides[0], P, 1)
            store(work, at + i * row + line, width, values)


@subroutine
def scatter(
    work: Any, at: int, row: int, width: int, state: Any, start: int, offsets: Any, strides: Any,
    keep: float,
) -> None:  # fmt: skip
    """Set those lines of the element to `keep` times themselves plus the buffer's: see `gather`."""
    for line in range(len(offsets)):
        first = start + offsets[line]
        for i in range(P):
            change = load(work, at + i * row + line, width, P, 1)
            old = load(state, first + i * strides[1], strides[0], P, 1)
            store(state, first + i * strides[1], strides[0], keep * old + change)


@subroutine
def squared_norm(work: Any, at: int, row: int, size: int, of_first_row: float) -> float:
    """Return the sum of squares of `size` numbers in each row, with a weight on the first row."""
    sums = zeros(P, P)
    for c in range(at, at + size, P):
        values = load(work, c, row, P, P)
        sums = sums + values * values
    for i in range(P):
        work[i] = 1.0 if i else of_first_row
    store(work, P, 0, product(work, 0, 1, sums))
    square_sum = 0.0
    for i in range(P):
        square_sum += work[P + i]
    return square_sum


@subroutine
def shift_leaf(
    work: Any, tables: Any, buffer: int, row: int, heaps: int, level: int, line_level: int,
    width: int, lead: int, gap: Any, segment: Any, ends: Any,
) -> None:  # fmt: skip
    """Replace the polynomials along v in a leaf's `buffer` by their change under the shift.

    The rows are taken to the Gauss points, shifted one by one, and taken back.
    """
    head = HEADER + whole_vectors(lead * P * width)
    multiply(work, tables, GAUSS, buffer, row, gap)
    for point in range(P):
        line = buffer + point * row
        # A row holds values times the root of the point's quadrature weight. Undo that factor.
        height = math.sqrt(1 << level) / tables[GAUSS + point * P]
        distance = height * work[line]
        work[line], work[line + 1] = shift_line(
            work, tables, line + head, lead, heaps, line_level, width, distance, segment, ends
        )
    multiply(work, tables, GAUSS + P * P, buffer, row, (HEADER, head))  # the lead has no change


def kernel(
    own: Any, inbox: Any, outside: Any, tiles: Any, columns: Any, entries: Any, offsets: Any,
    strides: Any, distances: Any, ends: Any, tables: Any, work: Any, squares: Any, threshold: float,
    of_mean: float,
) -> Any:  # fmt: skip
    lower = upper = 0.0
    reported = [(0.0, 0.0, 0.0) for _ in range(0)]  # empty, but Numba can infer its type
    reports = threshold < math.inf
    element_size = own.shape[1]
    path = [0] * 32  # the columns from the root to the current one
    for tile in range(len(tiles)):
        begin, end = tiles[tile, 0], tiles[tile, 1]  # the tile's columns
        line_level = tiles[tile, 2]
        segment = tiles[tile, 6], tiles[tile, 7], tiles[tile, 8], tiles[tile, 9]
        cells = segment[0] << line_level  # in all trees of a line
        width = tiles[tile, 3]  # lines in a batch
        size = P * width  # numbers in one node of a batch of lines
        lead = tiles[tile, 5]
        head = HEADER + whole_vectors(lead * size)  # where the lines start in a row
        row = head + whole_vectors(cells * size)  # the length of a buffer's row
        # `work` holds the heaps of `shift_line`, a buffer for the wavelets of the current column,
        # and for each level a buffer for each half of a column. (n + 7) // 8 * 8 rounds n up to
        # whole cache lines.
        heaps = (SPARE + 7) // 8 * 8
        heap_entries = FIRST_HEAP + ((2 * (segment[0] + segment[1] + 1)) << line_level)
        wavelets = heaps + (heap_entries * size + 2 * P * P + 7) // 8 * 8
        halves = wavelets + P * row
        # Each coefficient along the other axes has its own line. Walk the tree once for each batch.
        for first_line in range(0, len(offsets), width):
            lines = offsets[first_line : first_line + width]
            depth = 0  # the number of columns in `path`, and the level of a child of the last
            is_last_batch = first_line + width >= len(offsets)
            column = begin  # the next column to enter
            while column < end or depth:
                # Enter the next column if it is a child of the current one, or else go back up.
                goes_down = column < end and columns[column, 1] == depth
                here = column if goes_down else path[depth - 1]
                node = columns[here, 0]
                level = columns[here, 1]
                start, stop = columns[here, 2], columns[here, 3]  # the column's entries
                # The buffers of the column's two halves.
                left = halves + 2 * level * P * row
                right = left + P * row
                # The buffer of the parent's half that this column covers: two buffers before `left`
                # for an even node, and one before for an odd node.
                cell = left + ((node & 1) - 2) * P * row
                buffer = wavelets if node else right  # node 0 has only a right half
                # A row has wavelets only up to the column's last element.
                filled = entries[stop - 1, 1] + 1 if stop > start else 0
                full = head + whole_vectors(filled * size) if node else row

                # Going down: load the column, refine it to its halves, and shift the leaves.
                if goes_down:
                    # The whole vectors of a row that lie in the column's gap.
                    gap_start = whole_vectors(head + (columns[here, 9] - lead) * size)
                    gap_stop = (head + (columns[here, 10] - lead) * size) // LANES * LANES
                    gap = (gap_start, gap_stop) if gap_start < gap_stop else (0, 0)
                    clear(work, buffer, row, full, gap)
                    # The header takes the coefficients of distance(v), and the lines the elements.
                    for i in range(P if columns[here, 8] < len(distances) else 0):
                        work[buffer + i * row] = distances[columns[here, 8], i]
                    for entry in range(start, stop):
                        slot = entries[entry, 0]
                        at = buffer + head + entries[entry, 1] * size
                        if slot < len(own):
                            gather(work, at, row, width, own, slot * element_size, lines, strides)
                        else:
                            slot -= len(own)
                            gather(work, at, row, width, inbox, slot * element_size, lines, strides)
                    # The lead, just before the lines, takes the column's elements of `outside`.
                    for entry in range(columns[here, 6], columns[here, 7]):
                        slot = entries[entry, 0]
                        at = buffer + head + (entries[entry, 1] - lead) * size
                        gather(work, at, row, width, outside, slot * element_size, lines, strides)
                    for at, until in ((0, gap[0]), (gap[1], row)):
                        if node and at < until:
                            refine(
                                work, tables, cell + at, buffer + at, left + at, right + at, row,
                                full - at, until - at,
                            )  # fmt: skip
                    # A half that is a CHILD is left as it is, for the child column to refine.
                    for side in range(0 if node else 1, 2):
                        half = left + side * P * row
                        kind = columns[here, 4 + side]
                        if kind == LEAF:
                            shift_leaf(
                                work, tables, half, row, heaps, level, line_level, width, lead,
                                gap, segment, ends,
                            )  # fmt: skip
                        elif kind == NOTHING:
                            clear(work, half, row, row, (HEADER, head))
                    path[depth] = here
                    depth = depth + 1
                    column = column + 1
                    continue

                # Going up: coarsen the halves' changes, and pass them to the column's elements.
                depth -= 1
                for at, until in ((0, HEADER if lead else row), (head if lead else row, row)):
                    if node and at < until:
                        coarsen(
                            work, tables, cell + at, buffer + at, left + at, right + at, row,
                            (row if reports else full) - at, until - at,
                        )  # fmt: skip
                if not node and tiles[tile, 4] and first_line == 0:
                    # This tile holds the mass, in its first line. The header has the outflows.
                    lower, upper = lower + work[buffer], upper + work[buffer + 1]
                for entry in range(start, stop):
                    slot = entries[entry, 0]
                    at = buffer + head + entries[entry, 1] * size
                    if slot < len(own):
                        scatter(work, at, row, width, own, slot * element_size, lines, strides, 1.0)
                    else:
                        slot -= len(own)
                        scatter(
                            work, at, row, width, inbox, slot * element_size, lines, strides, 0.0
                        )
                # Report the absent elements of the column whose change is large. Their squared
                # norms are summed over the batches of lines, in `squares`.
                entry = start
                for x_node in range(cells if reports else 0):
                    if entry < stop and entries[entry, 1] == x_node:
                        entry += 1  # the column has this element
                        continue
                    at = buffer + head + x_node * size
                    place = (here - begin) * cells + x_node
                    square_sum = squared_norm(work, at, row, size, 1.0 if node else of_mean)
                    if first_line:
                        square_sum += squares[place]
                    if not is_last_batch:
                        squares[place] = square_sum
                    elif square_sum > threshold:
                        reported.append((float(here), float(x_node), square_sum))
    return lower, upper, reported
