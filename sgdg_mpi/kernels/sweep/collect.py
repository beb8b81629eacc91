"""Finds the partial sums that a rank sends for a `trace` sweep of cut fibres.

These are the sums of the jumps, and of the fluxes, of this rank's elements at the points where
other ranks need them. `layout` describes the arguments, and `trace` the table and the slots.

An entry is one term of a sum: (element, node, side, slot). The side is 0 for the element's left
end, 1 for its right end, and 2 for its midpoint.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.header import (
    COLUMN,
    COLUMNS,
    FETCHED,
    HEAD,
    LANES,
    LINE,
    PARTS,
    ROW,
    SIZE,
    STRIDE,
    WEIGHTS,
    WIDTH,
    P,
)
from sgdg_mpi.kernels.jit.layout import SWEEP_SIGNATURE
from sgdg_mpi.kernels.jit.vectors import four, load, prefetch, product, store, untangle, zeros

C_SIGNATURE = SWEEP_SIGNATURE
FLUX_WEIGHTS = WEIGHTS + 2  # in a node's line: the weights of its own jumps in the fluxes
TERMS_AHEAD = max(2, 4096 // SIZE)  # entries between a prefetch and its use


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int,
) -> None:  # fmt: skip
    fetched = -1  # the element that was prefetched last
    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        for link in range(first_link, stop_link):
            for c in range(0, ROW, LANES):
                store(scratch, ROW * links[2 * link] + c, 0, zeros(1, LANES))

        for entry in range(first, stop):
            index, node, side, slot = four(entries, 4 * entry)
            line = HEAD + LINE * node
            # An even slot sums jumps, and an odd slot sums fluxes.
            weight = table[line + FLUX_WEIGHTS + side] if slot % 2 else 1.0
            ahead = entries[4 * min(entry + TERMS_AHEAD, last)]
            is_new = ahead != fetched
            fetched = ahead
            for column in range(COLUMNS):
                if is_new:
                    prefetch(memory, source + SIZE * ahead + column * COLUMN, FETCHED)
                u = load(memory, source + SIZE * index + offsets[column], step, PARTS, WIDTH)
                jump = product(table, line + P * side, 1, untangle(u, STRIDE, P))
                at = ROW * slot + column * LANES
                store(scratch, at, 0, load(scratch, at, 0, 1, LANES) + weight * jump)

        for link in range(first_link, stop_link):
            at = ROW * links[2 * link]
            place = links[2 * link + 1]
            for c in range(0, ROW, LANES):
                store(buffer, place + c, 0, load(scratch, at + c, 0, 1, LANES))
