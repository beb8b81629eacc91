"""The sweep of a DG flux, in which elements meet only through sums at the ends of their supports.

`layout` describes the arguments. An entry is (element, node, left, right), where the last two name
the points at its ends; its midpoint has the node's number. Point x has two slots in `scratch`:
slot 2x sums the jumps of the elements so far, and slot 2x + 1 sums their fluxes.

The first pass goes from coarse to fine. An element feels the jumps of those before it, and the
fluxes of all others: the total, less what it found on arrival. The second pass adds the totals.
A cut fibre starts from the sums that `collect` has found on the other ranks.

Most elements lie in fibres of one or two, for which a dense matrix is quicker. `table` starts with
those two matrices, and then has a line for each node:

    (3, p)      the element's jump at its left end, right end and midpoint
    (4,)        the weights of the jumps at the two ends, and of the element's own in the fluxes
    (p, p + 3)  the result, from the element itself and the three fluxes

Each result is stored before the next is begun, since AVX2 has too few registers to hold them all.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.layout import SWEEP_SIGNATURE, WHOLE
from sgdg_mpi.kernels.vectors import (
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

P = 4  # specialised
LANES = 8  # specialised
COLUMNS = 8  # specialised
STRIDE = 0  # specialised

C_SIGNATURE = SWEEP_SIGNATURE
ROW = COLUMNS * LANES
TILE = P * LANES
PARTS, WIDTH = (1, TILE) if STRIDE else (P, LANES)  # a column, as it lies in memory
SIZE = P * ROW
WEIGHTS = 3 * P
RESULT = WEIGHTS + 4
LINE = RESULT + P * (P + 3)
DOUBLE = 2 * P
PAIR = P * P
HEAD = 5 * P * P
AHEAD = max(1, 2048 // SIZE)  # elements between a prefetch and its use
FETCHED = TILE if SIZE > 36 else 0  # states of elements this small stay in the cache


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, room: int, offsets: Any, step: int,
) -> None:  # fmt: skip
    def write(at: int, result: Any) -> None:
        if keep == 1:
            result = result + load(memory, base + at, step, PARTS, WIDTH)
        elif keep != 0:
            result = result + keep * load(memory, base + at, step, PARTS, WIDTH)
        store(memory, target + at, step, result)

    def add_jump(point: int, jump: Any, weight: float) -> None:
        sums = load(scratch, point, ROW, 2, LANES)
        store(scratch, point, ROW, sums + join(jump, weight * jump))

    kept = room // (2 * ROW) * ROW  # the upper half holds two rows per element
    dense = room - HEAD  # and the dense matrices, with the scale and the shift in them
    for i in range(HEAD):
        scratch[dense + i] = scale * table[i]
    for i in range(P):
        scratch[dense + i * (P + 1)] += shift
    for i in range(DOUBLE):
        scratch[dense + PAIR + i * (DOUBLE + 1)] += shift

    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        if mode == WHOLE and stop - first == 1:
            element = SIZE * entries[4 * first]
            ahead = SIZE * entries[4 * min(first + AHEAD, last)]
            for column in range(COLUMNS):
                prefetch(memory, source + ahead + column * TILE, FETCHED)
                prefetch(memory, base + ahead + column * TILE, FETCHED)
                at = element + offsets[column]
                u = untangle(load(memory, source + at, step, PARTS, WIDTH), STRIDE, P)
                write(at, tangle(product(scratch, dense, P, u), STRIDE))
            continue
        if mode == WHOLE and stop - first == 2:
            element, child = SIZE * entries[4 * first], SIZE * entries[4 * first + 4]
            ahead = SIZE * entries[4 * min(first + AHEAD + 1, last)]
            beyond = SIZE * entries[4 * min(first + AHEAD + 2, last)]
            for column in range(COLUMNS):
                prefetch(memory, source + ahead + column * TILE, FETCHED)
                prefetch(memory, base + ahead + column * TILE, FETCHED)
                prefetch(memory, source + beyond + column * TILE, FETCHED)
                prefetch(memory, base + beyond + column * TILE, FETCHED)
                at, below = element + offsets[column], child + offsets[column]
                u = untangle(load(memory, source + at, step, PARTS, WIDTH), STRIDE, P)
                v = untangle(load(memory, source + below, step, PARTS, WIDTH), STRIDE, P)
                write(at, tangle(product(scratch, dense + PAIR, P, join(u, v)), STRIDE))
                write(below, tangle(product(scratch, dense + 3 * PAIR, P, join(u, v)), STRIDE))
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
            ahead = source + SIZE * entries[4 * min(entry + AHEAD, last)]
            line, mine = HEAD + LINE * node, kept + 2 * ROW * (entry - first)
            w0, w1, w2, w3 = four(table, line + WEIGHTS)
            for column in range(COLUMNS):
                c = column * LANES
                prefetch(memory, ahead + column * TILE, FETCHED)
                a = load(scratch, left + c, ROW, 2, LANES)
                store(scratch, mine + c, 0, w0 * take(a, 0, 1) - take(a, 1, 1))
                b = load(scratch, right + c, ROW, 2, LANES)
                store(scratch, mine + ROW + c, 0, w1 * take(b, 0, 1) - take(b, 1, 1))
                u = load(memory, source + element + offsets[column], step, PARTS, WIDTH)
                rows = untangle(u, STRIDE, P)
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
            ahead = SIZE * entries[4 * min(entry + AHEAD, last)]
            line, mine = HEAD + LINE * node, kept + 2 * ROW * (entry - first)
            for column in range(COLUMNS):
                c, at = column * LANES, element + offsets[column]
                prefetch(memory, base + ahead + column * TILE, FETCHED)
                u = load(memory, source + at, step, PARTS, WIDTH)
                ends = load(scratch, left + c, right - left, 2, LANES)
                ends = ends + load(scratch, mine + c, ROW, 2, LANES)
                fluxes = join(ends, load(scratch, 2 * ROW * node + ROW + c, 0, 1, LANES))
                result = product(table, line + RESULT, P, join(untangle(u, STRIDE, P), fluxes))
                result = scale * tangle(result, STRIDE)
                write(at, result + shift * u if shift != 0 else result)
