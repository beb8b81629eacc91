"""Adds up the diagnostics of what leaves the box: `boundary_loss`, and the fluxes through walls.

`Solver` calls `count` after each substep, `end_step` after each step, and `columns` for each row.
The fluxes of particles and energy are usually computed from the present state. But if the substeps
report what crossed the walls, the fluxes are that amount divided by the step's duration. Unless a
source or an inflow feeds the solution, these means are then extrapolated to the end of the step.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.diagnostics.wall_fluxes import PresentFluxes, flux_columns, open_walls
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.scheme import SubstepResult
from sgdg_mpi.terms.equations import Equations

# Entries of a snapshot:
_MASS = "boundary_loss"
_FLUXES = "wall_fluxes"
_MEANS = "wall_flux_means"
_DURATION = "wall_flux_duration"

# Extrapolation changes a mean flux by at most this fraction. The cap matters after a sharp start.
_LARGEST_TREND = 0.25


def own_share(shares: Floats, comm: Communicator) -> Floats:
    """Return this rank's share of a sum that a snapshot stores as `shares`, one for each rank.

    On the same number of ranks each takes its own share back, so the sum goes on bit for bit.
    Otherwise rank 0 takes the whole.
    """
    if len(shares) == comm.size:
        return np.asarray(shares[comm.rank])
    return np.asarray(shares.sum(axis=0) * (comm.rank == 0))


class Losses:
    """The running sum of the lost mass, and the last step's fluxes.

    Fluxes have the shape (2, species, positions, 2): particles or energy first, and the end last.

    Attributes:
        mass: This rank's share of the mass that has left so far, (species, axes).
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._problem = problem = equations.problem
        self._comm = equations.comm
        self.mass = np.zeros((len(problem.species), len(problem.axes)))
        self._crossed: list[Floats] = []
        self._fluxes: Floats | None = None  # those of the last step, if it counted them
        self._last_means: tuple[Floats, float] | None = None  # with the duration of their step
        self._present: PresentFluxes | None = None

    def count(self, result: SubstepResult) -> None:
        """Add the losses of one substep."""
        self.mass += result.lost
        if result.crossed is not None:
            self._crossed.append(result.crossed)

    def end_step(self, duration: float) -> None:
        """Find the wall fluxes, if the step's substeps have counted what crossed. Collective."""
        self._fluxes = np.sum(self._crossed, axis=0) / duration if self._crossed else None
        self._crossed = []
        if self._fluxes is not None and not self._equations.is_fed:
            self._fluxes = self._at_end(self._comm.sum(self._fluxes), duration)
            self._fluxes *= self._comm.rank == 0

    def _at_end(self, means: Floats, duration: float) -> Floats:
        """Extrapolate the fluxes to the end of a step, from its `means` and the last step's."""
        earlier, earlier_duration = self._last_means or (means, duration)
        self._last_means = (means, duration)
        trend = (means - earlier) * duration / (duration + earlier_duration)
        largest = _LARGEST_TREND * abs(means)
        return np.asarray(means + np.clip(trend, -largest, largest))

    def store(self) -> dict[str, Floats]:
        """Return the entries for a snapshot. Collective."""
        memory = {_MASS: np.array(self._comm.allgather(self.mass))}
        if self._last_means:
            means, duration = self._last_means
            memory |= {_MEANS: means, _DURATION: np.array([duration])}
        return memory | ({} if self._fluxes is None else {_FLUXES: self._comm.sum(self._fluxes)})

    def restore(self, memory: Mapping[str, Floats]) -> bool:
        """Read back what `store` gave. Return whether the snapshot has it."""
        if _MASS not in memory:
            return False
        self.mass[:] = own_share(memory[_MASS], self._comm)
        if _FLUXES in memory:
            self._fluxes = memory[_FLUXES] * (self._comm.rank == 0)
        if _MEANS in memory:
            self._last_means = (memory[_MEANS], float(memory[_DURATION][0]))
        return True

    def columns(self, subdomain: Subdomain, f: Floats, time: float) -> dict[str, float]:
        """Return the columns of losses and wall fluxes, for the state `f`. Collective."""
        problem = self._problem
        comm = self._comm
        fluxes = self._fluxes
        row = {_MASS: float(comm.sum(self.mass.sum()))}
        if not open_walls(problem):
            return row
        if len(problem.species) > 1:
            each = zip(problem.species, comm.sum(self.mass.sum(axis=1)).tolist(), strict=True)
            row |= {f"{_MASS}_{species.name}": lost for species, lost in each}
        if fluxes is None:
            if self._present is None or self._present.subdomain is not subdomain:
                self._present = None  # lets the last grid's vectors go
                with comm.together():
                    self._present = PresentFluxes(self._equations, subdomain)
            fluxes = self._present(f, time)
        return row | flux_columns(problem, comm.sum(fluxes))
