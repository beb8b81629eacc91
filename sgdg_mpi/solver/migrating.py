"""Decides when an adaptive run's elements are partitioned among the ranks anew.

`Solver` asks the `Migrator` for the partition of each new grid, and then moves the data itself.
The *imbalance* of a partition is the largest load of a rank divided by the mean load.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.terms.equations import Equations

# A partition that was above the limit even when new is kept until its imbalance, or the number of
# elements, has grown by these factors.
_IMBALANCE_GROWTH = 1.05
_GRID_GROWTH = 1.25


class Migrator:
    """Keeps each element's owner until the load imbalance passes `limit`.

    With few elements to a rank, even a new partition may be above the limit. That partition is kept
    until its imbalance or the grid has grown, since making one costs as much as many steps.
    """

    def __init__(self, equations: Equations, limit: float) -> None:
        self._equations = equations
        self._comm = equations.comm
        self._limit = limit
        # The last new partition's imbalance (0 if that met the limit), and its number of elements.
        self._last = np.zeros(2)

    def partition(self, old: Partition, space: Space) -> Partition:
        """Return the partition of `space`, the grid that follows that of `old`. Collective."""
        carried = old.carried_to(space)
        if self._comm.size == 1:
            return carried
        work = self._equations.work(space)
        reached, size = self._last
        limit = self._limit
        if len(space) < _GRID_GROWTH * size:
            limit = max(limit, _IMBALANCE_GROWTH * reached)
        if work.imbalance(carried, self._comm) <= limit:
            return carried
        fresh = self._equations.partition(space, self._comm.size)
        left = work.imbalance(fresh, self._comm)
        self._last = np.array([left if left > self._limit else 0.0, len(space)])
        return fresh

    def store(self, partition: Partition) -> dict[str, Floats]:
        """Return the entries for a snapshot. They hold the partition, which depends on the past."""
        balance = np.append(self._last, partition.ranks)
        return {"balance": balance, "owners": partition.owners.astype(np.float64)}

    def restore(self, memory: Mapping[str, Floats], space: Space) -> Partition | None:
        """Return the stored partition, if there is one for this number of ranks."""
        if "balance" not in memory or memory["balance"][2] != self._comm.size:
            return None
        self._last = memory["balance"][:2]
        return Partition(space, memory["owners"].astype(np.int64), self._comm.size)
