"""Adds small matrices times rows to other rows, along one axis of each, in the order given.

target    (rows, BEFORE * ROWS * AFTER), which may be the source
source    (rows, BEFORE * COLUMNS * AFTER)
program   (count, 3): a row of the target, one of the source, and the matrix between them
matrices  (matrices, ROWS, COLUMNS), each of which is taken `scale` times
"""

from __future__ import annotations

from typing import Any

from numba import uint64

BEFORE = 1  # specialised
ROWS = 4  # specialised
COLUMNS = 4  # specialised
AFTER = 1  # specialised

SIGNATURE = "void(f8[:, ::1], f8[:, ::1], i8[:, ::1], f8[:, :, ::1], f8)"


def kernel(target: Any, source: Any, program: Any, matrices: Any, scale: float) -> None:
    for step in range(len(program)):
        written, read, matrix = (
            uint64(program[step, 0]),
            uint64(program[step, 1]),
            uint64(program[step, 2]),
        )
        for a in range(BEFORE):
            for i in range(ROWS):
                for j in range(COLUMNS):
                    factor = scale * matrices[matrix, i, j]
                    to, of = uint64((a * ROWS + i) * AFTER), uint64((a * COLUMNS + j) * AFTER)
                    for b in range(uint64(AFTER)):
                        target[written, to + b] += factor * source[read, of + b]
