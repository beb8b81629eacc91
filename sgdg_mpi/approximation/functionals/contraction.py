"""Sections, marginals and moments, as linear functionals that each remove one axis.

A functional is given by its `weights`: its value on each 1D basis function, with the shape
(nodes, p). Applying it to a sparse-grid function leaves a sparse-grid function of the other axes,
so the result is exact and needs no full grid.

A *node* is the index of a level and a cell in the 1D basis. In shapes, p = degree + 1 and d is the
number of axes.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.grid.space import Space, encode


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def point_weights(degree: int, finest: int, point: float, patches: int = 1) -> Floats:
    """Return the weights of u -> u(point), up to level `finest`. `point` lies in [0, 1]."""
    weights = np.zeros((patches << finest, degree + 1))
    for level in range(finest + 1):
        node, values = wavelets.values(degree, level, np.array([point]), patches)
        weights[node] = values
    weights.flags.writeable = False
    return weights


@lru_cache(maxsize=64)
def moment_weights(
    degree: int, finest: int, lower: float, upper: float, power: int, patches: int = 1
) -> Floats:
    """Return the weights of u -> the integral of x^power u(x) dx, up to level `finest`.

    The integral is over the whole axis, whose physical coordinate x runs from `lower` to `upper`.
    """
    level = finest if power > degree else 0  # wavelets are orthogonal to powers up to the degree
    mesh = Mesh(level, patches)
    x = lower + (upper - lower) * mesh.points((degree + power) // 2 + 1)
    on_cells = legendre.cell_coefficients(degree, x**power)
    weights = np.zeros((patches << finest, degree + 1))
    weights[: mesh.cells] = wavelets.from_cells(on_cells, patches)
    weights *= upper - lower
    weights.flags.writeable = False
    return weights


def contract(
    space: Space, coefficients: Floats, axis: int, weights: Floats
) -> tuple[Space, Floats]:
    """Apply a functional along `axis` to `coefficients`, which have the shape (elements, p^d).

    Returns:
        The space on the other axes, and the coefficients there: (its elements, p^(d - 1)).
    """
    p = space.degree + 1
    remaining = space.dimensions - 1
    active = np.flatnonzero(weights[space.nodes[:, axis]].any(axis=1))
    nodes = space.nodes[active]
    patches = space.patches[:axis] + space.patches[axis + 1 :]
    keys, fibre = np.unique(encode(np.delete(nodes, axis, axis=1), patches), return_inverse=True)
    elements = coefficients[active].reshape(len(active), p**axis, p, p ** (remaining - axis))
    terms = np.einsum("eaib,ei->eab", elements, weights[nodes[:, axis]])
    sums = np.zeros((len(keys), p**remaining))
    np.add.at(sums, fibre, terms.reshape(len(active), p**remaining))
    return Space(space.degree, remaining, keys, patches), sums
