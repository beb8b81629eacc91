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

    The column of diagnostics adds the change in two more energies: that of a given potential, and
    that of a field which is fed from outside.
    """

    def __init__(self, equations: Equations) -> None:
        feeds_field = equations.drivers.feeds_field
        self._comm = equations.comm
        self.work = 0.0
        self._is_plasma = bool(equations.problem.velocities)
        self.applies = self._is_plasma and (equations.is_driven or feeds_field)
        self._energies = ["potential_energy"]
        if feeds_field:
            self._energies += ["field_energy", "magnetic_energy"]

    def begin(self, row: Mapping[str, float]) -> None:
        """Count from the state that has these diagnostics."""
        self.work = -self._stored_energy(row) * (self._comm.rank == 0)

    def store(self) -> dict[str, Floats]:
        """Return the entry for a snapshot. Collective."""
        return {NAME: np.array(self._comm.allgather(self.work))} if self.applies else {}

    def restore(self, memory: Mapping[str, Floats]) -> bool:
        """Read back what `store` gave. Return whether the snapshot has it."""
        if NAME in memory:
            self.work = float(own_share(memory[NAME], self._comm))
        return NAME in memory

    def columns(self, row: Mapping[str, float]) -> dict[str, float]:
        """Return the column of external work, given the other columns. Collective."""
        if not self._is_plasma:
            return {}
        return {NAME: float(self._comm.sum(self.work)) + self._stored_energy(row)}

    def _stored_energy(self, row: Mapping[str, float]) -> float:
        """Return the sum of those energies in `row` whose change counts as external work."""
        return sum(row.get(name, 0.0) for name in self._energies)
