"""The tiles of a semi-Lagrangian shift, and their assignment to ranks.

`ShiftTiles` takes a partition and two axes, and says which rank does which part of the shift, and
which ghost elements it needs for that. `shifts.semi_lagrangian` builds its halo exchange and its
kernel's tables from the result.

Take streaming, which shifts along x by a distance that depends on v. A *row* of patches is all
those that differ along x only. A *segment* is a part of a row that is shifted in one piece: either
consecutive patches that lie wholly on one rank, or one patch that a team of ranks shares. Without
patches, the whole box is the only segment.

A *tile* is the elements of a segment that differ along x and v only. A *column* is the elements of
a tile that have the same *node* along v: the same number in that axis's binary tree. So the columns
of a tile form a binary tree too. A *leaf* is a half of a column's support in v that no child column
refines. A *line* is the solution as a function of x, at one Gauss point of a leaf. The work of a
shift is to move those lines.

All segments of a row have the same columns, even if some of them are empty. So what leaves one
segment at a Gauss point enters the next at the same point, and mass is conserved.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Integers
from sgdg_mpi.basis.mesh import from_local, level_of
from sgdg_mpi.grid.refinement import mirrored
from sgdg_mpi.grid.space import LEVEL_BITS, Space, pairs_within, ranges, unique_keys
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.teams import Teams

_MAX_LEVEL = 20  # no level is finer than this
_GRADES = 64  # the mean owner of a tile is rounded down to a multiple of 1 / _GRADES


class Segments:
    """The segments along `axis` of some ascending `patches`, row by row.

    Attributes:
        first_patch: Each segment's first patch.
        start: The position of that patch in its row.
        length: The number of patches in each segment.
    """

    def __init__(self, teams: Teams, patches: Integers, axis: int) -> None:
        self._patches = patches
        positions = np.unravel_index(patches, teams.shape)[axis]
        rows = teams.moved(patches, axis, -positions)
        order = np.lexsort([positions, rows])
        in_order = patches[order]
        is_shared = teams.is_shared[in_order]
        continues = (np.diff(rows[order]) == 0) & (np.diff(positions[order]) == 1)
        continues &= (np.diff(teams.first[in_order]) == 0) & ~is_shared[1:] & ~is_shared[:-1]
        opens = np.append(True, ~continues)
        self.first_patch: Integers = in_order[opens]
        self.start: Integers = positions[order][opens]
        self.length = np.diff(np.flatnonzero(opens), append=len(patches))
        self._of_patch = np.empty(len(patches), dtype=np.int64)
        self._of_patch[order] = opens.cumsum() - 1

    def of(self, patches: Integers) -> Integers:
        """Return the segment of each of `patches`."""
        return self._of_patch[self._patches.searchsorted(patches)]


class ShiftTiles:
    """The columns of all tiles: segment by segment, tile by tile, and depth first within a tile.

    Each rank of a segment's team works on the leaves of one range of the segment's columns, and the
    ranges have about equal costs. A rank also needs the ancestors of its columns, so one column may
    be used by several ranks. Any two ranks compute the same lists for a segment.

    Args:
        partition: The patches to list. For an adaptive grid they must be whole rows.
        has_mirror: Whether each column must come with its mirror image along `across`.

    Attributes:
        along: The axis of the shift.
        across: The axis that the distance depends on.
        segments: The segments of the patches.
        fibres: A space with an element for each fibre along the shift: the one that the fibre has,
            or would have, at level 0 in the first patch of its row.
        fibre_of: For each element of `space`, the index of its fibre in `fibres`.
        column: For each element of `space`, the index of its column.
        fibre: Each column's index in `fibres`.
        segment: Each column's segment.
        nodes: Each column's local node along `across`.
        levels: Each column's level along `across`.
        parents: The index of each column's parent. The column at level 0 is its own parent.
        line_levels: For each column, the finest level along the shift in its row of tiles.
        is_leaf: (columns, 2): whether the left and the right half of a column are leaves.
        costs: The estimated work on each column.
        first: The first rank that uses each column, which also works on the column's leaves.
        last: The last rank that uses each column.
    """

    def __init__(
        self, partition: Partition, teams: Teams, along: int, across: int, has_mirror: bool = False
    ) -> None:
        self.space = space = partition.space
        self.partition = partition
        self.along = along
        self.across = across
        self.segments = segments = Segments(teams, space.patch_of[space.coarsest], along)
        self.fibres, self.fibre_of = _fibres(space, along, [across] * has_mirror)
        fibres = self.fibres
        tile = fibres.roots[across]  # for each fibre, named by the fibre at level 0 along `across`
        depth_first, subtree_sizes = _depth_first(tile, fibres.local_nodes[:, across])

        # Give each segment the fibres of its row, which are consecutive in either order.
        rows = teams.moved(segments.first_patch, along, -segments.start)
        row_starts = fibres.patch_of.searchsorted(rows)
        counts = fibres.patch_of.searchsorted(rows, side="right") - row_starts
        starts = counts.cumsum() - counts
        self.segment = np.arange(len(rows)).repeat(counts)
        self.fibre = depth_first[ranges(row_starts, counts)]
        self._offsets = starts - row_starts
        self._columns = np.empty_like(self.fibre)  # by a segment's offset plus the fibre
        self._columns[self._offsets[self.segment] + self.fibre] = np.arange(len(self.fibre))
        segment_of = segments.of(space.patch_of)
        if teams.any_shared:
            # Sort the tiles by their mean owner, so that a rank works mostly on its own elements.
            tile_of = self.column_of(segment_of, tile[self.fibre_of])
            owner_sums = np.bincount(tile_of, partition.owners, len(self.fibre))
            sizes = np.bincount(tile_of, minlength=len(self.fibre))
            mean_owners = _GRADES * owner_sums // np.maximum(sizes, 1)
            by_column = mean_owners[self.column_of(self.segment, tile[self.fibre])]
            self.fibre = self.fibre[np.lexsort([by_column, self.segment])]
            self._columns[self._offsets[self.segment] + self.fibre] = np.arange(len(self.fibre))
        self.column = self.column_of(segment_of, self.fibre_of)

        self.nodes = fibres.local_nodes[self.fibre, across]
        self.levels = level_of(self.nodes)
        self.parents = self.column_of(self.segment, fibres.parents[across][self.fibre])
        last_node = np.zeros(len(fibres), dtype=np.int64)
        np.maximum.at(last_node, tile[self.fibre_of], space.local_nodes[:, along])
        self.line_levels = level_of(last_node[tile[self.fibre]])
        self.is_leaf = np.ones((len(self.fibre), 2), dtype=bool)
        self.is_leaf[self.parents, self.nodes & 1] = False  # node 0 has a right half only
        self.costs = (self.cells + 1) * (1 + 2 * self.is_leaf.sum(axis=1))

        # A column goes to the rank whose share of its segment's cost holds the column's middle.
        before = self.costs.cumsum() - self.costs
        twice_middles = 2 * (before - before[starts][self.segment]) + self.costs
        totals = np.add.reduceat(self.costs, starts)[self.segment]
        self.first = teams.rank_at(segments.first_patch[self.segment], twice_middles, 2 * totals)
        # A column is needed up to the rank of its last descendant.
        self.last = self.first[np.arange(len(self.fibre)) + subtree_sizes[self.fibre] - 1]

    def column_of(self, segments: Integers, fibres: Integers) -> Integers:
        """Return the column that each of `fibres` has in the matching one of `segments`."""
        return np.asarray(self._columns[self._offsets[segments] + fibres])

    @cached_property
    def cells(self) -> Integers:
        """For each column, the number of finest cells in a line of its segment."""
        return self.segments.length[self.segment] << self.line_levels

    @cached_property
    def places(self) -> Integers:
        """The index of each element of `space` in its lines, which have one tree after another."""
        local = self.space.local_nodes[:, self.along]
        if self.space.patches[self.along] == 1:
            return local
        position = np.unravel_index(self.space.patch_of, self.space.patches)[self.along]
        tree = position - self.segments.start[self.segment[self.column]]
        return np.asarray((tree << self.line_levels[self.column]) + local)

    def nodes_at(self, columns: Integers, places: Integers) -> Integers:
        """Return the nodes, (count, axes), of the elements at these `places` of these `columns`."""
        tree, local = np.divmod(places, 1 << self.line_levels[columns])
        position = self.segments.start[self.segment[columns]] + tree
        nodes = self.fibres.nodes[self.fibre[columns]]
        nodes[:, self.along] = from_local(position, local, self.space.patches[self.along])
        return nodes

    @cached_property
    def ghosts(self) -> tuple[Integers, Integers]:
        """The pairs (element, rank) in which the rank uses the element but does not own it.

        They are given as two arrays: the elements' indices in `space`, and the ranks.
        """
        elements, users = pairs_within(self.first[self.column], self.last[self.column])
        is_foreign = users != self.partition.owners[elements]
        return elements[is_foreign], users[is_foreign]

    def absent_from_shared(self) -> tuple[Integers, Integers]:
        """Return the elements that the grid lacks in the columns which several ranks use.

        Returns:
            The column of each absent element, and its index in the column's lines.
        """
        # List every place of every shared column, and strike out those that the grid has.
        is_shared = self.first < self.last
        lengths = self.cells * is_shared
        starts = np.cumsum(lengths) - lengths
        present = np.flatnonzero(is_shared[self.column])
        is_absent = np.ones(lengths.sum(), dtype=bool)
        is_absent[starts[self.column[present]] + self.places[present]] = False
        columns, places = pairs_within(0 * lengths, lengths - 1)
        return columns[is_absent], places[is_absent]


def _fibres(space: Space, along: int, reflected: list[int]) -> tuple[Space, Integers]:
    """Return the attributes `fibres` and `fibre_of`, with the images along the axes `reflected`."""
    (roots,) = (space.local_nodes[:, along] == 0).nonzero()
    names = space.fibre_keys(roots, [along])
    fibres = space.with_keys(unique_keys(names))
    if reflected:
        images = fibres.keys_of(mirrored(fibres.nodes, reflected))
        fibres = space.with_keys(unique_keys(np.append(names, images)))
    of_root = np.empty(len(space), dtype=np.int64)
    of_root[roots] = fibres.keys.searchsorted(names)
    return fibres, of_root[space.roots[along]]


def _depth_first(trees: Integers, nodes: Integers) -> tuple[Integers, Integers]:
    """Sort the members of some binary trees, given the number of each one's tree and its node.

    Returns:
        The members' indices, tree by tree and depth first. And for each member in the given order,
        the size of its subtree, which includes the member itself.
    """
    # Sorting by tree, by the start of the support and then by level gives a depth-first order. The
    # trees are laid end to end, each with the length 2^_MAX_LEVEL.
    levels = level_of(nodes)
    widths = 1 << (_MAX_LEVEL - np.maximum(levels - 1, 0))
    starts = (trees << _MAX_LEVEL) + (nodes - ((1 << levels) >> 1)) * widths
    keys = starts << LEVEL_BITS | levels
    order = keys.argsort()
    in_order = keys[order]
    sizes = np.empty_like(order)
    ends = in_order.searchsorted((starts + widths)[order] << LEVEL_BITS)
    sizes[order] = ends - np.arange(len(order))
    return order, sizes
