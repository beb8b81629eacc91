"""Multiplies by a function of the leading AXES axes, element by element.

On an element's support, a function has 2^AXES *parts*: along each axis its wavelets (0) or the
polynomial of their ancestors (1), with the first axis as the highest bit. This computes one `part`
of the product from all parts of the two factors.

    memory   all state vectors, flat; `source` is the offset of part 0, and `target` of the result
    others   the offsets of the other parts
    factor   (elements, (2p)^AXES): all parts of the factor, on each element of the leading axes
    groups   (count, 1 + AXES): those of these elements that are needed, each with its levels
    members  the elements of the whole space, by group; `starts` says where each group begins
    triples  (levels, 2, 2, 2p, p, p): integrals of a result's, a source's and the factor's function
    pairs    (p^(AXES - 1), p^(AXES - 1)): where the block of two leading indices lies in a matrix
    scratch  room for 2^AXES + 2 matrices of (2p)^AXES + p^(2 AXES) numbers
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.layout import LEADING
from sgdg_mpi.kernels.vectors import add_product, load, store, zeros

P = 4  # specialised
AXES = 2  # specialised
LANES = 16  # specialised
WIDTH = 16  # specialised: the number of coefficients along the other axes

C_SIGNATURE = f"{LEADING} i8* i8 f8* i8* i8 i8* i8* f8* i8* f8*"
PARTS = 2**AXES
BLOCK = P * P
DOUBLE = 2 * P
LINES = P ** (AXES - 1)
SIZE = LINES * P * WIDTH
FACTOR = DOUBLE**AXES
MATRIX = FACTOR + BLOCK**AXES


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    others: Any, part: int, factor: Any, groups: Any, count: int, members: Any, starts: Any,
    triples: Any, pairs: Any, scratch: Any,
) -> None:  # fmt: skip
    """Overwrites `target` with one part of the product. `base` and the three numbers are unused."""
    spare = PARTS * MATRIX
    for group in range(count):
        levels = (1 + AXES) * group + 1
        absent = 0  # level 0 has no ancestors
        for axis in range(AXES):
            absent = 2 * absent + (groups[levels + axis] == 0)
        if part & absent:
            continue

        # Each round sums over the factor's slowest axis, and appends a p x p block as the fastest.
        for q in range(PARTS):
            if q & absent:
                continue
            for i in range(FACTOR):
                scratch[spare + i] = factor[FACTOR * groups[levels - 1] + i]
            size, before = FACTOR, spare
            for axis in range(AXES):
                bit = AXES - 1 - axis
                kind = 4 * groups[levels + axis] + 2 * (part >> bit & 1) + (q >> bit & 1)
                after = q * MATRIX if bit == 0 else spare + (axis + 1) % 2 * MATRIX
                size //= DOUBLE
                for i in range(size):
                    sums = zeros(1, BLOCK)
                    for j in range(DOUBLE):
                        triple = load(triples, (kind * DOUBLE + j) * BLOCK, 0, 1, BLOCK)
                        sums = sums + scratch[before + j * size + i] * triple
                    store(scratch, after + i * BLOCK, 0, sums)
                size, before = size * BLOCK, after

        for member in range(starts[group], starts[group + 1]):
            element = SIZE * members[member]
            for c in range(element, element + WIDTH, LANES):
                for i in range(LINES):
                    total = zeros(P, LANES)
                    for q in range(PARTS):
                        if not q & absent:
                            at = (others[q - 1] if q else source) + c
                            for j in range(LINES):
                                u = load(memory, at + j * P * WIDTH, WIDTH, P, LANES)
                                block = q * MATRIX + pairs[i * LINES + j]
                                total = add_product(total, scratch, block, u)
                    store(memory, target + c + i * P * WIDTH, WIDTH, total)
