"""The half of a cell-by-cell operator that maps each element to strictly finer ones.

`layout` describes the arguments. An entry is (element, node, has left child, has right child); an
element of -1 is an ancestor that another rank owns. Slot n of `scratch` holds the polynomial that
all ancestors of node n add up to on its support, or just the leading CARRIED coefficients of it.

`table` starts with three matrices (CARRIED, CARRIED + p) that take a node's slot and coefficients
to the slot of its left child, its right child, or node 0's only child. Then each node has a matrix
(p, CARRIED) from its slot to the result.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.layout import COLLECT, FINISH, SWEEP_SIGNATURE, WHOLE
from sgdg_mpi.kernels.vectors import (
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

P = 4  # specialised
LANES = 8  # specialised
COLUMNS = 8  # specialised
STRIDE = 0  # specialised
CARRIED = 4  # specialised

SIGNATURE = SWEEP_SIGNATURE
TILE = P * LANES
PARTS, WIDTH = (1, TILE) if STRIDE else (P, LANES)  # a column, as it lies in memory
SIZE = COLUMNS * TILE
PIECE = CARRIED * LANES
SLOT = COLUMNS * PIECE
TRANSFER = CARRIED * (CARRIED + P)
AHEAD = max(1, 2048 // SIZE)  # elements between a prefetch and its use
FETCHED = TILE if SIZE > 36 else 0  # states of elements this small stay in the cache


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    table: Any, entries: Any, fibres: Any, links: Any, buffer: Any, mode: int,
    scratch: Any, offsets: Any, step: int,
) -> None:  # fmt: skip
    adds = keep == 1 and base == target and shift == 0  # so level 0, which gains nothing, is idle
    for c in range(0, SLOT, LANES):
        store(scratch, c, 0, zeros(1, LANES))
    for fibre in range(len(fibres) - 1):
        first, stop = fibres[fibre, 0], fibres[fibre + 1, 0]
        if mode != WHOLE:
            for entry in range(first, stop):
                for c in range(0, SLOT, LANES):
                    store(scratch, SLOT * entries[entry, 1] + c, 0, zeros(1, LANES))
        if mode == FINISH:
            for link in range(fibres[fibre, 1], fibres[fibre + 1, 1]):
                for c in range(0, SLOT, LANES):
                    sent = load(buffer, links[link, 1] + c, 0, 1, LANES)
                    store(scratch, SLOT * links[link, 0] + c, 0, sent)

        for entry in range(first, stop):
            index, node, has_left, has_right = four(entries, 4 * entry)
            element, children = SIZE * index, has_left + 2 * has_right
            writes = element >= 0 and mode != COLLECT and not (adds and node == 0)
            later = min(entry + AHEAD, len(entries) - 1)
            ahead = SIZE * entries[later, 0]
            will_read = entries[later, 2] + entries[later, 3] > 0
            will_write = mode != COLLECT and not (adds and entries[later, 1] == 0)
            for column in range(COLUMNS):
                c, at = column * PIECE, element + offsets[column]
                if will_read:
                    prefetch(memory, source + ahead + column * TILE, FETCHED)
                if will_write:
                    prefetch(memory, base + ahead + column * TILE, FETCHED)
                above = load(scratch, SLOT * node + c, LANES, CARRIED, LANES)
                u = zeros(PARTS, WIDTH)
                if element >= 0 and (children != 0 or shift != 0):
                    u = load(memory, source + at, step, PARTS, WIDTH)
                if children != 0:
                    both = join(above, untangle(u, STRIDE, P))
                    for side in range(2):
                        if children & (side + 1):
                            slot = SLOT * (2 * node + side) + c
                            below = product(table, TRANSFER * (side if node else 2), CARRIED, both)
                            if element < 0:  # the slot may hold another rank's sum
                                below = below + load(scratch, slot, LANES, CARRIED, LANES)
                            store(scratch, slot, LANES, below)
                if writes:
                    result = product(table, 3 * TRANSFER + P * CARRIED * node, P, above)
                    result = scale * tangle(result, STRIDE)
                    if shift != 0:
                        result = result + shift * u
                    if keep != 0:
                        result = result + keep * load(memory, base + at, step, PARTS, WIDTH)
                    store(memory, target + at, step, result)

        if mode == COLLECT:
            for link in range(fibres[fibre, 1], fibres[fibre + 1, 1]):
                for c in range(0, SLOT, LANES):
                    held = load(scratch, SLOT * links[link, 0] + c, 0, 1, LANES)
                    store(buffer, links[link, 1] + c, 0, held)
