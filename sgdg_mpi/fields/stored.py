"""A field as a snapshot stores it, or as a run carries it from one grid to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.grid.state import Expansion

POTENTIAL = "shielded_potential"  # in the memory of a field that electrons shield


@dataclass(frozen=True)
class StoredField:
    """E and B, and the `memory`: the other arrays that the law and the walls need, by name.

    The `memory` of a snapshot may also hold entries that do not belong to the field.
    """

    electric: Expansion | None = None
    magnetic: Expansion | None = None
    memory: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def coefficients(self) -> Floats:
        """The components of E and then of B: (components, elements, element size)."""
        return np.concatenate([f.coefficients for f in (self.electric, self.magnetic) if f])

    def with_memory(self, memory: Mapping[str, Floats]) -> StoredField:
        """Return the same field with further entries in its memory."""
        return StoredField(self.electric, self.magnetic, {**self.memory, **memory})
