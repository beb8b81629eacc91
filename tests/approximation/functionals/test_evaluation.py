"""Evaluation and contraction, against a sum over every basis function in turn."""

import tracemalloc
from functools import reduce

import numpy as np
import pytest

from sgdg_mpi.approximation.functionals.contraction import contract, moment_weights, point_weights
from sgdg_mpi.approximation.functionals.evaluation import evaluate_grid, evaluate_points
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.grid.regular import regular_space

LEVEL = 4
CASES = [(1, 1, ()), (3, 2, ()), (2, 3, ()), (5, 2, ()), (1, 5, ()), (2, 3, (3, 2, 1))]


def basis(degree, points, patches):
    """Every function up to LEVEL at `points`, (nodes, p, points), through the finest cells."""
    p, cells = degree + 1, patches << LEVEL
    on_cells = wavelets.to_cells(np.eye(cells * p).reshape(cells, p, cells, p), patches)
    cell = np.minimum((points * cells).astype(int), cells - 1)
    polynomials = np.sqrt(cells) * legendre.values(degree, points * cells - cell)
    return np.einsum("nixj,xj->nix", on_cells[:, :, cell], polynomials)


def slow_grid(space, coefficients, points):
    tables = [basis(space.degree, *each) for each in zip(points, space.patches, strict=True)]
    total = np.zeros([len(x) for x in points])
    for nodes, element in zip(space.nodes, coefficients, strict=True):
        matrix = reduce(np.kron, [table[node] for table, node in zip(tables, nodes, strict=True)])
        total += (element @ matrix).reshape(total.shape)
    return total


def random_function(degree, dimensions, patches=()):
    """Half the elements of a sparse grid, with no regard for parents."""
    random = np.random.default_rng([degree, dimensions])
    whole = regular_space(degree, [LEVEL] * dimensions, LEVEL)
    whole = whole.tiled(patches or whole.patches)
    space = whole.part(random.random(len(whole)) < 0.5)
    return space, random.standard_normal((len(space), space.element_size)), random


@pytest.mark.parametrize(("degree", "dimensions", "patches"), CASES)
def test_grids_and_scattered_points_give_the_sum_over_any_elements(degree, dimensions, patches):
    space, coefficients, random = random_function(degree, dimensions, patches)
    points = [random.random(count) for count in [4, 2, 5, 1, 3][:dimensions]]
    points[0] = np.append(points[0], [1.0, 0.5, 0.0, 0.5])
    expected = slow_grid(space, coefficients, points)
    np.testing.assert_allclose(evaluate_grid(space, coefficients, points), expected, atol=1e-10)
    scattered = np.stack(np.meshgrid(*points, indexing="ij"), -1).reshape(-1, dimensions)
    values = evaluate_points(space, coefficients, scattered)
    np.testing.assert_allclose(values, expected.ravel(), atol=1e-10)


def test_values_add_up_over_a_partition_with_an_empty_part():
    space, coefficients, random = random_function(2, 2)
    points = [random.random(3), random.random(1)]
    cuts = [(0, 0), (0, 7), (7, len(space) - 1), (len(space) - 1, len(space))]
    parts = [evaluate_grid(space.part(slice(a, b)), coefficients[a:b], points) for a, b in cuts]
    np.testing.assert_allclose(sum(parts), slow_grid(space, coefficients, points), atol=1e-11)


@pytest.mark.exhaustive
def test_a_large_grid_is_evaluated_in_slabs_of_bounded_memory():
    random = np.random.default_rng(0)
    space = regular_space(1, [2, 2, 10], 10)
    coefficients = random.standard_normal((len(space), space.element_size))
    points = [random.random(count) for count in (90, 91, 92)]
    tracemalloc.start()
    values = evaluate_grid(space, coefficients, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 90 * 91 * 2048  # just one of the arrays that it takes all at once
    some = random.integers(90, size=(3, 200))
    scattered = np.column_stack([x[index] for x, index in zip(points, some, strict=True)])
    np.testing.assert_allclose(values[tuple(some)], evaluate_points(space, coefficients, scattered))


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("patches", [(1, 1, 1), (3, 2, 1)])
def test_a_cut_is_the_function_with_one_axis_held(axis, patches):
    space, coefficients, random = random_function(2, 3, patches)
    points = [random.random(1 if other == axis else 4) for other in range(3)]
    cut = contract(
        space, coefficients, axis, point_weights(2, LEVEL, points[axis][0], patches[axis])
    )
    expected = slow_grid(space, coefficients, points).squeeze(axis)
    del points[axis]
    np.testing.assert_allclose(evaluate_grid(*cut, points), expected, atol=1e-10)


@pytest.mark.parametrize("power", range(6))
@pytest.mark.parametrize("patches", [1, 3])
def test_moments_are_exact_beyond_the_degree_too(power, patches):
    space, coefficients, random = random_function(1, 2, (1, patches))
    mesh = Mesh(LEVEL, patches)
    x, unit = random.random(3), mesh.points(5).ravel()
    weights = 5 * np.tile(legendre.gauss(5)[1], mesh.cells) / mesh.cells * (5 * unit - 2) ** power
    moment = contract(space, coefficients, 1, moment_weights(1, LEVEL, -2, 3, power, patches))
    expected = slow_grid(space, coefficients, [x, unit]) @ weights
    np.testing.assert_allclose(evaluate_grid(*moment, [x]), expected, rtol=1e-10)
