"""Finds which ranks must exchange which partial sums when a fibre is cut.

A *fibre* is a set of elements that differ along one axis only, and it is *cut* if several ranks own
parts of it. Its elements form a binary *tree* in each patch, and each has a number, its *node*: see
`basis.mesh`. A *sweep* applies a 1D operator to every fibre, and is of one of three kinds:

    trace    The face terms of a DG derivative. It sums jumps and fluxes at each *point*: an end or
             the midpoint of an element's support, numbered as in `grid.fibres`.
    descend  The coarse-to-fine half of a multiplication. At each node it sums over the ancestors.
    ascend   The fine-to-coarse half. At each node it sums over the node and its descendants.

Elements interact only through these sums, so the halo consists of partial sums, never of elements.
A *slot* is the storage for one sum, and a *link* joins two ranks that both need the sum at one node
or point. The lower rank is called the coarser, since it may hold ancestors of the other rank's
elements. A descend sweep sends over a link to the finer rank, an ascend sweep sends to the coarser
rank, and a trace sweep sends both ways. Only a trace sweep couples the trees of a fibre, so for the
other two kinds each tree counts as a fibre of its own.

`Cuts` takes a partition and an axis, and returns the links as a table, without communicating.
`halo.router` asks for the links of one rank's fibres. The load balancer and the planner ask for the
links of all ranks.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers, Mask
from sgdg_mpi.grid import fibres
from sgdg_mpi.grid.space import among, unique_keys
from sgdg_mpi.parallel.partition import Partition


@dataclass(frozen=True)
class Links:
    """A table of links, sorted by fibre and then by slot. Each attribute has one entry per link.

    Attributes:
        fibre: The index in the space of the fibre's first element, which identifies the fibre.
        slot: The number of a point in a trace sweep, or a node in an ascend or descend sweep.
        coarse: The lower of the two ranks.
        fine: The higher of the two ranks.
        is_across: Whether the link is *across* the face between two patches, in that each rank has
            elements on one side of that point only, and not on the same side.
    """

    fibre: Integers
    slot: Integers
    coarse: Integers
    fine: Integers
    is_across: Mask

    @classmethod
    def of(cls, pieces: list[tuple[Integers, ...]]) -> Links:
        """Join and sort partial tables, each a tuple of arrays for the five attributes."""
        table = np.hstack([np.empty((5, 0), dtype=np.int64), *map(np.stack, pieces)])
        fibre, slot, coarse, fine, is_across = table[:, np.lexsort(table[3::-1])]
        return cls(fibre, slot, coarse, fine, is_across > 0)


_NO_LINKS = Links.of([])


class Cuts:
    """The cut fibres along `axis`: all of them, or only the ones that `rank` has a part of.

    If `is_trace`, a fibre runs through all patches of `partition`. Otherwise it is one tree.

    Attributes:
        roots: For each element of the space, the index of its fibre's first element.
        exist: Whether any fibre of `partition` along the axis is cut, on any rank.
        is_cut: For each element of the space, whether it lies in one of the chosen cut fibres.
        elements: The indices of the elements at which `is_cut` is true.
    """

    def __init__(
        self, partition: Partition, axis: int, is_trace: bool, rank: int | None = None
    ) -> None:
        self.partition = partition
        self.axis = axis
        self.patches = partition.space.patches[axis]
        self.roots = partition.space.fibres[axis] if is_trace else partition.space.roots[axis]
        self.is_cut: Mask = partition.in_cut_fibres(axis) if is_trace else partition.is_cut[axis]
        self.exist = bool(self.is_cut.any())
        if self.exist and rank is not None:
            touched = np.zeros_like(self.is_cut)
            touched[self.roots[partition.owners == rank]] = True
            self.is_cut = self.is_cut & touched[self.roots]
        self.elements = np.flatnonzero(self.is_cut)

    def nodes(self, elements: Integers) -> Integers:
        """Return the node of each of `elements` along the axis."""
        return np.asarray(self.partition.space.nodes[elements, self.axis])

    def parents(self, elements: Integers) -> Integers:
        """Return the index of the parent of each of `elements` along the axis."""
        return np.asarray(self.partition.space.parents[self.axis][elements], dtype=np.int64)

    def last_point(self, periodic: bool) -> int:
        """Return the number of the point at the upper end: 0 if periodic, like the lower end."""
        return 0 if periodic else self.partition.space.mesh(self.axis).cells

    def trace_links(self, periodic: bool) -> Links:
        """Return the links of a trace sweep.

        Two ranks are linked at a point of a fibre if each has an element with an end or its
        midpoint there.
        """
        if not self.exist:
            return _NO_LINKS
        ranks = self.partition.ranks
        nodes = self.nodes(self.elements)
        left, right = fibres.end_points(nodes, self.last_point(periodic), self.patches)
        # A point is encoded as fibre * span + number. A midpoint has the number of its node. A root
        # has no midpoint, and its node is the number of its left end.
        span = self.last_point(periodic=False) + 1
        points = self.roots[self.elements] * span + np.stack([left, right, nodes])
        touches = points * ranks + self.partition.owners[self.elements]
        pairs = unique_keys(touches)
        point, rank = np.divmod(pairs, ranks)
        # On the face of a patch: 1 if the rank's elements all lie above it, and -1 if all below.
        side = np.zeros(len(pairs), dtype=np.int64)
        if self.patches > 1:
            on_face = point % span < self.patches
            side += on_face * (among(pairs, touches[0]) * 1 - among(pairs, touches[1]))
        # The ranks at one point are now adjacent and ascending. Link those 1, 2, ... entries apart.
        pieces: list[tuple[Integers, ...]] = []
        for gap in itertools.count(1):
            same = np.flatnonzero(point[gap:] == point[:-gap])
            if not len(same):
                break
            fibre, slot = np.divmod(point[same], span)
            is_across = (side[same] * side[same + gap] < 0).astype(np.int64)
            pieces.append((fibre, slot, rank[same], rank[same + gap], is_across))
        return Links.of(pieces)

    @cached_property
    def ancestors(self) -> tuple[Integers, Integers]:
        """The pairs (element, rank) in which the rank owns a descendant but not the element.

        They are given as two arrays: the elements' indices in the space, and the ranks.
        """
        owners = self.partition.owners
        ranks = self.partition.ranks
        element = self.elements
        rank = owners[self.elements]
        if not len(element):
            return element, rank
        found = []
        while len(element):  # each pass climbs one level
            parent = self.parents(element)
            new = (owners[parent] != rank) & (parent != element)
            found.append(unique_keys(parent[new] * ranks + rank[new]))
            element, rank = np.divmod(found[-1], ranks)
        return np.divmod(unique_keys(np.concatenate(found)), ranks)

    @cached_property
    def tree_links(self) -> Links:
        """The links of an ascend or descend sweep.

        Follow the path from each of a rank's elements up to level 0. Wherever a node's parent has
        another owner than the node, the rank is linked to the parent's owner at that node.
        """
        if not self.exist:
            return _NO_LINKS
        owners = self.partition.owners
        element = np.concatenate([self.elements, self.ancestors[0]])
        fine = np.concatenate([owners[self.elements], self.ancestors[1]])
        coarse = owners[self.parents(element)]
        crossing = coarse != owners[element]
        element, coarse, fine = element[crossing], coarse[crossing], fine[crossing]
        return Links.of([(self.roots[element], self.nodes(element), coarse, fine, 0 * fine)])
