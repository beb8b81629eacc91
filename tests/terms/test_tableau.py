"""The exponential Runge-Kutta schemes, on numbers: their orders and their limits of stability."""

import numpy as np
import pytest
from reference import galerkin

from sgdg_mpi.solver.runge_kutta import RK3, RK4

SCHEMES = pytest.mark.parametrize("scheme", [RK3, RK4], ids=["rk3", "rk4"])


def step(tableau, z, y, time, dt, explicit):
    """One step of y' = z y / dt + explicit(t, y), where each component has its own z."""
    slopes = []
    for stage, (decay, *weights) in enumerate(tableau.stagewise(np.asarray(z))):
        slopes.append(explicit(time + dt * tableau.nodes[stage], y))
        increments = dt * np.tensordot(tableau.increments[: stage + 1, : stage + 1], slopes, 1)
        y = decay * y + sum(w * d for w, d in zip(weights, increments, strict=True))
    return y


@SCHEMES
def test_a_driven_decay_and_its_integral_are_of_second_order_at_every_stiffness(scheme):
    """u' = -rate (u - cos t), and its integral, which sees every stage."""
    rates = np.geomspace(1, 1e8, 33)
    share = rates / (1 + rates**2)

    def exact(t):
        return share * np.array([rates * np.cos(t) + np.sin(t), rates * np.sin(t) - np.cos(t)])

    for count in (10, 40, 160):
        dt = 1 / count
        y = exact(0)
        for n in range(count):
            y = step(
                scheme.tableau, [-dt * rates, 0 * rates], y, n * dt, dt,
                lambda t, y: np.array([rates * np.cos(t), y[0]]),
            )  # fmt: skip
        assert abs(y - exact(1)).max() < 0.15 * dt**2


@SCHEMES
def test_a_steady_state_stays(scheme):
    z = -np.geomspace(1e-6, 1e12, 50)
    assert step(scheme.tableau, z, 1.0, 0, 1, lambda t, y: -z) == pytest.approx(1, abs=1e-12)


@SCHEMES
def test_upwind_dg_is_stable_at_the_stated_step_beside_any_decay(scheme):
    z = -np.geomspace(0.01, 1e4, 60)[:, None]
    for degree, courant in scheme.stability.courant.items():
        matrix = galerkin.flux_matrix(degree, 4, np.ones_like, np.ones_like, True)
        w = np.linalg.eigvals(matrix) * courant / 16 * scheme.stability.with_stiff
        growth = step(scheme.tableau, z, np.ones((len(z), len(w))), 0, 1, lambda t, y, w=w: w * y)
        assert abs(growth).max() < 1
