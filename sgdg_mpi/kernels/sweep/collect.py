"""The sums of `trace` that a rank sends: its elements' jumps and fluxes at a cut fibre's points.

`layout` describes the arguments, and `trace` the table and the slots. An entry is one term of a
sum: (element, node, side, slot), where the side is 0, 1 or 2 for left, right or middle.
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
FLUX_WEIGHTS = WEIGHTS + 2
TERMS_AHEAD = max(2, 4096 // SIZE)  # between a prefetch and its use


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    begin: int, end: int, table: Any, entries: Any, last: int, fibres: Any, links: Any,
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int,
) -> None:  # fmt: skip
    fetched = -1
    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)
        for link in range(first_link, stop_link):
            for c in range(0, ROW, LANES):
                store(scratch, ROW * links[2 * link] + c, 0, zeros(1, LANES))

        for entry in range(first, stop):
            index, node, side, slot = four(entries, 4 * entry)
            line = HEAD + LINE * node
            weight = table[line + FLUX_WEIGHTS + side] if slot % 2 else 1.0
            ahead = entries[4 * min(entry + TERMS_AHEAD, last)]
            is_new, fetched = ahead != fetched, ahead
            for column in range(COLUMNS):
                if is_new:
                    prefetch(memory, source + SIZE * ahead + column * COLUMN, FETCHED)
                u = load(memory, source + SIZE * index + offsets[column], step, PARTS, WIDTH)
                jump = product(table, line + P * side, 1, untangle(u, STRIDE, P))
                at = ROW * slot + column * LANES
                store(scratch, at, 0, load(scratch, at, 0, 1, LANES) + weight * jump)

        for link in range(first_link, stop_link):
            at, place = ROW * links[2 * link], links[2 * link + 1]
            for c in range(0, ROW, LANES):
                store(buffer, place + c, 0, load(scratch, at + c, 0, 1, LANES))
