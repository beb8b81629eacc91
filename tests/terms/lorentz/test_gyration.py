"""A given B, and a given E across the positions, under each scheme."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from split_runs import MAXWELLIAN_2V, adaptive, distance, full, plasma_in, run, timed, values

import sgdg_mpi

SCHEMES = ["rk3", "rk4", "split"]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_mean_velocity_follows_a_single_particle(tmp_path, scheme):
    """In 3V, with a B that turns, and q / m = -1/2."""
    beam = "exp(-((vx - 1)^2 + vy^2 + vz^2)/2) / (2*pi)^1.5"
    problem = plasma_in("x vx vy vz", None, 2, full(2, x=0, vx=3, vy=3, vz=3), 8, field="none") | {
        "species": {"e": {"charge": -1, "mass": 2, "initial": beam}},
        "external_field": {"y": "cos(t)", "z": 0.5},
        "external_magnetic_field": {"x": "sin(t)", "y": -0.7, "z": 1},
    }
    rows = run(timed(problem, scheme=scheme), tmp_path).diagnostics

    def acceleration(t, v):
        return -(np.cross(v, [np.sin(t), -0.7, 1]) + np.array([0, np.cos(t), 0.5])) / 2

    exact = solve_ivp(acceleration, (0, 2), [1, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    mean = [rows[f"momentum_{x}"][-1] / (2 * rows["mass"][-1]) for x in "xyz"]
    assert mean == pytest.approx(exact, abs=2e-3)


WAVE = f"(1 + 0.3*cos(x/2)) * (1 + vy/3) * {MAXWELLIAN_2V}"
LINE, PLANE = full(2, x=2, vx=4, vy=4), full(2, x=1, y=1, vx=3, vy=3)
SPACE = full(2, x=1, vx=3, vy=3, vz=3)
CASES = {
    "uniform": ("x vx vy", LINE, "poisson", {"z": 2}, {}),
    "uneven": ("x vx vy", LINE, "ampere", {"z": "1 + sin(x/2 - t)/2"}, {}),
    "E across": ("x vx vy", LINE, "none", {}, {"y": "sin(x/2)"}),
    "uneven in 1D3V": ("x vx vy vz", SPACE, "none", {"x": 1, "y": "sin(x/2)", "z": 1}, {}),
    "uneven in 2D2V": ("x y vx vy", PLANE, "poisson", {"z": "1 + sin(y/2)/2"}, {}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_split_steps_agree_with_runge_kutta(tmp_path, name):
    axes, grid, field, magnetic, electric = CASES[name]
    keys = {"field": field, "external_magnetic_field": magnetic, "external_field": electric}
    problem = plasma_in(axes, WAVE + " * exp(-vz^2/2)" * ("vz" in axes), 0.6, grid, 7, **keys)
    split = run(problem, tmp_path / "split")
    truth = values(problem, run(timed(problem, scheme="rk4"), tmp_path / "rk4"))
    unturned = problem | {"external_magnetic_field": None, "external_field": None}
    effect = distance(values(problem, run(unturned, tmp_path / "without")), truth)
    assert distance(values(problem, split), truth) < 0.15 * effect
    rows = split.diagnostics
    assert rows["mass"] + rows["boundary_loss"] == pytest.approx(rows["mass"][0], rel=1e-13)


@pytest.mark.parametrize("scheme", ["rk4", "split"])
def test_a_reversed_run_comes_back_since_the_given_b_is_reversed_too(tmp_path, scheme):
    problem = plasma_in("x vx vy", WAVE, 1, adaptive(1e-3, 5, 2), 7, field="none")
    problem |= {"external_magnetic_field": {"z": 1}, "exact": WAVE.replace("+ vy/3", "- vy/3")}
    result = run(timed(problem, scheme=scheme, reverse_at=0.5), tmp_path)
    assert result.summary["l2_error"] < 0.01  # and 0.2 in a B that stayed


def test_the_step_follows_the_gyration_on_the_coarsest_grid(tmp_path):
    problem = plasma_in("x vx vy", 1, 1, full(2, x=0, vx=0, vy=0), field="none")
    problem = timed(problem, scheme="rk3", cfl=1e3) | {"external_magnetic_field": {"z": 5}}
    with pytest.warns(sgdg_mpi.TrustWarning):
        assert sgdg_mpi.run(problem, output=tmp_path).summary["steps"] == 50
