"""The values that a shift brings in through the walls: a prescribed inflow, or a mirror image.

`shifts.semi_lagrangian` calls `Outside.fill` before each shift, and passes the result to its
kernel. Take a shift along x, by a distance that depends on v:

    column  the elements that differ only in their node along x: a fibre along x
    line    the solution as a function of x, at one Gauss point in v: what the kernel shifts
    lead    storage just before a line, for what lies beyond the line's ends. Its *blocks* are
            the inflow at the lower end, the inflow at the upper end and then, if there is a
            mirror, one block for each node of the mirrored line
    row     the p^d coefficients of one element, for p = degree + 1 and d axes
    side    0 for the lower end, and 1 for the upper end

A rank *uses* the columns that `shifts.tiles` assigns to it, whether or not it owns their elements.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from sgdg_mpi.approximation.mirror import flip_signs
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Boundary
from sgdg_mpi.grid.refinement import mirrored
from sgdg_mpi.parallel.mpi.transfer import Transfer
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.shifts.tiles import ShiftTiles, uses

CONSTANTS = 2  # the blocks of a lead that precede the mirror image: one for each end


class Outside:
    """The data that one rank's columns need from beyond the two `ends`, as rows of p^d numbers.

    The rows fill the lead of each line, which `kernels.shift.shift_line` describes. For an inflow
    end they are the coefficients of the prescribed inflow. For a reflecting end they are elements
    of the state, mirrored along both axes, so the grid must hold the mirror image of each column.

    Attributes:
        has_mirror: Whether either end is reflecting.
        face: The elements on which the inflow must be given: the level-0 element of each column
            that this rank uses. It is empty if there is no inflow.
        columns: The column that each row belongs to. The rows of the inflows come first.
        places: The block of the lead that each row fills.
        rows: The number of rows that `fill` needs, including its send buffer.
    """

    def __init__(self, subdomain: Subdomain, tiles: ShiftTiles, ends: Sequence[Boundary]) -> None:
        space = subdomain.space
        comm = subdomain.comm
        self._sides = [side for side, end in enumerate(ends) if end == "inflow"]
        self._axes = [tiles.along, tiles.across]
        self._comm = comm
        self.has_mirror = "reflecting" in ends

        # An inflow has a row for each column that this rank uses, in the order of `face`.
        used = np.flatnonzero((tiles.first <= comm.rank) & (comm.rank <= tiles.last))
        used = used[np.argsort(tiles.places[used])] if self._sides else used[:0]
        self.face = space.part(tiles.places[used])
        columns = [used for _ in self._sides]
        places = [np.full(len(used), side) for side in self._sides]

        # A mirror has a row for each element of the mirror images of this rank's columns.
        self._sent = used[:0]  # the elements of this rank whose mirror images are needed
        if self.has_mirror:
            images = space.find(mirrored(space.nodes[tiles.places], [tiles.across]))
            assert (images >= 0).all()
            # Each element is needed by the ranks that use the mirror image of its column.
            opposite = tiles.column[images][tiles.column]  # that mirrored column, by element
            elements, users = uses(tiles.first[opposite], tiles.last[opposite])
            self._halo = Transfer(comm, subdomain.partition.owners[elements], users)
            sent = elements[self._halo.lent]  # `lent` orders the send buffer, `borrowed` the inbox
            self._sent = subdomain.elements.searchsorted(sent)
            self._sent_part = space.part(sent)  # in the order of sending, not sorted
            ghosts = elements[self._halo.borrowed]
            columns.append(opposite[ghosts])
            places.append(CONSTANTS + mirrored(space.nodes[ghosts], self._axes)[:, tiles.along])
        self.columns: Integers = np.concatenate([used[:0], *columns])
        self.places: Integers = np.concatenate([used[:0], *places])
        self.rows = len(self.columns)
        if comm.size > 1:
            self.rows += len(self._sent)

    def leads(self, cells: Integers) -> Integers:
        """Return the number of blocks in the lead of lines that have these numbers of `cells`."""
        return CONSTANTS * bool(self._sides or self.has_mirror) + cells * self.has_mirror

    def fill(self, rows: Floats, f: Floats, given: Mapping[int, Floats]) -> None:
        """Fill `rows` with what lies beyond the ends. Collective.

        Args:
            rows: (self.rows, p^d): the result, followed by the send buffer.
            f: This rank's part of the state.
            given: For each side, the inflow's coefficients on `face`. A side that is missing has 0.
        """
        count = len(self.face)
        for i, side in enumerate(self._sides):
            rows[i * count : (i + 1) * count] = given.get(side, 0.0)
        if not self.has_mirror:
            return
        images = rows[len(self._sides) * count : len(self.columns)]
        outbox = rows[len(self.columns) :] if self._comm.size > 1 else images
        np.take(f, self._sent, axis=0, out=outbox, mode="clip")  # "clip" avoids a buffered copy
        flip_signs(self._sent_part, outbox, self._axes)
        if self._comm.size > 1:
            self._halo.fill_ghosts(outbox, images)
