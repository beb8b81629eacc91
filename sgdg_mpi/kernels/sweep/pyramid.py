"""Builds the tables with which `ascend` and `descend` multiply by a 1D function g, or by |g|.

`sweeps.line_product` calls this compiled form of `basis.tables.node_blocks`, for a function that
changes at every stage. Here p = degree + 1, and n is the number of finest cells on the axis.

An inverse wavelet transform gives g on the finest cells. Gauss quadrature gives each cell's mass
matrix, the integrals of g times two polynomials. The two-scale relation then takes those matrices
back up the tree.

    nodes     (n, p): the wavelet coefficients of g
    scales    `wavelets.two_scale`; then its transpose; then its left and right halves, (2, 2p, p)
    values    (p, POINTS + p + 1): the polynomials at Gauss points, and at evenly spaced points
    products  (POINTS, p * p): the Gauss weights times the products of two polynomials
    work      room for 2n (p + p^2) + POINTS + p + 1 numbers
    ascend    the result: that kernel's table, in which each node's (2p, p) matrix is overwritten
    descend   the result: that kernel's table, in which each node's (p, p) matrix is overwritten
    modulus   whether to multiply by |g|
    roots     the number of patches along the axis
    first     the first patch whose tables are wanted
    stop      one past the last such patch

All arrays are flat. The kernel returns the largest |g| at the evenly spaced points.

From `kernels.jit.vectors`: `load(array, at, step, count, lanes)` is the (count, lanes) matrix whose
row i starts at `array[at + i * step]`, and `store` is the reverse. `product(array, at, count, u)`
is A u, for the matrix A of `count` rows that starts at `array[at]`.
"""

from __future__ import annotations

import math
from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, product, store, take, zeros

# `kernels.jit.cache` sets these placeholders when it compiles the kernel.
P = 4  # specialised
POINTS = 5  # specialised

SIGNATURE = "f8(f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], b1, i8, i8, i8)"
DOUBLE = 2 * P
BLOCK = P * P
SAMPLES = POINTS + P + 1
HEAD = 3 * DOUBLE * P  # the transfer matrices with which both tables start


def kernel(
    nodes: Any, scales: Any, values: Any, products: Any, work: Any, ascend: Any, descend: Any,
    modulus: bool, roots: int, first: int, stop: int,
) -> float:  # fmt: skip
    cells = len(nodes) // P
    # `work` holds two binary heaps: of polynomials, and from `masses` on, of mass matrices. In
    # each, entry roots + b is patch b, the halves of entry n are 2n and 2n + 1, and the finest
    # cells start at entry `cells`.
    masses = 2 * cells * P
    # The wavelet nodes of the wanted patches, from coarse to fine.
    wanted = [
        node
        for level in range(round(math.log2(cells // roots)))
        for node in range((roots + first) << level, (roots + stop) << level)
    ]

    # Go down the tree, to the polynomial of g on each cell.
    for root in range(first, stop):
        store(work, (roots + root) * P, 0, load(nodes, root * P, 0, 1, P))
    # (left half, right half) = two_scale^T (the node's polynomial, the node's wavelets).
    for node in wanted:
        both = zeros(1, DOUBLE)
        for i in range(P):
            both = both + work[node * P + i] * load(scales, i * DOUBLE, 0, 1, DOUBLE)
            both = both + nodes[node * P + i] * load(scales, (P + i) * DOUBLE, 0, 1, DOUBLE)
        store(work, 2 * node * P, 0, both)

    # Sample g on each cell, and integrate the cell's mass matrix.
    max_modulus = 0.0
    height = cells**0.5  # the scale of the orthonormal polynomials on a finest cell
    for cell in range(cells + first * (cells // roots), cells + stop * (cells // roots)):
        samples = height * product(work, cell * P, 1, load(values, 0, SAMPLES, P, SAMPLES))
        samples_at = len(work) - SAMPLES
        store(work, samples_at, 0, samples)
        for i in range(POINTS, SAMPLES):
            max_modulus = max(max_modulus, abs(work[samples_at + i]))
        mass = zeros(1, BLOCK)
        for i in range(POINTS):
            value = abs(work[samples_at + i]) if modulus else work[samples_at + i]
            mass = mass + value * load(products, i * BLOCK, 0, 1, BLOCK)
        store(work, masses + cell * BLOCK, 0, mass)

    # Go up the tree. The mass matrices of a node's halves give the operator on the node's
    # (polynomials, wavelets). Its block of polynomials is the node's own mass matrix.
    # With S for a side's (2p, p) half of `two_scale`, and M for that side's mass matrix,
    #
    #     sum over the sides of S M S^T = [ the node's mass matrix | ascend_block, upper rows ]
    #                                     [ descend_block          | ascend_block, lower rows ]
    for node in wanted[::-1]:
        ascend_block = zeros(DOUBLE, P)
        descend_block = zeros(P, P)
        for side in range(2):
            mass_at = masses + (2 * node + side) * BLOCK
            transposed = 4 * BLOCK + side * 2 * BLOCK  # the offset of S^T in `scales`
            half = 8 * BLOCK + side * 2 * BLOCK  # the offset of S
            wavelets = product(work, mass_at, P, load(scales, transposed + P, DOUBLE, P, P))
            ascend_block = ascend_block + product(scales, half, DOUBLE, wavelets)
            polynomials = product(work, mass_at, P, load(scales, transposed, DOUBLE, P, P))
            both_rows = product(scales, half, DOUBLE, polynomials)
            descend_block = descend_block + take(both_rows, P, P)
            parent = take(both_rows, 0, P)
            if side:
                parent = parent + load(work, masses + node * BLOCK, P, P, P)
            store(work, masses + node * BLOCK, P, parent)
        store(ascend, HEAD + node * 2 * BLOCK, P, ascend_block)
        store(descend, HEAD + node * BLOCK, P, descend_block)
    # A root acts on itself by the mass matrix of its patch.
    for root in range(first, stop):
        mass_of_patch = load(work, masses + (roots + root) * BLOCK, P, P, P)
        store(ascend, HEAD + (2 * root + 1) * BLOCK, P, mass_of_patch)
    return max_modulus
