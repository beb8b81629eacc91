"""Finds the parameters of the local Maxwellian at each point of some cells, from the moments of f.

With V velocity axes, the density n, the drift u and the variance theta are

    n = integral of f,    n u = integral of v f,    n (V theta + |u|^2) = integral of |v|^2 f.

The variance is then raised to at least `coldest`, and the drift is clipped to the box. The density
is multiplied by clip(theta / (FADING coldest), 0, 1), for theta before it was raised, so that the
Maxwellian is a continuous function of any moments. The caller is `terms.observed.moments`.

    moments  (cells, V + 2, points): the integrals of f, of each v f and of |v|^2 f
    box      (2, V): the lower and the upper end of each velocity axis
    states   (cells, V + 2, at least points): the result, in the order u, theta, n
    is_bad   (cells,): the result, whether any variance is below `coldest` or any density is not
             positive
"""

from __future__ import annotations

from typing import Any

SIGNATURE = "void(f8[:, :, ::1], f8[:, ::1], f8, f8[:, :, ::1], b1[::1])"
FADING = 0.5  # the density fades where the variance is below this fraction of `coldest`


def kernel(moments: Any, box: Any, coldest: float, states: Any, is_bad: Any) -> None:
    velocities = box.shape[1]
    for cell in range(len(moments)):
        cell_moments = moments[cell]
        state = states[cell]
        is_bad[cell] = False
        for point in range(cell_moments.shape[1]):
            n = cell_moments[0, point]
            inverse_n = 1 / n if n > 1e-100 else 0.0
            theta = cell_moments[velocities + 1, point] * inverse_n
            for i in range(velocities):
                u = cell_moments[1 + i, point] * inverse_n
                state[i, point] = min(max(u, box[0, i]), box[1, i])
                theta = theta - u * u
            theta /= velocities
            is_bad[cell] |= not theta >= coldest  # true for a NaN too
            state[velocities, point] = theta if theta > coldest else coldest
            state[velocities + 1, point] = n * min(max(theta / (FADING * coldest), 0), 1)
