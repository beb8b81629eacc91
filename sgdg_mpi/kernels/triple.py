"""Multiplies by a function of the leading AXES axes, element by element.

On an element's support, a function has 2^AXES *parts*: along each axis its wavelets (0) or the
polynomial of their ancestors (1), with the first axis as the highest bit. This computes one `part`
of the product from all parts of the two factors.

    memory   all state vectors, flat; `sources[q]` is the offset of part q, `target` of the result
    factor   (groups, (2p)^AXES): all parts of the factor, on each element of the leading axes
    levels   (groups, AXES): the levels of those elements
    members  the elements of the whole space, by group; `starts` says where each group begins
    triples  (levels, 2, 2, 2p, p, p): integrals of a result's, a source's and the factor's function
    pairs    (p^(AXES - 1), p^(AXES - 1)): where the block of two leading indices lies in a matrix
    scratch  room for 2^AXES + 2 matrices of (2p)^AXES + p^(2 AXES) numbers
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.vectors import load, product, store, zeros

P = 4  # specialised
AXES = 2  # specialised
LANES = 16  # specialised
WIDTH = 16  # specialised: the number of coefficients along the other axes

SIGNATURE = (
    "void(f8[::1], i8[::1], i8, i8, f8[:, ::1], i8[:, ::1], i8[::1], i8[::1], f8[::1], i8[:, ::1],"
    " f8[::1])"
)
PARTS = 2**AXES
BLOCK = P * P
DOUBLE = 2 * P
LINES = P ** (AXES - 1)
SIZE = LINES * P * WIDTH
FACTOR = DOUBLE**AXES
MATRIX = FACTOR + BLOCK**AXES


def kernel(
    memory: Any, sources: Any, target: int, part: int, factor: Any, levels: Any, members: Any,
    starts: Any, triples: Any, pairs: Any, scratch: Any,
) -> None:  # fmt: skip
    spare = PARTS * MATRIX
    for group in range(len(levels)):
        absent = 0  # level 0 has no ancestors
        for axis in range(AXES):
            absent = 2 * absent + (levels[group, axis] == 0)
        if part & absent:
            continue

        # Each round sums over the factor's slowest axis, and appends a p x p block as the fastest.
        for q in range(PARTS):
            if q & absent:
                continue
            for i in range(FACTOR):
                scratch[spare + i] = factor[group, i]
            size, before = FACTOR, spare
            for axis in range(AXES):
                bit = AXES - 1 - axis
                kind = 4 * levels[group, axis] + 2 * (part >> bit & 1) + (q >> bit & 1)
                after = q * MATRIX if bit == 0 else spare + (axis + 1) % 2 * MATRIX
                size //= DOUBLE
                for i in range(size):
                    block = zeros(1, BLOCK)
                    for j in range(DOUBLE):
                        triple = load(triples, (kind * DOUBLE + j) * BLOCK, 0, 1, BLOCK)
                        block = block + scratch[before + j * size + i] * triple
                    store(scratch, after + i * BLOCK, 0, block)
                size, before = size * BLOCK, after

        for member in range(starts[group], starts[group + 1]):
            element = SIZE * members[member]
            for c in range(element, element + WIDTH, LANES):
                for i in range(LINES):
                    total = zeros(P, LANES)
                    for q in range(PARTS):
                        if not q & absent:
                            for j in range(LINES):
                                u = load(memory, sources[q] + c + j * P * WIDTH, WIDTH, P, LANES)
                                total = total + product(scratch, q * MATRIX + pairs[i, j], P, u)
                    store(memory, target + c + i * P * WIDTH, WIDTH, total)
