"""The values that a shift brings into a segment from outside: other patches, a mirror or an inflow.

`shifts.semi_lagrangian` calls `Outside.fill` before each shift, and passes the result to its
kernel. Take a shift along x, by a distance that depends on v:

    segment  consecutive patches along x that are shifted in one piece: see `shifts.tiles`
    column   the elements of a segment that differ only in their node along x
    line     the solution as a function of x, at one Gauss point in v: what the kernel shifts
    lead     storage just before a line, for what lies beyond the line's ends. Its *blocks* are the
             inflow at the lower wall, the inflow at the upper wall, and then one block for each
             node of each *ghost tree*
    row      the p^d coefficients of one element, for p = degree + 1 and d axes
    side     0 for the lower end, and 1 for the upper end

A ghost tree is a copy of the line in another patch, or beyond a reflecting wall the mirror image of
a patch. The ghost trees above the segment come first, and those below it last. A column gets only
the ghost trees on its upwind side.

A rank *uses* the columns that `shifts.tiles` assigns to it, whether or not it owns their elements.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.mirror import flip_signs
from sgdg_mpi.arrays import Floats, Integers, Mask
from sgdg_mpi.basis.mesh import supports_of
from sgdg_mpi.config.problem import Boundary
from sgdg_mpi.grid.refinement import mirrored
from sgdg_mpi.grid.space import among, pairs_within
from sgdg_mpi.parallel.mpi.patterns import MessageSizes
from sgdg_mpi.parallel.mpi.transfer import Transfer
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.tiles import ShiftTiles

CONSTANTS = 2  # the blocks of a lead that precede the ghost trees: one for each wall


class Drift(NamedTuple):
    """How far and in which directions a shift may move the lines. All ranks must agree on it.

    Attributes:
        reach: A number of patches that exceeds every distance, or else all patches of the axis.
        sign: The sign of the distance where v lies above `zero`. Below, the distance has the other
            sign. With 0, any line may move either way.
        zero: That value of v, on the unit interval.
    """

    reach: int = 1
    sign: int = 0
    zero: float = 0.0


class Outside:
    """The data that one rank's columns need from beyond their segments, as rows of p^d numbers.

    For an inflow end the rows are the coefficients of the prescribed inflow. For a ghost tree they
    are elements of the state, which beyond a reflecting end are mirrored along both axes.

    Args:
        tiles: They must cover the rank's patches, and all patches within the drift's reach.
        ends: The boundaries at the lower and the upper end of the axis.

    Attributes:
        face: The elements on which the inflow must be given: one at level 0 for each fibre that
            this rank uses. It is empty if there is no inflow.
        trees: The number of ghost trees of each segment.
        above: How many of those lie above the segment.
        gaps: (columns, 2): the start and stop of the blocks that a column does not need.
        entries: (entries, 3): a column that this rank uses, a block of its lead, and the row that
            fills the block.
        rows: The number of rows that `fill` needs, including its send buffer.
        rows_sent: The number of rows that `fill` sends to other ranks.
    """

    def __init__(
        self, subdomain: Subdomain, tiles: ShiftTiles, ends: Sequence[Boundary], drift: Drift
    ) -> None:
        rank = subdomain.comm.rank
        self._tiles = tiles
        self._sides = [side for side, end in enumerate(ends) if end == "inflow"]
        self._count_trees(ends, drift.reach)
        self.gaps = np.zeros((len(tiles.fibre), 2), dtype=np.int64)

        # An inflow has a row for each fibre that this rank uses, in the order of `face`.
        used = np.flatnonzero((tiles.first <= rank) & (rank <= tiles.last) & bool(self._sides))
        fibres, row = np.unique(tiles.fibre[used], return_inverse=True)
        self.face = tiles.fibres.part(fibres)
        entries = [np.empty((0, 3), dtype=np.int64)]
        for i, side in enumerate(self._sides):
            entries.append(np.column_stack([used, 0 * used + side, i * len(fibres) + row]))
        self._inflow_rows = self.rows = len(self._sides) * len(fibres)
        self.rows_sent = 0

        self._halo: Transfer | None = None
        if "reflecting" in ends or subdomain.atlas.teams.cut_faces(tiles.along):
            entries.append(self._plan_ghosts(subdomain, drift))
        self.entries = np.concatenate(entries)

    def _count_trees(self, ends: Sequence[Boundary], reach: int) -> None:
        """Set the number of each segment's ghost trees, and of those that lie on either side."""
        segments = self._tiles.segments
        count = self._tiles.space.patches[self._tiles.along]
        # With a mirror, the patches and their images repeat like a periodic axis twice as long.
        self._period = 2 * count if "reflecting" in ends else count
        in_box = segments.start, count - segments.start - segments.length
        others = self._period - segments.length
        self._below, self.above = (
            np.minimum(reach, others if end in ("periodic", "reflecting") else inside)
            for end, inside in zip(ends, in_box, strict=True)
        )
        self.trees = np.minimum(self._below + self.above, others)

    def _upwind(self, drift: Drift) -> tuple[Mask, Mask]:
        """Return whether each column draws on the ghost trees below it, and on those above it."""
        tiles = self._tiles
        index, count = supports_of(tiles.nodes)
        has_larger = ((index + 1) / count > drift.zero) | (drift.sign == 0)
        has_smaller = (index / count < drift.zero) | (drift.sign == 0)
        return (has_larger, has_smaller) if drift.sign > 0 else (has_smaller, has_larger)

    def _plan_ghosts(self, subdomain: Subdomain, drift: Drift) -> Integers:
        """Set up the ghost trees' exchange and the `gaps`, and return the trees' `entries`."""
        tiles = self._tiles
        space = tiles.space
        comm = subdomain.comm
        from_below, from_above = self._upwind(drift)
        trees = self.trees[tiles.segment]
        first_unused = self.above[tiles.segment] * from_above
        first_below = trees - self._below[tiles.segment] * from_below
        self.gaps[:] = CONSTANTS + (np.array([first_unused, first_below]) << tiles.line_levels).T

        # List the elements of each ghost tree, in the columns that need them.
        segment, tree, source, is_image = self._ghost_trees(subdomain)
        element, counts = space.in_patches(source)
        segment, tree, is_image = (
            segment.repeat(counts),
            tree.repeat(counts),
            is_image.repeat(counts),
        )
        fibre = tiles.fibre_of[element]
        local = space.local_nodes[element][:, [tiles.along]]
        if is_image.any():
            images = tiles.fibres.find(mirrored(tiles.fibres.nodes, [tiles.across]))
            fibre = np.where(is_image, images[fibre], fibre)
            local = np.where(is_image[:, None], mirrored(local, [0]), local)
        column = tiles.column_of(segment, fibre)
        block = CONSTANTS + (tree << tiles.line_levels[column]) + local[:, 0]
        (needed,) = ((block < self.gaps[column, 0]) | (block >= self.gaps[column, 1])).nonzero()

        # A ghost is an element or its image, on a rank that uses such a column.
        use, users = pairs_within(tiles.first[column[needed]], tiles.last[column[needed]])
        use = needed[use]
        codes = (2 * element[use] + is_image[use]) * comm.size + users
        ghosts, ghost_of_use = np.unique(codes, return_inverse=True)
        copied, borrowers = np.divmod(ghosts, comm.size)
        owners = tiles.partition.owners[copied // 2]
        self._halo = halo = Transfer(comm, owners, borrowers, is_empty=False)
        self._sent = tiles.partition.elements(comm.rank).searchsorted(copied[halo.lent] // 2)
        received = copied[halo.borrowed]
        (self._images,) = (received % 2).nonzero()  # among the rows received
        self._image_part = space.part(received[self._images] // 2)  # in that order, not sorted
        self._received_rows = len(received)
        self.rows += len(received) + len(self._sent)
        self.rows_sent = int(np.count_nonzero(borrowers[halo.lent] != comm.rank))

        row_of_ghost = np.empty(len(ghosts), dtype=np.int64)
        row_of_ghost[halo.borrowed] = self._inflow_rows + np.arange(len(received))
        own = users == comm.rank
        return np.column_stack([column[use[own]], block[use[own]], row_of_ghost[ghost_of_use[own]]])

    def _ghost_trees(self, subdomain: Subdomain) -> tuple[Integers, Integers, Integers, Mask]:
        """List the ghost trees that this rank's patches take or give.

        Returns:
            For each ghost tree: its segment, its index among that segment's ghost trees, the patch
            that it copies, and whether it is that patch's mirror image.
        """
        tiles = self._tiles
        segments = tiles.segments
        count = tiles.space.patches[tiles.along]
        segment, tree = pairs_within(0 * self.trees, self.trees - 1)
        start = segments.start[segment]
        above = start + segments.length[segment] + tree
        below = start - self.trees[segment] + tree
        position = np.where(tree < self.above[segment], above, below) % self._period
        is_image = position >= count
        position = np.where(is_image, 2 * count - 1 - position, position)
        target = segments.first_patch[segment]
        source = subdomain.atlas.teams.moved(target, tiles.along, position - start)
        matters = among(source, subdomain.patches) | among(target, subdomain.patches)
        return segment[matters], tree[matters], source[matters], is_image[matters]

    def messages(self) -> MessageSizes:
        """Return the messages of `fill` in a dry run, counted in rows."""
        return self._halo.messages(width=1) if self._halo else MessageSizes.joined([])

    def leads(self, columns: Integers) -> Integers:
        """Return the number of blocks in the lead of the lines of these `columns`."""
        trees = self.trees[self._tiles.segment[columns]]
        blocks = trees << self._tiles.line_levels[columns]
        return np.asarray(CONSTANTS * ((trees > 0) | bool(self._sides)) + blocks)

    def fill(self, rows: Floats, f: Floats, given: Mapping[int, Floats]) -> None:
        """Fill `rows` with what lies beyond the ends. Collective.

        Args:
            rows: (self.rows, p^d): the inflows, the ghost trees' elements, and the send buffer.
            f: This rank's part of the state.
            given: For each side, the inflow's coefficients on `face`. A side that is missing has 0.
        """
        count = len(self.face)
        for i, side in enumerate(self._sides):
            rows[i * count : (i + 1) * count] = given.get(side, 0.0)
        if self._halo is None:
            return
        inbox, outbox = np.split(rows[self._inflow_rows :], [self._received_rows])
        np.take(f, self._sent, axis=0, out=outbox, mode="clip")  # "clip" avoids a buffered copy
        self._halo.fill_ghosts(outbox, inbox)
        axes = [self._tiles.along, self._tiles.across]
        if len(self._images) == len(inbox):
            flip_signs(self._image_part, inbox, axes)
        elif len(self._images):
            images = inbox[self._images]
            flip_signs(self._image_part, images, axes)
            inbox[self._images] = images
