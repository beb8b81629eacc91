"""The field solver against fields whose potential is known."""

import numpy as np
import pytest

from sgdg_mpi.approximation.projection.l2_error import l2_error
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.elliptic.fourier import Amplitudes
from sgdg_mpi.fields.elliptic.periodic_solver import PeriodicPoissonSolver
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator

AXES = [Axis("x", -1, 3, "periodic"), Axis("y", 0, 6, "periodic"), Axis("z", 2, 7, "periodic")]
ANGLES = {"a": "pi*(x + 1)/2", "b": "pi*y/3", "c": "2*pi*z/5"}


def formula(text):
    """In the text a, b and c are angles that turn once along x, y and z."""
    return parse(text, "abc").substitute(**{k: parse(v, "xyz") for k, v in ANGLES.items()})


def gauss_law(potential, axes):
    field = [-differentiate(formula(potential), axis.name) for axis in axes]
    return 1 + sum(differentiate(e, axis.name) for e, axis in zip(field, axes, strict=True)), field


def refined(space, corners):
    """`space`, with some more elements and all their ancestors."""
    shifts = np.indices([16] * space.dimensions).reshape(space.dimensions, -1).T
    more = [np.array(corner) >> shifts for corner in corners]
    return Space.of(space.degree, np.vstack([space.nodes, *more]))


def noise(space, *more):
    return np.random.default_rng(0).standard_normal((*more, len(space), space.element_size))


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
@pytest.mark.parametrize("corners", [[], [[1]], [[7], [45], [1500]]])
def test_in_one_dimension_the_field_is_the_exact_antiderivative(degree, corners):
    space = refined(regular_space(degree, [0], 0), corners)
    rho, cells = noise(space), 2 ** space.finest[0]
    full = np.zeros((cells, degree + 1))
    full[space.nodes[:, 0]] = rho
    full[0, 0] = 0
    pieces = wavelets.to_cells(full) * np.sqrt(2 * np.arange(degree + 1) + 1)
    integral = np.polynomial.legendre.legint(pieces, lbnd=-1, axis=1) / 2 * AXES[0].length / cells
    integral[:, 0] += np.cumsum(pieces[:, 0]) * AXES[0].length / cells
    integral[:, 0] -= pieces[:, 0] * AXES[0].length / cells
    expected = wavelets.from_cells(integral[:, :-1] / np.sqrt(2 * np.arange(degree + 1) + 1))
    expected[0, 0] = 0
    got = PeriodicPoissonSolver(space, AXES[:1]).electric_field(rho)
    assert abs(got - expected[None, space.nodes[:, 0]]).max() < 1e-13


@pytest.mark.parametrize(("dimensions", "along"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
def test_a_charge_along_one_axis_has_the_one_dimensional_field(dimensions, along):
    axes, line = AXES[:dimensions], regular_space(2, [2], 2)
    space = regular_space(2, [2] * dimensions, 2 * dimensions)
    nodes = np.zeros((len(line), dimensions), dtype=np.int64)
    nodes[:, along] = line.nodes[:, 0]
    places = np.ix_(space.find(nodes), np.arange(3) * 3 ** (dimensions - 1 - along))
    rho, *expected = np.zeros((1 + dimensions, len(space), space.element_size))
    rho[places] = noise(line)
    expected[along][places] = PeriodicPoissonSolver(line, [axes[along]]).electric_field(
        noise(line)
    )[0]
    assert abs(PeriodicPoissonSolver(space, axes).electric_field(rho) - expected).max() < 1e-14


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "dimensions", "space"),
    [
        *(("exp(sin(a + b)/2)", 2, regular_space(2, [n, n], n)) for n in (3, 5, 7)),
        ("sin(9*a - b) + cos(b)", 2, regular_space(3, [7, 2], 7)),
        ("sin(a + 2*b)", 2, regular_space(1, [5, 5], 10)),
        ("sin(a + b)", 2, refined(regular_space(2, [6, 6], 6), [[9000, 12000], [3, 16000]])),
        *(("sin(a + b - c) + cos(a + c)", 3, regular_space(2, [n] * 3, n)) for n in (3, 6)),
        ("sin(a + b - c)", 3, refined(regular_space(2, [4] * 3, 4), [[900, 700, 600]])),
    ],
)
def test_the_field_is_nearly_the_best_that_the_space_holds(potential, dimensions, space):
    axes = AXES[:dimensions]
    rho, field = gauss_law(potential, axes)
    got = PeriodicPoissonSolver(space, axes).electric_field(project(rho, axes, space))
    best = [project(exact, axes, space) for exact in field]
    unavoidable = [
        l2_error(e, axes, space, space, b, Communicator()) for e, b in zip(field, best, strict=True)
    ]
    volume = np.prod([axis.length for axis in axes])
    tail, within = np.linalg.norm(unavoidable), np.linalg.norm(got - best) * np.sqrt(volume)
    assert np.hypot(tail, within) < 1.5 * tail


