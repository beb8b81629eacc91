"""The combination technique: the projection onto a space as a signed sum over tensor grids.

The Poisson solvers call `tensor_grids`, solve on each grid, and add up the weighted solutions.

Let P_l be the projection onto the elements whose levels are at most l along every axis. Then

    P = sum over l of c_l P_l,    c_l = sum over z in {0, 1}^d of (-1)^|z| [l + z is in the space],

where l runs over the space's level-blocks. Only the blocks near the finest have c_l != 0.
The bracket is 1 if its condition holds, and otherwise 0. A *node* is an index in the 1D hierarchy
of one axis (see `basis.mesh`).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import Space, among

# An axis with more coefficients than this is long: a dense transform costs more than a solve.
_LONG = 256


@dataclass(frozen=True, eq=False)
class ComponentGrid:
    """One term of the combination: the elements up to some `levels`, on the grid of their nodes.

    On an adaptive grid the elements may not fill that tensor grid.

    Attributes:
        weight: The combination coefficient c_l.
        levels: The level-block l.
        nodes: The sorted nodes along each axis.
        axes: The axes in the order in which they are solved for. The last has the most nodes.
        is_long: Whether the equation is solved without a transform along that last axis.
    """

    weight: int
    levels: tuple[int, ...]
    nodes: list[Integers]
    axes: tuple[int, ...]
    is_long: bool

    @property
    def along(self) -> Integers:
        """The nodes along the last of the `axes`."""
        return self.nodes[self.axes[-1]]

    def places(self, held: Space, along: Integers) -> Integers:
        """Return the index of each coefficient of a slice of the grid, in a flattened function.

        The function has the shape (len(held), element size) before it is flattened. The result is
        flat too, with the grid's `axes` from slowest to fastest. A coefficient that `held` lacks
        gets the index just past the function's end.

        Args:
            held: The elements on which the function lives.
            along: The slice's sorted nodes along the last of the `axes`.
        """
        d = held.dimensions
        size = held.element_size
        nodes = [along if k == self.axes[-1] else each for k, each in enumerate(self.nodes)]
        is_inside = (held.levels <= self.levels).all(axis=1)
        (elements,) = (is_inside & among(held.nodes[:, self.axes[-1]], along)).nonzero()
        # The row in `held` of each element of the tensor grid.
        rows = np.full([len(each) for each in nodes], len(held))
        rows[tuple(map(np.searchsorted, nodes, held.nodes[elements].T))] = elements
        offsets = np.arange(size).reshape([held.degree + 1] * d)
        places = np.minimum(np.add.outer(rows * size, offsets), len(held) * size)
        # Put each axis's index of the polynomial next to its index of the node.
        return np.asarray(places.transpose([k + j for k in self.axes for j in (0, d)]).ravel())


def _combination_weights(space: Space) -> dict[tuple[int, ...], int]:
    """Return the coefficient c_l of each level-block l, in sorted order."""
    blocks = set(map(tuple, space.block_levels.tolist()))
    weights = dict.fromkeys(sorted(blocks), 0)
    for step in itertools.product((0, 1), repeat=space.dimensions):
        for below in map(tuple, (space.block_levels - step).tolist()):
            if below in blocks:
                weights[below] += (-1) ** sum(step)
    return weights


def tensor_grids(space: Space, nodes: Sequence[Integers]) -> list[ComponentGrid]:
    """Return the tensor grids whose weighted projections add up to the projection onto a grid.

    Args:
        space: Any patches of the grid, from which only the grid's level-blocks are taken.
        nodes: The sorted nodes of the whole grid along each axis.
    """
    grids = []
    for block, weight in _combination_weights(space).items():
        if weight:
            limits = (count << level for count, level in zip(space.patches, block, strict=True))
            kept = [each[each < limit] for each, limit in zip(nodes, limits, strict=True)]
            axes = tuple(sorted(range(len(kept)), key=lambda axis: (len(kept[axis]), -axis)))
            is_long = (space.degree + 1) * len(kept[axes[-1]]) > _LONG
            grids.append(ComponentGrid(weight, block, kept, axes, is_long))
    return grids
