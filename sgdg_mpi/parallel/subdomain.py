"""One rank's view of a partitioned space."""

from __future__ import annotations

from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.parallel.position_grid import PositionGrid


class Subdomain:
    """One rank's part of a partitioned space.

    Attributes:
        space: The global space, with the elements of all ranks.
        elements: The indices in `space` of this rank's elements.
        part: This rank's elements as a space, which need not hold their parents.
    """

    def __init__(self, partition: Partition, comm: Communicator) -> None:
        self.partition = partition
        self.comm = comm
        self.space = partition.space
        self.elements = partition.elements(comm.rank)
        self.part = self.space.part(self.elements)
        self._position_grids: dict[int, PositionGrid] = {}

    def position_grid(self, positions: int) -> PositionGrid:
        """Return the position grid on the leading `positions` axes. This does not communicate."""
        if positions not in self._position_grids:
            self._position_grids[positions] = PositionGrid(self.partition, self.comm, positions)
        return self._position_grids[positions]

    @classmethod
    def alone(cls, space: Space) -> Subdomain:
        """Return a subdomain that holds all of a small space, and never communicates."""
        return cls(Partition.even(space, ranks=1), Communicator())
