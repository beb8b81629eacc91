"""Nonlinear functions of position on a sparse grid, by the combination technique, cell by cell.

A position element has up to 2^d *cells*, on which it and its ancestors add up to a polynomial. A
function of those polynomials is integrated on each cell by a Gauss rule. Then each element adds the
integrals over its cells and takes off those over its parents' that they replace. The sum is the
projection if the function is linear, and else is off by about the elements that the grid lacks.

Most of these terms cancel. What is left of each cell's is its *weight*, which on a full grid is 1
for the finest cells and 0 for all others. In phase space it depends on the velocity element too.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce
from itertools import pairwise, product

import numpy as np

from sgdg_mpi.approximation.products.element_parts import ElementParts, cell_values, peak_points
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.kernels.jit.cache import specialise


class Cells:
    """The cells that count for some `elements` of a space, whose position parts lie in `position_grid`.

        places    (cells,): the position element of each
        kinds     (cells, d): along each axis 0 for the whole of level 0, and else 1 or 2 for a half
        heights   (cells,): one over the root of each one's share of the box
        starts    (cells + 1,): the range of each one's members
        members   indices into `elements`, each with one of the `weights`
        rule      the weights of a cell's Gauss points, of which it has `order` along each axis

    Values have the shape (cells, functions, points).
    """

    def __init__(self, space: Space, elements: Integers, position_grid: Space) -> None:
        d, self._position_grid, self._parts = (
            position_grid.dimensions,
            position_grid,
            ElementParts(position_grid),
        )
        nodes, (members, halves, weights) = space.nodes[elements, :d], _weights(space, elements, d)
        kinds = np.where(nodes[members] > 0, 1 + halves, 0)
        keys = kinds @ 3 ** np.arange(d) * len(position_grid) + position_grid.find(nodes)[members]
        order = keys.argsort(kind="stable")
        self.members, self.weights = members[order], weights[order]
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        self.starts, self.kinds = np.append(firsts, len(order)), kinds[order[firsts]]
        patterns, self.places = np.divmod(keys[order[firsts]], len(position_grid))
        self.heights = 2 ** (level_of(position_grid.nodes[self.places]).sum(axis=1) / 2)
        bounds = [*np.flatnonzero(np.diff(patterns, prepend=-1)).tolist(), len(patterns)]
        self._alike = [(slice(a, b), tuple(self.kinds[a].tolist())) for a, b in pairwise(bounds)]
        self.order = space.degree + (2 if d < 3 else 1)
        self.rule: Floats = np.prod([*product(legendre.gauss(self.order)[1], repeat=d)], axis=1)

    def __len__(self) -> int:
        return len(self.places)

    def points(self, axes: Sequence[Axis]) -> dict[str, Floats]:
        """The coordinates of the Gauss points along each axis, of shape (cells, points)."""
        nodes = self._position_grid.nodes[self.places]
        counts = 1 << level_of(nodes)
        firsts = (2 * nodes - counts + self.kinds - 1) * (nodes > 0)
        within = np.array([*product(legendre.gauss(self.order)[0], repeat=len(axes))])
        return {
            axis.name: axis.lower + axis.length * (first[:, None] + unit) / count[:, None]
            for axis, first, count, unit in zip(axes, firsts.T, counts.T, within.T, strict=True)
        }

    def sample(self, functions: Floats, to_the_edges: bool = False) -> Floats:
        """Functions on the shadow, as each cell sees them, at Gauss or evenly spaced points."""
        position_grid, count = self._position_grid, len(functions)
        parts = np.zeros(
            (len(position_grid), count, (2 * position_grid.degree + 2) ** position_grid.dimensions)
        )
        self._parts.split(functions, parts)
        order = 0 if to_the_edges else self.order
        values = np.empty(
            (len(self), count, (order or position_grid.degree + 2) ** position_grid.dimensions)
        )
        for run, kinds in self._alike:
            rows = parts.take(self.places[run], axis=0).reshape(-1, parts.shape[2])
            out = values[run].reshape(len(rows), -1)
            np.matmul(rows, _sampling(position_grid.degree, order, kinds), out=out)
        values *= self.heights[:, None, None]
        return values

    def project(self, values: Floats) -> Floats:
        """The functions on the shadow that have these values. The space must be the shadow."""
        position_grid, count = self._position_grid, values.shape[1]
        parts = np.zeros(
            (len(position_grid), count, (2 * position_grid.degree + 2) ** position_grid.dimensions)
        )
        weighted = values * self.rule * (self.weights / self.heights)[:, None, None]
        for run, kinds in self._alike:
            matrix = _sampling(position_grid.degree, self.order, kinds).T
            rows = (weighted[run].reshape(-1, len(matrix)) @ matrix).reshape(-1, parts[0].size)
            specialise("add_rows")(parts.reshape(len(parts), -1), self.places[run], rows)
        return self._parts.gather(parts)


def _weights(space: Space, elements: Integers, d: int) -> tuple[Integers, Integers, Floats]:
    """The cells of `elements` whose weight is not 0: the index, halves and weight of each."""
    nodes, found = space.nodes, []
    children = np.full((d, 2, len(space) + 1), -1)  # the last column is for an absent element
    for axis in range(d):
        refined = np.flatnonzero(nodes[:, axis])
        side = (nodes[refined, axis] > 1) & nodes[refined, axis]
        children[axis, side, space.parents[axis][refined]] = refined
    for halves in product((0, 1), repeat=d):
        chosen = np.flatnonzero((nodes[elements, :d] >= halves).all(axis=1))
        finer, signs = elements[chosen][None], np.ones(1)
        for axis, side in enumerate(halves):
            finer, signs = np.vstack([finer, children[axis, side][finer]]), np.append(signs, -signs)
        weights = signs @ (finer >= 0)
        kept = np.flatnonzero(weights)
        found.append((chosen[kept], np.tile(halves, (len(kept), 1)), weights[kept]))
    members, sides, weights = map(np.concatenate, zip(*found, strict=True))
    return members, sides, weights


@cache
def _sampling(degree: int, order: int, kinds: tuple[int, ...]) -> Floats:
    """From an element's parts to the values on a cell. `order` 0 is for evenly spaced points."""
    along = cell_values(degree, legendre.gauss(order)[0] if order else peak_points(degree))
    return np.ascontiguousarray(reduce(np.kron, [along[kind] for kind in kinds]))
