"""The half of a cell-by-cell operator that maps each element to itself and to coarser ones.

`layout` describes the arguments, and entries are as in `descend`. Slot n of `scratch` holds the
moments, on the support of node n, of the operator applied to that node and all below it.

`table` starts with three matrices (CARRIED + p, CARRIED) that take the slot of a left child, a
right child, or node 0's only child to its parent's slot and result. Then each node has a matrix
(CARRIED + p, p) from its own coefficients to the same two.

With ANCESTRY, this is the transpose of that `descend`, and the nodes have no matrices. It always
adds to `target`, and it does not read level 0.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.header import (
    AHEAD,
    CARRIED,
    COLUMN,
    COLUMNS,
    FETCHED,
    LANES,
    PARTS,
    PIECE,
    SIZE,
    SLOT,
    STRIDE,
    TRANSFER,
    WIDTH,
    P,
)
from sgdg_mpi.kernels.jit.layout import COLLECT, FINISH, SWEEP_SIGNATURE
from sgdg_mpi.kernels.jit.vectors import (
    add_product,
    four,
    load,
    prefetch,
    product,
    store,
    take,
    tangle,
    untangle,
    zeros,
)

ANCESTRY = 0  # specialised

C_SIGNATURE = SWEEP_SIGNATURE
BOTH = CARRIED + P
BLOCK = P * P


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int,
) -> None:  # fmt: skip
    def from_children(total: Any, node: int, children: int, c: int, matrix: int) -> Any:
        for side in range(2):
            if children & (side + 1):
                below = load(scratch, SLOT * (2 * node + side) + c, LANES, P, LANES)
                total = add_product(total, table, TRANSFER * side + matrix, below)
        return total

    def hand_up(element: int, node: int, children: int, upcoming: int) -> None:
        """All that is done for one entry with ANCESTRY."""
        later, later_node, left, right = four(entries, 4 * upcoming)
        for column in range(COLUMNS):
            c, at = column * PIECE, element + offsets[column]
            if later_node > 0:
                prefetch(memory, source + SIZE * later + column * COLUMN, FETCHED)
            if left + right > 0:
                prefetch(memory, target + SIZE * later + column * COLUMN, FETCHED)
            if node > 0:
                own = zeros(P, LANES)
                if element >= 0:
                    own = untangle(load(memory, source + at, step, PARTS, WIDTH), STRIDE, P)
                store(scratch, SLOT * node + c, LANES, from_children(own, node, children, c, 0))
            if children != 0 and element >= 0 and mode != COLLECT:
                if node > 0:
                    gain = from_children(zeros(P, LANES), node, children, c, BLOCK)
                else:
                    gain = load(scratch, SLOT + c, LANES, P, LANES)
                held = load(memory, target + at, step, PARTS, WIDTH)
                store(memory, target + at, step, held + scale * tangle(gain, STRIDE))

    # The fibres go backwards too, so that the entries ahead are always the ones before.
    for fibre in range(end - 1, begin - 1, -1):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        if mode == COLLECT:
            for entry in range(first, stop):
                for side in range(2):
                    if entries[4 * entry + 2 + side]:
                        for c in range(0, SLOT, LANES):
                            slot = SLOT * (2 * entries[4 * entry + 1] + side) + c
                            store(scratch, slot, 0, zeros(1, LANES))
        if mode == FINISH:
            for link in range(first_link, stop_link):
                slot, place = links[2 * link], links[2 * link + 1]
                is_begun = link > first_link and links[2 * link - 2] == slot
                for c in range(0, SLOT, LANES):
                    moments = load(buffer, place + c, 0, 1, LANES)
                    if is_begun:
                        moments = moments + load(scratch, SLOT * slot + c, 0, 1, LANES)
                    store(scratch, SLOT * slot + c, 0, moments)

        for entry in range(stop - 1, first - 1, -1):
            index, node, has_left, has_right = four(entries, 4 * entry)
            element, children = SIZE * index, has_left + 2 * has_right
            if element < 0 and mode == FINISH:
                break  # only other ranks' elements are left
            if ANCESTRY:
                hand_up(element, node, children, max(entry - AHEAD, 0))
                continue
            ahead = SIZE * entries[4 * max(entry - AHEAD, 0)]
            for column in range(COLUMNS):
                c, at = column * PIECE, element + offsets[column]
                prefetch(memory, source + ahead + column * COLUMN, FETCHED)
                if mode != COLLECT:
                    prefetch(memory, base + ahead + column * COLUMN, FETCHED)
                u = zeros(PARTS, WIDTH)
                if element >= 0:
                    u = load(memory, source + at, step, PARTS, WIDTH)
                both = product(table, 3 * TRANSFER + BOTH * P * node, BOTH, untangle(u, STRIDE, P))
                for side in range(2):
                    if children & (side + 1):
                        below = load(scratch, SLOT * (2 * node + side) + c, LANES, CARRIED, LANES)
                        both = add_product(both, table, TRANSFER * (side if node else 2), below)
                store(scratch, SLOT * node + c, LANES, take(both, 0, CARRIED))
                if mode != COLLECT and element >= 0:
                    result = scale * tangle(take(both, CARRIED, P), STRIDE)
                    if shift != 0:
                        result = result + shift * u
                    if keep != 0:
                        result = result + keep * load(memory, base + at, step, PARTS, WIDTH)
                    store(memory, target + at, step, result)

        if mode != FINISH:
            for link in range(first_link, stop_link):
                at, place = SLOT * links[2 * link], links[2 * link + 1]
                for c in range(0, SLOT, LANES):
                    store(buffer, place + c, 0, load(scratch, at + c, 0, 1, LANES))
