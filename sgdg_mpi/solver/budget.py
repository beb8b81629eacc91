"""The energy budget: adds up the diagnostic `external_work`, the energy put in from outside.

`Solver` adds each substep's work to `Budget.work`, and asks for the column at each row. Then
total_energy - external_work should stay constant, unless energy leaves in some other way.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.solver.losses import own_share
from sgdg_mpi.terms.equations import Equations

NAME = "external_work"  # of the column, and in a snapshot


class Budget:
    """The running sum behind the column external_work = W + S(t) - S(start).

    W is the time integral of the power of given fields, sources and reactions (see `terms.power`).
    S is the energy in a given potential, plus the field's energy if charges, currents or voltages
    come from outside.

    Attributes:
        work: This rank's share of W - S(start).
        applies: Whether the run is a Vlasov problem on which anything acts from outside.
    """

    def __init__(self, equations: Equations) -> None:
        feeds_field = equations.drivers.feeds_field
        self._comm = equations.comm
        self.work = 0.0
        self._is_plasma = bool(equations.problem.velocities)
        self.applies = self._is_plasma and (equations.is_driven or feeds_field)
        self._energies = ["potential_energy"]
        if feeds_field:
            self._energies += ["field_energy", "magnetic_energy", "electron_energy"]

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
        """Return S, from a row of diagnostics."""
        return sum(row.get(name, 0.0) for name in self._energies)
