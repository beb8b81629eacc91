"""What the lines of a shift find beyond the walls: given values, or their own mirror images."""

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

CONSTANTS = 2  # the places in a line's lead before its mirror image, one for each end


class Outside:
    """The rows that one rank's columns need from beyond the `ends`, and where each belongs.

    A row is of the column `columns[i]`, at the place `places[i]` of its lines' lead. At an inflow
    the rows are a function's coefficients on the elements of `face`. At a mirror they are the
    state's, reversed along both axes, so each column must have its image.
    """

    def __init__(self, subdomain: Subdomain, tiles: ShiftTiles, ends: Sequence[Boundary]) -> None:
        space, comm = subdomain.space, subdomain.comm
        self._sides = [side for side, end in enumerate(ends) if end == "inflow"]
        self._axes, self._comm = [tiles.along, tiles.across], comm
        self.has_mirror = "reflecting" in ends
        used = np.flatnonzero((tiles.first <= comm.rank) & (comm.rank <= tiles.last))
        used = used[np.argsort(tiles.places[used])] if self._sides else used[:0]
        self.face = space.part(tiles.places[used])
        columns = [used for _ in self._sides]
        places = [np.full(len(used), side) for side in self._sides]
        self._lent = used[:0]
        if self.has_mirror:
            images = space.find(mirrored(space.nodes[tiles.places], [tiles.across]))
            assert (images >= 0).all()
            opposite = tiles.column[images][tiles.column]
            elements, users = uses(tiles.first[opposite], tiles.last[opposite])
            self._loans = Transfer(comm, subdomain.partition.owners[elements], users)
            self._lent = subdomain.elements.searchsorted(elements[self._loans.lent])
            self._lent_part = space.part(elements[self._loans.lent])  # in no order
            borrowed = elements[self._loans.borrowed]
            columns.append(opposite[borrowed])
            places.append(CONSTANTS + mirrored(space.nodes[borrowed], self._axes)[:, tiles.along])
        self.columns: Integers = np.concatenate([used[:0], *columns])
        self.places: Integers = np.concatenate([used[:0], *places])
        self.rows = len(self.columns) + len(self._lent) * (comm.size > 1)  # that it works in

    def leads(self, cells: Integers) -> Integers:
        """The length of the lead before lines of so many cells."""
        return CONSTANTS * bool(self._sides or self.has_mirror) + cells * self.has_mirror

    def fill(self, rows: Floats, f: Floats, given: Mapping[int, Floats]) -> None:
        """Fill `rows` from this rank's part `f`, and by side the `given` values. Collective."""
        count = len(self.face)
        for i, side in enumerate(self._sides):
            rows[i * count : (i + 1) * count] = given.get(side, 0.0)
        if not self.has_mirror:
            return
        images = rows[len(self._sides) * count : len(self.columns)]
        outbox = rows[len(self.columns) :] if self._comm.size > 1 else images
        np.take(f, self._lent, axis=0, out=outbox, mode="clip")
        flip_signs(self._lent_part, outbox, self._axes)
        if self._comm.size > 1:
            self._loans.fill_ghosts(outbox, images)
