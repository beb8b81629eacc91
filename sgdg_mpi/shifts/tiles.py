"""The tiles of a shift, and the ranks that work on them.

A shift along one axis, by a distance that depends on a second, acts on each tile of those two axes
alone. A *column* is a tile's elements that share their node along the second axis. A half of a
column that has no child is a *leaf*, and the work is to shift the lines through each leaf.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import LEVEL_BITS, Space, level_of
from sgdg_mpi.parallel.partition import Partition

_FINEST = 20  # no level is finer
_GRADES = 64  # of a rank, in which a tile's mean owner is measured


class ShiftTiles:
    """The columns of all tiles in a line: tile by tile, and depth first within each.

    Each rank works on a range of equal cost, and needs the ancestors of its columns too. So a
    column is used by the ranks from `first` to `last`. This is the same on every rank.

    `places` are the columns' elements of level 0, `column` is that of each element, and `cells`
    is the length of the lines in a column's tile.
    """

    def __init__(self, partition: Partition, along: int, across: int) -> None:
        self.space: Space = partition.space
        self._partition, self.along, self.across = partition, along, across
        space, nodes = self.space, self.space.nodes
        places = np.flatnonzero(nodes[:, along] == 0)
        tile = space.roots[across][space.roots[along]]
        order = tile[places]
        if partition.ranks > 1:  # so that most of a rank's work is on elements that it owns
            sums, counts = (np.bincount(tile, w)[order] for w in (partition.owners, None))
            order = np.unique(_GRADES * sums // counts * len(space) + order, return_inverse=True)[1]
        levels = level_of(nodes[places, across])
        widths = 1 << (_FINEST - np.maximum(levels - 1, 0))
        starts = (order << _FINEST) + (nodes[places, across] - ((1 << levels) >> 1)) * widths
        sorter = np.argsort(keys := starts << LEVEL_BITS | levels)
        self.places, self.levels = places[sorter], levels[sorter]
        self.nodes = nodes[self.places, across]

        number = np.empty(len(space), dtype=np.int64)
        number[self.places] = np.arange(len(places))
        self.column = number[space.roots[along]]
        self.parents = number[space.parents[across][self.places]]
        longest = np.zeros(len(space), dtype=np.int64)
        np.maximum.at(longest, tile, nodes[:, along])
        self.cells = 1 << level_of(longest[tile[self.places]])

        self.is_leaf = np.ones((len(places), 2), dtype=bool)
        self.is_leaf[self.parents, self.nodes & 1] = False  # node 0 has a right half only
        self.costs = (self.cells + 1) * (1 + 2 * self.is_leaf.sum(axis=1))
        middles = 2 * np.cumsum(self.costs) - self.costs
        self.first = middles * partition.ranks // (2 * self.costs.sum())
        ends = np.searchsorted(keys[sorter], (starts + widths)[sorter] << LEVEL_BITS)
        self.last = self.first[ends - 1]

    @cached_property
    def loans(self) -> tuple[Integers, Integers]:
        """Each use of an element by a rank that does not own it: the elements, and those ranks."""
        elements, users = uses(self.first[self.column], self.last[self.column])
        is_foreign = users != self._partition.owners[elements]
        return elements[is_foreign], users[is_foreign]

    def absent_from_shared(self) -> tuple[Integers, Integers]:
        """The elements that the columns of several ranks lack: their columns, and their nodes."""
        is_shared = self.first < self.last
        lengths = self.cells * is_shared
        starts = np.cumsum(lengths) - lengths
        present = np.flatnonzero(is_shared[self.column])
        is_absent = np.ones(lengths.sum(), dtype=bool)
        is_absent[starts[self.column[present]] + self.space.nodes[present, self.along]] = False
        columns, nodes = uses(0 * lengths, lengths - 1)
        return columns[is_absent], nodes[is_absent]


def uses(first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """Every pair of an index i and a number from `first[i]` to `last[i]`."""
    counts = last - first + 1
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) + (first + counts - np.cumsum(counts))[index]
