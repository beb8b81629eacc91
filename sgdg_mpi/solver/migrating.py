"""Decides when an adaptive run's elements are partitioned among the ranks anew.

`Solver` asks the `Migrator` for the partition of each new grid, and then moves the data itself.
The *imbalance* of a partition is the largest load of a rank divided by the mean load.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.balancing.dealing import atlas_of, deal, imbalance
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.parallel.teams import Teams
from sgdg_mpi.terms.equations import Equations

# A partition that was above the limit even when new is kept until its imbalance, or the number of
# elements, has grown by these factors.
_IMBALANCE_GROWTH = 1.05
_GRID_GROWTH = 1.25

OWNERS = "owners"  # in a snapshot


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

    def atlas(self, old: Subdomain, space: Space) -> Atlas:
        """Return the grid after `old`, which has `space` in this rank's patches. Collective."""
        comm = self._comm
        work_of = cache(self._equations.work)
        carried = with_elements(old, space)
        if comm.size == 1:
            return carried
        reached, size = self._last
        limit = self._limit
        if carried.elements < _GRID_GROWTH * size:
            limit = max(limit, _IMBALANCE_GROWTH * reached)
        if imbalance(carried, work_of, comm) <= limit:
            return carried
        fresh = deal(carried, comm.size, work_of, comm)
        left = imbalance(fresh, work_of, comm)
        self._last = np.array([left if left > self._limit else 0.0, carried.elements])
        return fresh

    def store(self, subdomain: Subdomain) -> dict[str, Floats]:
        """Return the entries for a snapshot. They hold the partition, which depends on the past.

        The owners are those in the patches that this rank leads.
        """
        teams = subdomain.atlas.teams
        is_led = teams.first[subdomain.space.patch_of] == self._comm.rank
        memory = {
            "balance": np.append(self._last, teams.ranks),
            OWNERS: subdomain.partition.owners[is_led].astype(np.float64),
        }
        if len(teams) > 1:
            memory["teams"] = np.array([teams.begin, teams.end], dtype=np.float64)
        return memory

    def restore(self, memory: Mapping[str, Floats]) -> Teams | None:
        """Return the stored teams, if the stored partition is for this number of ranks."""
        ranks = self._comm.size
        if "balance" not in memory or memory["balance"][2] != ranks:
            return None
        self._last = memory["balance"][:2]
        shape = self._equations.problem.grid.patches
        if "teams" not in memory:
            return Teams.dealt(shape, ranks)
        return Teams(shape, ranks, *memory["teams"].astype(np.int64))


def with_elements(old: Subdomain, space: Space) -> Atlas:
    """Return the grid that has `space` in this rank's patches, with no change of owners.

    The call is collective.
    """
    return atlas_of(old.atlas.teams, old.partition.carried_to(space), old.comm)
