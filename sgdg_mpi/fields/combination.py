"""The combination technique: a space's projection as a signed sum of those of tensor grids."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import Space, level_of

MAX_WAVE_NUMBER = 128  # along one axis, of a mode that varies along another too
_MOST_IN_AN_EIGENBASIS = 1024  # coefficients along one axis
_WORK_PER_COEFFICIENT = 16  # values on all the tensor grids together
_FREE_WORK = {2: 1 << 16, 3: 1 << 18}  # what any space may take, by its dimensions
_LEVELS_PAST_MODES = 4  # wavelets finer than this hardly meet the modes at all


@dataclass(frozen=True)
class Grid:
    """One term of the combination: some elements, and the tensor grid of their nodes."""

    weight: int
    elements: Integers
    nodes: list[Integers]
    highest: list[int]  # wave number along each axis

    def work(self, p: int) -> int:
        sizes = zip(self.nodes, self.highest, strict=True)
        return math.prod(max(p * len(nodes), 2 * highest + 1) for nodes, highest in sizes)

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


def affordable_grids(space: Space, of_eigenbases: bool = False) -> list[Grid]:
    """The combination's grids, with the modes of as many levels as the space's size allows.

    A regular space gets them all. The limit is for adaptive ones with a few very fine elements.
    For a solver `of_eigenbases`, each wave number stands for two eigenfunctions.
    """
    budget = max(_WORK_PER_COEFFICIENT * space.dofs, _FREE_WORK[space.dimensions])
    for ceiling in range(max(space.finest), 0, -1):
        grids, work = [], 0
        for grid in _grids(space, ceiling, of_eigenbases):
            grids.append(grid)
            if (work := work + grid.work(space.degree + 1)) > budget:
                break
        else:
            return grids
    return list(_grids(space, 0, of_eigenbases))


def _grids(space: Space, ceiling: int, of_eigenbases: bool) -> Iterator[Grid]:
    """The tensor grids whose weighted projections add up to that of the space."""
    kept = space.block_levels.max(axis=1) <= ceiling + _LEVELS_PAST_MODES
    for axis in range(space.dimensions * of_eigenbases):
        counts = np.bincount(level_of(np.unique(space.nodes[:, axis]))).cumsum()
        kept &= (space.degree + 1) * counts[space.block_levels[:, axis]] <= _MOST_IN_AN_EIGENBASIS
    blocks = set(map(tuple, space.block_levels[kept].tolist()))
    weights = dict.fromkeys(sorted(blocks), 0)
    for step in itertools.product((0, 1), repeat=space.dimensions):
        for below in map(tuple, (space.block_levels[kept] - step).tolist()):
            if below in blocks:
                weights[below] += (-1) ** sum(step)
    levels = level_of(space.nodes)
    for block, weight in weights.items():
        if weight:
            elements = np.flatnonzero((levels <= block).all(axis=1))
            nodes = [np.unique(column) for column in space.nodes[elements].T]
            nyquist = [((space.degree + 1 << min(level, ceiling)) + 1) // 2 for level in block]
            highest = [min(n, MAX_WAVE_NUMBER) for n in nyquist]
            if of_eigenbases:
                highest = [((space.degree + 1) * len(each) - 1) // 2 for each in nodes]
            yield Grid(weight, elements, nodes, highest)
