"""Adds a function of the leading axes times a function of the other axes to a state vector.

`terms.collisions.equilibria` uses this to add n(x) M(v), a density times a fixed Maxwellian.

The leading axes are the positions, and the others the velocities. An element's coefficients form a
(lines, width) matrix, with a *line* for each basis function of the leading axes.

    memory   all state vectors, flat; `target` is the offset of the vector to add to
    leading  (position elements, lines): the first function
    places   (elements,): the index of each element's position element
    rest     (elements, width): the second function, where width is a multiple of LANES

`load(array, at, 0, 1, LANES)` is the one SIMD vector that starts at `array[at]`.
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
