"""The field is solved to the grid's own resolution, however fine that is along any axis."""

import numpy as np
import pytest
from small_runs import last_state, saved

import sgdg_mpi
from sgdg_mpi.approximation.functionals.evaluation import evaluate_points
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.elliptic.periodic_solver import PeriodicPoissonSolver
from sgdg_mpi.fields.elliptic.wall_solver import WallPoissonSolver
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.output.diagnostics_file import read_diagnostics
from sgdg_mpi.output.snapshots.writer import write_snapshot
from sgdg_mpi.parallel.mpi.communicator import Communicator

EARTHED, INSULATED = "potential", "field"
WALLS = [(0, 0), (0, 1), (1, 0), (1, 1)]


def box(*lengths):
    return [Axis(name, 0, length, "periodic") for name, length in zip("xyz", lengths, strict=False)]


def refined(space, corners):
    """`space`, with some more elements and all their ancestors."""
    shifts = np.indices([21] * space.dimensions).reshape(space.dimensions, -1).T
    more = [np.array(corner) >> shifts for corner in corners]
    return Space.of(space.degree, np.vstack([space.nodes, *more]))


def projected(text, axes, space):
    """The projections of this potential, of its charge and of its field."""
    potential = parse(text, "xyz")
    field = [-differentiate(potential, axis.name) for axis in axes]
    charge = sum(differentiate(e, axis.name) for e, axis in zip(field, axes, strict=True))
    potential, charge, *field = (project(f, axes, space) for f in (potential, charge, *field))
    return potential, charge, np.array(field)


def error(ours, right):
    return np.linalg.norm(ours - right) / np.linalg.norm(right)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "lengths", "space"),
    [
        ("cos(2*pi*(x + y))", (140, 1), regular_space(3, [9, 3], 12)),
        ("sin(2*pi*(x - 700*y))", (1, 1), regular_space(2, [4, 13], 17)),
        ("sin(2*pi*(x + y))", (3000, 1), regular_space(3, [13, 2], 15)),
        ("sin(2*pi*(x + y)) + cos(2*pi*(150*x - y))", (1, 1), regular_space(3, [12, 12], 12)),
        ("sin(2*pi*(130*x + 135*y))", (1, 1), regular_space(4, [8, 8], 16)),
        ("cos(2*pi*(x + y - z)) + sin(2*pi*(x + y))", (1, 150, 1), regular_space(3, [2, 9, 2], 13)),
    ],
)
def test_a_short_oblique_wave_has_its_field(potential, lengths, space):
    axes = box(*lengths)
    _, charge, field = projected(potential, axes, space)
    solver = PeriodicPoissonSolver(space, axes)
    assert error(solver.electric_field(charge), field) < 2e-3
    vortices = np.zeros_like(field)
    vortices[:2] = field[1], -field[0]
    assert error(solver.curl_free(field + vortices), field) < 2e-3


@pytest.mark.parametrize(
    ("potential", "lengths", "levels", "ends"),
    [
        ("sin(pi*x) * cos(2*pi*y)", (700, 1), [11, 3], {0: (EARTHED, EARTHED)}),
        ("cos(pi*x) * cos(2*pi*y) + cos(2*pi*y)", (700, 1), [11, 3], {0: (INSULATED, INSULATED)}),
        ("sin(pi*x) * cos(2*pi*y)", (600.5, 1), [11, 3], {0: (EARTHED, INSULATED)}),
        ("cos(pi*x) * cos(2*pi*y)", (600.5, 1), [11, 3], {0: (INSULATED, EARTHED)}),
        ("x * (1 - x) * (1 + sin(2*pi*y))", (1, 600), [1, 11], {0: (EARTHED, EARTHED)}),
        ("cos(pi*x) * sin(pi*y)", (1, 700), [3, 11], {0: (INSULATED,) * 2, 1: (EARTHED,) * 2}),
        ("sin(pi*x) * sin(2*pi*(y + z))", (1, 1, 140), [2, 2, 9], {0: (EARTHED, EARTHED)}),
    ],
)
def test_a_short_wave_between_walls_has_its_field(potential, lengths, levels, ends):
    axes, space = box(*lengths), regular_space(3, levels, sum(levels))
    kinds = {(k, side): kind for k, pair in ends.items() for side, kind in enumerate(pair)}
    potential, charge, field = projected(potential, axes, space)
    solver, values = WallPoissonSolver(space, axes, kinds), np.zeros(len(kinds))
    assert error(solver.electric_field(charge, values), field) < 5e-4
    assert error(solver.potential(charge, values), potential) < 5e-4


