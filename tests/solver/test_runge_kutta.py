"""The Runge-Kutta schemes have their orders, and the limits of stability that they state."""

import numpy as np
import pytest
from reference import galerkin
from small_runs import LANDAU

import sgdg_mpi
from sgdg_mpi.solver.runge_kutta import RK3, RK4
from sgdg_mpi.solver.split.kick import POLYNOMIALS


def of_a_kick(polynomial, z):
    u, change = 1, 0
    for row in polynomial.rows:
        change = (row.weight - 1) * change + row.scale * z * u
        u = u + change
    return u


def amplification(scheme, z):
    """Of u' = z u over a unit step."""
    if scheme in POLYNOMIALS:
        return abs(of_a_kick(scheme, z))
    u = [1, 0, 0]
    for source, target, base, weight, scale, *_ in scheme.rows:
        u[target] = (1 - weight) * u[base] + (weight + scale * z) * u[source]
    return abs(u[0])


@pytest.mark.parametrize("scheme", [RK3, RK4, *POLYNOMIALS[1:]], ids=["rk3", "rk4", *"345"])
def test_the_stated_limits_are_those_of_upwind_dg(scheme):
    limits = scheme.stability
    assert amplification(scheme, -limits.decay) < 1 < amplification(scheme, -1.01 * limits.decay)
    for degree, courant in limits.courant.items():
        matrix = galerkin.flux_matrix(degree, 4, np.ones_like, np.ones_like, True)
        z = np.linalg.eigvals(matrix) * courant / 16
        assert amplification(scheme, z).max() < 1 + 1e-9
        assert amplification(scheme, 1.02 * z).max() > 1.001


@pytest.mark.parametrize("polynomial", POLYNOMIALS, ids=[*"2345"])
def test_a_kicks_limits_with_half_the_penalty_hold_at_any_speed_and_are_sharp(polynomial):
    growth = 2e-4 if polynomial.order == 2 else 1e-9
    for degree, courant in polynomial.limits(0.5).courant.items():
        matrices = (
            galerkin.flux_matrix(degree, 4, lambda x, a=a: a + 0 * x, lambda x: 0.5 + 0 * x, True)
            for a in (0, 0.4, 0.8, 1)
        )
        z = np.concatenate([*map(np.linalg.eigvals, matrices)]) * courant / 16
        assert amplification(polynomial, z).max() < 1 + growth
        assert amplification(polynomial, 1.1 * z).max() > 1 + growth


def test_a_kick_of_two_stages_is_all_but_stable_within_its_limits():
    limits = POLYNOMIALS[0].stability
    assert amplification(POLYNOMIALS[0], -limits.decay) <= 1
    for degree, courant in limits.courant.items():
        matrix = galerkin.flux_matrix(degree, 4, np.ones_like, np.ones_like, True)
        z = np.linalg.eigvals(matrix) * courant / 16
        assert amplification(POLYNOMIALS[0], z).max() < 1 + 2e-4


@pytest.mark.parametrize("polynomial", POLYNOMIALS, ids=[*"2345"])
def test_a_kicks_polynomial_has_its_order(polynomial):
    found = of_a_kick(polynomial, np.polynomial.Polynomial([0, 1])).coef[: polynomial.order + 1]
    assert found == pytest.approx([1, 1, 1 / 2, 1 / 6, 1 / 24][: len(found)], rel=1e-14)


def test_rk4_is_of_fourth_order_with_a_moving_flow_and_a_source(tmp_path):
    """The solution is a polynomial in x, so the time scheme makes all of the error."""
    exact = "(x - sin(2*t))^2 + exp(t)"
    problem = {
        "model": "transport",
        "domain": {"x": {"range": [0, 40], "boundary": "inflow"}},
        "velocity": {"x": "2*cos(2*t)"},
        "grid": {"degree": 2, "level": 0},
        "source": "exp(t)",
    } | dict.fromkeys(["initial", "inflow", "exact"], exact)

    def error(step):
        time = {"end": 0.7, "step": step, "scheme": "rk4"}
        result = sgdg_mpi.run(problem | {"time": time}, output=tmp_path, overwrite=True)
        mass, lost = result.diagnostics["mass"], result.diagnostics["boundary_loss"]
        assert mass[-1] + lost[-1] - mass[0] == pytest.approx(40 * np.expm1(0.7), rel=1e-7)
        return result.summary["l2_error"]

    assert np.log2(error(0.05) / error(0.025)) == pytest.approx(4, abs=0.1)


@pytest.mark.slow
def test_at_the_default_step_degree_five_keeps_more_of_its_order(tmp_path):
    def error(scheme, level):
        problem = {
            "model": "transport",
            "domain": {"x": {"range": [0, 1]}},
            "velocity": {"x": 1},
            "grid": {"degree": 5, "level": level},
            "time": {"end": 1, "scheme": scheme},
        } | dict.fromkeys(["initial", "exact"], "sin(2*pi*(x - t))")
        return sgdg_mpi.run(problem, output=tmp_path, overwrite=True).summary["l2_error"]

    assert np.log2(error("rk3", 3) / error("rk3", 4)) == pytest.approx(3, abs=0.1)
    assert np.log2(error("rk4", 3) / error("rk4", 4)) == pytest.approx(4, abs=0.1)
    assert error("rk4", 4) < error("rk3", 4) / 50


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.parametrize("field", ["ampere", "poisson"])
def test_rk4_takes_the_field_along_at_its_order(tmp_path, field):
    def energy(step):
        time = {"end": 0.4, "step": step, "scheme": "rk4"}
        problem = LANDAU | {"field": field, "time": time, "output": {}}
        rows = sgdg_mpi.run(problem, output=tmp_path, overwrite=True).diagnostics
        return rows["field_energy"][-1]

    coarse, middle, fine = map(energy, (0.02, 0.01, 0.005))
    assert np.log2((coarse - middle) / (middle - fine)) > 3.7
