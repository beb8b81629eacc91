"""The combination technique: a space's projection as a signed sum of those of tensor grids."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import Space, level_of

# Both choose between methods by their cost. Neither leaves anything out.
_LONG = 256  # coefficients along an axis, past which a dense transform costs more than a solve
_MOST_WAVES = 2  # of Fourier's, for each coefficient along an axis


@dataclass(frozen=True)
class ComponentGrid:
    """One term of the combination: some elements, and the tensor grid of their nodes.

    Along each axis the modes are numbered up to `highest`, and each number stands for two. Along
    the `long_axis`, if there is one, Poisson's equation is solved without them.
    """

    weight: int
    elements: Integers
    nodes: list[Integers]
    highest: list[int]
    long_axis: int | None

    def places(self, space: Space, held: Integers, axes: Sequence[int]) -> Integers:
        """Where each of the grid's coefficients lies among those of the `held` elements.

        The grid's `axes` are taken in this order. One that the space lacks lies just past the end.
        """
        d, size, own = space.dimensions, space.element_size, space.nodes[self.elements]
        table = np.full([len(nodes) for nodes in self.nodes], len(held))
        table[tuple(map(np.searchsorted, self.nodes, own.T))] = held.searchsorted(self.elements)
        within = np.arange(size).reshape([space.degree + 1] * d)
        places = np.minimum(np.add.outer(table * size, within), len(held) * size)
        return np.asarray(places.transpose([k + j for k in axes for j in (0, d)]).ravel())


def is_fourier(nodes: Integers) -> bool:
    """Whether the sorted `nodes` of a periodic axis fill enough of their levels for Fourier."""
    return 1 << int(nodes[-1]).bit_length() <= _MOST_WAVES * len(nodes)


def tensor_grids(space: Space, of_eigenbases: bool = False) -> list[ComponentGrid]:
    """The tensor grids whose weighted projections add up to that of the space.

    A solver `of_eigenbases` takes no Fourier modes along any axis.
    """
    blocks = set(map(tuple, space.block_levels.tolist()))
    weights = dict.fromkeys(sorted(blocks), 0)
    for step in itertools.product((0, 1), repeat=space.dimensions):
        for below in map(tuple, (space.block_levels - step).tolist()):
            if below in blocks:
                weights[below] += (-1) ** sum(step)

    p = space.degree + 1
    levels = level_of(space.nodes)
    grids = []
    for block, weight in weights.items():
        if not weight:
            continue
        elements = np.flatnonzero((levels <= block).all(axis=1))
        nodes = [np.unique(column) for column in space.nodes[elements].T]
        sizes = [p * len(each) for each in nodes]
        highest = [
            ((p << level) + 1) // 2 if is_fourier(each) and not of_eigenbases else (size - 1) // 2
            for level, each, size in zip(block, nodes, sizes, strict=True)
        ]
        long_axis = sizes.index(max(sizes)) if max(sizes) > _LONG else None
        grids.append(ComponentGrid(weight, elements, nodes, highest, long_axis))
    return grids
