"""Finds the Maxwellian at each point of some cells, from the moments.

    moments  (cells, V + 2, points): the integrals of f, of each v f and of |v|^2 f
    box      (2, V): the lower and the upper end of each velocity axis
    states   (cells, V + 2, at least points): the result, as the drift, the variance and the density
    is_bad   (cells,): the result, whether a variance is below `coldest`, or a density not positive

No Maxwellian is narrower than `coldest`, and none drifts out of the box. Its density fades to 0
with the true variance, so that it is a continuous function of any moments.
"""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, :, ::1], f8[:, ::1], f8, f8[:, :, ::1], b1[::1])"
FADING = 0.5  # of `coldest`: the variance below which the density fades


def kernel(moments: Any, box: Any, coldest: float, states: Any, is_bad: Any) -> None:
    count = box.shape[1]
    for cell in range(len(moments)):
        given, found = moments[cell], states[cell]
        is_bad[cell] = False
        for q in range(given.shape[1]):
            n = given[0, q]
            inverse = 1 / n if n > 1e-100 else 0.0
            theta = given[count + 1, q] * inverse
            for i in range(count):
                u = given[1 + i, q] * inverse
                found[i, q], theta = min(max(u, box[0, i]), box[1, i]), theta - u * u
            theta /= count
            is_bad[cell] |= not theta >= coldest
            found[count, q] = theta if theta > coldest else coldest
            found[count + 1, q] = n * min(max(theta / (FADING * coldest), 0), 1)