@pytest.mark.parametrize(
    "space",
    [
        regular_space(2, [4, 4], 4),
        regular_space(1, [3] * 3, 3),
        refined(regular_space(1, [2, 2], 2), [[5000, 5], [40, 50]]),
    ],
)
def test_the_map_is_skew_and_no_stronger_than_on_the_longest_wave(space):
    axes = AXES[: space.dimensions]
    solver, units = (
        PeriodicPoissonSolver(space, axes),
        np.eye(space.dofs).reshape(space.dofs, len(space), -1),
    )
    matrices = np.array([solver.electric_field(unit) for unit in units])
    matrices = matrices.reshape(space.dofs, len(axes), space.dofs).transpose(1, 2, 0)
    assert abs(matrices + matrices.transpose(0, 2, 1)).max() < 1e-14
    assert np.linalg.norm(np.vstack(matrices), 2) <= max(a.length for a in axes) / (2 * np.pi)
    rho = noise(space)
    got = solver.electric_field(rho).reshape(len(axes), -1)
    assert abs(got - matrices @ rho.ravel()).max() < 1e-13


def test_swapping_axes_swaps_the_field():
    space, order = refined(regular_space(1, [3, 1, 2], 3), [[70, 9, 300]]), [2, 0, 1]
    swapped = Space.of(1, space.nodes[:, order])

    def swap(values):
        result = np.empty_like(values)
        turned = values.reshape(-1, 2, 2, 2).transpose(0, *np.add(order, 1))
        result[swapped.find(space.nodes[:, order])] = turned.reshape(values.shape)
        return result

    field = PeriodicPoissonSolver(space, AXES).electric_field(noise(space))
    got = PeriodicPoissonSolver(swapped, [AXES[k] for k in order]).electric_field(
        swap(noise(space))
    )
    assert abs(got - [swap(field[k]) for k in order]).max() < 1e-13


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_curl_free_part_loses_the_mean_and_the_vortices(dimensions):
    axes, space = AXES[:dimensions], regular_space(3, [6] * dimensions, 6)
    _, gradient = gauss_law(f"cos(a) + sin({' + '.join('abc'[:dimensions])})", axes)
    stream = formula("sin(a - b) + cos(a) + sin(b)" if dimensions > 1 else "0")
    vortices = [differentiate(stream, "y"), -differentiate(stream, "x"), formula("cos(a + b)")]
    field = [project(e + v + 2, axes, space) for e, v in zip(gradient, vortices, strict=False)]
    expected = [project(e, axes, space) for e in gradient]
    got = PeriodicPoissonSolver(space, axes).curl_free(np.array(field))
    assert np.linalg.norm(got - expected) < [1e-13, 1e-6, 3e-5][dimensions - 1]


def test_modes_have_the_sign_and_origin_of_their_definition():
    space = regular_space(3, [7, 2], 7)
    values = project(formula("3 + cos(a) + 4*sin(2*a) + cos(a + b)"), AXES[:2], space)
    got = Amplitudes(space, [0, 1, 2, -2, 3])(values)
    assert got == pytest.approx([3, 0.5, 2j, -2j, 0], abs=1e-12)


@pytest.mark.parametrize("degree", [1, 5])
def test_modes_of_a_rough_function_are_exact(degree):
    space = regular_space(degree, [3], 3)
    (points, weights), x = legendre.gauss(60), legendre.cell_points(3, 60)
    values = wavelets.to_cells(noise(space)) @ legendre.values(degree, points).T * np.sqrt(8)
    for n in (1, 2, 4, 15, 16, 100):
        expected = (values * weights * np.exp(2j * np.pi * n * x)).sum() / 8
        assert Amplitudes(space, [n])(noise(space)) == pytest.approx([expected], abs=1e-12)
