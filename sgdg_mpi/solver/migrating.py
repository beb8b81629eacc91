"""Decides when an adaptive run's elements are dealt out to the ranks anew."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.partition import Partition
from sgdg_mpi.terms.equations import Equations

_WORSE = 1.05  # times the imbalance of the last new partition
_GROWN = 1.25  # times its number of elements


class Migrator:
    """Keeps the owners until their imbalance passes `limit`.

    With few elements to a rank even a new partition may be above that. It is then kept until it is
    worse, or the grid has grown, since making one costs as much as many steps.
    """

    def __init__(self, equations: Equations, limit: float) -> None:
        self._equations, self._comm, self._limit = equations, equations.comm, limit
        self._last = np.zeros(2)  # the imbalance and the size of the last new partition

    def partition(self, old: Partition, space: Space) -> Partition:
        """The partition of the grid that follows that of `old`. Collective."""
        carried = old.carried_to(space)
        if self._comm.size == 1:
            return carried
        work, (reached, size) = self._equations.work(space), self._last
        limit = max(self._limit, _WORSE * reached * (len(space) < _GROWN * size))
        if work.imbalance(carried, self._comm) <= limit:
            return carried
        fresh = self._equations.partition(space, self._comm.size)
        left = work.imbalance(fresh, self._comm)
        self._last = np.array([left * (left > self._limit), len(space)])
        return fresh

    def store(self, partition: Partition) -> dict[str, Floats]:
        """Its part of a snapshot, with the partition, which depends on the run's history."""
        balance = np.append(self._last, partition.ranks)
        return {"balance": balance, "owners": partition.owners.astype(np.float64)}

    def restore(self, memory: Mapping[str, Floats], space: Space) -> Partition | None:
        """The stored partition, if there is one for this number of ranks."""
        if "balance" not in memory or memory["balance"][2] != self._comm.size:
            return None
        self._last = memory["balance"][:2]
        return Partition(space, memory["owners"].astype(np.int64), self._comm.size)
