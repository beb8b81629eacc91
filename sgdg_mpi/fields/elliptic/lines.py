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
from sgdg_mpi.basis.mesh import to_local
from sgdg_mpi.grid.space import among
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator


class Lines:
    """Takes the lines of functions on a position `grid`, and adds lines to such functions.

    The constructor and `of` are collective. A function has the shape (owned elements, element
    size).

    Attributes:
        nodes: The sorted nodes of the whole grid along each axis.
        own_nodes: For each of `axes`, the nodes at level 0 and those in this rank's patches. The
            finer nodes of other patches do not change a line's first two antiderivatives in these
            patches. At degree 1 they do change the second, so all nodes are kept, as they are with
            `keeps_all_nodes`.
        part: The elements that this rank owns.
        is_on_one_rank: Whether rank 0 owns all elements, so that nothing need be summed.
        axes: The axes to whose lines this rank's elements contribute.
    """

    def __init__(self, grid: Atlas, comm: Communicator, keeps_all_nodes: bool = False) -> None:
        view = grid.view(grid.teams.patches_of(comm.listed_ranks))
        self.part = part = view.space.part(view.elements(comm.rank))
        self.nodes = [grid.nodes_along(k) for k in range(part.dimensions)]
        self._p = p = part.degree + 1
        self.is_on_one_rank = comm.size == 1 or (len(grid.teams) == 1 and not view.owners.any())
        self._comm = comm
        # By axis: where the line's coefficients lie in a flattened function, in the flattened
        # line and in its own nodes, and the factor between function and line. A constant has 1 /
        # sqrt(B) on each of B patches.
        self._places = {}
        self._own_rows = {}
        for k, nodes in enumerate(self.nodes):
            (elements,) = (part.local_nodes.sum(axis=1) == part.local_nodes[:, k]).nonzero()
            if len(elements):
                stride = p ** (part.dimensions - 1 - k)
                in_function = np.add.outer(elements * part.element_size, stride * np.arange(p))
                along = part.nodes[elements, k]
                patch, local = to_local(nodes, part.patches[k])
                is_own = (local == 0) | among(patch, to_local(along, part.patches[k])[0])
                is_own |= keeps_all_nodes or part.degree == 1
                self._own_rows[k] = np.flatnonzero(is_own)
                in_line, in_own = (
                    np.add.outer(each.searchsorted(along) * p, range(p)).ravel()
                    for each in (nodes, nodes[is_own])
                )
                factor = math.sqrt(part.patches[k] / part.patch_count)
                self._places[k] = in_function.ravel(), in_line, in_own, factor
        self.axes = [*self._places]
        self.own_nodes = {k: self.nodes[k][rows] for k, rows in self._own_rows.items()}
        self._starts = np.cumsum([0, *(p * len(nodes) for nodes in self.nodes)]).tolist()

    def of(self, functions: Sequence[Floats]) -> dict[int, Floats]:
        """Return the line of `functions[k]` for each k of `axes`, as (own nodes, p)."""
        starts = self._starts
        total = np.zeros(starts[-1])
        for k, (in_function, in_line, _, factor) in self._places.items():
            sums = np.bincount(in_line, functions[k].take(in_function), starts[k + 1] - starts[k])
            total[starts[k] : starts[k + 1]] = factor * sums
        if not self.is_on_one_rank:
            total = self._comm.sum(total)
        lines = total.reshape(-1, self._p)
        return {k: lines[starts[k] // self._p + rows] for k, rows in self._own_rows.items()}

    def add(self, axis: int, line: Floats, function: Floats) -> None:
        """Add a `line` on the own nodes of one of the `axes` to a contiguous `function`."""
        in_function, _, in_own, factor = self._places[axis]
        function.reshape(-1)[in_function] += factor * line.take(in_own)
