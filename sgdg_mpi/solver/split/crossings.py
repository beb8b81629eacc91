"""The kinetic energy that streaming takes through each wall.

A plasma that is fed in split steps reaches a wall in pulses, so its flux at the end of a step is
not the mean. But streaming keeps each particle's velocity, whose sign says where it leaves.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.projection import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.diagnostics.wall_fluxes import emitted, open_walls, weights
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain


class EnergyCrossings:
    """Measures this rank's share of it, on one grid. Nothing here communicates."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self._problem, self._is_first, count = problem, subdomain.comm.rank == 0, problem.positions
        nodes = subdomain.part.nodes
        self._elements = np.flatnonzero(~nodes[:, :count].any(axis=1))  # those of the mean
        means = Space.of(subdomain.space.degree, nodes[self._elements, count:])
        self._weights = {}
        for s, species in enumerate(problem.species):
            energy = weights(species, count)[1] * volume(species.axes)
            for k in {k for k, _ in open_walls(problem)}:
                v = Formula.variable(species.axes[count + k].name)
                halves = (energy * apply("<", sign * v, 0) for sign in (1, -1))
                found = [project(half, species.axes[count:], means).ravel() for half in halves]
                self._weights[s, k] = np.array(found)
        self._size = means.element_size

    def heading(self, f: Floats, s: int, k: int) -> Floats:
        """The energy of the particles of species `s` that head for each end of the position `k`."""
        if (s, k) not in self._weights:
            return np.zeros(2)
        return np.asarray(self._weights[s, k] @ f[s, self._elements, : self._size].ravel())

    def crossed(self, fall: Floats, s: int, k: int, duration: float, time: float) -> Floats:
        """What has left by each end, net, in a streaming that lowered `heading` by `fall`."""
        species, count = self._problem.species[s], self._problem.positions
        if "reflecting" in species.axes[k].ends:
            return np.full(2, fall.sum())
        lower, upper = (emitted(species, count, (k, side), time)[1] for side in range(2))
        passing = self._is_first * duration * (upper - lower) * np.array([1, -1])
        return np.asarray(fall[:: 1 if duration > 0 else -1] + passing)
