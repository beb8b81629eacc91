"""The sweep of a DG derivative with its numerical flux, at O(1) cost for each coefficient.

Two different elements of a fibre interact only at *points*: the ends and midpoints of their
supports. A coarser element acts on a finer one through its jump at such a point, and a finer
element acts on a coarser one through its flux. So two running sums for each point suffice. Point x
has two slots in `scratch`: slot 2x sums the jumps, and slot 2x + 1 sums the fluxes.

The kernel computes `target = scale * A source + shift * source + keep * base` on the fibres from
`begin` to `end`, where A is this derivative, and the three vectors are offsets into `memory`.
`kernels.jit.layout` describes the other arguments, and `kernels.jit.header` the constants. An entry
is (element, node, left point, right point), and the element's midpoint has the number of its node.

1. The first pass goes from coarse to fine. Each element notes the sums that it finds at its two
   ends, and then adds its own jumps and fluxes to them.
2. The second pass writes the results. An element feels the jumps of the elements before it, and
   the fluxes of itself and the later ones: the final sum, less the sum that it had noted.

With J and F for a point's sums of jumps and of fluxes, the flux that an element feels is

    at an end        F_final + (w J_before - F_before), where the bracket is what the element notes
    at its midpoint  F_final

Here "before" means before the element adds to the sums, and w is the table's weight of the earlier
elements' jumps. A fibre that is cut between ranks also takes in the sums that
`kernels.sweep.collect` has found on the other ranks.

Two elements of different patches meet only at the face between those patches. Either of the two may
count as the earlier, since both ways give the same flux.

Without patches, most elements lie in fibres of just the first few nodes, for which a dense matrix
is quicker.
`table` starts with that matrix, as (4, 4) blocks of (p, p). Then each node has a *line* of numbers:

    (3, p)      the element's jumps at its left end, right end and midpoint
    (4,)        for the left and the right end, the weight of the earlier elements' jumps in the
                flux; and then the weight of the element's own jump
    (p, p + 3)  the matrix that gives the result, from the element and the three fluxes

Three arguments follow the usual ones. If `is_staged`, the result of element e goes to element
`places[e]` of the array `staged`, and `target`, `base` and `keep` are ignored.

Each result is stored before the next is begun, since AVX2 has too few registers to hold them all.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`. `untangle` sorts a loaded
column into its p rows, and `tangle` is the reverse.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.header import (
    AHEAD,
    COLUMN,
    COLUMNS,
    FETCHED,
    HEAD,
    LANES,
    LINE,
    PARTS,
    RESULT,
    ROW,
    SIZE,
    STRIDE,
    WEIGHTS,
    WIDTH,
    P,
)
from sgdg_mpi.kernels.jit.layout import SWEEP_SIGNATURE, WHOLE
from sgdg_mpi.kernels.jit.vectors import (
    add_product,
    four,
    join,
    load,
    prefetch,
    product,
    store,
    take,
    tangle,
    untangle,
    zeros,
)

C_SIGNATURE = f"{SWEEP_SIGNATURE} i8 f8* i4*"
BLOCK = P * P
SHORT = 4 if P <= 4 else 2  # elements in the longest fibre that the dense matrix takes


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int, roots: int,
    is_staged: int, staged: Any, places: Any,
) -> None:  # fmt: skip
    results = memory
    if is_staged:
        results = staged
        target = 0
        base = 0
        keep = 0.0

    def result_offset(entry: int) -> Any:
        """Return the offset of an entry's element within the vector of results."""
        index = entries[4 * min(entry, last)]
        return SIZE * (places[index] if is_staged else index)

    def write(at: int, result: Any) -> None:
        """Store one column of `result + keep * base`."""
        if keep == 1:
            result = result + load(memory, base + at, step, PARTS, WIDTH)
        elif keep != 0:
            result = result + keep * load(memory, base + at, step, PARTS, WIDTH)
        store(results, target + at, step, result)

    def add_jump(point: int, jump: Any, weight: float) -> None:
        """Add `jump` to the point's sum of jumps, and `weight * jump` to its sum of fluxes."""
        sums = load(scratch, point, ROW, 2, LANES)
        store(scratch, point, ROW, sums + join(jump, weight * jump))

    # The lower half of `scratch` holds the slots. The upper half holds the two rows that each
    # element notes in the first pass, and ends with the dense matrix scale * A + shift * I.
    notes = capacity // (2 * ROW) * ROW
    dense = capacity - HEAD
    for i in range(HEAD):
        scratch[dense + i] = scale * table[i]
    # Add `shift` to the diagonal. Of the (4, 4) blocks, every fifth is a diagonal block.
    for at in range(dense, capacity, 5 * BLOCK):
        for i in range(P):
            scratch[at + i * (P + 1)] += shift

    def source_offset(entry: int) -> Any:
        """Return the offset of an entry's element within the source."""
        return SIZE * entries[4 * min(entry, last)]

    def read(at: int) -> Any:
        """Return one column of the source, as p rows."""
        return untangle(load(memory, source + at, step, PARTS, WIDTH), STRIDE, P)

    def apply_dense(first: int, count: int) -> None:
        """Sweep a fibre of the nodes 0 to `count - 1`, whose entries start at `first`."""
        coarsest = source_offset(first)
        # result[m] = sum over n of (block (m, n) of the dense matrix) source[n].
        for m in range(count):
            upcoming = first + m + count - 1 + AHEAD
            place = result_offset(first + m)
            ahead = source_offset(upcoming)
            next_place = result_offset(upcoming)
            for column in range(COLUMNS):
                prefetch(memory, source + ahead + column * COLUMN, FETCHED)
                prefetch(results, base + next_place + column * COLUMN, FETCHED)
                at = offsets[column]
                row = dense + 4 * BLOCK * m
                total = product(scratch, row, P, read(coarsest + at))
                for n in range(1, count):
                    rows = read(SIZE * entries[4 * (first + n)] + at)
                    total = add_product(total, scratch, row + BLOCK * n, rows)
                write(place + at, tangle(total, STRIDE))

    may_be_dense = mode == WHOLE and roots == 1
    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        if may_be_dense and stop - first == 1:  # the commonest case gets its own unrolled code
            apply_dense(first, 1)
            continue
        # `entries[4 * stop - 3]` is the last entry's node. The nodes ascend, so if that node is
        # count - 1, where count = stop - first, the fibre has just the nodes 0 to count - 1.
        if may_be_dense and stop - first <= SHORT and entries[4 * stop - 3] == stop - first - 1:
            apply_dense(first, stop - first)
            continue

        # Initialise the slots. Level 0 clears the ends of its patch, and the jumps of the
        # elements on lower ranks come from the links. Any other point is initialised in the first
        # pass, by the element whose midpoint it is.
        for entry in range(first, stop if roots > 1 else first + 1):
            if entries[4 * entry + 1] < roots:
                for side in range(2, 4):  # the entry's left and right point
                    at = 2 * ROW * entries[4 * entry + side]
                    for c in range(0, ROW, LANES):
                        store(scratch, at + c, ROW, zeros(2, LANES))
        for link in range(first_link, stop_link):
            slot = links[2 * link]
            place = links[2 * link + 1]
            if slot % 2 == 0:  # a sum of jumps; the point's sum of fluxes starts at 0
                # Several ranks may send to one slot, and their links are adjacent.
                slot_is_begun = link > first_link and links[2 * link - 2] == slot
                for c in range(0, ROW, LANES):
                    jump = load(buffer, place + c, 0, 1, LANES)
                    if slot_is_begun:
                        jump = jump + load(scratch, ROW * slot + c, 0, 1, LANES)
                    store(scratch, ROW * slot + c, ROW, join(jump, zeros(1, LANES)))

        # The first pass: accumulate the jumps and the fluxes.
        for entry in range(first, stop):
            index, node, left_point, right_point = four(entries, 4 * entry)
            element = SIZE * index
            left = 2 * ROW * left_point
            right = 2 * ROW * right_point
            ahead = source + source_offset(entry + AHEAD)
            line = HEAD + LINE * node
            noted = notes + 2 * ROW * (entry - first)
            # The weights in the flux at each end: of the earlier jumps (w), and of the element's.
            felt_left, felt_right, own_left, own_right = four(table, line + WEIGHTS)
            for column in range(COLUMNS):
                c = column * LANES
                prefetch(memory, ahead + column * COLUMN, FETCHED)
                # Note w J - F at each end. Row 0 of a point's two slots is J, and row 1 is F.
                at_left = load(scratch, left + c, ROW, 2, LANES)
                store(scratch, noted + c, 0, felt_left * take(at_left, 0, 1) - take(at_left, 1, 1))
                at_right = load(scratch, right + c, ROW, 2, LANES)
                store(
                    scratch,
                    noted + ROW + c,
                    0,
                    felt_right * take(at_right, 0, 1) - take(at_right, 1, 1),
                )
                # Add the element's jumps at its ends. Its jump at the midpoint starts that J.
                rows = read(element + offsets[column])
                add_jump(left + c, product(table, line, 1, rows), own_left)
                add_jump(right + c, product(table, line + P, 1, rows), own_right)
                if node >= roots:
                    middle = join(product(table, line + 2 * P, 1, rows), zeros(1, LANES))
                    store(scratch, 2 * ROW * node + c, ROW, middle)

        # Add the fluxes of the elements on higher ranks.
        for link in range(first_link, stop_link):
            slot = links[2 * link]
            place = links[2 * link + 1]
            if slot % 2 == 1:
                for c in range(0, ROW, LANES):
                    held = load(scratch, ROW * slot + c, 0, 1, LANES)
                    store(scratch, ROW * slot + c, 0, held + load(buffer, place + c, 0, 1, LANES))

        # The second pass: apply the fluxes.
        for entry in range(first, stop):
            index, node, left_point, right_point = four(entries, 4 * entry)
            element = SIZE * index
            # The offsets of F at the two ends.
            left = 2 * ROW * left_point + ROW
            right = 2 * ROW * right_point + ROW
            middle_at = 2 * ROW * node + ROW  # a root has no midpoint, and weighs this F with 0
            place = result_offset(entry)
            ahead = result_offset(entry + AHEAD)
            line = HEAD + LINE * node
            noted = notes + 2 * ROW * (entry - first)
            for column in range(COLUMNS):
                c = column * LANES
                at = element + offsets[column]
                prefetch(results, base + ahead + column * COLUMN, FETCHED)
                u = load(memory, source + at, step, PARTS, WIDTH)
                # Three rows of fluxes: F plus the note at each end, and F at the midpoint.
                ends = load(scratch, left + c, right - left, 2, LANES)
                ends = ends + load(scratch, noted + c, ROW, 2, LANES)
                fluxes = join(ends, load(scratch, middle_at + c, 0, 1, LANES))
                result = product(table, line + RESULT, P, join(untangle(u, STRIDE, P), fluxes))
                result = scale * tangle(result, STRIDE)
                write(place + offsets[column], result + shift * u if shift != 0 else result)
