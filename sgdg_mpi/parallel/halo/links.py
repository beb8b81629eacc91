"""Finds which ranks must exchange which sums when a fibre is cut.

A *slot* holds one partial sum of a sweep, at a node or a point of a fibre, and a *link* joins two
ranks at one slot. The lower rank is called the coarser, since it may hold ancestors of the other's
elements. Sums over its elements cross the link one way, and sums over the finer rank's the other
way; elements never do. A run asks for the links of one rank's fibres, and a plan for all of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid import fibres
from sgdg_mpi.grid.space import unique_keys
from sgdg_mpi.parallel.partition import Partition


@dataclass(frozen=True)
class Links:
    """A table of links, sorted by fibre and then by slot. `coarse` and `fine` are ranks."""

    fibre: Integers
    slot: Integers
    coarse: Integers
    fine: Integers

    @classmethod
    def of(cls, pieces: list[tuple[Integers, ...]]) -> Links:
        """Join and sort pieces, each with the four fields in order."""
        table = np.hstack([np.empty((4, 0), dtype=np.int64), *map(np.stack, pieces)])
        return cls(*table[:, np.lexsort(table[::-1])])


_NO_LINKS = Links.of([])


class Cuts:
    """The fibres along `axis` that lie on several ranks; with `rank`, those that it has part of."""

    def __init__(self, partition: Partition, axis: int, rank: int | None = None) -> None:
        self.partition, self.axis = partition, axis
        self.roots = partition.space.roots[axis]
        self.exist = partition.cut_shares[axis] > 0  # on any rank
        self.is_cut: Mask = partition.is_cut[axis]
        if self.exist and rank is not None:
            touched = np.zeros_like(self.is_cut)
            touched[self.roots[partition.owners == rank]] = True
            self.is_cut = self.is_cut & touched[self.roots]
        self.elements = np.flatnonzero(self.is_cut)

    def nodes(self, elements: Integers) -> Integers:
        """The node of each of `elements` along the axis."""
        return np.asarray(self.partition.space.nodes[elements, self.axis])

    def parents(self, elements: Integers) -> Integers:
        """The place of the parent of each of `elements` along the axis."""
        return np.asarray(self.partition.space.parents[self.axis][elements], dtype=np.int64)

    def last_point(self, periodic: bool) -> int:
        """The number of the point at the axis's far end, as in `fibres.end_points`."""
        return 0 if periodic else 1 << self.partition.space.finest[self.axis]

    def trace_links(self, periodic: bool) -> Links:
        """The links of a trace sweep.

        There is one for every two ranks with an end or a midpoint of an element at the same point.
        """
        if not self.exist:
            return _NO_LINKS
        nodes, ranks = self.nodes(self.elements), self.partition.ranks
        left, right = fibres.end_points(nodes, self.last_point(periodic))
        span = self.last_point(False) + 1
        points = self.roots[self.elements] * span + np.stack([left, right, nodes])
        point, rank = np.divmod(
            unique_keys(points * ranks + self.partition.owners[self.elements]), ranks
        )
        pieces: list[tuple[Integers, ...]] = []
        while len(same := np.flatnonzero(point[len(pieces) + 1 :] == point[: -len(pieces) - 1])):
            fibre, slot = np.divmod(point[same], span)
            pieces.append((fibre, slot, rank[same], rank[same + len(pieces) + 1]))
        return Links.of(pieces)

    @cached_property
    def ancestors(self) -> tuple[Integers, Integers]:
        """Every pair of an element and a rank that lacks it but owns one of its descendants."""
        owners, ranks = self.partition.owners, self.partition.ranks
        element, rank = self.elements, owners[self.elements]
        if not len(element):
            return element, rank
        found = []
        while len(element):
            parent = self.parents(element)
            new = (owners[parent] != rank) & (parent != element)
            found.append(unique_keys(parent[new] * ranks + rank[new]))
            element, rank = np.divmod(found[-1], ranks)
        return np.divmod(unique_keys(np.concatenate(found)), ranks)

    @cached_property
    def tree_links(self) -> Links:
        """The links of an ascend or descend sweep.

        There is one wherever the way from a rank's elements up to level 0 enters another rank.
        """
        if not self.exist:
            return _NO_LINKS
        owners = self.partition.owners
        element = np.concatenate([self.elements, self.ancestors[0]])
        fine = np.concatenate([owners[self.elements], self.ancestors[1]])
        coarse = owners[self.parents(element)]
        crossing = coarse != owners[element]
        element, coarse, fine = element[crossing], coarse[crossing], fine[crossing]
        return Links.of([(self.roots[element], self.nodes(element), coarse, fine)])
