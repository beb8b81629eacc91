"""The field of what is given on the walls, against series, and the ranks' shares of it."""

import numpy as np
import pytest
from small_runs import LANDAU

import sgdg_mpi
from sgdg_mpi.approximation.functionals.evaluation import evaluate_points
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.elliptic.wall_solver import WallPoissonSolver
from sgdg_mpi.grid.regular import regular_space

AXES = [Axis("x", 0, 2, "zero"), Axis("y", 0, 1, "zero"), Axis("z", 0, 3, "periodic")]
WALLS = [(0, 0), (0, 1), (1, 0), (1, 1)]
ODD = np.pi * np.arange(1, 80, 2)[:, None]
PROFILES = {  # along x, of each mode, if the upper wall has the value 1 and the lower 0
    ("potential", "potential"): lambda x: np.sinh(ODD * x) / np.sinh(2 * ODD),
    ("field", "potential"): lambda x: np.cosh(ODD * x) / np.cosh(2 * ODD),
    ("potential", "field"): lambda x: -np.sinh(ODD * x) / np.cosh(2 * ODD) / ODD,
    ("field", "field"): lambda x: -np.cosh(ODD * x) / np.sinh(2 * ODD) / ODD,
}


@pytest.mark.slow
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("ends", PROFILES)
def test_one_wall_s_value_in_an_earthed_channel_gives_the_series(ends, side):
    def exact(x, y):
        sign = -1 if ends[1] == "field" and not side else 1
        return sign * (4 / ODD * np.sin(ODD * y) * PROFILES[ends](x if side else 2 - x)).sum(axis=0)

    space, kinds = regular_space(2, (7, 7), 7), [*ends[:: 2 * side - 1], "potential", "potential"]
    solver = WallPoissonSolver(space, AXES[:2], dict(zip(WALLS, kinds, strict=True)))
    given = np.zeros((len(space), 9)), np.eye(4)[side]
    unit = np.random.default_rng(0).uniform(0.2, 0.8, (200, 2))
    (x, y), h = (unit * [2, 1]).T, 1e-5
    slopes = [exact(x - h, y) - exact(x + h, y), exact(x, y - h) - exact(x, y + h)]
    ours = [solver.potential(*given), *solver.electric_field(*given)]
    for function, right in zip(ours, [exact(x, y), *np.divide(slopes, 2 * h)], strict=True):
        error = evaluate_points(space, function, unit) - right  # which the corners set
        assert np.linalg.norm(error) < 2e-3 * np.linalg.norm(right)


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_a_periodic_run_has_the_potential_of_its_charge(tmp_path):
    result = sgdg_mpi.run(LANDAU | {"time": {"end": 0}, "permittivity": 4}, output=tmp_path)
    x = np.linspace(0, 12, 50)
    assert abs(sgdg_mpi.load(result).potential().evaluate(x=x) - np.cos(x / 2) / 2).max() < 3e-4
