"""Products with functions of one or two axes that do not separate, formed at Gauss points.

The elements that differ along those axes alone are a tile. Each is expanded on the cells of its
own finest levels, so the cost is that of a full grid in at most two dimensions.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.legendre import Floats
from sgdg_mpi.grid.space import Integers, Space, encode, level_of

MOST_AXES = 2
_LEAST_LEVEL = 3  # a coarse tile still has to resolve the function
_POINTS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Tiles:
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
        """Along each axis, on the unit interval."""
        return [legendre.cell_points(n, self.space.degree + 3).ravel() for n in self.levels]

    def values(self, u: Floats) -> Floats:
        """Of a function on the space. The last axes run over the `points`."""
        p, count = self.space.degree + 1, len(self.axes)
        rows = u[self.elements].reshape(-1, *[p] * self.space.dimensions)
        rows = np.moveaxis(rows, [1 + k for k in self.axes], range(1, count + 1))
        nodes = [size for level in self.levels for size in (1 << level, p)]
        others = self.space.element_size // p**count
        table = np.zeros((self.places[:, 0].max() + 1, *nodes, others))
        table[self._index()] = rows.reshape(len(rows), *[p] * count, others)
        basis = legendre.values(p - 1, legendre.gauss(p + 2)[0]).T
        for level in self.levels:  # each round takes the first axis, and appends its points
            cells = wavelets.to_cells(np.moveaxis(table, (1, 2), (-2, -1)))
            table = cells.reshape(-1, p) @ (basis * math.sqrt(1 << level))
            table = table.reshape(*cells.shape[:-2], -1)
        return table

    def project(self, values: Floats, out: Floats) -> None:
        """The inverse of `values`, into the rows of `out` that belong to these tiles."""
        p, count = self.space.degree + 1, len(self.axes)
        points, weights = legendre.gauss(p + 2)
        moments = weights[:, None] * legendre.values(p - 1, points)
        for level in reversed(self.levels):
            cells = values.reshape(-1, p + 2) @ (moments / math.sqrt(1 << level))
            nodes = wavelets.from_cells(cells.reshape(*values.shape[:-1], -1, p))
            values = np.moveaxis(nodes, (-2, -1), (1, 2))
        rows = values[self._index()].reshape(-1, *[p] * self.space.dimensions)
        rows = np.moveaxis(rows, range(1, count + 1), [1 + k for k in self.axes])
        out[self.elements] = rows.reshape(len(rows), -1)

    def _index(self) -> tuple[Integers | slice, ...]:
        tile, *nodes = self.places.T
        return tile, *(each for node in nodes for each in (node, slice(None)))


def tiles_of(space: Space, axes: Sequence[int], wanted: Integers) -> Iterator[Tiles]:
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
            yield Tiles(space, tuple(axes), tuple(levels), elements, places)
