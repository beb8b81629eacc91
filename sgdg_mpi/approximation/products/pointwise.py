"""Products with functions of one or two axes that do not separate, formed at Gauss points.

`terms.advection.ends` uses this for an upwind flux at a boundary, where |speed| does not separate.
It gets batches from `tiles_of`, and calls `values` and then `project` on each batch.

The elements of one patch that differ along those axes alone form a tile. Each tile is evaluated on
the full grid of its own finest levels, with p + 2 Gauss points along each axis of a cell. The
caller multiplies the values and projects them back. So the cost is that of a full grid in at most
two dimensions.

Here p = degree + 1, and d is the number of axes of the space. A *node* is the index of a level and
a cell in the 1D basis.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.grid.space import Space

MOST_AXES = 2  # the most axes on which the function may depend
# An axis has at least 2^this cells, since a coarse tile must still resolve the function.
_LEAST_LEVEL = 3
_POINTS_AT_ONCE = 1 << 18  # values in one batch of tiles, unless a single tile has more


@dataclass(frozen=True)
class Lattice:
    """The Gauss points of a batch of tiles.

    Attributes:
        order: The number of points along each axis of a cell.
        meshes: The tiles' finest cells along each of their axes.
        patches: For each of those axes, the patch of each tile along it. If the tiles all have the
            same patch, it is given once.
    """

    order: int
    meshes: tuple[Mesh, ...]
    patches: tuple[tuple[int, ...], ...]

    @cached_property
    def points(self) -> list[Floats]:
        """Each axis's coordinates on the unit interval, to broadcast with `GaussTiles.values`."""
        found = []
        for k, (mesh, patches) in enumerate(zip(self.meshes, self.patches, strict=True)):
            within_patch = legendre.cell_points(mesh.level, self.order).ravel()
            shape = [len(patches), 1, *[1] * len(self.meshes)]
            shape[2 + k] = len(within_patch)
            found.append(np.add.outer(patches, within_patch).reshape(shape) / mesh.patches)
        return found


@dataclass(frozen=True)
class GaussTiles:
    """A batch of tiles that have the same finest levels along `axes`.

    Attributes:
        elements: The indices in `space` of the elements of these tiles.
        places: For each element, the index of its tile and then its local node along each of
            `axes`.
    """

    space: Space
    axes: tuple[int, ...]
    lattice: Lattice
    elements: Integers
    places: Integers

    def values(self, u: Floats) -> Floats:
        """Return the values of `u`, of shape (elements of `space`, p^d), on these tiles.

        The result's first index runs over the tiles, and its second over the coefficients along the
        other axes. The remaining indices run over the points along each of `axes`.
        """
        p = self.space.degree + 1
        count = len(self.axes)
        rows = u[self.elements].reshape(-1, *[p] * self.space.dimensions)
        rows = np.moveaxis(rows, [1 + k for k in self.axes], range(1, count + 1))
        table = np.zeros(self._shape)
        table[self._index] = rows.reshape(len(rows), *[p] * count, -1)
        meshes = self.lattice.meshes
        for mesh in meshes:  # each round takes the first axis, and appends its points
            table = _to_points(table.reshape(1 << mesh.level, p, -1), mesh).T
        return table.reshape(*self._shape[-2:], *((p + 2) << mesh.level for mesh in meshes))

    def project(self, values: Floats, out: Floats) -> None:
        """Project `values` at the Gauss points, and overwrite these tiles' rows of `out`."""
        p = self.space.degree + 1
        count = len(self.axes)
        for mesh in reversed(self.lattice.meshes):
            values = _to_nodes(values.reshape(-1, (p + 2) << mesh.level).T, p, mesh)
        rows = values.reshape(self._shape)[self._index].reshape(-1, *[p] * self.space.dimensions)
        rows = np.moveaxis(rows, range(1, count + 1), [1 + k for k in self.axes])
        out[self.elements] = rows.reshape(len(rows), -1)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """The shape of the dense table of the tiles' coefficients.

        Its indices are the node and the basis function along each of `axes`, then the tile, and
        then the coefficient along the other axes.
        """
        p = self.space.degree + 1
        nodes = (size for mesh in self.lattice.meshes for size in (1 << mesh.level, p))
        return *nodes, self.places[:, 0].max() + 1, self.space.element_size // p ** len(self.axes)

    @cached_property
    def _index(self) -> tuple[Integers | slice, ...]:
        """The index that picks the `elements` out of the dense table."""
        tile, *nodes = self.places.T
        return *(each for node in nodes for each in (node, slice(None))), tile


