"""Computes `target = shift * source + keep * base` on chosen elements of state vectors."""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.layout import LEADING
from sgdg_mpi.kernels.jit.vectors import load, store, zeros

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
LANES = 8  # specialised

C_SIGNATURE = f"{LEADING} i8* i8 i8"


def kernel(
    memory: Any, source: int, target: int, base: int, scale: float, shift: float, keep: float,
    elements: Any, count: int, size: int,
) -> None:  # fmt: skip
    """Combine the vectors on the `count` `elements`, which have `size` coefficients each.

    Every sweep computes `target = scale * A source + shift * source + keep * base` for its own
    operator A. This kernel is the case A = 0, so `scale` is unused. `kernels.jit.layout` describes
    those arguments. `load(memory, at, 0, 1, LANES)` is the one SIMD vector that starts at `at`.
    """
    for i in range(count):
        for at in range(elements[i] * size, (elements[i] + 1) * size, LANES):
            result = zeros(1, LANES)
            if shift != 0:
                result = shift * load(memory, source + at, 0, 1, LANES)
            if keep != 0:
                result = result + keep * load(memory, base + at, 0, 1, LANES)
            store(memory, target + at, 0, result)
