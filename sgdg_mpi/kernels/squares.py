"""The squared norm of each element, with and without its mean over the leading `axes` axes.

state     (elements, size). Of an element at level 0 along those axes, the first `mean` numbers
          are that mean; the other elements have none
nodes     (elements, dimensions)
scratch   room for LANES numbers
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, store, zeros

LANES = 16  # specialised

SIGNATURE = "void(f8[:, ::1], i8[:, ::1], i8, i8, f8[::1], f8[::1], f8[::1])"


def kernel(
    state: Any, nodes: Any, axes: int, mean: int, whole: Any, varying: Any, scratch: Any
) -> None:
    def sum_squares(element: Any, start: int, stop: int) -> float:
        sums, total = zeros(1, LANES), 0.0
        edge = start + (stop - start) % LANES
        for i in range(start, edge):
            total += element[i] * element[i]
        for at in range(edge, stop, LANES):
            u = load(element, at, 0, 1, LANES)
            sums = sums + u * u
        store(scratch, 0, 0, sums)
        for lane in range(LANES):
            total += scratch[lane]
        return total

    for e in range(len(state)):
        first = mean
        for axis in range(axes):
            if nodes[e, axis]:
                first = 0
        whole[e] = varying[e] = sum_squares(state[e], first, state.shape[1])
        if first:
            whole[e] += sum_squares(state[e], 0, first)
