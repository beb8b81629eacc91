"""The combination technique: the projection onto a space as a signed sum over tensor grids.

The Poisson solvers call `tensor_grids`, solve on each grid, and add up the weighted solutions.

Let P_l be the projection onto the elements whose levels are at most l along every axis. Then

    P = sum over l of c_l P_l,    c_l = sum over z in {0, 1}^d of (-1)^|z| [l + z is in the space],

where l runs over the space's level-blocks. Only the blocks near the finest have c_l != 0.
The bracket is 1 if its condition holds, and otherwise 0. A *node* is an index in the 1D hierarchy
of one axis (see `grid.space`).
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import Space, level_of

# Both limits choose between methods by their cost. Neither truncates the solution.
# An axis with more coefficients than this is long: a dense transform costs more than a solve.
_LONG = 256
# An axis uses Fourier modes if that takes at most this many modes per coefficient of the axis.
_MOST_FOURIER_MODES = 2


@dataclass(frozen=True)
class ComponentGrid:
    """One term of the combination: some elements, and the tensor grid of their nodes.

    Attributes:
        weight: The combination coefficient c_l.
        elements: The indices of the elements in the space. On an adaptive grid they may not fill
            the tensor grid.
        nodes: The sorted nodes along each axis.
        highest: The highest mode number along each axis. The number n stands for two modes: the
            n-th cosine and sine, or the eigenfunctions 2n and 2n + 1.
        long_axis: The axis along which the equation is solved without a transform, if any.
    """

    weight: int
    elements: Integers
    nodes: list[Integers]
    highest: list[int]
    long_axis: int | None

    def places(self, space: Space, held: Integers, axes: Sequence[int]) -> Integers:
        """Return the index of each of the grid's coefficients in a rank's flattened function.

        The function has the shape (len(held), element size) before it is flattened. The result is
        flat too. A coefficient that the space lacks gets the index just past the function's end.

        Args:
            held: The sorted indices in `space` of the elements on which the rank's function lives.
            axes: The order of the grid's axes in the result, from slowest to fastest.
        """
        d = space.dimensions
        size = space.element_size
        element_nodes = space.nodes[self.elements]
        # The row in `held` of each element of the tensor grid.
        rows = np.full([len(nodes) for nodes in self.nodes], len(held))
        grid_indices = tuple(map(np.searchsorted, self.nodes, element_nodes.T))
        rows[grid_indices] = held.searchsorted(self.elements)
        offsets = np.arange(size).reshape([space.degree + 1] * d)
        places = np.minimum(np.add.outer(rows * size, offsets), len(held) * size)
        # Put each axis's index of the polynomial next to its index of the node.
        return np.asarray(places.transpose([k + j for k in axes for j in (0, d)]).ravel())


def is_fourier(nodes: Integers) -> bool:
    """Return whether the sorted `nodes` of an axis fill their levels enough for Fourier modes."""
    return 1 << int(nodes[-1]).bit_length() <= _MOST_FOURIER_MODES * len(nodes)


def _combination_weights(space: Space) -> dict[tuple[int, ...], int]:
    """Return the coefficient c_l of each level-block l, in sorted order."""
    blocks = set(map(tuple, space.block_levels.tolist()))
    weights = dict.fromkeys(sorted(blocks), 0)
    for step in itertools.product((0, 1), repeat=space.dimensions):
        for below in map(tuple, (space.block_levels - step).tolist()):
            if below in blocks:
                weights[below] += (-1) ** sum(step)
    return weights


def tensor_grids(space: Space, of_eigenbases: bool = False) -> list[ComponentGrid]:
    """Return the tensor grids whose weighted projections add up to the projection onto `space`.

    Args:
        of_eigenbases: Whether the solver uses eigenfunctions along every axis, and no Fourier
            modes.
    """
    weights = _combination_weights(space)

    p = space.degree + 1
    levels = level_of(space.nodes)
    grids = []
    for block, weight in weights.items():
        if not weight:
            continue
        elements = np.flatnonzero((levels <= block).all(axis=1))
        nodes = [np.unique(column) for column in space.nodes[elements].T]
        sizes = [p * len(each) for each in nodes]
        # Fourier modes go up to the Nyquist number. There is one eigenfunction per coefficient.
        highest = [
            ((p << level) + 1) // 2 if is_fourier(each) and not of_eigenbases else (size - 1) // 2
            for level, each, size in zip(block, nodes, sizes, strict=True)
        ]
        long_axis = sizes.index(max(sizes)) if max(sizes) > _LONG else None
        grids.append(ComponentGrid(weight, elements, nodes, highest, long_axis))
    return grids
