"""Integrates a state's values at the ends of an axis against a function on that face of the box.

state     (elements, size)
traces    (count, P): the values at the end of the functions of `elements[i]` along the axis
offsets   (WIDTH,): where the coefficients that are constant along all other axes but those of the
          face's function start in an element; along the axis itself they lie STRIDE apart
weights   (places, WIDTH): the function, of which `places[i]` meets `elements[i]`
"""

from __future__ import annotations

from typing import Any

P = 4  # specialised
WIDTH = 4  # specialised
STRIDE = 1  # specialised

SIGNATURE = "f8(f8[:, ::1], i8[::1], f8[:, ::1], i8[::1], i8[::1], f8[:, ::1])"


def kernel(
    state: Any, elements: Any, traces: Any, places: Any, offsets: Any, weights: Any
) -> float:
    total = 0.0
    for i in range(len(elements)):
        element, place, share = elements[i], places[i], 0.0
        for j in range(WIDTH):
            value = 0.0
            for k in range(P):
                value += traces[i, k] * state[element, offsets[j] + k * STRIDE]
            share += weights[place, j] * value
        total += share
    return total
