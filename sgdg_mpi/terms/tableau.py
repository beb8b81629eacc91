"""The exponential Runge-Kutta scheme that belongs to an explicit one.

`Tableau` takes an explicit scheme's coefficients, and gives the weights with which a stiff term
(collisions or diffusion) completes each stage. Below, L is the stiff term, and F all other terms.

For y' = L y + F(t, y), let d_j be the increment that the explicit scheme gives y from the time c_j
to c_(j+1), in units of the step h. With z = h L, the stage that ends at c = c_(k+1) gives

    y(c) = exp(c z) y(0) + sum over j <= k of w_kj(z) d_j.

Here phi_1(z) = (exp(z) - 1) / z, and phi_(m+1)(z) = (phi_m(z) - 1 / m!) / z.

The explicit scheme has d_j = h sum_i A_ji F_i, where F_i is the value of F at c_i. For F = t and
h = 1 it reaches S_n = sum_(j<n) sum_i A_ji c_i at the time c_n, in place of c_n^2 / 2. A stage's
*lag* is its result for F = t minus the exact c^2 phi_2(c z). The first stage knows only F(0) = 0,
so its lag is -c_1^2 phi_2(c_1 z). Each later stage is given a lag of the same form, which matches
the explicit scheme's at z = 0:

    lag = (2 S_(k+1) - c^2) phi_2(c_1 z),    and 0 for the last stage.

The weights w_j = w_kj(z) of a stage with n increments meet the first n of these conditions:

1. sum_j w_j (c_(j+1) - c_j) = c phi_1(c z). A steady F is exact, which keeps steady states.
2. sum_j w_j sum_i A_ji c_i = c^2 phi_2(c z) + lag. This is F = t, sampled at the stages.
3. sum_j w_j (c_(j+1)^2 - c_j^2) / 2 = c^2 phi_2(c z). This is F = t, integrated exactly. It serves
   increments that are not samples of F: the change during a stage of the equilibrium that a stiff
   term leads to, or the change that another stiff term makes.
4. sum_j w_j sum_i A_ji c_i^2 / 2 = phi_3(z), in the last stage only. This is F = t^2 / 2, sampled.
5. sum_j w_j sum_i A_ji S_i = phi_3(z), in the last stage only. This is 4 with the stages' lags.

So the last of three stages meets 1 to 3, and the last of five meets them all. Where the conditions
leave a choice, the weights minimise sum_j (c_(j+1) - c_j) (w_j - phi_1(c z))^2.

All weights are 1 at z = 0, so whatever L conserves is advanced by the explicit scheme itself.
Butcher's weights b cancel the lags at z = 0, and for every z since all lags are multiples of one
function. Hence the step is of second order however large z is, and of third order for small z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.sweeps.exponential import phi_functions

ORDERS = 3  # the weights need phi_1 to phi_3


class StageWeights(NamedTuple):
    """w_j(z) = sum over m of of_phi[j, m - 1] phi_m(c z), plus lag[j] phi_2(c_1 z).

    For a stage with n increments, `of_phi` has the shape (n, ORDERS) and `lag` the shape (n,).
    """

    of_phi: Floats
    lag: Floats


class Tableau:
    """The `weights` of each stage, which lasts from one of the `nodes` c to the next.

    `increments` is the matrix A of the module's docstring, with the shape (stages, stages).
    """

    def __init__(self, increments: Floats) -> None:
        self.increments = increments
        self.stages = len(increments)
        self.nodes = np.append(0.0, np.cumsum(increments.sum(axis=1)))
        self.nodes[-1] = 1.0
        self.lengths = np.diff(self.nodes)
        self.weights = [self._stage_weights(stage) for stage in range(self.stages)]

    def recurrence(self, stage: int) -> tuple[float, float]:
        """Return (a, b) of Williamson's recurrence, d_k = a d_(k-1) + b h F_k."""
        increments = self.increments
        kept = increments[stage, 0] / increments[stage - 1, 0] if stage else 0.0
        return float(kept), float(increments[stage, stage])

    def _stage_weights(self, stage: int) -> StageWeights:
        """Solve the module's conditions, for the least departure from phi_1(c z)."""
        count = stage + 1  # of the increments so far
        is_last = count == self.stages
        end = self.nodes[count]
        starts = self.nodes[:-1]
        sampled = self.increments @ starts  # the d_j of F = t
        sampled_so_far = np.append(0.0, np.cumsum(sampled))  # S
        lag = 2 * sampled_so_far[count] - end**2
        # Each condition is (the factors of the w_j, the right side). The right side is given in
        # multiples of [phi_1(c z), phi_2(c z), phi_3(c z), phi_2(c_1 z)].
        conditions = [
            (self.lengths, [end, 0, 0, 0]),
            (sampled, [0, end**2, 0, lag * (not is_last)]),
            (np.diff(self.nodes**2) / 2, [0, end**2, 0, 0]),
        ]
        if is_last:
            conditions.append((self.increments @ starts**2 / 2, [0, 0, 1, 0]))
            conditions.append((self.increments @ sampled_so_far[:-1], [0, 0, 1, 0]))
        matrix = np.array([increments[:count] for increments, _ in conditions[:count]])
        # The residuals are the right sides less what w_j = phi_1(c z) gives.
        residuals = np.array([total for _, total in conditions[:count]], dtype=np.float64)
        residuals[:, 0] -= matrix.sum(axis=1)
        residuals[0] = 0  # phi_1 alone meets the first condition
        # In the unknowns (w_j - phi_1) / scale_j, the norm to minimise is the Euclidean one.
        scale = self.lengths[:count] ** -0.5
        weights = scale[:, None] * (np.linalg.pinv(matrix * scale) @ residuals)
        weights[:, 0] += 1  # add phi_1(c z) back
        return StageWeights(weights[:, :ORDERS], weights[:, ORDERS])

    def stagewise(self, z: Floats) -> list[Floats]:
        """Return the scheme from each stage's start to its end, for an array of scalars z <= 0.

        With D = exp((c_(k+1) - c_k) z) and w_(k-1)k = 0,

            y(c_(k+1)) = D y(c_k) + sum over j <= k of (w_kj - D w_(k-1)j) d_j.

        Entry k has the shape (k + 2, *z.shape): the factor of y(c_k), and then that of each d_j.
        """
        # phis[m - 1, k] = phi_m(c_(k+1) z)
        phis = phi_functions(np.multiply.outer(self.nodes[1:], z), ORDERS)
        by_stage = []
        previous_weights = np.empty((0, *z.shape))
        for stage, (of_phi, lag) in enumerate(self.weights):
            weights = np.tensordot(of_phi, phis[:, stage], 1) + np.multiply.outer(lag, phis[1, 0])
            decay = np.exp(self.lengths[stage] * z)
            factors = np.concatenate([decay[None], weights])
            factors[1:-1] -= decay * previous_weights
            by_stage.append(factors)
            previous_weights = weights
        return by_stage
