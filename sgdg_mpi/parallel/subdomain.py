"""One rank's view of a partitioned space."""

from __future__ import annotations

from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.communicator import Team
from sgdg_mpi.parallel.partition import Partition


class Mesh:
    """The whole `space`, and this rank's `part` of it, whose places are `elements`."""

    def __init__(self, partition: Partition, team: Team) -> None:
        self.partition, self.team = partition, team
        self.space, self.elements = partition.space, partition.elements(team.rank)
        self.part = self.space.part(self.elements)

    @classmethod
    def alone(cls, space: Space) -> Mesh:
        """A small space that this rank holds whole."""
        return cls(Partition.even(space, 1), Team())
