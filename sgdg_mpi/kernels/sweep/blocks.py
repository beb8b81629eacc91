"""A block-sparse product: adds small matrices times rows of `source` to rows of `target`.

`terms.advection.reflection` builds the flux at a reflecting wall from such products.
A row is a tensor of three axes, and a matrix M acts along the middle one:

    target[t, a, i, b] += scale * (sum over j of M[i, j] * source[s, a, j, b])

The arguments are:

    target    (rows, BEFORE * ROWS * AFTER), which may be the source
    source    (rows, BEFORE * COLUMNS * AFTER)
    program   (count, 3): t, s and the index of M for each product, in the order of execution
    matrices  (matrices, ROWS, COLUMNS)
"""

from __future__ import annotations

from typing import Any

from numba import uint64

# `kernels.jit.cache` sets these placeholders when it compiles the kernel.
BEFORE = 1  # specialised
ROWS = 4  # specialised
COLUMNS = 4  # specialised
AFTER = 1  # specialised

SIGNATURE = "void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8[:, :, ::1], f8)"


def kernel(target: Any, source: Any, program: Any, matrices: Any, scale: float) -> None:
    # Unsigned indices spare Numba's check for negative ones.
    for step in range(len(program)):
        target_row = uint64(program[step, 0])
        source_row = uint64(program[step, 1])
        matrix = uint64(program[step, 2])
        for a in range(BEFORE):
            for i in range(ROWS):
                for j in range(COLUMNS):
                    factor = scale * matrices[matrix, i, j]
                    target_at = uint64((a * ROWS + i) * AFTER)
                    source_at = uint64((a * COLUMNS + j) * AFTER)
                    for b in range(uint64(AFTER)):
                        target[target_row, target_at + b] += (
                            factor * source[source_row, source_at + b]
                        )
