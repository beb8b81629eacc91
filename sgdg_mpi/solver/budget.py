"""The energy that has been put in from outside, as a run adds it up."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.solver.losses import own_share
from sgdg_mpi.terms.equations import Equations

NAME = "external_work"  # of the column, and in a snapshot


class Budget:
    """This rank's share of the `work`, as `terms.power` counts it.

    The column adds the change in the energies that belong to the drivers: that of a given
    potential, and that of a field which is fed from outside.
    """

    def __init__(self, equations: Equations) -> None:
        self._comm, self.work, drivers = equations.comm, 0.0, equations.drivers
        self._is_plasma = bool(equations.problem.velocities)
        self.applies = self._is_plasma and (equations.is_driven or drivers.feeds_field)
        self._energies = ["potential_energy"]
        self._energies += ["field_energy", "magnetic_energy"] * drivers.feeds_field

    def begin(self, row: Mapping[str, float]) -> None:
        """Count from the state that has these diagnostics."""
        self.work = -self._held(row) * (self._comm.rank == 0)

    def store(self) -> dict[str, Floats]:
        """Its part of a snapshot. Collective."""
        return {NAME: np.array(self._comm.allgather(self.work))} if self.applies else {}

    def restore(self, memory: Mapping[str, Floats]) -> bool:
        """Read that back, and say whether the snapshot has it."""
        if NAME in memory:
            self.work = float(own_share(memory[NAME], self._comm))
        return NAME in memory

    def columns(self, row: Mapping[str, float]) -> dict[str, float]:
        """Its column, given the others. Collective."""
        return {NAME: float(self._comm.sum(self.work)) + self._held(row)} if self._is_plasma else {}

    def _held(self, row: Mapping[str, float]) -> float:
        return sum(row.get(name, 0.0) for name in self._energies)
