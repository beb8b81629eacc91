"""Shifts along one axis by a distance that depends on a second, tile by tile.

It walks the second axis's tree depth first. At each leaf it has a line along the first axis for
each Gauss point, which `shift_line` moves. On the way back up it projects the change on the tile's
elements. A *column* is the elements that share a node of that tree; see `shifts.tiles`.

    own, inbox  (elements, p^d). Elements of `own` gain their change, and those of `inbox` become it
    outside     (elements, p^d): what lies beyond the `ends`, as `shift_line` says
    tiles       (tiles, 6): where its columns start and stop, the cells of its lines, how many
                lines go at once, whether it holds the mass, and the `lead` of its lines
    columns     (columns, 8): node, level, where its entries start and stop, for its left and right
                half NOTHING, a LEAF or a CHILD, and where its entries of `outside` start and stop.
                Each comes before its descendants
    entries     (entries, 2): an element, counting on from `own` into `inbox`, and its node. Or an
                element of `outside`, and its place in the lead
    offsets     where each line starts within an element; `strides` are those of the two axes
    distances   (nodes, p): the distance over the axis's length, as a function of the second axis
    work        scratch, and so is `squares`; `shifts.semi_lagrangian` gives their sizes

The results are the means that have left through each end, and rows of (column, node, square) for
the absent elements whose squared norm would exceed `threshold`, if that is finite. In that norm
the mean over the second axis counts with the factor `of_mean`.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.subroutines import subroutine_for
from sgdg_mpi.kernels.jit.vectors import load, product, store, zeros
from sgdg_mpi.kernels.shift.shift_line import line_shift
from sgdg_mpi.kernels.two_scale import table_size, transforms

P = 4  # specialised
LANES = 4  # specialised
SINGLE = 0  # specialised: whether there are no other axes

SIGNATURE = (
    "(f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[:, ::1], i8[:, ::1], i8[:, ::1], i8[::1],"
    " UniTuple(i8, 2), f8[:, ::1], UniTuple(i8, 2), f8[::1], f8[::1], f8[::1], f8, f8)"
)
NOTHING, LEAF, CHILD = range(3)
GAUSS = table_size(P, LANES)
# A buffer is p rows. Each starts with a header, whose first number carries the distance down the
# tree, and whose first two the outflows back up, by the same transforms as the rest. The line's
# lead follows, and then the line.
HEADER = 8
SPARE = P * P + P  # the start of `work`, for sums across vectors

subroutine = subroutine_for(P, LANES, SINGLE)
refine, coarsen = transforms(P, LANES)
shift_line = line_shift(P, LANES, bool(SINGLE))


@subroutine
def whole_vectors(count: int) -> int:
    return (count + LANES - 1) // LANES * LANES


@subroutine
def clear(work: Any, buffer: int, row: int, length: int) -> None:
    for c in range(0, length, LANES):
        store(work, buffer + c, row, zeros(P, LANES))


@subroutine
def gather(
    work: Any, at: int, row: int, width: int, state: Any, start: int, offsets: Any, strides: Any
) -> None:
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
    for line in range(len(offsets)):
        first = start + offsets[line]
        for i in range(P):
            change = load(work, at + i * row + line, width, P, 1)
            old = load(state, first + i * strides[1], strides[0], P, 1)
            store(state, first + i * strides[1], strides[0], keep * old + change)


@subroutine
def square(work: Any, at: int, row: int, size: int, of_first_row: float) -> float:
    sums = zeros(P, P)
    for c in range(at, at + size, P):
        values = load(work, c, row, P, P)
        sums = sums + values * values
    for i in range(P):
        work[i] = 1.0 if i else of_first_row
    store(work, P, 0, product(work, 0, 1, sums))
    total = 0.0
    for i in range(P):
        total += work[P + i]
    return total


@subroutine
def leaf(
    work: Any, tables: Any, buffer: int, row: int, heaps: int, level: int, cells: int, width: int,
    lead: int, ends: Any,
) -> None:  # fmt: skip
    for c in range(buffer, buffer + row, LANES):
        store(work, c, row, product(tables, GAUSS, P, load(work, c, row, P, LANES)))
    for point in range(P):
        line = buffer + point * row
        height = math.sqrt(1 << level) / tables[GAUSS + point * P]  # the root of its weight
        distance = height * work[line]
        first = line + HEADER + whole_vectors(lead * P * width)
        work[line], work[line + 1] = shift_line(
            work, tables, first, lead, heaps, cells, width, distance, ends
        )
    for c in range(buffer, buffer + row, LANES):
        store(work, c, row, product(tables, GAUSS + P * P, P, load(work, c, row, P, LANES)))


def kernel(
    own: Any, inbox: Any, outside: Any, tiles: Any, columns: Any, entries: Any, offsets: Any,
    strides: Any, distances: Any, ends: Any, tables: Any, work: Any, squares: Any, threshold: float,
    of_mean: float,
) -> Any:  # fmt: skip
    lower = upper = 0.0
    found, reports = [(0.0, 0.0, 0.0) for _ in range(0)], threshold < math.inf
    element, path = own.shape[1], [0] * 32  # the columns from the root to the present one
    for tile in range(len(tiles)):
        begin, end, cells, width = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2], tiles[tile, 3]
        size, lead = P * width, tiles[tile, 5]
        head = HEADER + whole_vectors(lead * size)
        row = head + whole_vectors(cells * size)
        # The heaps, a buffer for a node's wavelets, and one for each half of a node of each level.
        heaps = (SPARE + 7) // 8 * 8
        wavelets = heaps + ((4 * cells + 2 * lead) * size + 2 * P * P + 7) // 8 * 8
        halves = wavelets + P * row
        for first_line in range(0, len(offsets), width):
            lines, depth = offsets[first_line : first_line + width], 0
            is_last = first_line + width >= len(offsets)
            column = begin
            while column < end or depth:
                goes_down = column < end and columns[column, 1] == depth
                here = column if goes_down else path[depth - 1]
                node, level = columns[here, 0], columns[here, 1]
                start, stop = columns[here, 2], columns[here, 3]
                left = halves + 2 * level * P * row
                right, cell = left + P * row, left + ((node & 1) - 2) * P * row
                buffer = wavelets if node else right  # node 0 is its one half
                full = head + whole_vectors((entries[stop - 1, 1] + 1) * size) if node else row

                if goes_down:
                    clear(work, buffer, row, full)
                    for i in range(P if node < len(distances) else 0):
                        work[buffer + i * row] = distances[node, i]
                    for entry in range(start, stop):
                        slot, at = entries[entry, 0], buffer + head + entries[entry, 1] * size
                        if slot < len(own):
                            gather(work, at, row, width, own, slot * element, lines, strides)
                        else:
                            slot -= len(own)
                            gather(work, at, row, width, inbox, slot * element, lines, strides)
                    for entry in range(columns[here, 6], columns[here, 7]):
                        slot, at = (
                            entries[entry, 0],
                            buffer + head + (entries[entry, 1] - lead) * size,
                        )
                        gather(work, at, row, width, outside, slot * element, lines, strides)
                    if node:
                        refine(work, tables, cell, buffer, left, right, row, full, row)
                    for side in range(0 if node else 1, 2):
                        half, kind = left + side * P * row, columns[here, 4 + side]
                        if kind == LEAF:
                            leaf(work, tables, half, row, heaps, level, cells, width, lead, ends)
                        elif kind == NOTHING:
                            clear(work, half, row, row)
                    path[depth], depth, column = here, depth + 1, column + 1
                    continue

                depth -= 1
                if node:
                    coarsen(
                        work, tables, cell, buffer, left, right, row, row if reports else full, row
                    )
                elif tiles[tile, 4] and first_line == 0:
                    lower, upper = lower + work[buffer], upper + work[buffer + 1]
                for entry in range(start, stop):
                    slot, at = entries[entry, 0], buffer + head + entries[entry, 1] * size
                    if slot < len(own):
                        scatter(work, at, row, width, own, slot * element, lines, strides, 1.0)
                    else:
                        slot -= len(own)
                        scatter(work, at, row, width, inbox, slot * element, lines, strides, 0.0)
                entry = start
                for other in range(cells if reports else 0):
                    if entry < stop and entries[entry, 1] == other:
                        entry += 1
                        continue
                    at, place = buffer + head + other * size, (here - begin) * cells + other
                    total = square(work, at, row, size, 1.0 if node else of_mean)
                    if first_line:
                        total += squares[place]
                    if not is_last:
                        squares[place] = total
                    elif total > threshold:
                        found.append((float(here), float(other), total))
    return lower, upper, found
