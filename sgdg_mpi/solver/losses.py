"""What has left the box, as a run adds it up."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.wall_fluxes import flux_columns, open_walls, present_fluxes
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.scheme import Moved

_MASS, _FLUXES = "boundary_loss", "wall_fluxes"  # in a snapshot


def own_share(shares: Floats, comm: Communicator) -> Floats:
    """This rank's share of a stored sum: its own if it can, so the sum goes on bit for bit."""
    return np.asarray(
        shares[comm.rank] if len(shares) == comm.size else shares.sum(axis=0) * (comm.rank == 0)
    )


class Losses:
    """This rank's share of the `mass` that has left, by species and axis, and of the fluxes."""

    def __init__(self, problem: Problem, comm: Communicator) -> None:
        self._problem, self._comm = problem, comm
        self.mass = np.zeros((len(problem.species), len(problem.axes)))
        self._crossed: list[Floats] = []
        self._fluxes: Floats | None = None  # their means over the last step, if it counted them

    def count(self, moved: Moved) -> None:
        """Add one move."""
        self.mass += moved.lost
        if moved.crossed is not None:
            self._crossed.append(moved.crossed)

    def end_step(self, duration: float) -> None:
        self._fluxes = np.sum(self._crossed, axis=0) / duration if self._crossed else None
        self._crossed = []

    def store(self) -> dict[str, Floats]:
        """Its part of a snapshot. Collective."""
        memory = {_MASS: np.array(self._comm.allgather(self.mass))}
        return memory | ({} if self._fluxes is None else {_FLUXES: self._comm.sum(self._fluxes)})

    def restore(self, memory: Mapping[str, Floats]) -> bool:
        """Read that back, and say whether the snapshot has it."""
        if _MASS not in memory:
            return False
        self.mass[:] = own_share(memory[_MASS], self._comm)
        if _FLUXES in memory:
            self._fluxes = memory[_FLUXES] * (self._comm.rank == 0)
        return True

    def columns(self, subdomain: Subdomain, f: Floats, time: float) -> dict[str, float]:
        """Its columns of the diagnostics of the state `f`. Collective."""
        problem, comm, fluxes = self._problem, self._comm, self._fluxes
        row = {_MASS: float(comm.sum(self.mass.sum()))}
        if not open_walls(problem):
            return row
        if len(problem.species) > 1:
            each = zip(problem.species, comm.sum(self.mass.sum(axis=1)).tolist(), strict=True)
            row |= {f"{_MASS}_{species.name}": lost for species, lost in each}
        if fluxes is None:
            with comm.together():
                fluxes = present_fluxes(problem, subdomain, f, time)
        return row | flux_columns(problem, comm.sum(fluxes))
