"""The semi-Lagrangian DG shift of a distributed state along one axis.

With x for the axis of the shift and v for the axis that the distance depends on, f(x, v) becomes
P f(x - distance(v), v), where P is the L2 projection on the grid. Streaming is such a shift, and so
is a kick with the roles of the axes swapped. `solver.split.shifter` builds a `SemiLagrangianShift`
for each pair of axes on each grid, and calls it for each species.

The work is divided among the ranks by `shifts.tiles`, not by who owns the elements. So a shift has
three steps: a halo exchange fills each rank's ghost elements, `kernels.shift.shift_tiles` finds the
changes, and a reverse exchange adds the ghosts' changes to their owners' elements.

For an adaptive grid, a shift also reports the *absent* elements: those that the grid lacks, but to
which the shift would have given large coefficients. It looks for them wherever the present elements
may land: see `shifts.forests`.

The terms below are those of `shifts.tiles` and `shifts.outside`:

    tile    the elements that differ along x and v only, in a *segment* of patches along x
    column  the elements of a tile that have the same node along v. A rank *uses*
            the columns that it works on, and a column is *shared* if several ranks use it
    leaf    a half of a column's support in v that no child column refines
    line    f as a function of x, at one Gauss point of a leaf, for one basis function of the other
            axes. The kernel shifts a *batch* of lines at once
    lead    storage just before a line, for what lies beyond the line's ends
    row     the p^d coefficients of one element, for p = degree + 1 and d axes
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.shifting import shift_table
from sgdg_mpi.config.problem import Boundary
from sgdg_mpi.grid.space import Space, among, pairs_within
from sgdg_mpi.kernels.jit.cache import Kernel, specialise, target_cpu
from sgdg_mpi.parallel.mpi.patterns import MessageSizes
from sgdg_mpi.parallel.mpi.transfer import Transfer
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.forests import Rings, Travel
from sgdg_mpi.shifts.outside import CONSTANTS, Drift, Outside
from sgdg_mpi.shifts.tiles import ShiftTiles

# What lies beyond each kind of end, as the constants of `kernels.shift.shift_line` number it.
_KINDS = {"periodic": 0, "reflecting": 0, "zero": 1, "inflow": 2}
# The number of doubles in a batch of lines that are shifted at once. With batches of this size, the
# deepest levels stay in the cache.
_BATCH_SIZE = 1024
# A shift works on whole trees if they have no more than this level, or if the lines' travel spans
# this fraction of the axis. A `Forest` that follows the elements would then save too little.
_MOST_WHOLE_LEVEL = 3
_MOST_TRAVEL = 0.5
_CHILD = 2  # as in `kernels.shift.shift_tiles`, where NOTHING is 0 and LEAF is 1


class RefineCriterion(NamedTuple):
    """Which absent elements a shift reports.

    Attributes:
        threshold: An element is reported if its squared norm exceeds this.
        of_mean: The factor with which the mean over the axis `across` counts in the squared norm.
    """

    threshold: float = math.inf
    of_mean: float = 1.0


class ShiftResult(NamedTuple):
    """This rank's share of what a shift took out of the box, and of what the grid could not hold.

    Attributes:
        lost: The net loss in the state's mean through the lower and the upper end.
        nodes: (count, dimensions): the absent elements that met the `RefineCriterion`.
        squares: (count,): their squared norms.
    """

    lost: tuple[float, float]
    nodes: Integers
    squares: Floats


def _lanes(space: Space) -> int:
    """Return the width of the kernel's SIMD vectors."""
    lines = (space.degree + 1) ** (space.dimensions - 2)
    return 8 if "+avx512f" in target_cpu() and lines not in range(2, 6) else 4


def shift_kernel(space: Space) -> Kernel:
    """Return the kernel of all shifts on this space."""
    is_single = space.dimensions == 2
    return specialise("shift_tiles", p=space.degree + 1, lanes=_lanes(space), single=is_single)


