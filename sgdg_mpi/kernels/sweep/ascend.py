"""The half of a cell-by-cell operator that maps each element to itself and to coarser elements.

In the hierarchical basis, an operator such as a multiplication is the sum of two block-triangular
halves. The unidirectional principle needs them separately (see `sweeps.chain`): this kernel
applies one half, and `descend` the other.

The kernel computes `target = scale * A source + shift * source + keep * base` on the fibres from
`begin` to `end`, where A is this half, and the three vectors are offsets into `memory`.
`kernels.jit.layout` describes the other arguments, and `kernels.jit.header` the constants. An entry
is (element, node, has left child, has right child). An element of -1 is an ancestor that another
rank owns. On cut fibres, the mode COLLECT only sends slots, and FINISH starts from those received.

The operator never leaves a patch, so a *fibre* here is the tree of one patch.
Each fibre is walked from fine to coarse. Slot n of `scratch` holds the polynomial moments, on the
support of node n, of the operator applied to node n and all its descendants. Only the CARRIED
moments of highest degree are kept. With u for the source, and the matrices M and T from `table`,

    (slot[n], result[n]) = M[n] u[n] + sum over the children m of n of T[m] slot[m]

`table` starts with three matrices T (CARRIED + p, CARRIED), for a left child, a right child, and
a root's only child. Each maps the child's slot to its parent's slot and result. Then each node has
a matrix M (CARRIED + p, p), which maps the node's coefficients to its own slot and result.

With ANCESTRY, the source holds polynomial moments on each element's support, which are passed on to
the element's ancestors. That is the transpose of `descend` with ANCESTRY. The nodes then have no
matrices, and the kernel always adds to `target`, and does not read the source at level 0.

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

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
ANCESTRY = 0  # specialised

C_SIGNATURE = SWEEP_SIGNATURE
BOTH = CARRIED + P  # rows of a slot and a result together
BLOCK = P * P


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int, roots: int,
) -> None:  # fmt: skip
    def child_of(node: int, side: int) -> int:
        """Return the left (0) or the right (1) child of a node. A root has only a right child."""
        return 2 * node + side if node >= roots else node + roots

    def add_children(total: Any, node: int, children: int, c: int, matrix: int) -> Any:
        """Return `total` plus the children's slots times (p, p) blocks of their transfer matrices.

        `matrix` is 0 for the block that gives the parent's slot, and BLOCK for its result.
        """
        for side in range(2):
            if children & (side + 1):
                child = load(scratch, SLOT * (2 * node + side) + c, LANES, P, LANES)
                total = add_product(total, table, TRANSFER * side + matrix, child)
        return total

    def ascend_ancestry(element: int, node: int, children: int, upcoming: int) -> None:
        """Process one entry with ANCESTRY, and prefetch for the entry `upcoming`."""
        next_index, next_node, next_has_left, next_has_right = four(entries, 4 * upcoming)
        for column in range(COLUMNS):
            c = column * PIECE
            at = element + offsets[column]
            if next_node >= roots:
                prefetch(memory, source + SIZE * next_index + column * COLUMN, FETCHED)
            if next_has_left + next_has_right > 0:
                prefetch(memory, target + SIZE * next_index + column * COLUMN, FETCHED)
            # The node's slot: its coefficients, if this rank has them, plus the children's.
            if node >= roots:
                u_rows = zeros(P, LANES)
                if element >= 0:
                    u_rows = untangle(load(memory, source + at, step, PARTS, WIDTH), STRIDE, P)
                store(scratch, SLOT * node + c, LANES, add_children(u_rows, node, children, c, 0))
            # The node's result comes from its children alone. A root takes its child's as it is.
            if children != 0 and element >= 0 and mode != COLLECT:
                if node >= roots:
                    gain = add_children(zeros(P, LANES), node, children, c, BLOCK)
                else:
                    gain = load(scratch, SLOT * (node + roots) + c, LANES, P, LANES)
                old_target = load(memory, target + at, step, PARTS, WIDTH)
                store(memory, target + at, step, old_target + scale * tangle(gain, STRIDE))

    # The fibres are taken in reverse like their entries, so prefetching always looks backwards.
    for fibre in range(end - 1, begin - 1, -1):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        # Clear the children's slots: a child on another rank must count as 0.
        if mode == COLLECT:
            for entry in range(first, stop):
                for side in range(2):
                    if entries[4 * entry + 2 + side]:  # the node has this child
                        for c in range(0, SLOT, LANES):
                            slot = SLOT * child_of(entries[4 * entry + 1], side) + c
                            store(scratch, slot, 0, zeros(1, LANES))
        # Sum the received moments into their slots. The links of one slot are adjacent.
        if mode == FINISH:
            for link in range(first_link, stop_link):
                slot = links[2 * link]
                place = links[2 * link + 1]
                slot_is_begun = link > first_link and links[2 * link - 2] == slot
                for c in range(0, SLOT, LANES):
                    moments = load(buffer, place + c, 0, 1, LANES)
                    if slot_is_begun:
                        moments = moments + load(scratch, SLOT * slot + c, 0, 1, LANES)
                    store(scratch, SLOT * slot + c, 0, moments)

        # Walk from fine to coarse, so that a node finds its children's slots complete.
        for entry in range(stop - 1, first - 1, -1):
            index, node, has_left, has_right = four(entries, 4 * entry)
            element = SIZE * index  # negative for an ancestor that another rank owns
            children = has_left + 2 * has_right  # bit 0 for the left child, bit 1 for the right
            if element < 0 and mode == FINISH:
                break  # only other ranks' elements are left
            if ANCESTRY:
                ascend_ancestry(element, node, children, max(entry - AHEAD, 0))
                continue
            ahead = SIZE * entries[4 * max(entry - AHEAD, 0)]
            for column in range(COLUMNS):
                c = column * PIECE
                at = element + offsets[column]
                prefetch(memory, source + ahead + column * COLUMN, FETCHED)
                if mode != COLLECT:
                    prefetch(memory, base + ahead + column * COLUMN, FETCHED)
                u = zeros(PARTS, WIDTH)
                if element >= 0:
                    u = load(memory, source + at, step, PARTS, WIDTH)
                # M u + the sum of T slot: CARRIED rows for the slot, and then P for the result.
                both = product(table, 3 * TRANSFER + BOTH * P * node, BOTH, untangle(u, STRIDE, P))
                for side in range(2):
                    if children & (side + 1):
                        slot = SLOT * child_of(node, side) + c
                        child = load(scratch, slot, LANES, CARRIED, LANES)
                        transfer = TRANSFER * (side if node >= roots else 2)
                        both = add_product(both, table, transfer, child)
                store(scratch, SLOT * node + c, LANES, take(both, 0, CARRIED))
                if mode != COLLECT and element >= 0:
                    result = scale * tangle(take(both, CARRIED, P), STRIDE)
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
