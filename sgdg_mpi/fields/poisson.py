"""Poisson's equation: eps div E = rho - mean(rho), with no curl and zero mean."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.electric import ElectricField
from sgdg_mpi.fields.model import StoredField
from sgdg_mpi.sweeps.stage import Stage


class Poisson(ElectricField):
    """The electrostatic field, which is solved for at every stage and on every new grid."""

    def restore(self, f: Floats, stored: StoredField) -> None:
        if stored.electric and np.array_equal(self.space.keys, stored.electric.space.keys):
            super().restore(f, stored)
        else:
            self.start(f)

    def solve(self, f: Floats) -> None:
        self.start(f)

    def end_stage(self, f: Floats, stage: Stage) -> None:
        self.values[stage.target] = self._gauss(f)
