"""Products with functions of one or two axes that do not separate, formed at Gauss points.

The elements that differ along those axes alone are a tile. Each is expanded on the cells of its
own finest levels, so the cost is that of a full grid in at most two dimensions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.grid.space import Space, encode, level_of

MOST_AXES = 2
_LEAST_LEVEL = 3  # a coarse tile still has to resolve the function
_POINTS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class GaussTiles:
    """Some tiles with the same finest `levels` along `axes`.

    `places` holds, for each of the `elements`, its tile and then its node along each axis.
    """

    space: Space
    axes: tuple[int, ...]
    levels: tuple[int, ...]
    elements: Integers
    places: Integers

    @property
    def points(self) -> list[Floats]:
        """The Gauss points along each axis, on the unit interval."""
        return [legendre.cell_points(n, self.space.degree + 3).ravel() for n in self.levels]

    def values(self, u: Floats) -> Floats:
        """The values on these tiles of a function on the space. The last axes are the `points`."""
        p, count = self.space.degree + 1, len(self.axes)
        rows = u[self.elements].reshape(-1, *[p] * self.space.dimensions)
        rows = np.moveaxis(rows, [1 + k for k in self.axes], range(1, count + 1))
        table = np.zeros(self._shape)
        table[self._index] = rows.reshape(len(rows), *[p] * count, -1)
        for level in self.levels:  # each round takes the first axis, and appends its points
            table = _to_points(table.reshape(1 << level, p, -1)).T
        return table.reshape(-1, *((p + 2) << level for level in self.levels))

    def project(self, values: Floats, out: Floats) -> None:
        """The inverse of `values`, into the rows of `out` that belong to these tiles."""
        p, count = self.space.degree + 1, len(self.axes)
        for level in reversed(self.levels):
            values = _to_nodes(values.reshape(-1, (p + 2) << level).T, p)
        rows = values.reshape(self._shape)[self._index].reshape(-1, *[p] * self.space.dimensions)
        rows = np.moveaxis(rows, range(1, count + 1), [1 + k for k in self.axes])
        out[self.elements] = rows.reshape(len(rows), -1)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        """The node and the function along each axis, then the tile, then the other functions."""
        p = self.space.degree + 1
        nodes = (size for level in self.levels for size in (1 << level, p))
        return *nodes, self.places[:, 0].max() + 1, self.space.element_size // p ** len(self.axes)

    @cached_property
    def _index(self) -> tuple[Integers | slice, ...]:
        tile, *nodes = self.places.T
        return *(each for node in nodes for each in (node, slice(None))), tile


def _to_points(nodes: Floats) -> Floats:
    """Evaluate from (nodes, p, lines) to (points, lines). With the lines last, no loop is short."""
    total, p, lines = nodes.shape
    cells, transform = nodes[:1], wavelets.two_scale(p - 1).T
    while (count := len(cells)) < total:
        both = np.concatenate([cells, nodes[count : 2 * count]], axis=1)
        cells = (transform @ both).reshape(-1, p, lines)
    return (math.sqrt(total) * _basis(p)[0] @ cells).reshape(-1, lines)


def _to_nodes(values: Floats, p: int) -> Floats:
    """The inverse of `_to_points`."""
    count, lines = len(values) // (p + 2), values.shape[1]
    cells = _basis(p)[1] / math.sqrt(count) @ values.reshape(count, p + 2, lines)
    nodes = np.empty_like(cells)
    while count := count // 2:
        both = wavelets.two_scale(p - 1) @ cells.reshape(count, 2 * p, lines)
        cells, nodes[count : 2 * count] = both[:, :p], both[:, p:]
    nodes[:1] = cells
    return nodes


@cache
def _basis(p: int) -> tuple[Floats, Floats]:
    """The polynomials at a cell's Gauss points, and the matrix that projects from there."""
    points, weights = legendre.gauss(p + 2)
    values = legendre.values(p - 1, points)
    return values, np.ascontiguousarray(values.T * weights)


def tiles_of(space: Space, axes: Sequence[int], wanted: Integers) -> Iterator[GaussTiles]:
    """The tiles along `axes` that hold any of the elements `wanted`, a few at a time."""
    nodes = space.nodes[:, list(axes)]
    tile = np.unique(encode(np.delete(space.nodes, axes, axis=1)), return_inverse=True)[1]
    finest = np.full((tile.max() + 1, len(axes)), _LEAST_LEVEL)
    np.maximum.at(finest, tile, level_of(nodes))
    needed, p = np.unique(tile[wanted]), space.degree + 1
    for levels in np.unique(finest[needed], axis=0).tolist():
        alike = needed[(finest[needed] == levels).all(axis=1)]
        size = space.element_size // p ** len(axes) * (p + 2) ** len(axes) << sum(levels)
        count = max(_POINTS_AT_ONCE // size, 1)
        for first in range(0, len(alike), count):
            some = alike[first : first + count]
            elements = np.flatnonzero(np.isin(tile, some))
            places = np.column_stack([np.searchsorted(some, tile[elements]), nodes[elements]])
            yield GaussTiles(space, tuple(axes), tuple(levels), elements, places)
