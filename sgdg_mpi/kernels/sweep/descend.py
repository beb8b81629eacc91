"""The half of a cell-by-cell operator that maps each element to strictly finer ones.

`layout` describes the arguments. An entry is (element, node, has left child, has right child); an
element of -1 is an ancestor that another rank owns. Slot n of `scratch` holds the polynomial that
all ancestors of node n add up to on its support, or just the leading CARRIED coefficients of it.

`table` starts with three matrices (CARRIED, CARRIED + p) that take a node's slot and coefficients
to the slot of its left child, its right child, or node 0's only child. Then each node has a matrix
(p, CARRIED) from its slot to the result.

With ANCESTRY, the result is the slot itself, and the nodes have no matrices. It always overwrites
`target`, but not at level 0, which has no ancestors.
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
    four,
    join,
    load,
    prefetch,
    product,
    store,
    tangle,
    untangle,
    zeros,
)

ANCESTRY = 0  # specialised

C_SIGNATURE = SWEEP_SIGNATURE


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int,
) -> None:  # fmt: skip
    # Level 0 gains nothing.
    skips_root = ANCESTRY or (keep == 1 and base == target and shift == 0)
    for c in range(0, SLOT, LANES):
        store(scratch, c, 0, zeros(1, LANES))
    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        for entry in range(first, stop):
            if mode != COLLECT and entries[4 * entry] >= 0:
                break  # a slot of this rank's comes from its parent or from a link
            for c in range(0, SLOT, LANES):
                store(scratch, SLOT * entries[4 * entry + 1] + c, 0, zeros(1, LANES))
        if mode == FINISH:
            for link in range(first_link, stop_link):
                at, place = SLOT * links[2 * link], links[2 * link + 1]
                for c in range(0, SLOT, LANES):
                    store(scratch, at + c, 0, load(buffer, place + c, 0, 1, LANES))

        for entry in range(first, stop):
            index, node, has_left, has_right = four(entries, 4 * entry)
            element, children = SIZE * index, has_left + 2 * has_right
            writes = element >= 0 and mode != COLLECT and not (skips_root and node == 0)
            later, later_node, left, right = four(entries, 4 * min(entry + AHEAD, last))
            ahead, will_read = SIZE * later, left + right > 0
            will_write = mode != COLLECT and not (skips_root and later_node == 0)
            for column in range(COLUMNS):
                c, at = column * PIECE, element + offsets[column]
                if will_read:
                    prefetch(memory, source + ahead + column * COLUMN, FETCHED)
                if will_write:
                    prefetch(memory, base + ahead + column * COLUMN, FETCHED)
                above = load(scratch, SLOT * node + c, LANES, CARRIED, LANES)
                u = zeros(PARTS, WIDTH)
                if element >= 0 and (children != 0 or shift != 0):
                    u = load(memory, source + at, step, PARTS, WIDTH)
                if ANCESTRY and node == 0:
                    if children != 0:
                        store(scratch, SLOT + c, LANES, untangle(u, STRIDE, P))
                elif children != 0:
                    both = join(above, untangle(u, STRIDE, P))
                    for side in range(2):
                        if children & (side + 1):
                            slot = SLOT * (2 * node + side) + c
                            below = product(table, TRANSFER * (side if node else 2), CARRIED, both)
                            if element < 0:  # the slot may hold another rank's sum
                                below = below + load(scratch, slot, LANES, CARRIED, LANES)
                            store(scratch, slot, LANES, below)
                if ANCESTRY:
                    if writes:
                        store(memory, target + at, step, tangle(above, STRIDE))
                elif writes:
                    result = product(table, 3 * TRANSFER + P * CARRIED * node, P, above)
                    result = scale * tangle(result, STRIDE)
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
