"""Integrates the state's trace at an end of one axis against a function on that face of the box.

The result is the sum over i, j and k of

    weights[places[i], j] * traces[i, k] * state[elements[i], offsets[j] + k * stride]

where the arguments are:

    state     (all elements, size)
    elements  (count,): the elements that contribute
    traces    (count, P): the values at the end of each element's basis functions along the axis
    places    (count,): the row of `weights` that belongs to each element
    offsets   (width,): within an element, the coefficients that vary only along the axes of the
              face's function
    stride    the stride of the axis within an element
    weights   (rows, width): the coefficients of the face's function
"""

from __future__ import annotations

from typing import Any

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
P = 4  # specialised

SIGNATURE = "f8(f8[:, ::1], i8[::1], f8[:, ::1], i8[::1], i8[::1], i8, f8[:, ::1])"


def kernel(
    state: Any, elements: Any, traces: Any, places: Any, offsets: Any, stride: int, weights: Any
) -> float:
    total = 0.0
    for i in range(len(elements)):
        element = elements[i]
        place = places[i]
        share = 0.0
        for j in range(len(offsets)):
            value = 0.0
            for k in range(P):
                value += traces[i, k] * state[element, offsets[j] + k * stride]
            share += weights[place, j] * value
        total += share
    return total
