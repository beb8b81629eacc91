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
    columns     (columns, 12): a column's local node and level; the start and stop of its entries;
                NOTHING, LEAF or CHILD for its left and its right half; the start and stop of its
                entries of `outside`; its node in `distances`; and the start and stop of its *gap*,
                the part of the lead that lies downwind; and its parent. Each column comes
                before its descendants
    entries     (entries, 2): an element and its index in the line, where the elements of `inbox`
                are numbered after those of `own`. Or an element of `outside`, and its index in the
                lead
    in_forest, trees, nodes, runs
                the four tables of a `shifts.forests.Forest`: the parts of the lines to work on
    spans       scratch: (2, 3 + the most runs of a tile, 2)
    found       receives the reported elements: (column, index in the line, squared norm)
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
through the upper end, and the number of reported elements.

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

ALLOCATES = False
SIGNATURE = (
    "(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1], i8[:, ::1],"
    " i8[:, ::1], i8[:, ::1], i8[:, ::1], i8[:, ::1], i8[:, :, ::1], f8[:, ::1], i8[::1],"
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
def list_spans(
    spans: Any,
    runs: Any,
    first: int,
    last: int,
    head: int,
    size: int,
    gap_start: int,
    gap_stop: int,
) -> int:
    """List the spans that cover the header and some `runs`, but not a gap. Return their number."""
    count = 1
    spans[0, 0] = 0
    spans[0, 1] = HEADER
    for piece in range(2 * first, 2 * last):  # each run before the gap, and after it
        start = (head + runs[piece >> 1, 0] * size) // LANES * LANES
        stop = whole_vectors(head + runs[piece >> 1, 1] * size)
        start = max(start, gap_stop) if piece & 1 else start
        stop = stop if piece & 1 else min(stop, gap_start)
        if start < stop:
            if start > spans[count - 1, 1]:
                spans[count, 0] = start
                count += 1
            spans[count - 1, 1] = stop
    return count


@subroutine
def clear(work: Any, buffer: int, row: int, length: int, spans: Any, count: int) -> None:
    """Zero `count` spans of each row of a buffer, within the row's first `length` numbers."""
    for span in range(count):
        for c in range(spans[span, 0], min(spans[span, 1], length), LANES):
            store(work, buffer + c, row, zeros(P, LANES))


@subroutine
def multiply(
    work: Any, tables: Any, matrix: int, buffer: int, row: int, spans: Any, count: int
) -> None:
    """Multiply `count` spans of the rows of a buffer by a (p, p) matrix of `tables`."""
    for span in range(count):
        for c in range(buffer + spans[span, 0], buffer + spans[span, 1], LANES):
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


def kernel(
    own: Any, inbox: Any, outside: Any, tiles: Any, columns: Any, entries: Any, in_forest: Any,
    trees: Any, nodes: Any, runs: Any, spans: Any, found: Any, offsets: Any, strides: Any,
        distances: Any,
    ends: Any, tables: Any, work: Any, squares: Any, threshold: float, of_mean: float,
) -> Any:  # fmt: skip
    lower = upper = 0.0
    reported = 0
    # A row is worked on in *spans* of whole vectors: one list for the way down, and one for the way
    # up.
    down_spans = spans[0]
    up_spans = spans[1]
    reports = threshold < math.inf
    element_size = own.shape[1]
    for tile in range(len(tiles)):
        begin, end = tiles[tile, 0], tiles[tile, 1]  # the tile's columns
        line_level = tiles[tile, 2]
        segment = tiles[tile, 6], tiles[tile, 7], tiles[tile, 8], tiles[tile, 9]
        ring = in_forest[tile, 0], in_forest[tile, 3], in_forest[tile, 4]
        first_run, last_run = in_forest[tile, 1], in_forest[tile, 2]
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
        # The way up leaves out the lead, which has no change.
        lead_start = min(HEADER, head)
        ups = list_spans(up_spans, runs, first_run, last_run, head, size, lead_start, head)
        downs = list_spans(down_spans, runs, first_run, last_run, head, size, head, head)
        # Each coefficient along the other axes has its own line. Walk the tree once for each batch.
        for first_line in range(0, len(offsets), width):
            lines = offsets[first_line : first_line + width]
            current = begin  # the column whose children are being visited
            depth = 0  # the level of those children
            is_last_batch = first_line + width >= len(offsets)
            column = begin  # the next column to enter
            while column < end or depth:
                # Enter the next column if it is a child of the current one, or else go back up.
                goes_down = column < end and columns[column, 1] == depth
                here = column if goes_down else current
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
                    if lead:  # leave out the whole vectors of a row that lie in the column's gap
                        gap_start = whole_vectors(head + (columns[here, 9] - lead) * size)
                        gap_stop = (head + (columns[here, 10] - lead) * size) // LANES * LANES
                        gap_stop = max(gap_start, gap_stop)
                        downs = list_spans(
                            down_spans, runs, first_run, last_run, head, size, gap_start, gap_stop
                        )
                    clear(work, buffer, row, full, down_spans, downs)
                    # The header takes the coefficients of distance(v), and the lines the elements.
                    for i in range(P if columns[here, 8] < len(distances) else 0):
                        work[buffer + i * row] = distances[columns[here, 8], i]
                    for entry in range(start, stop):
                        slot = entries[entry, 0]
                        at = buffer + head + entries[entry, 1] * size
                        state, slot = (own, slot) if slot < len(own) else (inbox, slot - len(own))
                        gather(work, at, row, width, state, slot * element_size, lines, strides)
                    # The lead, just before the lines, takes the column's elements of `outside`.
                    for entry in range(columns[here, 6], columns[here, 7]):
                        slot = entries[entry, 0]
                        at = buffer + head + (entries[entry, 1] - lead) * size
                        gather(work, at, row, width, outside, slot * element_size, lines, strides)
                    for span in range(downs if node else 0):
                        at = down_spans[span, 0]
                        refine(
                            work, tables, cell + at, buffer + at, left + at, right + at, row,
                            full - at, down_spans[span, 1] - at,
                        )  # fmt: skip
                    # A half that is a CHILD is left as it is, for the child column to refine.
                    for side in range(0 if node else 1, 2):
                        half = left + side * P * row
                        kind = columns[here, 4 + side]
                        if kind == NOTHING:
                            clear(work, half, row, row, up_spans, ups)
                        if kind != LEAF:
                            continue
                        # Take the rows to the Gauss points, shift each, and take the change back.
                        multiply(work, tables, GAUSS, half, row, down_spans, downs)
                        for point in range(P):
                            line = half + point * row
                            # A row holds values times the root of the point's quadrature weight.
                            height = math.sqrt(1 << level) / tables[GAUSS + point * P]
                            work[line], work[line + 1] = shift_line(
                                work, tables, trees, nodes, line + head, lead, heaps, line_level,
                                width, height * work[line], segment, ring, ends,
                            )  # fmt: skip
                        multiply(work, tables, GAUSS + P * P, half, row, up_spans, ups)
                    current = here
                    depth = depth + 1
                    column = column + 1
                    continue

                # Going up: coarsen the halves' changes, and pass them to the column's elements.
                current = columns[here, 11]
                depth -= 1
                for span in range(ups if node else 0):
                    at = up_spans[span, 0]
                    coarsen(
                        work, tables, cell + at, buffer + at, left + at, right + at, row,
                        (row if reports else full) - at, up_spans[span, 1] - at,
                    )  # fmt: skip
                if not node and tiles[tile, 4] and first_line == 0:
                    # This tile holds the mass, in its first line. The header has the outflows.
                    lower, upper = lower + work[buffer], upper + work[buffer + 1]
                # Only the targets change. Those that the column has gain their change, and the
                # absent ones are reported if it is large.
                entry = start
                for tree in range(segment[0]):
                    in_trees = ring[0] + segment[1] + tree
                    for target in range(trees[in_trees, 2], trees[in_trees, 3 + line_level]):
                        place = (tree << line_level) + nodes[target, 0]
                        at = buffer + head + place * size
                        while entry < stop and entries[entry, 1] < place:
                            entry += 1
                        if entry < stop and entries[entry, 1] == place:
                            slot = entries[entry, 0]
                            keep = 1.0 if slot < len(own) else 0.0
                            state, slot = (own, slot) if keep else (inbox, slot - len(own))
                            first = slot * element_size
                            scatter(work, at, row, width, state, first, lines, strides, keep)
                        elif reports:
                            # The squared norms are summed over the batches of lines, in `squares`.
                            square_sum = squared_norm(work, at, row, size, 1.0 if node else of_mean)
                            in_squares = (here - begin) * cells + place
                            if first_line:
                                square_sum += squares[in_squares]
                            if not is_last_batch:
                                squares[in_squares] = square_sum
                            elif square_sum > threshold:
                                found[reported, 0] = here
                                found[reported, 1] = place
                                found[reported, 2] = square_sum
                                reported += 1
    return lower, upper, reported