class SemiLagrangianShift:
    """Shifts a state along the axis `along`, by a distance that depends on the axis `across`.

    The shift is exact at the Gauss points of `across` and is then projected, so it never raises the
    L2 norm. Building it is collective.

    Args:
        along: The axis of the shift, x in the module's docstring.
        across: The axis that the distance depends on, v in the module's docstring.
        watched: Whether the shift may be asked to report absent elements.
        ends: The boundaries at the lower and the upper end. If anything may come in at either, no
            distance may exceed the length of the axis.
        drift: How far the lines may move. By default that is any distance.

    Attributes:
        outside: The values from beyond the walls, and from other patches.
        room: The number of doubles of scratch that a call needs.
        values_sent: The number of values that this rank sends in one call.
    """

    def __init__(
        self, subdomain: Subdomain, along: int, across: int, watched: bool,
        ends: Sequence[Boundary], drift: Drift | None = None,
    ) -> None:  # fmt: skip
        space = subdomain.space
        comm = subdomain.comm
        teams = subdomain.atlas.teams
        p = space.degree + 1
        drift = drift or Drift(reach=space.patches[along])
        partition = _within_reach(subdomain, along, drift.reach)
        own = partition.elements(comm.rank)
        self._tiles = tiles = ShiftTiles(partition, teams, along, across, "reflecting" in ends)
        self._size = space.element_size
        self._comm = comm
        self._is_distributed = teams.any_shared
        self._is_watched = watched
        self._kinds = _KINDS[ends[0]], _KINDS[ends[1]]

        # `offsets` has, for each of the p^(d-2) basis functions of the other axes, the index of its
        # first coefficient within an element.
        coefficient_indices = np.arange(self._size).reshape([p] * space.dimensions)
        offsets = np.moveaxis(coefficient_indices, [along, across], [0, 1])[0, 0].flatten()
        lanes = _lanes(space)
        self._kernel = shift_kernel(space)
        self._table = shift_table(space.degree, lanes, is_single=len(offsets) == 1)

        # The halo: this rank sends its elements `_sent`, and receives the `ghosts`.
        elements, users = tiles.ghosts
        is_one_patch = len(teams) == 1  # then every rank has the lists of all ranks
        is_empty = is_one_patch and not len(elements)
        self._halo = Transfer(comm, partition.owners[elements], users, is_empty)
        self._sent = np.searchsorted(own, elements[self._halo.lent])
        ghosts = elements[self._halo.borrowed]

        # An absent element's coefficients are a sum over leaves, so in a shared column each rank
        # finds only a partial sum, its *term*. The column's first rank adds up the terms, so only
        # that rank knows the element's norm.
        if watched:
            absent_columns, absent_places = tiles.absent_from_shared()
        else:
            absent_columns = absent_places = elements[:0]
        terms, users = pairs_within(tiles.first[absent_columns], tiles.last[absent_columns])
        is_empty = not watched or (is_one_patch and not len(terms))
        self._sums = Transfer(comm, tiles.first[absent_columns[terms]], users, is_empty)
        # `_judged` has the columns and places of the elements that this rank sums, and `_summed`
        # has the index among those of each term that this rank receives.
        judged, self._summed = np.unique(terms[self._sums.lent], return_inverse=True)
        self._judged = absent_columns[judged], absent_places[judged]
        absent = terms[self._sums.borrowed]

        # A call's scratch has four sections of rows, which `_divide_scratch` lists, and then the
        # rows of `outside`.
        self.outside = outside = Outside(subdomain, tiles, ends, drift)
        sections = ghosts, absent, self._sent, self._summed
        self._section_ends = [*accumulate(map(len, sections))]
        rows = self._section_ends[-1] + outside.rows

        held = np.concatenate([own, ghosts])
        row_columns = np.concatenate([tiles.column[held], absent_columns[absent]])
        row_places = np.concatenate([tiles.places[held], absent_places[absent]])
        tables = _column_tables(tiles, comm.rank, row_columns, row_places, outside)
        self._columns, columns, entries = tables
        table, self._work_size, self._squares_size = self._layout(columns, len(offsets), p, lanes)
        strides = tuple(p ** (space.dimensions - 1 - axis) for axis in (along, across))
        self._tables = table, columns, entries
        self._element_layout = offsets, strides
        self._rings = self._rings_of(table, ends)
        self._forests: dict[Travel | None, tuple[NDArray[Any], ...]] = {}

        self.room = rows * self._size + self._work_size + self._squares_size + 8  # 8 for alignment
        rows_sent = len(self._sent) + len(ghosts) + len(absent) + outside.rows_sent
        self.values_sent = rows_sent * self._size

    def _layout(
        self, columns: Integers, lines: int, p: int, lanes: int
    ) -> tuple[Integers, int, int]:
        """Return the kernel's table of tiles, and the sizes of its `work` and its `squares`.

        Args:
            columns: The kernel's table of columns, from `_column_tables`.
            lines: The number of lines at each Gauss point, p^(d-2).
            lanes: The number of doubles in a SIMD vector.
        """
        column_nodes = columns[:, 0]
        column_levels = columns[:, 1]
        begins = np.flatnonzero(column_nodes == 0)  # a tile's first column, its root, has node 0
        ends = np.append(begins, len(columns))[1:]
        tiles = self._tiles
        roots = self._columns[begins]
        cells = tiles.cells[roots]
        line_levels = tiles.line_levels[roots]
        segments = tiles.segment[roots]
        below = tiles.segments.start[segments]
        trees = tiles.segments.length[segments]
        above = tiles.space.patches[tiles.along] - below - trees
        segment = trees, self.outside.trees[segments], below, above

        # Divide the lines into the fewest batches that fit `_BATCH_SIZE`, each of whole vectors.
        # Here -(-a // b // c) is a / (b c), rounded up. A batch's width is its number of lines.
        vectors_per_batch = np.maximum(_BATCH_SIZE // (p * cells * lanes), 1)
        batches = -(-lines // vectors_per_batch // lanes)
        widths = -(-lines // batches // lanes) * lanes if lines > 1 else np.ones_like(cells)
        leads = self.outside.leads(roots)
        has_mass = among(tiles.fibre[roots], tiles.fibres.coarsest)
        table = np.column_stack([begins, ends, line_levels, widths, has_mass, leads, *segment])

        # `work` is counted in batches, each with its lead. Shifting a batch takes scratch for up to
        # 7 batches. The transform along `across` takes p batches for a column's wavelets, and p for
        # each of two halves on each level from 0 to the tile's depth.
        depths = np.maximum.reduceat(column_levels, begins) if len(begins) else begins
        batch_sizes = (cells + leads) * p * widths + 24  # with the kernel's header and padding
        work_by_tile = batch_sizes * (7 + p * (3 + 2 * depths))
        work_size = int(work_by_tile.max(initial=0)) + 4 * p * p + 32

        # `squares` accumulates the absent elements' squared norms from one batch to the next.
        has_several_batches = widths < lines
        squares_by_tile = (ends - begins) * cells * has_several_batches
        return table, work_size, int(squares_by_tile.max(initial=0))

    def _rings_of(self, table: Integers, ends: Sequence[Boundary]) -> Rings:
        """Return the rings of the tiles in the kernel's `table`."""
        tiles = self._tiles
        outside = self.outside
        roots = self._columns[table[:, 0]]
        leads = table[:, 5]
        tile_of = np.full(len(tiles.fibre), -1)  # for the first column of each tile in `table`
        tile_of[roots] = np.arange(len(roots))
        own_tiles = tile_of[tiles.column]
        is_own = own_tiles >= 0
        ghost_columns, blocks, _ = outside.entries.T
        is_ghost = (tile_of[ghost_columns] >= 0) & (blocks >= CONSTANTS)
        ghost_tiles = tile_of[ghost_columns[is_ghost]]
        places = np.append(tiles.places[is_own], blocks[is_ghost] - leads[ghost_tiles])
        present = np.append(own_tiles[is_own], ghost_tiles), places
        above = outside.above[tiles.segment[roots]]
        return Rings(table[:, 2], table[:, 6:], above, leads, ends, present)

    def _forest(self, distances: Floats) -> tuple[NDArray[Any], ...]:
        """Return the kernel's `Forest`, `spans` and `found`, for these `distances`. Collective."""
        travel = None  # the trees of a regular grid are whole
        space = self._tiles.space
        along = self._tiles.along
        if self._is_watched and space.finest[along] > _MOST_WHOLE_LEVEL:
            bounds = _bounds(distances, space.patches[self._tiles.across])
            if len(distances) > 1:  # a rank may know a force only where it needs it
                bounds = self._comm.max(np.nan_to_num(bounds, nan=math.inf))
            if bounds.sum() < _MOST_TRAVEL * space.patches[along]:
                travel = Travel.of(bounds, least=2.0 ** -space.finest[along])
        if travel not in self._forests:
            forest = self._rings.forest(travel)
            most_runs = int((forest.tiles[:, 2] - forest.tiles[:, 1]).max(initial=0))
            spans = np.empty((2, most_runs + 3, 2), dtype=np.int64)
            # Room to report every target of every column. Few of its pages are ever touched.
            targets = np.add.reduceat(forest.trees[:, -1] - forest.trees[:, 2], forest.tiles[:, 0])
            table = self._tables[0]
            most_found = self._is_watched * (targets @ (table[:, 1] - table[:, 0]))
            self._forests[travel] = *forest, spans, np.empty((most_found, 3))
        return self._forests[travel]

    def __call__(
        self, f: Floats, distances: Floats, watch: RefineCriterion, spare: Floats,
        given: Mapping[int, Floats] | None = None,
    ) -> ShiftResult:  # fmt: skip
        """Shift the state in place. Collective.

        Args:
            f: (elements, p^d): this rank's part of the state.
            distances: (nodes, p): the wavelet coefficients of the distance, as a function of the
                axis `across`, in units of the length of the axis `along`.
            watch: Which absent elements to report.
            spare: Scratch for at least `room` numbers.
            given: For each end (0 lower, 1 upper), the inflow's coefficients on `outside.face`.
        """
        work, squares, rows = self._divide_scratch(spare)
        ghosts_end, absent_end, sent_end, summed_end = self._section_ends
        beyond = rows[summed_end:]
        rows = rows[:summed_end]
        self.outside.fill(beyond, f, given or {})
        if self._is_distributed:
            ghosts = rows[:ghosts_end]
            absent = rows[ghosts_end:absent_end]
            sent = rows[absent_end:sent_end]
            np.take(f, self._sent, axis=0, out=sent, mode="clip")
            self._halo.fill_ghosts(sent, ghosts)
            absent[:] = 0
        space = self._tiles.space
        # The kernel takes a patch for the whole of either axis.
        distances = distances * space.patches[self._tiles.along]
        distances *= math.sqrt(space.patches[self._tiles.across])
        *forest, found = self._forest(distances)
        lower, upper, count = self._kernel(
            f, rows, beyond, *self._tables, *forest, found, *self._element_layout,
            distances, self._kinds, self._table, work, squares, *watch,
        )  # fmt: skip
        lost = lower / math.sqrt(space.patch_count), upper / math.sqrt(space.patch_count)
        if self._is_distributed:
            # The kernel has replaced the ghosts and the absent elements by their changes.
            self._halo.accumulate_ghosts(sent, ghosts)
            self._sums.accumulate_ghosts(rows[sent_end:], absent)
            specialise("add_rows")(f, self._sent, sent)
        if not (count or len(self._summed)):
            return ShiftResult(lost, space.nodes[:0], np.empty(0))
        large = self._large_absent(found[:count], rows[sent_end:], watch)
        return ShiftResult(lost, *large)

    def _divide_scratch(self, spare: Floats) -> tuple[Floats, Floats, Floats]:
        """Return three views of `spare`: the kernel's `work`, its `squares`, and rows of p^d.

        The rows are, in turn: the ghosts, this rank's terms of absent elements, the elements that
        it sends, the terms that it receives to sum, and the rows of `outside`.
        """
        work_at = -spare.ctypes.data % 64 // 8  # the first cache line
        squares_at = work_at + self._work_size
        rows_at = squares_at + self._squares_size
        count = self._section_ends[-1] + self.outside.rows
        rows = spare[rows_at : rows_at + count * self._size].reshape(-1, self._size)
        return spare[work_at:squares_at], spare[squares_at:rows_at], rows

    def _large_absent(
        self, found: Floats, terms: Floats, watch: RefineCriterion
    ) -> tuple[Integers, Floats]:
        """Return the nodes and the squared norms of the absent elements that meet `watch`.

        Args:
            found: (count, 3): the elements that the kernel has reported, in unshared columns.
            terms: The ranks' terms of the absent elements of shared columns that this rank sums.
        """
        tiles = self._tiles
        # A row of `found` is (index among this rank's columns, place in the line, squared norm).
        local_columns, places = found[:, :2].T.astype(np.int64)
        columns = self._columns[local_columns]
        squares = found[:, 2].copy()  # the next shift writes over `found`
        if len(terms):
            judged_columns, judged_places = self._judged
            sums = np.zeros((len(judged_columns), self._size))
            specialise("add_rows")(sums, self._summed, terms)
            # The squared norm for each basis function along `across`. At node 0 the first of those
            # functions is the mean.
            p = tiles.space.degree + 1
            by_function = (sums**2).reshape(len(sums), p**tiles.across, p, -1).sum(axis=(1, 3))
            by_function[tiles.nodes[judged_columns] == 0, 0] *= watch.of_mean
            is_large = by_function.sum(axis=1) > watch.threshold
            columns = np.append(columns, judged_columns[is_large])
            places = np.append(places, judged_places[is_large])
            squares = np.append(squares, by_function[is_large].sum(axis=1))
        return tiles.nodes_at(columns, places), squares


def _bounds(distances: Floats, patches: int) -> Floats:
    """Return bounds on -distance and on distance, which hold for its projection on any tree too.

    `distances` has the wavelet coefficients, (nodes, p), with each of the `patches` as the unit.
    """
    p = distances.shape[1]
    means = distances[:patches, 0]
    # On a cell of width 1, the Legendre polynomial of degree i is at most sqrt(2i + 1).
    spreads = abs(distances[:patches, 1:]) @ np.sqrt(2 * np.arange(1, p) + 1)
    if len(distances) > patches:
        # A polynomial of norm 1 on a cell of width h is at most p / sqrt(h). Add up the levels.
        levels = np.arange(1, (len(distances) // patches).bit_length())
        squares = np.maximum.reduceat(np.square(distances).sum(axis=1), patches << (levels - 1))
        spreads = spreads + p * np.sqrt(squares * 2.0**levels).sum()
    return np.array([(spreads - means).max(), (spreads + means).max()])


def shift_messages(
    subdomain: Subdomain, along: int, across: int, ends: Sequence[Boundary], drift: Drift | None
) -> MessageSizes:
    """Return the messages of a `SemiLagrangianShift` on a fixed grid, in a dry run."""
    drift = drift or Drift(reach=subdomain.space.patches[along])
    partition = _within_reach(subdomain, along, drift.reach)
    tiles = ShiftTiles(partition, subdomain.atlas.teams, along, across, "reflecting" in ends)
    elements, users = tiles.ghosts
    ghosts = MessageSizes(partition.owners[elements], users, np.ones_like(users))
    outside = Outside(subdomain, tiles, ends, drift).messages()
    sender, receiver, rows = MessageSizes.joined([ghosts, ghosts.reversed(), outside])
    return MessageSizes(sender, receiver, rows * (sender != receiver) * tiles.space.element_size)


def _within_reach(subdomain: Subdomain, along: int, reach: int) -> Partition:
    """Return this rank's patches, and those that its tiles along an axis depend on. Collective."""
    atlas = subdomain.atlas
    if not atlas.teams.cut_faces(along):
        return subdomain.partition
    # The patches of a regular grid have the same columns. Otherwise the whole row decides them.
    steps = [0] * subdomain.space.dimensions
    steps[along] = reach if atlas.is_regular else subdomain.space.patches[along]
    return atlas.view(atlas.teams.around(subdomain.patches, steps))


def _column_tables(
    tiles: ShiftTiles, rank: int, column: Integers, place: Integers, outside: Outside
) -> tuple[Integers, Integers, Integers]:
    """Return the indices of the columns that `rank` uses, and the kernel's `columns` and `entries`.

    The tables have the shapes (used columns, 12) and (entries, 2). Each entry names a row that
    belongs to a column, and each column has one range of entries for the state and one for
    `outside`.

    Args:
        column: The column of each row that the rank holds: its own elements, then its ghosts, and
            then the absent elements of its shared columns.
        place: The index of each such row in the lines of its column.
    """
    is_used = (tiles.first <= rank) & (rank <= tiles.last)
    used = np.flatnonzero(is_used)
    used_and_end = np.append(used, len(is_used))

    # The entries of the state come first, sorted by column and then by place.
    rows = np.flatnonzero(is_used[column])
    rows = rows[np.argsort(column[rows] * tiles.cells.max() + place[rows])]
    bounds = np.searchsorted(column[rows], used_and_end)

    # The entries of `outside` follow, sorted by column.
    by_column = outside.entries[outside.entries[:, 0].argsort(kind="stable")]
    outside_columns, blocks, outside_rows = by_column.T
    outside_bounds = len(rows) + outside_columns.searchsorted(used_and_end)

    # A half is the kernel's LEAF if it is a leaf of this rank, and otherwise NOTHING or a CHILD.
    halves = (tiles.is_leaf & (tiles.first == rank)[:, None]).astype(np.int64)
    halves[tiles.parents[used], tiles.nodes[used] & 1] = _CHILD

    columns = [
        tiles.nodes[used],
        tiles.levels[used],
        bounds[:-1],  # the range of the column's entries of the state
        bounds[1:],
        *halves[used].T,  # the kinds of its left and its right half
        outside_bounds[:-1],  # the range of its entries of `outside`
        outside_bounds[1:],
        tiles.fibres.nodes[tiles.fibre[used], tiles.across],
        *outside.gaps[used].T,
        used.searchsorted(tiles.parents[used]),
    ]
    # An entry is (row, place) for the state, and (row, block of the lead) for `outside`.
    entries = [np.append(rows, outside_rows), np.append(place[rows], blocks)]
    return used, np.column_stack(columns), np.column_stack(entries)
