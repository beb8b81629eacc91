"""Moving a function to another grid, degree or box, against quadrature of its point values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice
from sgdg_mpi.approximation.functionals.evaluation import evaluate_grid
from sgdg_mpi.approximation.projection.reprojection import (
    Stored,
    StoredPatches,
    overlapping,
    reproject,
)
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.regular import regular_space


def box(*ranges):
    return [Axis(f"a{k}", *ends, "zero") for k, ends in enumerate(ranges)]


def random_function(degree, dimensions, level):
    space = regular_space(degree, [level] * dimensions, level)
    return space, np.random.default_rng(0).normal(size=(len(space), space.element_size))


def values(space, coefficients, axes, points):
    unit = [(x - a.lower) / a.length for a, x in zip(axes, points, strict=True)]
    inside = np.prod(np.meshgrid(*[(u > 0) & (u < 1) for u in unit], indexing="ij"), axis=0)
    return inside * evaluate_grid(space, coefficients, [u.clip(0, 1) for u in unit])


@pytest.mark.parametrize(
    ("degree", "level", "ranges"),
    [
        (2, 2, [(0, 1), (-1, 1)]),
        (1, 4, [(0, 1), (-1, 1)]),
        (3, 2, [(0, 1), (-1.7, 1.2)]),
        (1, 3, [(0.2, 1.1), (-0.3, 0.9)]),
        (2, 2, [(0, 1), (2, 3)]),
    ],
)
def test_any_part_gets_the_l2_projection(degree, level, ranges):
    (old, coefficients), before, after = (
        random_function(2, 2, 3),
        box((0, 1), (-1, 1)),
        box(*ranges),
    )
    new, (unit, weights) = (
        regular_space(degree, [level] * 2, level),
        np.polynomial.legendre.leggauss(4),
    )
    points, shares = [], []
    for a, b in zip(before, after, strict=True):
        edges = np.union1d(np.linspace(a.lower, a.upper, 9), np.linspace(b.lower, b.upper, 17))
        points.append((edges[:-1, None] + np.diff(edges)[:, None] * (unit + 1) / 2).ravel())
        shares.append((np.diff(edges)[:, None] * weights / 2 / b.length).ravel())
    weighted = values(old, coefficients, before, points) * np.outer(*shares)
    for part in (new, new.part(np.arange(1, len(new), 3))):
        ours = reproject(Stored(before, old, coefficients.__getitem__), after, part)
        for trial in np.random.default_rng(1).normal(size=(3, *ours.shape)):
            right = np.vdot(weighted, values(part, trial, after, points))
            assert np.vdot(ours, trial) == pytest.approx(right, abs=1e-11)


@pytest.mark.parametrize(
    ("before", "after", "loaded"),
    [((3, 1), (2, 1), [1, 2]), ((1, 2), (5, 3), [1]), ((6, 5), (3, 5), [24, 29])],
)
def test_other_patches_get_the_l2_projection_from_those_that_overlap(before, after, loaded):
    axes = box((0.3, 1.4), (-1, 1))
    old, new = (regular_space(2, [2, 2], 2).tiled(patches) for patches in (before, after))
    random = np.random.default_rng(0)
    coefficients = random.normal(size=(len(old), 9))
    state = StoredPatches.of(Stored(axes, old, coefficients.__getitem__))
    points, shares = zip(
        *(gauss_rule(4 * np.lcm(a, b)) for a, b in zip(before, after, strict=True)), strict=True
    )
    weighted = evaluate_grid(old, coefficients, points) * np.outer(*shares)
    last = new.part(new.in_patches(np.array([new.patch_count - 1]))[0])
    assert overlapping(before, last).tolist() == loaded
    for part in (new, last, new.part(np.arange(1, len(new), 11))):
        ours = reproject(state.load(overlapping(before, part)), axes, part)
        trial = np.zeros((len(new), 9))
        trial[new.find_keys(part.keys)] = some = random.normal(size=ours.shape)
        right = np.vdot(weighted, evaluate_grid(new, trial, points))
        assert np.vdot(ours, some) == pytest.approx(right, abs=1e-11)


def gauss_rule(cells):
    unit, weights = np.polynomial.legendre.leggauss(3)
    points = (np.arange(cells)[:, None] + (unit + 1) / 2) / cells
    return points.ravel(), np.tile(weights, cells) / (2 * cells)


def test_a_space_that_contains_the_function_keeps_its_values():
    (old, coefficients), before = random_function(1, 3, 3), box((0, 1), (-1, 1), (0, 2))
    new, after = regular_space(2, [5] * 3, 7), box((0, 1), (-2, 2), (0, 2))
    moved = reproject(Stored(before, old, coefficients.__getitem__), after, new)
    points = [np.linspace(a.lower + 0.013, a.upper - 0.017, 11) for a in after]
    right = values(old, coefficients, before, points)
    assert_allclose(values(new, moved, after, points), right, atol=1e-11)


@pytest.mark.parametrize("levels", [(0, 0, 0), (5, 1, 2), (2, 3, 0)])
def test_a_dyadic_lattice_has_the_values_at_the_centres_of_its_cells(levels):
    space, coefficients = random_function(2, 3, 4)
    centres = [(np.arange(2**m) + 0.5) / 2**m for m in levels]
    halves = [slice(0, 0), slice(0, None, 2), slice(1, None, 2)]
    total = sum(DyadicLattice(space.part(some), levels)(coefficients[some]) for some in halves)
    assert_allclose(total, evaluate_grid(space, coefficients, centres), atol=1e-11)
