"""One rank's view of a partitioned space."""

from __future__ import annotations

from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.position_grid import PositionGrid


class Subdomain:
    """One rank's part of a partitioned space.

    `space` is the whole, and `part` this rank's elements, whose places in it are `elements`.
    """

    def __init__(self, partition: Partition, comm: Communicator) -> None:
        self.partition, self.comm = partition, comm
        self.space, self.elements = partition.space, partition.elements(comm.rank)
        self.part = self.space.part(self.elements)
        self._position_grids: dict[int, PositionGrid] = {}

    def position_grid(self, positions: int) -> PositionGrid:
        """The grid's shadow on its leading `positions` axes. This does not communicate."""
        if positions not in self._position_grids:
            self._position_grids[positions] = PositionGrid(self.partition, self.comm, positions)
        return self._position_grids[positions]

    @classmethod
    def alone(cls, space: Space) -> Subdomain:
        """The subdomain of a small space that this rank holds whole, with no communication."""
        return cls(Partition.even(space, 1), Communicator())