@pytest.mark.parametrize("walls", [False, True])
@pytest.mark.parametrize("level", [12, 17])
def test_a_tiny_charge_on_a_locally_refined_grid_has_its_field(level, walls):
    cells = 2 ** (level - 1)
    near = cells + cells // 3 + np.arange(-8, 9)
    space = refined(regular_space(3, [3, 3], 3), [[i, j] for i in near for j in near])
    centre, width = (cells // 3 + 0.5) / cells, 2 / cells
    axes = box(1, 1)
    bump = f"exp(-((x - {centre})/{width})^2) * exp(-((y - {centre})/{width})^2)"
    _, charge, field = projected(bump, axes, space)
    if walls:
        solver = WallPoissonSolver(space, axes, dict.fromkeys(WALLS[:2], EARTHED))
        assert error(solver.electric_field(charge, np.zeros(2)), field) < 1e-4
    else:
        assert error(PeriodicPoissonSolver(space, axes).electric_field(charge), field) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("levels", [(10, 5), (5, 10)])
@pytest.mark.parametrize("kind", [EARTHED, INSULATED])
def test_a_wall_s_value_gives_the_series_whichever_axis_is_long(levels, kind):
    odd = np.pi * np.arange(1, 80, 2)[:, None]

    def exact(x, y):
        along = np.sinh(odd * x) / np.sinh(2 * odd)
        if kind == INSULATED:
            along = -np.sinh(odd * x) / np.cosh(2 * odd) / odd
        return (4 / odd * np.sin(odd * y) * along).sum(axis=0)

    space = regular_space(2, levels, 10)
    kinds = dict(zip(WALLS, [EARTHED, kind, EARTHED, EARTHED], strict=True))
    solver = WallPoissonSolver(space, box(2, 1), kinds)
    given = np.zeros((len(space), 9)), np.eye(4)[1]
    unit = np.random.default_rng(0).uniform(0.2, 0.8, (200, 2))
    x, y = (unit * [2, 1]).T
    h = 1e-5
    slopes = [exact(x - h, y) - exact(x + h, y), exact(x, y - h) - exact(x, y + h)]
    ours = [solver.potential(*given), *solver.electric_field(*given)]
    for function, right in zip(ours, [exact(x, y), *np.divide(slopes, 2 * h)], strict=True):
        assert error(evaluate_points(space, function, unit), right) < 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("levels", [(5, 2, 2), (2, 5, 2), (2, 2, 5)])
@pytest.mark.parametrize(
    "kinds", [["floating", EARTHED, INSULATED, INSULATED], [INSULATED, "floating"] * 2]
)
def test_a_long_axis_has_the_field_that_its_eigenfunctions_give(levels, kinds, monkeypatch):
    axes, space = box(2, 3, 1), regular_space(3, levels, 9)
    charge = project(parse("exp(x/2) * (1 + y) * (2 + sin(2*pi*z))", "xyz"), axes, space)
    unit = np.random.default_rng(0).uniform(0.2, 0.8, (100, 3))

    def solution():
        solver = WallPoissonSolver(space, axes, dict(zip(WALLS, kinds, strict=True)))
        given = charge, np.array([3.0, -5, 7, 4])
        functions = solver.potential(*given), *solver.electric_field(*given)
        return np.array([evaluate_points(space, function, unit) for function in functions])

    by_eigenfunctions = solution()
    monkeypatch.setattr("sgdg_mpi.fields.elliptic.combination._LONG", 100)
    assert 0 < error(solution(), by_eigenfunctions) < 1e-5


FINE = [
    regular_space(2, [9, 9], 9),
    regular_space(1, [2, 10, 1], 11),
    refined(regular_space(2, [8, 3], 8), [[70000, 90000], [3, 5000]]),
    refined(regular_space(1, [2, 2], 2), [[i, i] for i in (4096, 6143, 6144, 8191)]),
]


@pytest.mark.slow
@pytest.mark.parametrize("space", FINE)
def test_the_field_exerts_no_net_force_on_its_own_charge(space):
    rho = np.random.default_rng(0).normal(size=(len(space), space.element_size))
    field = PeriodicPoissonSolver(space, box(2, 3, 1)[: space.dimensions]).electric_field(rho)
    forces = [np.vdot(component, rho) for component in field]
    assert np.linalg.norm(forces) < 1e-14 * np.linalg.norm(field) * np.linalg.norm(rho)


# The density is 1 + 0.01 cos(x/2 + y/2), with 140 waves along x. The velocities have one cell.
FAR_WAVE = {
    "model": "vlasov",
    "domain": {
        "x": {"range": [0, "4*pi*140"]},
        "y": {"range": [0, "4*pi"]},
        "vx": {"range": [-1, 1]},
        "vy": {"range": [-1, 1]},
    },
    "grid": {"degree": 2, "level": 13, "max_level": {"x": 10, "y": 3, "vx": 0, "vy": 0}},
    "initial": "(1 + 0.01*cos(x/2 + y/2)) * (1 - vx^2) * (1 - vy^2) * 9/16",
    "time": {"end": 0},
}
AREA = 140 * (4 * np.pi) ** 2


@pytest.mark.slow
def test_a_run_on_two_ranks_has_the_energy_of_a_short_wave(mpirun, tmp_path):
    path = saved(FAR_WAVE | {"field": "poisson"}, tmp_path)
    mpirun(2, "-m", "sgdg_mpi", path, "--output", tmp_path / "out")
    columns = read_diagnostics(tmp_path / "out")
    assert columns["field_energy"] == pytest.approx([AREA * 0.01**2 / 2], rel=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
def test_gauss_error_sees_a_short_wave_whose_field_is_wrong(tmp_path):
    problem = FAR_WAVE | {"field": "ampere", "time": {"end": 0, "scheme": "rk3"}}
    sgdg_mpi.run(problem, output=tmp_path)
    state = last_state(tmp_path)
    state.electric_field.coefficients[:] *= 3
    text = (tmp_path / "input.yaml").read_text()
    write_snapshot(Communicator(), tmp_path / "snapshots/000000.h5", text, state)
    sgdg_mpi.run(problem, output=tmp_path, resume=True)
    twice_the_norm = 2 * 0.01 * np.sqrt(AREA)
    assert read_diagnostics(tmp_path)["gauss_error"] == pytest.approx([twice_the_norm], rel=1e-3)