def _to_points(nodes: Floats, mesh: Mesh) -> Floats:
    """Turn wavelet coefficients, (nodes, p, lines), into values at Gauss points, (points, lines).

    Each *line* is a separate 1D function, on one patch of `mesh`. The lines come last so that the
    innermost loops are long.
    """
    total, p, lines = nodes.shape
    transform = wavelets.two_scale(p - 1).T
    cells = nodes[:1]
    while len(cells) < total:
        count = len(cells)
        both = np.concatenate([cells, nodes[count : 2 * count]], axis=1)
        cells = (transform @ both).reshape(-1, p, lines)
    return (math.sqrt(mesh.cells) * _basis(p)[0] @ cells).reshape(-1, lines)


def _to_nodes(values: Floats, p: int, mesh: Mesh) -> Floats:
    """Project values at Gauss points, (points, lines), on the wavelets, (nodes, p, lines)."""
    count = len(values) // (p + 2)
    lines = values.shape[1]
    cells = _basis(p)[1] / math.sqrt(mesh.cells) @ values.reshape(count, p + 2, lines)
    nodes = np.empty_like(cells)
    while count > 1:
        count //= 2
        both = wavelets.two_scale(p - 1) @ cells.reshape(count, 2 * p, lines)
        cells = both[:, :p]
        nodes[count : 2 * count] = both[:, p:]
    nodes[:1] = cells
    return nodes


@cache
def _basis(p: int) -> tuple[Floats, Floats]:
    """Return the matrices from a cell's coefficients to its p + 2 Gauss points, and back."""
    points, weights = legendre.gauss(p + 2)
    values = legendre.values(p - 1, points)
    return values, np.ascontiguousarray(values.T * weights)


def tiles_of(space: Space, axes: Sequence[int]) -> Iterator[GaussTiles]:
    """Yield all tiles along `axes` in batches. `space` must hold the parents along those axes."""
    axes = list(axes)
    nodes = space.local_nodes[:, axes]
    patches = [space.patches[axis] for axis in axes]
    corners = np.column_stack(np.unravel_index(space.patch_of, space.patches))[:, axes]
    coarsest = space.nodes.copy()
    coarsest[:, axes] = corners  # a root's node is its patch
    roots, tile = np.unique(space.find(coarsest), return_inverse=True)
    least = [Mesh(0, count).at_least(_LEAST_LEVEL).level for count in patches]
    finest = np.full((len(roots), len(axes)), least)
    np.maximum.at(finest, tile, space.levels[:, axes])
    p = space.degree + 1
    for levels in np.unique(finest, axis=0).tolist():
        meshes = tuple(map(Mesh, levels, patches))
        alike = np.flatnonzero((finest == levels).all(axis=1))
        values_per_cell = space.element_size // p ** len(axes) * (p + 2) ** len(axes)
        values_per_tile = values_per_cell << sum(levels)
        count = max(_POINTS_AT_ONCE // values_per_tile, 1)
        for first in range(0, len(alike), count):
            some = alike[first : first + count]
            elements = np.flatnonzero(np.isin(tile, some))
            places = np.column_stack([np.searchsorted(some, tile[elements]), nodes[elements]])
            along = corners[roots[some]].T.tolist()
            located = tuple(tuple(each if len(set(each)) > 1 else each[:1]) for each in along)
            yield GaussTiles(space, tuple(axes), Lattice(p + 2, meshes, located), elements, places)
