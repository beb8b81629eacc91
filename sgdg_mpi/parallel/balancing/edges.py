"""The graph that is partitioned: an edge joins each element to its parent along each axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.balancing.work import Work

# If an element on a patch's face has another owner than its parent, both owners need links to the
# next patch, which often lies on another node. That counts as this many further points.
_POINTS_PER_FACE = 10.0
_LEAST_WEIGHT = 0.01  # keeps each rank's part compact along an axis that nothing sweeps


class Edges(NamedTuple):
    """A list of weighted edges, with an entry for each edge in every array.

    Weights count *rows*. A row is the 1 / (degree + 1) of an element's coefficients that belong to
    one basis function along the axis of a sweep.

    Attributes:
        children: The index in the space of each edge's finer element.
        parents: The index in the space of each edge's coarser element.
        weights: An estimate of the rows that a stage sends if the two lie on different ranks.
        trees: The part of each weight that is due to ascend and descend sweeps.
    """

    children: Integers
    parents: Integers
    weights: Floats
    trees: Floats

    @classmethod
    def of(cls, space: Space, work: Work) -> Edges:
        """Return all edges of a space."""
        pieces = []
        axes = zip(space.local_nodes.T, space.parents, work.axes, space.patches, strict=True)
        for nodes, parents, along, patches in axes:
            # Trace sweeps send data at each point where the two elements meet. Those are the two
            # ends of the child's support, of which the one shared with a sibling counts as a half.
            points = np.where(nodes > 1, 1.5, 2.0)
            if along.periodic:
                points[nodes < 4] = 1
            if patches > 1:
                # A level's first node n has n & (n - 1) = 0, and its last has n & (n + 1) = 0.
                faces = (nodes & (nodes - 1) == 0) * 1 + (nodes & (nodes + 1) == 0)
                points += _POINTS_PER_FACE * faces
            weights = along.traces * points + along.trees + _LEAST_WEIGHT
            (children,) = nodes.nonzero()
            columns = parents.astype(np.int64), weights, along.trees
            pieces.append((children, *(column[children] for column in columns)))
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def within(self, groups: Integers) -> Edges:
        """Return the edges within a group. `groups` has the group of each element."""
        (internal,) = (groups[self.children] == groups[self.parents]).nonzero()
        return Edges(*(column[internal] for column in self))

    def stressed(self, extra: Floats | float) -> Edges:
        """Return the same edges with `extra * trees` added to their weights."""
        return self._replace(weights=self.weights + extra * self.trees)

    def parted(self, owners: Integers) -> float:
        """Return the edge cut: the total weight of the edges whose ends have different owners."""
        return float(self.weights @ (owners[self.children] != owners[self.parents]))

    def by_element(self, count: int) -> tuple[Integers, Integers, Floats]:
        """Return the graph of `count` elements in compressed sparse row form.

        Returns:
            Where each element's entries start, (count + 1,), and each entry's neighbour and weight.
        """
        ends = np.concatenate([self.children, self.parents])
        order = ends.argsort(kind="stable")
        starts = np.append(0, np.bincount(ends, minlength=count).cumsum())
        neighbours = np.roll(ends, len(self.children))
        return starts, neighbours[order], np.tile(self.weights, 2)[order]
