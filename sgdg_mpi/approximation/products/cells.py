"""Nonlinear functions of position on a sparse grid, by the combination technique, cell by cell.

The collision terms use `Cells` for quantities that are nonlinear in the moments, such as a local
Maxwellian or a collision rate. `Cells.sample` gives the values of functions at Gauss points, the
caller applies the nonlinear function, and `Cells.project` turns the values into coefficients.

A position element has up to 2^d *cells*: the halves of its support along each refined axis. On a
cell, the element and its ancestors add up to a polynomial. A nonlinear function of such polynomials
is integrated on each cell by a Gauss rule. Each element then adds the integrals over its own cells,
and subtracts those over the parents' cells that they replace. For a linear function the sum is the
L2 projection. Otherwise its error is about the norm of the details that the grid lacks.

Most of these terms cancel. The net factor of a cell's integral is the cell's *weight*. On a full
grid the weight is 1 for the finest cells and 0 for all others. In phase space the weight depends on
the velocity element too.

In shapes, p = degree + 1, d is the number of position axes, and "functions" counts the functions
that are handled at once. An element's *parts* are (2p)^d coefficients: along each axis, its own p
wavelets and the p Legendre polynomials of its ancestors' sum (see `element_parts.py`).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, reduce
from itertools import pairwise, product

import numpy as np

from sgdg_mpi.approximation.products.element_parts import ElementParts, cell_values, peak_points
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.mesh import supports_of
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise


class Cells:
    """The cells that have a nonzero weight for some `elements` of `space`.

    `space` is the grid of phase space or the position grid, and `elements` are indices into it.
    Each element's nodes along the first d axes must form an element of `position_grid`. Values at
    the cells' points have the shape (cells, functions, points).

    Attributes:
        places: (cells,) The index in `position_grid` of the element that each cell belongs to.
        kinds: (cells, d) Along each axis: 0 for level 0, whose cell is the patch, 1 for a left
            half, and 2 for a right half.
        heights: (cells,) 1 / sqrt(cell's volume / whole box's volume), which scales the cell's
            basis.
        starts: (cells + 1,) The range of each cell's entries in `members` and `weights`.
        members: Indices into `elements`, grouped by the cells for which they count.
        weights: The weight of the cell for each of the `members`.
        order: The number of a cell's Gauss points along each axis.
        rule: (order^d,) The quadrature weights of a cell's Gauss points.
    """

    def __init__(self, space: Space, elements: Integers, position_grid: Space) -> None:
        d = position_grid.dimensions
        self._position_grid = position_grid
        self._parts = ElementParts(position_grid)
        nodes = space.nodes[elements, :d]
        members, halves, weights = _weights(space, elements, d)
        kinds = np.where(space.local_nodes[elements[members], :d] > 0, 1 + halves, 0)

        # Sort by the kinds, read as a number in base 3, and then by position element. Equal keys
        # are the same cell.
        keys = kinds @ 3 ** np.arange(d) * len(position_grid) + position_grid.find(nodes)[members]
        by_key = keys.argsort(kind="stable")
        self.members = members[by_key]
        self.weights = weights[by_key]
        firsts = np.flatnonzero(np.diff(keys[by_key], prepend=-1))
        self.starts = np.append(firsts, len(by_key))
        self.kinds = kinds[by_key[firsts]]
        patterns, self.places = np.divmod(keys[by_key[firsts]], len(position_grid))
        levels = position_grid.levels[self.places]
        self.heights = position_grid.patch_count**0.5 * 2 ** (levels.sum(axis=1) / 2)

        # Runs of cells of the same kinds, which share a sampling matrix.
        bounds = [*np.flatnonzero(np.diff(patterns, prepend=-1)).tolist(), len(patterns)]
        self._alike = [(slice(a, b), tuple(self.kinds[a].tolist())) for a, b in pairwise(bounds)]
        self.order = space.degree + (2 if d < 3 else 1)
        self.rule: Floats = np.prod([*product(legendre.gauss(self.order)[1], repeat=d)], axis=1)

    def __len__(self) -> int:
        return len(self.places)

    def points(self, axes: Sequence[Axis]) -> dict[str, Floats]:
        """Return the coordinates of the Gauss points by axis name, each as (cells, points)."""
        grid = self._position_grid
        indices, supports = supports_of(grid.nodes[self.places], grid.patches)
        # Each cell's index among the `counts` equal cells of its level, along each axis.
        is_half = self.kinds > 0
        counts = np.where(is_half, 2 * supports, supports)
        firsts = np.where(is_half, 2 * indices + self.kinds - 1, indices)
        unit_points = np.array([*product(legendre.gauss(self.order)[0], repeat=len(axes))])
        return {
            axis.name: axis.lower + axis.length * (first[:, None] + unit) / count[:, None]
            for axis, first, count, unit in zip(
                axes, firsts.T, counts.T, unit_points.T, strict=True
            )
        }

    def sample(self, functions: Floats, to_the_edges: bool = False) -> Floats:
        """Return the values of `functions`, of shape (functions, position elements, p^d).

        On each cell, only the cell's element and its ancestors count. The points are the Gauss
        points, or with `to_the_edges` evenly spaced points that include the cell's edges.
        """
        degree = self._position_grid.degree
        d = self._position_grid.dimensions
        count, elements, _ = functions.shape
        assert elements == len(self._position_grid), "the kernel would read out of bounds"
        parts = np.zeros((len(self._position_grid), count, (2 * degree + 2) ** d))
        self._parts.split(functions, parts)
        order = 0 if to_the_edges else self.order
        points_per_axis = order or degree + 2
        values = np.empty((len(self), count, points_per_axis**d))
        for run, kinds in self._alike:
            rows = parts.take(self.places[run], axis=0).reshape(-1, parts.shape[2])
            out = values[run].reshape(len(rows), -1)
            np.matmul(rows, _sampling(degree, order, kinds), out=out)
        values *= self.heights[:, None, None]
        return values

    def project(self, values: Floats) -> Floats:
        """Return the coefficients on the position grid of functions with `values` at Gauss points.

        The cells must have been built with the position grid itself as `space`, so that each cell
        has one weight. The result has the shape (functions, position elements, p^d).
        """
        degree = self._position_grid.degree
        d = self._position_grid.dimensions
        parts = np.zeros((len(self._position_grid), values.shape[1], (2 * degree + 2) ** d))
        weighted = values * self.rule * (self.weights / self.heights)[:, None, None]
        for run, kinds in self._alike:
            matrix = _sampling(degree, self.order, kinds).T
            rows = (weighted[run].reshape(-1, len(matrix)) @ matrix).reshape(-1, parts[0].size)
            specialise("add_rows")(parts.reshape(len(parts), -1), self.places[run], rows)
        return self._parts.gather(parts)


def _weights(space: Space, elements: Integers, d: int) -> tuple[Integers, Integers, Floats]:
    """Return the cells of `elements` whose weight is not 0.

    The weight comes by inclusion and exclusion. For a set S of position axes, take the descendant
    of the element that covers the cell and is one level finer along each axis in S. The weight is
    the sum of (-1)^|S| over the sets S for which `space` holds that descendant.

    Returns:
        For each cell: the index of its element in `elements`, its half (0 or 1) along each of the d
        position axes, and its weight.
    """
    nodes = space.local_nodes
    # The index of each element's child, by axis and side, or -1 if there is none. The extra last
    # column makes the child of -1 be -1 too.
    children = np.full((d, 2, len(space) + 1), -1)
    for axis in range(d):
        refined = np.flatnonzero(nodes[:, axis])
        # A node n > 1 is child n % 2 of its parent. Node 1, the only child of node 0, has side 0.
        side = (nodes[refined, axis] > 1) & nodes[refined, axis]
        children[axis, side, space.parents[axis][refined]] = refined
    found = []
    for halves in product((0, 1), repeat=d):
        # Level 0 has a single cell, which counts as half 0.
        chosen = np.flatnonzero((nodes[elements, :d] >= halves).all(axis=1))
        # `finer` gets a row of descendants for each set S, and `signs` gets its (-1)^|S|.
        finer = elements[chosen][None]
        signs = np.ones(1)
        for axis, side in enumerate(halves):
            finer = np.vstack([finer, children[axis, side][finer]])
            signs = np.append(signs, -signs)
        weights = signs @ (finer >= 0)
        nonzero = np.flatnonzero(weights)
        found.append((chosen[nonzero], np.tile(halves, (len(nonzero), 1)), weights[nonzero]))
    members, sides, weights = map(np.concatenate, zip(*found, strict=True))
    return members, sides, weights


@cache
def _sampling(degree: int, order: int, kinds: tuple[int, ...]) -> Floats:
    """Return the matrix from an element's parts to the values on one cell: ((2p)^d, points).

    `order` is the number of Gauss points along each axis, or 0 for the evenly spaced `peak_points`.
    """
    along = cell_values(degree, legendre.gauss(order)[0] if order else peak_points(degree))
    return np.ascontiguousarray(reduce(np.kron, [along[kind] for kind in kinds]))
