"""The tiles of a semi-Lagrangian shift, and their assignment to ranks.

`ShiftTiles` takes a partition and two axes, and says which rank does which part of the shift, and
which ghost elements it needs for that. `shifts.semi_lagrangian` builds its halo exchange and its
kernel's tables from the result, and the planner counts the ghosts.

A shift along one axis, by a distance that depends on a second axis, acts on each tile of those two
axes separately. A *tile* is a set of elements that differ along those two axes only.

Take streaming, which shifts along x by a distance that depends on v. A *column* is the elements of
a tile that have the same *node* along v: the same number in that axis's binary tree. So the columns
of a tile form a binary tree too. A *leaf* is a half of a column's support in v that no child column
refines. A *line* is the solution as a function of x, at one Gauss point of a leaf. The work of a
shift is to move those lines.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.grid.space import LEVEL_BITS, Space, level_of
from sgdg_mpi.parallel.partition import Partition

_MAX_LEVEL = 20  # no level is finer than this
_GRADES = 64  # the mean owner of a tile is rounded down to a multiple of 1 / _GRADES


class ShiftTiles:
    """The columns of all tiles, listed tile by tile and depth first within each tile.

    Each rank works on the leaves of one range of this list, and the ranges have about equal costs.
    A rank also needs the ancestors of its columns, so one column may be used by several ranks. All
    ranks compute the same lists.

    Attributes:
        along: The axis of the shift.
        across: The axis that the distance depends on.
        column: For each element of `space`, the index of its column.
        places: For each column, the index in `space` of its element at level 0 along the shift.
        nodes: Each column's node along `across`.
        levels: Each column's level along `across`.
        parents: The index of each column's parent. The column at level 0 is its own parent.
        cells: For each column, 2^L, where L is the finest level along the shift in its tile.
        is_leaf: (columns, 2): whether the left and the right half of a column are leaves.
        costs: The estimated work on each column.
        first: The first rank that uses each column, which also works on the column's leaves.
        last: The last rank that uses each column.
    """

    def __init__(self, partition: Partition, along: int, across: int) -> None:
        self.space: Space = partition.space
        self._partition = partition
        self.along = along
        self.across = across
        space = self.space
        nodes = self.space.nodes
        places = np.flatnonzero(nodes[:, along] == 0)
        tile = space.roots[across][space.roots[along]]  # named by its element at level 0
        tile_key = tile[places]  # for each column, the key by which its tile is sorted
        if partition.ranks > 1:
            # Sort the tiles by their mean owner, so that a rank works mostly on its own elements.
            owner_sums = np.bincount(tile, partition.owners)[tile_key]
            counts = np.bincount(tile)[tile_key]
            mean_owners = _GRADES * owner_sums // counts
            tile_key = np.unique(mean_owners * len(space) + tile_key, return_inverse=True)[1]

        # Sorting by tile, by the start of the support and then by level gives a depth-first order.
        # The tiles are laid end to end along `across`, each with the length 2^_MAX_LEVEL.
        levels = level_of(nodes[places, across])
        widths = 1 << (_MAX_LEVEL - np.maximum(levels - 1, 0))
        index_in_level = nodes[places, across] - ((1 << levels) >> 1)
        starts = (tile_key << _MAX_LEVEL) + index_in_level * widths
        keys = starts << LEVEL_BITS | levels
        sorter = np.argsort(keys)
        self.places = places[sorter]
        self.levels = levels[sorter]
        self.nodes = nodes[self.places, across]

        column_of = np.empty(len(space), dtype=np.int64)
        column_of[self.places] = np.arange(len(places))
        self.column = column_of[space.roots[along]]
        self.parents = column_of[space.parents[across][self.places]]
        last_node = np.zeros(len(space), dtype=np.int64)
        np.maximum.at(last_node, tile, nodes[:, along])
        self.cells = 1 << level_of(last_node[tile[self.places]])

        self.is_leaf = np.ones((len(places), 2), dtype=bool)
        self.is_leaf[self.parents, self.nodes & 1] = False  # node 0 has a right half only
        self.costs = (self.cells + 1) * (1 + 2 * self.is_leaf.sum(axis=1))
        # A column goes to the rank whose equal share of the total cost holds the column's middle.
        twice_middles = 2 * np.cumsum(self.costs) - self.costs
        self.first = twice_middles * partition.ranks // (2 * self.costs.sum())
        # A column is needed up to the rank of its last descendant.
        subtree_ends = np.searchsorted(keys[sorter], (starts + widths)[sorter] << LEVEL_BITS)
        self.last = self.first[subtree_ends - 1]

    @cached_property
    def ghosts(self) -> tuple[Integers, Integers]:
        """The pairs (element, rank) in which the rank uses the element but does not own it.

        They are given as two arrays: the elements' indices in `space`, and the ranks.
        """
        elements, users = uses(self.first[self.column], self.last[self.column])
        is_foreign = users != self._partition.owners[elements]
        return elements[is_foreign], users[is_foreign]

    def absent_from_shared(self) -> tuple[Integers, Integers]:
        """Return the elements that the grid lacks in the columns which several ranks use.

        Returns:
            The column of each absent element, and its node along the shift, which is below `cells`.
        """
        # List every node of every shared column, and strike out those that the grid has.
        is_shared = self.first < self.last
        lengths = self.cells * is_shared
        starts = np.cumsum(lengths) - lengths
        present = np.flatnonzero(is_shared[self.column])
        is_absent = np.ones(lengths.sum(), dtype=bool)
        is_absent[starts[self.column[present]] + self.space.nodes[present, self.along]] = False
        columns, nodes = uses(0 * lengths, lengths - 1)
        return columns[is_absent], nodes[is_absent]


def uses(first: Integers, last: Integers) -> tuple[Integers, Integers]:
    """Return all pairs (i, n) with `first[i] <= n <= last[i]`, as an array of i and one of n."""
    counts = last - first + 1
    index = np.repeat(np.arange(len(counts)), counts)
    pairs_before = np.cumsum(counts) - counts
    return index, np.arange(len(index)) + (first - pairs_before)[index]
