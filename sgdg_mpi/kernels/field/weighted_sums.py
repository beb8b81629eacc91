"""Adds weighted sums over the trailing axes of some elements to a function of the leading ones.

state     (elements, rows * WIDTH)
weights   (moments, WIDTH)
total     (moments, places, rows), of which `places[i]` takes the sums of `elements[i]`
"""

from __future__ import annotations

from typing import Any

WIDTH = 4  # specialised

SIGNATURE = "void(f8[:, ::1], i8[::1], i8[::1], f8[:, ::1], f8[:, :, ::1])"


def kernel(state: Any, elements: Any, places: Any, weights: Any, total: Any) -> None:
    for moment in range(len(weights)):
        weight = weights[moment]
        for i in range(len(elements)):
            source, target = state[elements[i]], total[moment, places[i]]
            for row in range(len(target)):
                value = 0.0
                for column in range(WIDTH):
                    value += weight[column] * source[row * WIDTH + column]
                target[row] += value
