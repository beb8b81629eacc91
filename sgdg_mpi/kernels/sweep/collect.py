"""Sums the jumps and fluxes of this rank's elements, for the ranks that share a DG derivative.

`kernels.sweep.trace` applies the derivative to each *fibre*: a 1D hierarchy of elements along the
axis. The elements interact through two sums at each point x of the fibre, and each sum has a *slot*
of `scratch`. If a fibre lies on several ranks, this kernel first finds this rank's share of the
sums that the other ranks need:

    slot 2x      = sum over e of jump(e, x)
    slot 2x + 1  = sum over e of weight(e, x) * jump(e, x)      (the fluxes)
    jump(e, x)   = sum over i of (the jump of e's basis function i at x) * (row i of e)

Here e runs over this rank's elements that have an end at x, or for the jumps also their midpoint.
Row i of e is its coefficients of the 1D basis function i. The weights and the basis functions'
jumps come from the table of `trace`.

The signature is the shared one that `kernels.jit.layout` describes. This kernel uses only:

    memory, source  the state vector starts at `memory[source]`
    begin, end      the range of fibres
    table           the table of `trace`
    entries, last   (entries, 4): element, node, side and slot of each term of a sum; and the index
                    of the last entry. The side is 0, 1 or 2 for left end, right end or midpoint
    fibres          (fibres, 4): the start and stop of a fibre's entries, and those of its links
    links           (links, 2): a *link* is a slot to send, and its offset in `buffer`
    buffer          the result: the send buffer of the halo exchange
    scratch         the slots
    offsets, step   where the columns of an element lie. A column is one SIMD vector of each row

The constants come from `kernels.jit.header`:

    an element  SIZE numbers, as P rows of ROW. Or COLUMNS columns of COLUMN numbers, LANES wide
    a column    in memory, PARTS pieces of WIDTH numbers, whose rows alternate every STRIDE numbers
                unless STRIDE is 0. FETCHED numbers are prefetched for each column
    the table   HEAD numbers, and then a line of LINE numbers for each node. A line starts with the
                (3, P) jumps, and has its weights at the offset WEIGHTS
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
    buffer: Any, mode: int, scratch: Any, capacity: int, offsets: Any, step: int, roots: int,
) -> None:  # fmt: skip
    last_fetched = -1  # consecutive entries may share an element, which is prefetched only once
    for fibre in range(begin, end):
        first, stop, first_link, stop_link = four(fibres, 4 * fibre)  # fibres[fibre, :]
        # Clear the slots that will be sent.
        for link in range(first_link, stop_link):
            for c in range(0, ROW, LANES):
                store(scratch, ROW * links[2 * link] + c, 0, zeros(1, LANES))

        # Add each term to its slot: slot += weight * jump, one column at a time.
        for entry in range(first, stop):
            element, node, side, slot = four(entries, 4 * entry)
            line = HEAD + LINE * node
            # An even slot sums jumps, and an odd slot sums fluxes.
            weight = table[line + FLUX_WEIGHTS + side] if slot % 2 else 1.0
            upcoming = entries[4 * min(entry + TERMS_AHEAD, last)]
            must_fetch = upcoming != last_fetched
            last_fetched = upcoming
            for column in range(COLUMNS):
                if must_fetch:
                    prefetch(memory, source + SIZE * upcoming + column * COLUMN, FETCHED)
                u = load(memory, source + SIZE * element + offsets[column], step, PARTS, WIDTH)
                # `untangle` sorts the column into P rows, and the side's (1, P) jumps combine them.
                jump = product(table, line + P * side, 1, untangle(u, STRIDE, P))
                at = ROW * slot + column * LANES
                store(scratch, at, 0, load(scratch, at, 0, 1, LANES) + weight * jump)

        # Copy the finished slots to the send buffer.
        for link in range(first_link, stop_link):
            at = ROW * links[2 * link]
            buffer_at = links[2 * link + 1]
            for c in range(0, ROW, LANES):
                store(buffer, buffer_at + c, 0, load(scratch, at + c, 0, 1, LANES))
