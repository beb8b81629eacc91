"""The exact solution of Poisson's equation along one axis: E' = rho and phi' = -E.

`wall_solver` uses it for the charge that varies along one axis alone, and for the walls' values.
`eigenbasis` builds its modes from it. The name refers to Gauss's law, not to quadrature.

An *earthed* end has phi = 0 (Dirichlet), and any other end has E = 0 (Neumann). Other boundary
values are added as multiples of `GaussLine.of_wall`.

A *node* is an index in the 1D hierarchy of `grid.space`, and has p = degree + 1 basis functions. Of
a function u, `u[0, 0]` is the mean and `u[0, 1]` is the coefficient of the linear polynomial L_1.
All other basis functions are orthogonal to both 1 and x.
"""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.fields.elliptic.antiderivative import Antiderivative

# For the lower and the upper end, whether the potential is given there rather than the field.
# A periodic axis has None.
Earthed = tuple[bool, bool] | None

# On the unit interval, x = L_0 / 2 + RAMP * L_1 in orthonormal Legendre polynomials.
RAMP = 1 / math.sqrt(12)


class GaussLine:
    """The field of a charge, and the potential of a field. Functions have the shape (nodes, p).

    If no end is earthed, the mean of the charge is left out, and the potential has mean 0.
    """

    def __init__(self, degree: int, nodes: Integers, length: float, earthed: Earthed) -> None:
        self._integrate = Antiderivative(degree, nodes, length)
        self._length = length
        self._earthed = earthed
        self._shape = (len(nodes), degree + 1)

    def field(self, rho: Floats) -> Floats:
        """Return the field E of the charge `rho`."""
        if self._earthed is None:
            return self._integrate(rho)
        # E is 0 at an end that is not earthed. Between two earthed ends, the mean of E is 0.
        side = None if all(self._earthed) else self._earthed.index(False)
        return self._integral(rho, rho[0, 0] * any(self._earthed), side)

    def potential(self, field: Floats) -> Floats:
        """Return the potential of `field`, which is 0 at the first earthed end."""
        side = self._earthed.index(True) if self._earthed and any(self._earthed) else None
        return -self._integral(field, field[0, 0], side)

    def _integral(self, u: Floats, mean: float, side: int | None) -> Floats:
        """Return the antiderivative of u - mean(u) + `mean`.

        The result is 0 at the end `side`, which is 0 for lower and 1 for upper. If `side` is
        `None`, the mean of the result is 0.
        """
        result = self._integrate(u)  # of u - mean(u), and with a mean of 0
        result[0, 1] += self._length * RAMP * mean
        if side is not None:  # integrate by parts: the result's mean is a first moment of u
            result[0, 0] = -self._length * (RAMP * u[0, 1] + (side - 0.5) * mean)
        return result

    def of_wall(self, side: int) -> tuple[Floats, Floats]:
        """Return the field and the potential with no charge, for the boundary value 1 at `side`.

        The other end has the boundary value 0. If the field is given at both ends, the result is
        a linear field, as if a uniform charge balanced the two values.
        """
        assert self._earthed
        earthed = self._earthed
        field = np.zeros(self._shape)
        if earthed[side]:
            # The field is uniform if the other end is earthed too, and otherwise 0.
            field[0, 0] = earthed[1 - side] * (1 - 2 * side) / self._length
        elif earthed[1 - side]:
            field[0, 0] = 1
        else:
            field[0, :2] = (0.5, (2 * side - 1) * RAMP)
        potential = self.potential(field)
        # `potential` is 0 at the first earthed end. Raise it by 1 if that end is this wall.
        potential[0, 0] += earthed[side] and side == earthed.index(True)
        return field, potential
