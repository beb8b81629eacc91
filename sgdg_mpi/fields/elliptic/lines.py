"""The parts of a distributed function that vary along one axis alone.

The *line* of an axis is the function's mean over all the other axes. The Poisson solvers integrate
each line exactly. A line has p = degree + 1 coefficients for each node of its axis, which is few
enough for any rank to hold.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator


class Lines:
    """Takes the lines of functions on a position `grid`, and adds lines to such functions.

    The constructor and `of` are collective. A function has the shape (owned elements, element
    size).

    Attributes:
        nodes: The sorted nodes of the whole grid along each axis.
        part: The elements that this rank owns.
        is_on_one_rank: Whether rank 0 owns all elements, so that nothing need be summed.
        axes: The axes to whose lines this rank's elements contribute.
    """

    def __init__(self, grid: Atlas, comm: Communicator) -> None:
        view = grid.view(grid.teams.patches_of(comm.listed_ranks))
        self.part = part = view.space.part(view.elements(comm.rank))
        self.nodes = [grid.nodes_along(k) for k in range(part.dimensions)]
        self._p = p = part.degree + 1
        self.is_on_one_rank = comm.size == 1 or (len(grid.teams) == 1 and not view.owners.any())
        self._comm = comm
        # By axis: where the line's coefficients lie in a flattened function and in the flattened
        # line, and the factor between the two. A constant has 1 / sqrt(B) on each of B patches.
        self._places = {}
        for k, nodes in enumerate(self.nodes):
            (elements,) = (part.local_nodes.sum(axis=1) == part.local_nodes[:, k]).nonzero()
            if len(elements):
                stride = p ** (part.dimensions - 1 - k)
                in_function = np.add.outer(elements * part.element_size, stride * np.arange(p))
                in_line = np.add.outer(nodes.searchsorted(part.nodes[elements, k]) * p, range(p))
                factor = math.sqrt(part.patches[k] / part.patch_count)
                self._places[k] = in_function.ravel(), in_line.ravel(), factor
        self.axes = [*self._places]
        self._starts = np.cumsum([0, *(p * len(nodes) for nodes in self.nodes)]).tolist()

    def of(self, functions: Sequence[Floats]) -> dict[int, Floats]:
        """Return the line of `functions[k]` for each k of `axes`, with the shape (nodes, p)."""
        starts = self._starts
        total = np.zeros(starts[-1])
        for k, (in_function, in_line, factor) in self._places.items():
            sums = np.bincount(in_line, functions[k].take(in_function), starts[k + 1] - starts[k])
            total[starts[k] : starts[k + 1]] = factor * sums
        if not self.is_on_one_rank:
            total = self._comm.sum(total)
        return {k: total[starts[k] : starts[k + 1]].reshape(-1, self._p) for k in self.axes}

    def add(self, axis: int, line: Floats, function: Floats) -> None:
        """Add a function of one of the `axes` alone to a contiguous `function`."""
        in_function, in_line, factor = self._places[axis]
        function.reshape(-1)[in_function] += factor * line.take(in_line)
