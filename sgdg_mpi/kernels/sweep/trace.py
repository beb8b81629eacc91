"""The sweep of a DG flux, in which elements meet only through sums at the ends of their supports.

`layout` describes the arguments. An entry is (element, node, left, right), where the last two name
the points at its ends; its midpoint has the node's number. Point x has two slots in `scratch`:
slot 2x sums the jumps of the elements so far, and slot 2x + 1 sums their fluxes.

The first pass goes from coarse to fine. An element feels the jumps of those before it, and the
fluxes of all others: the total, less what it found on arrival. The second pass adds the totals.
A cut fibre starts from the sums that `collect` has found on the other ranks.

Most elements lie in fibres of just the first few nodes, for which a dense matrix is quicker.
`table` starts with its (4, 4) blocks of (p, p), and then has a line for each node:

    (3, p)      the element's jump at its left end, right end and midpoint
    (4,)        the weights of the jumps at the two ends, and of the element's own in the fluxes
    (p, p + 3)  the result, from the element itself and the three fluxes

If `is_staged`, the results go to the array `staged` and not to `target`, each element's to its
entry of `places`. `base` and `keep` then play no part.

Each result is stored before the next is begun, since AVX2 has too few registers to hold them all.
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
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int,
    is_staged: int, staged: Any, places: Any,
) -> None:  # fmt: skip
    results = memory
    if is_staged:
        results, target, base, keep = staged, 0, 0, 0.0

    def place_of(entry: int) -> Any:
        index = entries[4 * min(entry, last)]
        return SIZE * (places[index] if is_staged else index)

    def write(at: int, result: Any) -> None:
        if keep == 1:
            result = result + load(memory, base + at, step, PARTS, WIDTH)
        elif keep != 0:
            result = result + keep * load(memory, base + at, step, PARTS, WIDTH)
        store(results, target + at, step, result)

    def add_jump(point: int, jump: Any, weight: float) -> None:
        sums = load(scratch, point, ROW, 2, LANES)
        store(scratch, point, ROW, sums + join(jump, weight * jump))

    kept = capacity // (2 * ROW) * ROW  # the upper half holds two rows per element
    dense = capacity - HEAD  # and the dense matrix, with the scale and the shift in it
    for i in range(HEAD):
        scratch[dense + i] = scale * table[i]
    for at in range(dense, capacity, 5 * BLOCK):
        for i in range(P):
            scratch[at + i * (P + 1)] += shift

    def start_of(entry: int) -> Any:
        return SIZE * entries[4 * min(entry, last)]

    def read(at: int) -> Any:
        return untangle(load(memory, source + at, step, PARTS, WIDTH), STRIDE, P)

    def multiply(first: int, count: int) -> None:
        root = start_of(first)
        for m in range(count):
            upcoming = first + m + count - 1 + AHEAD
            place, ahead, next_place = place_of(first + m), start_of(upcoming), place_of(upcoming)
            for column in range(COLUMNS):
                prefetch(memory, source + ahead + column * COLUMN, FETCHED)
                prefetch(results, base + next_place + column * COLUMN, FETCHED)
                at, row = offsets[column], dense + 4 * BLOCK * m
                total = product(scratch, row, P, read(root + at))
                for n in range(1, count):
                    rows = read(SIZE * entries[4 * (first + n)] + at)
                    total = add_product(total, scratch, row + BLOCK * n, rows)
                write(place + at, tangle(total, STRIDE))

    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        if mode == WHOLE and stop - first == 1:  # the commonest, compiled apart
            multiply(first, 1)
            continue
        if mode == WHOLE and stop - first <= SHORT and entries[4 * stop - 3] == stop - first - 1:
            multiply(first, stop - first)
            continue

        # Every point is begun by level 0, by a coarser rank's jump, or as a midpoint.
        if entries[4 * first + 1] == 0:
            for side in range(2, 4):
                at = 2 * ROW * entries[4 * first + side]
                for c in range(0, ROW, LANES):
                    store(scratch, at + c, ROW, zeros(2, LANES))
        for link in range(first_link, stop_link):
            slot, place = links[2 * link], links[2 * link + 1]
            if slot % 2 == 0:
                is_begun = link > first_link and links[2 * link - 2] == slot
                for c in range(0, ROW, LANES):
                    jump = load(buffer, place + c, 0, 1, LANES)
                    if is_begun:
                        jump = jump + load(scratch, ROW * slot + c, 0, 1, LANES)
                    store(scratch, ROW * slot + c, ROW, join(jump, zeros(1, LANES)))

        for entry in range(first, stop):
            index, node, here, there = four(entries, 4 * entry)
            element, left, right = SIZE * index, 2 * ROW * here, 2 * ROW * there
            ahead = source + start_of(entry + AHEAD)
            line, mine = HEAD + LINE * node, kept + 2 * ROW * (entry - first)
            w0, w1, w2, w3 = four(table, line + WEIGHTS)
            for column in range(COLUMNS):
                c = column * LANES
                prefetch(memory, ahead + column * COLUMN, FETCHED)
                a = load(scratch, left + c, ROW, 2, LANES)
                store(scratch, mine + c, 0, w0 * take(a, 0, 1) - take(a, 1, 1))
                b = load(scratch, right + c, ROW, 2, LANES)
                store(scratch, mine + ROW + c, 0, w1 * take(b, 0, 1) - take(b, 1, 1))
                rows = read(element + offsets[column])
                add_jump(left + c, product(table, line, 1, rows), w2)
                add_jump(right + c, product(table, line + P, 1, rows), w3)
                if node > 0:
                    middle = join(product(table, line + 2 * P, 1, rows), zeros(1, LANES))
                    store(scratch, 2 * ROW * node + c, ROW, middle)

        for link in range(first_link, stop_link):
            slot, place = links[2 * link], links[2 * link + 1]
            if slot % 2 == 1:
                for c in range(0, ROW, LANES):
                    held = load(scratch, ROW * slot + c, 0, 1, LANES)
                    store(scratch, ROW * slot + c, 0, held + load(buffer, place + c, 0, 1, LANES))

        for entry in range(first, stop):
            index, node, here, there = four(entries, 4 * entry)
            element, left, right = SIZE * index, 2 * ROW * here + ROW, 2 * ROW * there + ROW
            place, ahead = place_of(entry), place_of(entry + AHEAD)
            line, mine = HEAD + LINE * node, kept + 2 * ROW * (entry - first)
            for column in range(COLUMNS):
                c, at = column * LANES, element + offsets[column]
                prefetch(results, base + ahead + column * COLUMN, FETCHED)
                u = load(memory, source + at, step, PARTS, WIDTH)
                ends = load(scratch, left + c, right - left, 2, LANES)
                ends = ends + load(scratch, mine + c, ROW, 2, LANES)
                fluxes = join(ends, load(scratch, 2 * ROW * node + ROW + c, 0, 1, LANES))
                result = product(table, line + RESULT, P, join(untangle(u, STRIDE, P), fluxes))
                result = scale * tangle(result, STRIDE)
                write(place + offsets[column], result + shift * u if shift != 0 else result)
