"""One rank's view of a partitioned grid."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space, among
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.position_grid import PositionGrid


class Subdomain:
    """One rank's part of a partitioned grid, and the patches that the part lies in.

    The constructor is collective.

    Attributes:
        atlas: The whole grid, with its size, and the means to look up any other patch.
        patches: The patches in whose teams this rank is, in ascending order.
        partition: All elements of those patches, with their owners.
        space: The elements of `partition`, without their owners. With one patch, the whole grid.
        surroundings: Like `partition`, but with the patches that share a face with `patches` too.
        elements: The indices in `space` of this rank's elements.
        part: This rank's elements as a `Space`. Their parents may be on other ranks.
    """

    def __init__(self, atlas: Atlas, comm: Communicator) -> None:
        self.atlas = atlas
        self.comm = comm
        self.patches = atlas.teams.patches_of(comm.listed_ranks)
        self.partition = self.surroundings = atlas.view(self.patches)
        self.space = self.partition.space
        nearby = atlas.teams.around(self.patches, reach=[1] * self.space.dimensions)
        if atlas.comm or len(nearby) > len(self.patches):
            self.surroundings = atlas.view(nearby)
        self.elements = self.partition.elements(comm.rank)
        self.part = self.space.part(self.elements)
        self._position_grids: dict[int, PositionGrid] = {}

    def position_grid(self, positions: int) -> PositionGrid:
        """Return the position grid on the leading `positions` axes. This does not communicate."""
        if positions not in self._position_grids:
            grid = PositionGrid(self.atlas, self.partition, self.comm, positions)
            self._position_grids[positions] = grid
        return self._position_grids[positions]

    def largest_sum(self, shares: Floats) -> Floats:
        """Sum some quantities over each patch's team, and return their maxima over all patches.

        The call is collective. `shares` has this rank's summands, with the shape
        (len(self.patches), quantities). The result has the shape (quantities,).
        """
        teams = self.atlas.teams
        if len(teams) == 1:
            return self.comm.sum(shares[0])
        if not teams.any_shared:
            return self.comm.max(shares.max(axis=0))
        shared = np.flatnonzero(teams.is_shared)
        is_shared = among(self.patches, shared)
        sums = np.zeros((len(shared), shares.shape[1]))
        sums[shared.searchsorted(self.patches[is_shared])] = shares[is_shared]
        return self.comm.max(np.vstack([self.comm.sum(sums), shares[~is_shared]]).max(axis=0))

    @classmethod
    def alone(cls, space: Space) -> Subdomain:
        """Return a subdomain that holds all of a small space, and never communicates."""
        return cls(Atlas.alone(space), Communicator())
