"""The half of a cell-by-cell operator that maps each element to strictly finer elements.

A *cell-by-cell* operator, such as a multiplication, couples no two finest cells.
`kernels.sweep.ascend` applies its other half.

The kernel computes `target = scale * A source + shift * source + keep * base` on the fibres from
`begin` to `end`, where A is this half, and the three vectors are offsets into `memory`.
`kernels.jit.layout` describes the other arguments, and `kernels.jit.header` the constants. An entry
is (element, node, has left child, has right child). An element of -1 is an ancestor that another
rank owns. On cut fibres, the mode COLLECT only sends slots, and FINISH starts from those received.

The operator never leaves a patch, so a *fibre* here is the tree of one patch.
Each fibre is walked from coarse to fine. Slot n of `scratch` holds the polynomial that the
ancestors of node n sum to on its support, or only its CARRIED coefficients of highest degree.
With u for the source, and the matrices M and T from `table`,

    slot[m] = T[m] (slot[n], u[n])    for each child m of node n
    result[n] = M[n] slot[n]

`table` starts with three matrices T (CARRIED, CARRIED + p), for a left child, a right child, and
a root's only child. Each maps a node's slot and coefficients to the slot of that child. Then each
node has a matrix M (p, CARRIED), which maps its slot to its result.

With ANCESTRY, the result is the slot itself, and the nodes have no matrices. The kernel then always
overwrites `target`, except at level 0, which has no ancestors.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`. `untangle` sorts a loaded
column into its p rows, and `tangle` is the reverse.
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

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
ANCESTRY = 0  # specialised

C_SIGNATURE = SWEEP_SIGNATURE


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int, roots: int,
) -> None:  # fmt: skip
    # Level 0 has no ancestors and gains nothing, so a sweep that only adds need not write it.
    skips_level_0 = ANCESTRY or (keep == 1 and base == target and shift == 0)
    # Slot 0 is the empty sum, which serves every root.
    for c in range(0, SLOT, LANES):
        store(scratch, c, 0, zeros(1, LANES))
    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        # Clear the slots of the leading entries, which other ranks own. In the mode COLLECT, clear
        # the slots of all entries.
        for entry in range(first, stop):
            if mode != COLLECT and entries[4 * entry] >= 0:
                break  # this rank's elements get their slots from a parent or from a link
            for c in range(0, SLOT, LANES):
                store(scratch, SLOT * entries[4 * entry + 1] + c, 0, zeros(1, LANES))
        # Copy the received polynomials into their slots.
        if mode == FINISH:
            for link in range(first_link, stop_link):
                at = SLOT * links[2 * link]
                place = links[2 * link + 1]
                for c in range(0, SLOT, LANES):
                    store(scratch, at + c, 0, load(buffer, place + c, 0, 1, LANES))

        # Walk from coarse to fine, so that a node finds its slot complete.
        for entry in range(first, stop):
            index, node, has_left, has_right = four(entries, 4 * entry)
            element = SIZE * index
            children = has_left + 2 * has_right  # bit 0 for the left child, bit 1 for the right
            is_root = node < roots
            writes = element >= 0 and mode != COLLECT and not (skips_level_0 and is_root)
            own_slot = 0 if is_root else SLOT * node
            # Prefetch only what the entry `entry + AHEAD` will read or write.
            next_index, next_node, next_has_left, next_has_right = four(
                entries, 4 * min(entry + AHEAD, last)
            )
            ahead = SIZE * next_index
            will_read = next_has_left + next_has_right > 0
            will_write = mode != COLLECT and not (skips_level_0 and next_node < roots)
            for column in range(COLUMNS):
                c = column * PIECE
                at = element + offsets[column]
                if will_read:
                    prefetch(memory, source + ahead + column * COLUMN, FETCHED)
                if will_write:
                    prefetch(memory, base + ahead + column * COLUMN, FETCHED)
                ancestors = load(scratch, own_slot + c, LANES, CARRIED, LANES)
                u = zeros(PARTS, WIDTH)
                if element >= 0 and (children != 0 or shift != 0):
                    u = load(memory, source + at, step, PARTS, WIDTH)
                # Fill the children's slots. With ANCESTRY, a root's child gets just its polynomial.
                if ANCESTRY and is_root:
                    if children != 0:
                        store(scratch, SLOT * (node + roots) + c, LANES, untangle(u, STRIDE, P))
                elif children != 0:
                    both = join(ancestors, untangle(u, STRIDE, P))
                    for side in range(2):
                        if children & (side + 1):
                            slot = SLOT * (node + roots if is_root else 2 * node + side) + c
                            below = product(
                                table, TRANSFER * (2 if is_root else side), CARRIED, both
                            )
                            if element < 0:  # the slot may hold another rank's sum
                                below = below + load(scratch, slot, LANES, CARRIED, LANES)
                            store(scratch, slot, LANES, below)
                # Write the node's result, from its slot.
                if ANCESTRY:
                    if writes:
                        store(memory, target + at, step, tangle(ancestors, STRIDE))
                elif writes:
                    result = product(table, 3 * TRANSFER + P * CARRIED * node, P, ancestors)
                    result = scale * tangle(result, STRIDE)
                    if shift != 0:
                        result = result + shift * u
                    if keep != 0:
                        result = result + keep * load(memory, base + at, step, PARTS, WIDTH)
                    store(memory, target + at, step, result)

        # Copy the slots that other ranks need to the send buffer.
        if mode != FINISH:
            for link in range(first_link, stop_link):
                at = SLOT * links[2 * link]
                place = links[2 * link + 1]
                for c in range(0, SLOT, LANES):
                    store(buffer, place + c, 0, load(scratch, at + c, 0, 1, LANES))
