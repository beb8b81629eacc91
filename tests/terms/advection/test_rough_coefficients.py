"""Given coefficients that jump, or that underflow."""

import numpy as np
import pytest

import sgdg_mpi
from sgdg_mpi.config import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

REFRACTED = "where(x < 0.5, sin(2*pi*(x - t)), sin(2*pi*(0.25 + x/2 - t))/2)"
PHASE_SPACE = {"x": {"range": [0, "4*pi"]}, "v": {"range": [-7, 7]}}


@pytest.mark.parametrize("factor", ["1", "(1 + 0*y + 1e-30*y)"])
def test_upwinding_keeps_its_order_across_two_media(tmp_path, factor):
    problem = {
        "model": "transport",
        "domain": {"x": {"range": [0, 1], "boundary": "inflow"}, "y": {"range": [0, 1]}},
        "velocity": {"x": f"where(x < 0.5, 1, 2) * {factor}"},
        "flux": "upwind",
        "time": {"end": 0.3},
    } | dict.fromkeys(["initial", "inflow", "exact"], REFRACTED)
    coarse, fine = (
        sgdg_mpi.run(problem | {"grid": {"degree": 2, "level": n}}, output=tmp_path / str(n))
        for n in (4, 5)
    )
    assert np.log2(coarse.summary["l2_error"] / fine.summary["l2_error"]) > 2.8


def test_collisions_conserve_mass_where_the_maxwellian_underflows(tmp_path):
    problem = {
        "model": "vlasov",
        "field": "none",
        "domain": PHASE_SPACE | {"v": {"range": [50, 60]}},
        "collisions": {"kind": "relaxation", "tau": 1},
        "grid": {"degree": 2, "level": 3},
        "initial": "exp(-(v - 55)^2)",
        "time": {"end": 0.05},
    }
    mass = sgdg_mpi.run(problem, output=tmp_path / "run").diagnostics["mass"]
    assert mass[-1] == pytest.approx(mass[0], rel=1e-13)


def warnings(**keys):
    problem = {"grid": {"degree": 2, "level": 6}, "time": {"end": 1}} | keys
    return " ".join(a.message for a in Solver(read_problem(problem), Communicator()).new_warnings())


def test_a_velocity_that_is_not_periodic_along_its_own_axis_is_warned_of():
    keys = {"model": "transport", "domain": {"x": {"range": [0, 1]}}, "initial": 1}
    assert "domain.x.boundary" in warnings(velocity={"x": "x - 0.5"}, **keys)
    assert not warnings(velocity={"x": "t * sin(2*pi*x)"}, **keys)


@pytest.mark.slow
def test_a_potential_that_jumps_is_warned_of():
    keys = {"model": "vlasov", "domain": PHASE_SPACE, "initial": "exp(-v^2/2)"}
    assert "jump" in warnings(potential="where(abs(x - 6) < 2, 1, 0)", **keys)
    assert not warnings(potential="tanh(20*sin(x))", **keys)


def test_a_small_wave_that_the_grid_cannot_hold_is_warned_of():
    keys = {"model": "vlasov", "domain": PHASE_SPACE, "initial": "(1 + cos(4*x)/1e3) * exp(-v^2/2)"}
    assert "perturbation" in warnings(grid={"degree": 2, "level": 6, "max_level": {"x": 2}}, **keys)
    assert not warnings(grid={"degree": 2, "level": 9}, **keys)


def test_a_flow_that_starts_after_the_end_moves_nothing(tmp_path):
    problem = {
        "model": "transport",
        "domain": {"x": {"range": [0, 1]}, "y": {"range": [0, 1]}},
        "velocity": {"y": "max(0, t - 2 - x)"},
        "grid": {"degree": 2, "level": 2},
        "time": {"end": 1},
    } | dict.fromkeys(["initial", "exact"], "x*y")
    assert sgdg_mpi.run(problem, output=tmp_path).summary["l2_error"] < 1e-13


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("length", [1e-6, 1.5e-4, 2, 1e4])
def test_a_python_potential_is_as_good_as_its_formula_in_a_box_of_any_size(tmp_path, length):
    problem = {
        "model": "vlasov",
        "field": "none",
        "constants": {"L": length},
        "domain": {"x": {"range": [0, "2*pi*L"]}, "v": {"range": [-8, 8]}},
        "grid": {"degree": 2, "level": 5, "kind": "full", "max_level": {"x": 3}},
        "initial": "(1 + sin(x/L)/2) * exp(-v^2/2)",
        "time": {"end": "L/2"},
    }
    written, called = (
        sgdg_mpi.run(problem | {"potential": each}, output=tmp_path, overwrite=True).diagnostics
        for each in ("cos((x - t)/L)/4", lambda x, t: np.cos((x - t) / length) / 4)
    )
    assert called["momentum_x"][-1] == pytest.approx(written["momentum_x"][-1], rel=1e-4)
    assert called["step"][-1] <= 1.2 * written["step"][-1]
