"""Poisson's equation: eps div E = rho - mean(rho), with no curl and zero mean."""

from __future__ import annotations

from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.fields.model import StoredField
from sgdg_mpi.sweeps.stage import Stage


class Poisson(ElectricField):
    """The electrostatic field. It has no past: it is solved for whenever the charge changes."""

    def solve(self, f: Floats) -> None:
        self._set(self._gauss(f))

    def start(self, f: Floats) -> None:
        self.solve(f)

    def restore(self, f: Floats, stored: StoredField) -> None:
        self.solve(f)

    def end_stage(self, f: Floats, stage: Stage) -> None:
        self.solve(f)
