"""One rank's view of a partitioned space."""

from __future__ import annotations

from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.parallel.partition import Partition


class Subdomain:
    """The whole `space`, and this rank's `part` of it, whose places are `elements`."""

    def __init__(self, partition: Partition, comm: Communicator) -> None:
        self.partition, self.comm = partition, comm
        self.space, self.elements = partition.space, partition.elements(comm.rank)
        self.part = self.space.part(self.elements)

    @classmethod
    def alone(cls, space: Space) -> Subdomain:
        """A small space that this rank holds whole."""
        return cls(Partition.even(space, 1), Communicator())
