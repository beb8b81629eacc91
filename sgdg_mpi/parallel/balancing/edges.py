"""The pairs of a child and its parent, weighed by what is sent if they lie on different ranks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.balancing.work import Work

_LEAST = 0.01  # rows, so that the boxes are compact along an axis that nothing sweeps


class Edges(NamedTuple):
    """The `weights` estimate the rows that a stage sends for each pair that is parted.

    `trees` is the part of those that belongs to ascend and descend sweeps.
    """

    children: Integers
    parents: Integers
    weights: Floats
    trees: Floats

    @classmethod
    def of(cls, space: Space, work: Work) -> Edges:
        """All pairs of a space."""
        pieces = []
        for nodes, parents, along in zip(space.nodes.T, space.parents, work.axes, strict=True):
            # A child meets its parent at two points, and shares one of them with its sibling.
            points = np.where(nodes > 1, 1.5, 2.0)
            if along.periodic:
                points[nodes < 4] = 1
            weights = along.traces * points + along.trees + _LEAST
            (children,) = nodes.nonzero()
            columns = parents.astype(np.int64), weights, along.trees
            pieces.append((children, *(column[children] for column in columns)))
        return cls(*map(np.concatenate, zip(*pieces, strict=True)))

    def within(self, groups: Integers) -> Edges:
        """The pairs whose two elements are in the same group."""
        (whole,) = (groups[self.children] == groups[self.parents]).nonzero()
        return Edges(*(column[whole] for column in self))

    def stressed(self, extra: Floats | float) -> Edges:
        """The same pairs, with their `trees` counted `extra` times more."""
        return self._replace(weights=self.weights + extra * self.trees)

    def parted(self, owners: Integers) -> float:
        """The weight of the pairs that lie on two ranks."""
        return float(self.weights @ (owners[self.children] != owners[self.parents]))

    def by_element(self, count: int) -> tuple[Integers, Integers, Floats]:
        """Where each of `count` elements' entries start, and their neighbours and weights."""
        ends = np.concatenate([self.children, self.parents])
        order = ends.argsort(kind="stable")
        starts = np.append(0, np.bincount(ends, minlength=count).cumsum())
        return starts, np.roll(ends, len(self.children))[order], np.tile(self.weights, 2)[order]
