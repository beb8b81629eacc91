"""Builds the tables of `ascend` and `descend` that multiply by a 1D function, or by its modulus.

It is `tables.node_blocks` for a function that changes at every stage: down the two-scale pyramid to
the values on the cells, and back up with each cell's mass matrix.

    nodes     (2^L, p): the function
    scales    `wavelets.two_scale`; then its transpose; then its left and right halves, (2, 2p, p)
    values    (p, POINTS + p + 1): the polynomials at Gauss points, and at evenly spaced ones
    products  (POINTS, p * p): the Gauss weights times the products of two polynomials
    work      room for 2^(L+1) (p + p^2) + POINTS + p + 1 numbers
    ascend, descend   tables with CARRIED = p, whose matrices per node are overwritten

The result is the largest modulus at the evenly spaced points.
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, product, store, take, zeros

P = 4  # specialised
POINTS = 5  # specialised

SIGNATURE = "f8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], b1)"
DOUBLE = 2 * P
BLOCK = P * P
SAMPLES = POINTS + P + 1
HEAD = 3 * DOUBLE * P  # the transfer matrices with which both tables start


def kernel(
    nodes: Any, scales: Any, values: Any, products: Any, work: Any, ascend: Any, descend: Any,
    modulus: bool,
) -> float:  # fmt: skip
    cells = len(nodes) // P
    masses = 2 * cells * P  # both pyramids are heaps, with the cells from number `cells` on
    store(work, P, 0, load(nodes, 0, 0, 1, P))
    for node in range(1, cells):
        both = zeros(1, DOUBLE)
        for i in range(P):
            both = both + work[node * P + i] * load(scales, i * DOUBLE, 0, 1, DOUBLE)
            both = both + nodes[node * P + i] * load(scales, (P + i) * DOUBLE, 0, 1, DOUBLE)
        store(work, 2 * node * P, 0, both)

    largest, height = 0.0, cells**0.5
    for cell in range(cells, 2 * cells):
        samples = height * product(work, cell * P, 1, load(values, 0, SAMPLES, P, SAMPLES))
        last = len(work) - SAMPLES
        store(work, last, 0, samples)
        for i in range(POINTS, SAMPLES):
            largest = max(largest, abs(work[last + i]))
        mass = zeros(1, BLOCK)
        for i in range(POINTS):
            value = abs(work[last + i]) if modulus else work[last + i]
            mass = mass + value * load(products, i * BLOCK, 0, 1, BLOCK)
        store(work, masses + cell * BLOCK, 0, mass)

    for node in range(cells - 1, 0, -1):
        left, right = zeros(DOUBLE, P), zeros(P, P)
        for side in range(2):
            mass_at = masses + (2 * node + side) * BLOCK
            transposed, half = 4 * BLOCK + side * 2 * BLOCK, 8 * BLOCK + side * 2 * BLOCK
            wavelets = product(work, mass_at, P, load(scales, transposed + P, DOUBLE, P, P))
            left = left + product(scales, half, DOUBLE, wavelets)
            polynomials = product(work, mass_at, P, load(scales, transposed, DOUBLE, P, P))
            both_rows = product(scales, half, DOUBLE, polynomials)
            right = right + take(both_rows, P, P)
            parent = take(both_rows, 0, P)
            if side:
                parent = parent + load(work, masses + node * BLOCK, P, P, P)
            store(work, masses + node * BLOCK, P, parent)
        store(ascend, HEAD + node * 2 * BLOCK, P, left)
        store(descend, HEAD + node * BLOCK, P, right)
    store(ascend, HEAD + BLOCK, P, load(work, masses + BLOCK, P, P, P))
    return largest
