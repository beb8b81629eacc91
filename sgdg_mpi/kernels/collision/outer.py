"""Adds a function of the leading axes times a function of the other axes to a state vector.

memory   all state vectors, flat; `target` is the offset of the vector to add to
leading  (places, lines): the first function, on the elements of the leading axes
places   (elements,): the row of `leading` that belongs to each element
rest     (elements, width): the second function, where width is a multiple of LANES
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, store

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
LANES = 8  # specialised

SIGNATURE = "void(f8[::1], i8, f8, f8[:, ::1], i8[::1], f8[:, ::1])"


def kernel(memory: Any, target: int, scale: float, leading: Any, places: Any, rest: Any) -> None:
    """Add `scale * outer(leading[places[e]], rest[e])` to each element e."""
    lines = leading.shape[1]
    width = rest.shape[1]
    for element in range(len(places)):
        for line in range(lines):
            factor = scale * leading[places[element], line]
            at = target + (element * lines + line) * width
            for c in range(0, width, LANES):
                gain = factor * load(rest, element * width + c, 0, 1, LANES)
                store(memory, at + c, 0, load(memory, at + c, 0, 1, LANES) + gain)
