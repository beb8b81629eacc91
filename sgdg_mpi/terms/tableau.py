"""The exponential Runge-Kutta scheme that belongs to an explicit one.

For y' = L y + F(t, y), let d_j be the increment that the explicit scheme gives y from the time c_j
to c_(j+1), in units of the step h. With z = h L, the stage that ends at c = c_(k+1) gives

    y(c) = exp(c z) y(0) + sum over j <= k of w_kj(z) d_j.

Here phi_1(z) = (exp(z) - 1) / z, and phi_(m+1)(z) = (phi_m(z) - 1 / m!) / z.

All weights are 1 at z = 0, so whatever L conserves is advanced by the explicit scheme itself. For
all other z they are the nearest to phi_1(c z) that meet the conditions below. A stage with n
increments meets the first n conditions.

| If the increments are those of | their weighted sum must be |
| --- | --- |
| a steady forcing | c phi_1(c z), which keeps steady states |
| F = t, sampled at the stages | c^2 phi_2(c z), plus the lag below |
| F = t, integrated exactly | c^2 phi_2(c z) |
| F = t^2 / 2, sampled (last stage only) | phi_3(z) |
| F = the stages' own lag (last stage only) | phi_3(z) |

A change of the equilibrium, or of another stiff term, is an increment of the third kind.

A stage's *lag* is its error for F = t. The first stage knows only one value of F, so its lag is
c_1^2 phi_2(c_1 z). Each later stage is given a lag of the same form, scaled to match its own lag at
z = 0. The explicit weights b cancel the lags at z = 0, and therefore for every z. Hence the step is
of second order however large z is, and of third order for small z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.sweeps.exponential import phi_functions

ORDERS = 3  # the weights need phi_1 to phi_3


class StageWeights(NamedTuple):
    """w_j(z) = sum over m of own[j, m - 1] phi_m(c z), plus lag[j] phi_2(c_1 z)."""

    own: Floats
    lag: Floats


class Tableau:
    """The `weights` of each stage, which lasts from one of the `nodes` c to the next.

    d_j = h sum over i of increments[j, i] F_i, where F_i is the value at the start of stage i.
    """

    def __init__(self, increments: Floats) -> None:
        self.increments = increments
        self.stages = len(increments)
        self.nodes = np.append(0.0, np.cumsum(increments.sum(axis=1)))
        self.nodes[-1] = 1.0
        self.lengths = np.diff(self.nodes)
        self.weights = [self._stage_weights(stage) for stage in range(self.stages)]

    def _stage_weights(self, stage: int) -> StageWeights:
        """Solve the conditions in the module's table, for the least departure from phi_1."""
        count = stage + 1
        end = self.nodes[count]
        starts = self.nodes[:-1]
        sampled = self.increments @ starts
        sampled_so_far = np.append(0.0, np.cumsum(sampled))
        lag = 2 * sampled_so_far[count] - end**2
        # Each condition's increments, and their sum in phi_1 to phi_3 of c z and phi_2 of c_1 z.
        conditions = [
            (self.lengths, [end, 0, 0, 0]),
            (sampled, [0, end**2, 0, lag * (count < self.stages)]),
            (np.diff(self.nodes**2) / 2, [0, end**2, 0, 0]),
        ]
        if count == self.stages:
            conditions.append((self.increments @ starts**2 / 2, [0, 0, 1, 0]))
            conditions.append((self.increments @ sampled_so_far[:-1], [0, 0, 1, 0]))
        matrix = np.array([increments[:count] for increments, _ in conditions[:count]])
        missing = np.array([total for _, total in conditions[:count]], dtype=np.float64)
        missing[:, 0] -= matrix.sum(axis=1)
        missing[0] = 0  # phi_1 alone meets the first
        scale = self.lengths[:count] ** -0.5
        weights = scale[:, None] * (np.linalg.pinv(matrix * scale) @ missing)
        weights[:, 0] += 1
        return StageWeights(weights[:, :ORDERS], weights[:, ORDERS])

    def stagewise(self, z: Floats) -> list[Floats]:
        """Return the same scheme for numbers z <= 0, from each stage's start to its end.

        Entry k has the shape (k + 2, *z.shape): the factor of y(c_k), and then that of each d_j.
        """
        phis = phi_functions(np.multiply.outer(self.nodes[1:], z), ORDERS)
        found = []
        earlier = np.empty((0, *z.shape))
        for stage, (own, lag) in enumerate(self.weights):
            weights = np.tensordot(own, phis[:, stage], 1) + np.multiply.outer(lag, phis[1, 0])
            decay = np.exp(self.lengths[stage] * z)
            factors = np.concatenate([decay[None], weights])
            factors[1:-1] -= decay * earlier
            found.append(factors)
            earlier = weights
        return found
