"""Lattices of sample points that repeat in every patch, and their sums over the ranks.

A *lattice* is a tensor product of points. Along each axis, a patch is cut into equal cells, which
all hold the same points. A rank samples its own elements, on its own patches alone. So only the
ranks that share a patch have any samples to add up.
"""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.scatter import IndexMap, Scatter
from sgdg_mpi.parallel.subdomain import Subdomain


class TeamSum:
    """Adds up each patch's samples over the patch's team, and gives the sum to its leader.

    Attributes:
        led: The patches that this rank leads, in ascending order.
    """

    def __init__(self, subdomain: Subdomain) -> None:
        self._comm = comm = subdomain.comm
        self._teams = teams = subdomain.atlas.teams
        patches = subdomain.patches
        self._is_led = teams.first[patches] == comm.rank
        self._is_shared = teams.is_shared[patches]
        self.led = patches[self._is_led]
        shared = patches[self._is_shared]
        if len(teams) > 1:
            members = IndexMap(*teams.members(shared))
            self._scatter = Scatter(comm, teams.first[shared], members, not teams.any_shared)

    def __call__(self, shares: Floats) -> Floats:
        """Return the sums, (`led`, ...), of the ranks' `shares`, (own patches, ...). Collective."""
        if len(self._teams) == 1:  # MPI's own reduction is the quickest for a team of all ranks
            return self._comm.sum(shares).compress(self._is_led, axis=0)
        rows = shares.reshape(len(shares), math.prod(shares.shape[1:]))
        sums: Floats = rows[self._is_led]
        of_shared = self._scatter.back(np.ascontiguousarray(rows[None, self._is_shared]))
        sums[self._is_shared[self._is_led]] = of_shared[0]
        return sums.reshape(len(sums), *shares.shape[1:])

    def least(self, values: Floats) -> tuple[float, list[float]]:
        """Return the least of all ranks' `values`, and its point in the unit box. Collective.

        `values` are at the centres of the cells of the `led` patches, with the shape (`led`, cells
        along each axis of a patch ...). Of equal values, that in the first patch is taken.
        """
        shape = values.shape[1:]
        cells = math.prod(shape)
        own_least = values.min(initial=np.inf)
        least = -float(self._comm.max(-own_least))
        index = math.inf  # among the cells of all patches
        if len(values) and not own_least > least:
            row, cell = divmod(int(values.argmin()), cells)
            index = self.led[row] * cells + cell
        patch, cell = divmod(-int(self._comm.max(-index)), cells)
        patches = self._teams.shape[: len(shape)]
        within_patch = (np.array(np.unravel_index(cell, shape)) + 0.5) / shape
        return least, ((np.unravel_index(patch, patches) + within_patch) / patches).tolist()
