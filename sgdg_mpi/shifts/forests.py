"""The cells on which a shift works along its lines, which follow the elements that are present.

A line has a binary *tree* of cells for each patch, and the trees of a tile's lines form a *ring*:
see `kernels.shift.shift_line`. Node n >= 1 holds the wavelets that *refine* cell n into the cells
2n and 2n + 1. A cell of *depth* d is 2^-d patches wide. Three nested sets of nodes matter:

    present  those of the tile's elements. On any other cell, a line is a single polynomial
    targets  those on which the present ones may land, or the jump at an open wall. The shifted line
             is computed on the halves that these leave unrefined. Such a half receives parts of
             just two polynomials, so the projection on it is exact
    sources  those from which anything may land on a target. The line is expanded on their halves

`shifts.semi_lagrangian` asks `Rings` for a `Forest`, which lists these sets for its kernel.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.config.problem import Boundary
from sgdg_mpi.grid.space import LEVEL_BITS, among, pairs_within, unique_keys
from sgdg_mpi.shifts.outside import CONSTANTS

_NO_WALL = 1 << 20  # more patches than any ring has
_ROUNDING = 4  # a distance below one patch is rounded up to a power of this


class Travel(NamedTuple):
    """Bounds on how far a line moves `down` and `up` its axis, in patches. Neither is negative."""

    down: float
    up: float

    @classmethod
    def of(cls, distances: Floats, least: float) -> Travel:
        """Return such bounds, rounded up so that a few `Forest`s serve all the shifts of a step.

        Args:
            distances: Bounds, down and up.
            least: The smallest bound above 0 that is worth telling apart.
        """

        def rounded(distance: float) -> float:
            if distance <= 0:
                return 0.0
            if distance < 1:
                return max(float(_ROUNDING ** math.ceil(math.log(distance, _ROUNDING))), least)
            return math.ceil(distance)

        return cls(*map(rounded, distances.tolist()))


class Forest(NamedTuple):
    """The tables that tell the kernel where to work.

    Attributes:
        tiles: (tiles, 5): the tile's first row in `trees`; the start and stop of its `runs`; and
            the depths of the unrefined cells at the lower and the upper end of its own trees.
        trees: (trees, 5 + the finest level): the start and stop in `nodes` of a tree's sources,
            and then where its targets of each level start. Both lists ascend from node 0, but a
            ghost tree has no targets.
        nodes: (nodes, 3): a node, and for a target whether its left and its right half are
            unrefined. Node 0 has only a right half, which is the whole patch.
        runs: (runs, 2): the start and stop of consecutive sources, as places in a line. A place in
            the lead is negative.
    """

    tiles: Integers
    trees: Integers
    nodes: Integers
    runs: Integers


class Rings:
    """The rings of some tiles, and the nodes that are present in them.

    Args:
        levels: Each tile's finest level along the shift.
        segments: (tiles, 4): its `segment`, as in `kernels.shift.shift_line`.
        above: The number of its ghost trees that lie above its own trees.
        leads: The length of its lines' lead.
        ends: The kinds of the axis's lower and upper end.
        present: The tile and the place of each element of the tiles' first columns, which have all
            nodes that any column has. The places of the ghost trees are negative.
    """

    def __init__(
        self, levels: Integers, segments: Integers, above: Integers, leads: Integers,
        ends: Sequence[Boundary], present: tuple[Integers, Integers],
    ) -> None:  # fmt: skip
        self._levels = levels
        self._own, self._ghosts, patches_below, patches_above = segments.T
        self._sizes = self._own + self._ghosts
        self._above = above
        self._leads = leads
        self._first_tree = self._sizes.cumsum() - self._sizes
        self._tile_of_tree = np.arange(len(levels)).repeat(self._sizes)
        # The open walls, in patches from the start of the tile's own trees.
        self._is_open = [end in ("zero", "inflow") for end in ends]
        self._walls = (
            np.where(self._is_open[0], -patches_below, -_NO_WALL),
            np.where(self._is_open[1], self._own + patches_above, _NO_WALL),
        )
        # A line comes round to its own trees again only if the ring has the line's whole period.
        period = (patches_below + self._own + patches_above) * (1 + ("reflecting" in ends))
        is_closed = (self._sizes == period) & (not any(self._is_open))
        self._landing = np.where(is_closed, -_NO_WALL, 0), np.where(is_closed, _NO_WALL, self._own)
        # A node's key is its tree's row in `Forest.trees`, followed by these bits for the node.
        self._bits = int(levels.max(initial=0)) + 1
        tile, place = present
        tree = self._first_tree[tile] + self._ghosts[tile] + (place >> levels[tile])
        self._present = tree << self._bits | place & ((1 << levels[tile]) - 1)
        self._is_full = len(tile) == (self._sizes << levels).sum()

    def forest(self, travel: Travel | None) -> Forest:
        """Return the forest for lines that move this far. With None, every tree is taken whole."""
        roots = np.arange(len(self._tile_of_tree)) << self._bits
        if travel is None or self._is_full:
            tree, node = pairs_within(0 * roots, (1 << self._levels[self._tile_of_tree]) - 1)
            sources = roots[tree] + node
            return self._tables(sources, sources[self._is_own(tree)])
        moving = np.hstack([self._cells(self._present), *self._cells_at_open_walls()])
        targets = unique_keys(np.append(roots, self._widened(moving, travel, self._landing)))
        targets = targets[self._is_own(targets >> self._bits)]
        # A line that moves by a whole number of cells, to round-off, still reads one more cell.
        margin = 2.0**-self._bits
        backwards = Travel(down=travel.up + margin, up=travel.down + margin)
        sources = self._widened(self._cells(targets), backwards, self._walls)
        return self._tables(unique_keys(np.append(roots, sources)), targets)

    def _is_own(self, trees: Integers) -> Mask:
        """Return which of these rows of `Forest.trees` are not ghost trees."""
        tile = self._tile_of_tree[trees]
        return np.asarray(trees - self._first_tree[tile] >= self._ghosts[tile])

    def _cells(self, keys: Integers) -> Integers:
        """Return the tile, the depth and the position of the cells that `keys` refine: (3, cells).

        Positions count cells of that depth from the start of the tile's own trees.
        """
        keys = keys[keys & ((1 << self._bits) - 1) > 0]
        tree, node = np.divmod(keys, 1 << self._bits)
        tile = self._tile_of_tree[tree]
        in_ring = tree - self._first_tree[tile]
        patch = in_ring + np.where(
            in_ring < self._above[tile], self._own[tile], -self._ghosts[tile]
        )
        depth = level_of(node) - 1
        return np.array([tile, depth, ((patch - 1) << depth) + node])

    def _cells_at_open_walls(self) -> list[Integers]:
        """Return, as `_cells` does, the cell of each depth beside each open wall.

        What enters there may differ from f, and the jump needs every level.
        """
        tile, depth = pairs_within(0 * self._levels, self._levels - 1)
        return [
            np.array([tile, depth, (self._walls[end][tile] << depth) - end])
            for end in (0, 1)
            if self._is_open[end]
        ]

    def _widened(
        self, cells: Integers, travel: Travel, within: tuple[Integers, Integers]
    ) -> Integers:
        """Return the keys of the nodes whose cells are overlapped as `cells` travel.

        `within` has each tile's bounds on the result, in patches from the start of its own trees.
        """
        tile, depth, cell = cells
        row = tile << LEVEL_BITS | depth  # the cells of one depth in one tile
        order = np.lexsort([cell, row])
        tile, depth, cell, row = tile[order], depth[order], cell[order], row[order]
        count = 1 << depth
        down, up = (np.ceil(distance * count).astype(np.int64) for distance in travel)
        first = np.maximum(cell - down, within[0][tile] * count)
        stop = np.minimum(cell + up + 1, within[1][tile] * count)
        stop = np.minimum(stop, first + self._sizes[tile] * count)
        # Leave out what the previous cell of the row has covered.
        first[1:] = np.where(row[1:] == row[:-1], np.maximum(first[1:], stop[:-1]), first[1:])
        index, cell = pairs_within(first, np.maximum(stop, first) - 1)
        tile = tile[index]
        count = count[index]
        patch, in_patch = np.divmod(cell, count)
        tree = self._first_tree[tile] + (patch + self._ghosts[tile]) % self._sizes[tile]
        return np.asarray(tree << self._bits | count + in_patch)

    def _tables(self, sources: Integers, targets: Integers) -> Forest:
        """Return the `Forest` of these ascending keys."""
        bits = self._bits
        tiles = np.arange(len(self._levels))
        roots = np.arange(len(self._tile_of_tree) + 1) << bits
        source_bounds = sources.searchsorted(roots)
        first_nodes = (1 << np.arange(bits + 2)) >> 1  # of each level
        level_starts = targets.searchsorted(roots[:-1, None] + first_nodes) + len(sources)
        trees = [source_bounds[:-1], source_bounds[1:], level_starts]

        nodes = np.zeros((len(sources) + len(targets), 3), dtype=np.int64)
        nodes[:, 0] = np.append(sources, targets) & ((1 << bits) - 1)
        left_halves = targets + nodes[len(sources) :, 0]
        nodes[len(sources) :, 1:] = ~among(left_halves[:, None] + np.arange(2), targets)

        # A run starts wherever the place does not follow on from the one before.
        tree = sources >> bits
        tile = self._tile_of_tree[tree]
        patch = tree - self._first_tree[tile] - self._ghosts[tile]
        place = (patch << self._levels[tile]) + nodes[: len(sources), 0]
        is_first = np.ones(len(place) + 1, dtype=bool)
        is_first[1:-1] = (place[1:] != place[:-1] + 1) | (tile[1:] != tile[:-1])
        starts = place[is_first[:-1]]
        run_tile = tile[is_first[:-1]]
        run_bounds = run_tile.searchsorted(np.append(tiles, len(tiles)))
        starts[run_bounds[:-1]] -= CONSTANTS * (self._leads > 0)  # which precede the first tree
        runs = np.column_stack([starts, place[is_first[1:]] + 1])

        tile, depth, cell = self._cells(targets)
        at_ends = cell == 0, cell == (self._own[tile] << depth) - 1
        depths = (np.bincount(tile[at_end], minlength=len(tiles)) for at_end in at_ends)
        by_tile = [self._first_tree, run_bounds[:-1], run_bounds[1:], *depths]
        return Forest(np.column_stack(by_tile), np.column_stack(trees), nodes, runs)
