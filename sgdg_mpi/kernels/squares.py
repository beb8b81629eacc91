"""The squared norm of each element, with and without the state's mean over the leading axes.

`approximation.functionals.moments` calls this with the positions as the leading axes, so the second
norm is that of the perturbation.

state      (elements, size): the coefficients of one species
nodes      (elements, dimensions): each element's node along each axis
axes       the number of leading axes
mean_size  how many coefficients hold that mean. They are the first ones of each element that
           has level 0 along all the leading axes. No other element contributes to the mean
whole      (elements,): the result with the mean
varying    (elements,): the result without the mean
scratch    room for LANES numbers
"""

from __future__ import annotations

from typing import Any

from sgdg_mpi.kernels.jit.vectors import load, store, zeros

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
LANES = 16  # specialised

SIGNATURE = "void(f8[:, ::1], i8[:, ::1], i8, i8, f8[::1], f8[::1], f8[::1])"


def kernel(
    state: Any, nodes: Any, axes: int, mean_size: int, whole: Any, varying: Any, scratch: Any
) -> None:
    def sum_squares(element: Any, start: int, stop: int) -> float:
        """Return the sum of the squares of `element[start:stop]`."""
        sums = zeros(1, LANES)
        total = 0.0
        vector_start = start + (stop - start) % LANES
        for i in range(start, vector_start):
            total += element[i] * element[i]
        for at in range(vector_start, stop, LANES):
            u = load(element, at, 0, 1, LANES)
            sums = sums + u * u
        store(scratch, 0, 0, sums)
        for lane in range(LANES):
            total += scratch[lane]
        return total

    for index in range(len(state)):
        # The coefficients before `first_varying` belong to the mean.
        first_varying = mean_size
        for axis in range(axes):
            if nodes[index, axis]:
                first_varying = 0
        whole[index] = varying[index] = sum_squares(state[index], first_varying, state.shape[1])
        if first_varying:
            whole[index] += sum_squares(state[index], 0, first_varying)
