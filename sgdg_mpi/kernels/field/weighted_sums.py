"""Adds weighted sums over the trailing axes of some elements to a function of the leading axes.

This is how the velocity moments of f are found. For each moment m, and each i and row r,

    total[m, places[i], r] += sum over c of weights[m, c] * state[elements[i], r * WIDTH + c]

where the arguments are:

    state     (all elements, rows * WIDTH)
    elements  (count,): the elements that contribute
    places    (count,): the element of the leading axes that each one contributes to
    weights   (moments, WIDTH)
    total     (moments, elements of the leading axes, rows)
"""

from __future__ import annotations

from typing import Any

# `kernels.jit.cache` sets this placeholder when it compiles the kernel.
WIDTH = 4  # specialised

SIGNATURE = "void(f8[:, ::1], i8[::1], i8[::1], f8[:, ::1], f8[:, :, ::1])"


def kernel(state: Any, elements: Any, places: Any, weights: Any, total: Any) -> None:
    for moment in range(len(weights)):
        weight = weights[moment]
        for i in range(len(elements)):
            source = state[elements[i]]
            target = total[moment, places[i]]
            for row in range(len(target)):
                value = 0.0
                for column in range(WIDTH):
                    value += weight[column] * source[row * WIDTH + column]
                target[row] += value
