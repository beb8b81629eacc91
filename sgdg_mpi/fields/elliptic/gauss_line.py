"""Poisson's equation along one axis, exactly, with 0 for whatever is given at its ends."""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.fields.elliptic.antiderivative import Antiderivative

# Whether the potential is given at each end, or else the field. A periodic axis has None.
Earthed = tuple[bool, bool] | None

RAMP = 1 / math.sqrt(12)  # the coefficient of the linear polynomial in x, on the unit interval


class GaussLine:
    """The field of a charge, and the potential of a field. Functions have the shape (nodes, p).

    If no end is earthed, the charge's mean is left out, and the potential's is 0.
    """

    def __init__(self, degree: int, nodes: Integers, length: float, earthed: Earthed) -> None:
        self._integrate, self._length = Antiderivative(degree, nodes, length), length
        self._earthed, self._shape = earthed, (len(nodes), degree + 1)

    def field(self, rho: Floats) -> Floats:
        if self._earthed is None:
            return self._integrate(rho)
        side = None if all(self._earthed) else self._earthed.index(False)
        return self._integral(rho, rho[0, 0] * any(self._earthed), side)

    def potential(self, field: Floats) -> Floats:
        side = self._earthed.index(True) if self._earthed and any(self._earthed) else None
        return -self._integral(field, field[0, 0], side)

    def _integral(self, u: Floats, mean: float, side: int | None) -> Floats:
        """The antiderivative of u with this `mean` that is 0 at a `side`, or else on average."""
        result = self._integrate(u)
        result[0, 1] += self._length * RAMP * mean
        if side is not None:
            result[0, 0] = -self._length * (RAMP * u[0, 1] + (side - 0.5) * mean)
        return result

    def of_wall(self, side: int) -> tuple[Floats, Floats]:
        """The field and the potential with no charge, if what is given at this `side` is 1.

        Between two given fields the field is linear, as if a uniform charge balanced them.
        """
        assert self._earthed
        field, earthed = np.zeros(self._shape), self._earthed
        if earthed[side]:
            field[0, 0] = earthed[1 - side] * (1 - 2 * side) / self._length
        else:
            field[0, :2] = (1, 0) if earthed[1 - side] else (0.5, (2 * side - 1) * RAMP)
        potential = self.potential(field)
        potential[0, 0] += earthed[side] and side == earthed.index(True)
        return field, potential
