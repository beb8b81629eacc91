"""The default step against the spectrum of the operator, and against what it must follow."""

import numpy as np
import pytest

import sgdg_mpi
from sgdg_mpi.config import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import TimeInterval
from sgdg_mpi.solver.runge_kutta import RK3
from sgdg_mpi.solver.start import initial_grid
from sgdg_mpi.terms.equations import Equations

ROTATION = {"x": "0.5 - y", "y": "x - 0.5"}
CELLS = {"x": "sin(pi*x)^8 * sin(2*pi*y)", "y": "-4*sin(pi*x)^7 * cos(pi*x) * sin(pi*y)^2 * 2"}


def amplifications(velocity, grid, flux, stretches):
    """The spectral radius of one step, for each multiple of the default one."""
    domain = {name: {"range": [0, 1]} for name in velocity}
    problem = read_problem(
        {"model": "transport", "domain": domain, "velocity": velocity, "grid": grid}
        | {"flux": flux, "initial": 1, "time": {"end": 1}}
    )
    equations, space = Equations(problem), initial_grid(problem, Communicator(), None).known.space
    stepper = RK3.stepper(equations, Subdomain.alone(space))
    dt = RK3.controller(equations, space).size(0, 1).wanted
    for stretch in stretches:
        matrix = np.eye(space.dofs)
        for row in matrix:
            stepper.f.reshape(-1)[:] = row
            stepper.take((0.0, stretch * dt, TimeInterval(0, 1, 0, 1)))
            row[:] = stepper.f.ravel()
        yield abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("velocity", "grid", "flux"),
    [
        *(({"x": 1, "y": -0.7}, {"degree": k, "level": 3}, "upwind") for k in (1, 2, 3, 4)),
        ({"x": 1, "y": 1, "z": 1}, {"degree": 2, "level": 2}, "upwind"),
        ({"x": 1, "y": 1}, {"degree": 2, "level": 2, "kind": "full"}, "upwind"),
        (ROTATION, {"degree": 2, "level": 4}, "upwind"),
        *(
            (ROTATION, {"degree": k, "level": n}, "lax-friedrichs")
            for k, n in [(3, 3), (5, 1), (5, 2)]
        ),
        (CELLS, {"degree": 5, "level": 2}, "lax-friedrichs"),
    ],
)
@pytest.mark.exhaustive_cases(
    "velocity3-grid3-upwind",
    "velocity10-grid10-lax-friedrichs",
    "velocity9-grid9-lax-friedrichs",
    "velocity8-grid8-lax-friedrichs",
)
def test_the_default_step_is_stable_and_within_half_of_the_limit(velocity, grid, flux):
    default, doubled = amplifications(velocity, grid, flux, [1, 2])
    assert default < 1 + 1e-9
    assert doubled > 1.1


def plasma(tmp_path, length, initial, end, **keys):
    domain = {"x": {"range": [0, length]}, "v": {"range": [-8, 8]}}
    problem = {"model": "vlasov", "domain": domain, "initial": initial, "time": {"end": end}}
    return sgdg_mpi.run(problem | keys, output=tmp_path / "run").diagnostics


def test_the_step_foresees_a_field_that_a_current_builds_from_nothing(tmp_path):
    grid = {"degree": 3, "level": 9, "max_level": {"x": 0}}
    rows = plasma(tmp_path, 400, "where(abs(v - 1) < 1, 0.5, 0)", 1, grid=grid)
    assert rows["enstrophy"][-1] <= rows["enstrophy"][0]
    assert rows["field_energy"][-1] == pytest.approx(200 * np.sin(1) ** 2, rel=1e-4)


def test_the_step_does_not_damp_plasma_oscillations(tmp_path):
    grid = {"degree": 3, "level": 5, "max_level": {"x": 0}}
    rows = plasma(tmp_path, 1e4, "exp(-(v - 0.01)^2/2) / sqrt(2*pi)", "10.5*pi", grid=grid)
    assert rows["field_energy"][-1] == pytest.approx(1e4 * 0.01**2 / 2, rel=5e-3)


def test_the_step_follows_a_density_that_a_source_raises(tmp_path):
    maxwellian, grid = "exp(-v^2/2) / sqrt(2*pi)", {"degree": 3, "level": 4, "max_level": {"x": 0}}
    keys = {"grid": grid, "source": f"1000 * {maxwellian}"}
    rows = plasma(tmp_path, 1e4, f"(1 + 1e-6*v) * {maxwellian}", 2, **keys)
    assert rows["field_energy"][-1] < 1e4 * 1e-12 / 2  # the energy that the drift starts with
