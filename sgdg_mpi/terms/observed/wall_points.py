"""Functions on a wall, by their values at Gauss points.

A wall has one position axis less than the box, so it is a point, a line or a 2D tile, and every
rank holds all of it. A function's coefficients on a wall have the shape (..., nodes, p) along each
of the wall's axes in turn, and its values have the shape (..., points).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import point_weights
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis, Wall
from sgdg_mpi.grid.space import Space

_QUADRATURE_LEVEL = 4  # each axis has at least 2^this cells


class WallPoints:
    """The Gauss points of the finest cells of `space` on one wall. Nothing here communicates.

    Attributes:
        coordinates: The points' positions by the axis's name, each as (1, points).
        count: The number of points.
    """

    def __init__(self, positions: Sequence[Axis], wall: Wall, space: Space) -> None:
        self._wall = index, side = wall
        self._degree = space.degree
        self._order = space.degree + 2
        self._across = [k for k in range(len(positions)) if k != index]
        self._normal = space.mesh(index)
        self._meshes = [space.mesh(k).at_least(_QUADRATURE_LEVEL) for k in self._across]
        self._shape = [n for mesh in self._meshes for n in (mesh.cells, space.degree + 1)]
        lines = [np.array([x.end(side)]) for x in positions]
        for k, mesh in zip(self._across, self._meshes, strict=True):
            lines[k] = positions[k].lower + positions[k].length * mesh.points(self._order).ravel()
        lattice = np.meshgrid(*lines, indexing="ij")
        self.coordinates = {
            x.name: a.reshape(1, -1) for x, a in zip(positions, lattice, strict=True)
        }
        self.count = math.prod(map(len, lines))

    def trace(self, functions: Floats, nodes: Integers) -> Floats:
        """Return the traces of `functions`, (functions, elements with these nodes, p^d)."""
        index, side = self._wall
        p = self._degree + 1
        level, patches = self._normal
        at_wall = point_weights(self._degree, level, side, patches)[nodes[:, index]]
        inside = functions.reshape(
            len(functions), len(nodes), p**index, p, p ** (len(self._across) - index)
        )
        traces = np.einsum("feapb,ep->efab", inside, at_wall)
        counts = self._shape[::2]
        total = np.zeros((math.prod(counts), *traces.shape[1:]))
        np.add.at(total, self.places(nodes), traces)
        # From (nodes, nodes, functions, p, p) to (functions, nodes, p, nodes, p).
        axes = len(counts)
        order = [axes, *(i for k in range(axes) for i in (k, axes + 1 + k))]
        return total.reshape(*counts, len(functions), *[p] * axes).transpose(order).copy()

    def places(self, nodes: Integers) -> Integers:
        """Return each element's index among the wall's elements, as `project` orders them."""
        flat = np.zeros(len(nodes), dtype=np.int64)
        for k, mesh in zip(self._across, self._meshes, strict=True):
            flat = flat * mesh.cells + nodes[:, k]
        return flat

    def resized(self, coefficients: Floats) -> Floats:
        """Return functions of another grid's wall, (functions, ...), on this one."""
        result = np.zeros((len(coefficients), *self._shape))
        common = tuple(map(slice, map(min, result.shape, coefficients.shape)))
        result[common] = coefficients[common]
        return result

    def values(self, coefficients: Floats) -> Floats:
        """Return the values of some functions, (functions, points)."""
        polynomials = legendre.values(self._degree, legendre.gauss(self._order)[0]).T
        for mesh in reversed(self._meshes):  # each pass moves the last axis to the front
            cells = wavelets.to_cells(coefficients, mesh.patches) * math.sqrt(mesh.cells)
            coefficients = np.moveaxis(cells @ polynomials, (-2, -1), (1, 2))
        return coefficients.reshape(len(coefficients), self.count)

    def project(self, values: Floats) -> Floats:
        """Return the coefficients of functions, as (functions, the wall's elements, p^axes)."""
        count = len(values)
        shape = [n for mesh in self._meshes for n in (mesh.cells, self._order)]
        coefficients = values.reshape(count, *shape)
        for mesh in reversed(self._meshes):
            cells = legendre.cell_coefficients(self._degree, coefficients)
            coefficients = np.moveaxis(wavelets.from_cells(cells, mesh.patches), (-2, -1), (1, 2))
        order = [0, *range(1, coefficients.ndim, 2), *range(2, coefficients.ndim, 2)]
        return coefficients.transpose(order).reshape(count, math.prod(self._shape[::2]), -1)

    def mean(self, values: Floats) -> float:
        """Return the mean of one function over the wall."""
        weights = legendre.gauss(self._order)[1]
        for mesh in self._meshes:
            values = (values.reshape(-1, mesh.cells, self._order) @ weights).mean(axis=1)
        return float(values.item())
