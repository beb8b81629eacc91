"""Finds the density, the drift and the variance at each point of some cells, from the moments.

    moments  (cells, V + 2, points): the integrals of f, of each v f and of |v|^2 f
    rule     (points,): the weights of a cell's mean
    box      (3, V): the lower and the upper end of each velocity axis, and the usual drift
    usual    the usual variance
    states   (cells, 2 V + 3, at least points): the result, as each u, theta, n, each b, and c
    health   (cells,): the result, as FINE, CORRECTED or UNPHYSICAL

With xi = (v - u) / sqrt(theta), the equilibrium is the unit Gaussian times the factor
n + b . xi + c (|xi|^2 - V). That has the given moments whatever u and theta are. They are the true
ones, so that b = c = 0, unless the density or the pressure is far below the cell's mean. They are
then those of a state between the point's and that mean (Zhang and Shu's limiter), or failing that
the usual ones. The variance is at least `coldest`, and a density below `emptiest` is a vacuum.
"""

from __future__ import annotations

from typing import Any

import numpy as np

SIGNATURE = "void(f8[:, :, ::1], f8[::1], f8[:, ::1], f8, f8, f8, f8[:, :, ::1], i8[::1])"
FINE, CORRECTED, UNPHYSICAL = range(3)
LEAST = 0.1  # of the mean density and pressure


def kernel(
    moments: Any, rule: Any, box: Any, usual: float, coldest: float, emptiest: float, states: Any,
    health: Any,
) -> None:  # fmt: skip
    count = box.shape[1]
    mean, near = np.empty(count + 2), np.empty(count + 2)

    def pressure(state: Any) -> Any:
        total = state[count + 1]
        for i in range(count):
            total -= state[1 + i] * state[1 + i] / state[0]
        return total / count

    for cell in range(len(moments)):
        given, found = moments[cell], states[cell]
        for k in range(count + 2):
            mean[k] = 0
            for q in range(len(rule)):
                mean[k] += rule[q] * given[k, q]
        typical = pressure(mean)
        is_physical = mean[0] > emptiest and typical > 0
        worst = FINE if is_physical else UNPHYSICAL
        for q in range(len(rule)):
            n, theta, share = given[0, q], usual, 0.0
            if is_physical:
                share = 1.0 if n >= LEAST * mean[0] else (1 - LEAST) * mean[0] / (mean[0] - n)
                for _ in range(2):  # the pressure is concave, so one correction is enough
                    for k in range(count + 2):
                        near[k] = given[k, q] + (1 - share) * (mean[k] - given[k, q])
                    theta = pressure(near)
                    if n <= 0 or theta <= 0:
                        worst = UNPHYSICAL
                    if theta < LEAST * typical:
                        share *= (1 - LEAST) * typical / (typical - theta)
                theta /= near[0]
            is_plain = share == 1 and theta >= coldest
            theta, spread = max(theta, coldest), given[count + 1, q]
            for i in range(count):
                wanted = near[1 + i] / near[0] if is_physical else box[2, i]
                u = min(max(wanted, box[0, i]), box[1, i])
                is_plain = is_plain and u == wanted
                found[i, q] = u
                found[count + 2 + i, q] = (given[1 + i, q] - n * u) / theta**0.5
                spread += u * (n * u - 2 * given[1 + i, q])
            found[count, q], found[count + 1, q] = theta, n
            found[2 * count + 2, q] = (spread / (count * theta) - n) / 2
            worst = max(worst, FINE if is_plain else CORRECTED)
        health[cell] = worst
