"""The law of a field that electrons shield. It carries the potential through snapshots and grids.

The potential is output, and Newton's method starts from it. So a resumed run needs the stored
potential to go on bit for bit.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.homes import Homes
from sgdg_mpi.fields.law import Electrostatic
from sgdg_mpi.fields.stored import POTENTIAL, StoredField
from sgdg_mpi.grid.state import Expansion


class Shielded(Electrostatic):
    """The law of a `FieldState` that has a `shielding`. Each patch's leader keeps the potential."""

    def solve(self, f: Floats) -> None:
        super().solve(f)
        state = self._state
        assert state.shielding
        self._on_leaders = state.grid.on_leaders(state.shielding.latest[None])

    def memory(self) -> Mapping[str, Floats]:
        return {POTENTIAL: self._on_leaders[0]}

    def local_state(self) -> StoredField:
        # `restore` takes only the elements from the place of E.
        elements = Expansion(self._state.grid.led, self._on_leaders)
        return StoredField(elements, memory=self.memory())

    def restore(self, f: Floats, stored: StoredField) -> None:
        state = self._state
        assert state.shielding and stored.electric
        homes = Homes(state.grid, state.comm, is_spread=True)
        potential = np.zeros((1, len(homes.space), homes.space.element_size))
        homes.take(stored.electric.space, stored.memory[POTENTIAL][None], potential)
        state.shielding.latest = homes.owners.out(potential)[0].copy()
        self.solve(f)
