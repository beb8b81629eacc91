"""The exact solution of Poisson's equation along one axis: E' = rho and phi' = -E.

`wall_solver` uses it for the charge that varies along one axis alone, and for the walls' values.
`eigenbasis` builds its modes from it. The name refers to Gauss's law, not to quadrature.

An *earthed* end has phi = 0 (Dirichlet), and any other end has E = 0 (Neumann). Other boundary
values are added as multiples of `GaussLine.of_wall`.

A *node* is an index in the 1D hierarchy of `basis.mesh`, and has p = degree + 1 basis functions.
L_1 is the orthonormal Legendre polynomial of degree 1 on the whole axis.
"""

from __future__ import annotations

import math

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis.mesh import constant
from sgdg_mpi.fields.elliptic.antiderivative import RAMP, Antiderivative

# For the lower and the upper end, whether the potential is given there rather than the field.
# A periodic axis has None.
Earthed = tuple[bool, bool] | None


class GaussLine:
    """The field of a charge, and the potential of a field. Functions have the shape (nodes, p).

    If no end is earthed, the mean of the charge is left out, and the potential has mean 0.
    """

    def __init__(
        self, degree: int, nodes: Integers, length: float, earthed: Earthed, patches: int = 1
    ) -> None:
        self._integrate = Antiderivative(degree, nodes, length, patches)
        self._length = length
        self._earthed = earthed
        # The coefficients of 1, and of L_1 = (x - 1/2) / RAMP.
        self._one = constant(len(nodes), degree + 1, patches)
        self._linear = np.zeros_like(self._one)
        self._linear[:patches, 0] = ((np.arange(patches) + 0.5) / patches - 0.5) / RAMP
        self._linear[:patches, 1] = 1 / patches
        self._linear /= math.sqrt(patches)

    def field(self, rho: Floats) -> Floats:
        """Return the field E of the charge `rho`."""
        if self._earthed is None:
            return self._integrate(rho)
        # E is 0 at an end that is not earthed. Between two earthed ends, the mean of E is 0.
        side = None if all(self._earthed) else self._earthed.index(False)
        return self._integral(rho, np.vdot(self._one, rho) * any(self._earthed), side)

    def potential(self, field: Floats) -> Floats:
        """Return the potential of `field`, which is 0 at the first earthed end."""
        side = self._earthed.index(True) if self._earthed and any(self._earthed) else None
        return -self._integral(field, float(np.vdot(self._one, field)), side)

    def _integral(self, u: Floats, mean: float, side: int | None) -> Floats:
        """Return the antiderivative of u - mean(u) + `mean`.

        The result is 0 at the end `side`, which is 0 for lower and 1 for upper. If `side` is
        `None`, the mean of the result is 0.
        """
        result = self._integrate(u)  # of u - mean(u), and with a mean of 0
        result += self._length * RAMP * mean * self._linear
        if side is not None:  # integrate by parts: the result's mean is a first moment of u
            moment = RAMP * np.vdot(self._linear, u) + (side - 0.5) * mean
            result -= self._length * moment * self._one
        return result

    def of_wall(self, side: int) -> tuple[Floats, Floats]:
        """Return the field and the potential with no charge, for the boundary value 1 at `side`.

        The other end has the boundary value 0. If the field is given at both ends, the result is
        a linear field, as if a uniform charge balanced the two values.
        """
        assert self._earthed
        earthed = self._earthed
        if earthed[side]:
            # The field is uniform if the other end is earthed too, and otherwise 0.
            field = earthed[1 - side] * (1 - 2 * side) / self._length * self._one
        elif earthed[1 - side]:
            field = self._one.copy()
        else:
            field = self._one / 2 + (2 * side - 1) * RAMP * self._linear
        potential = self.potential(field)
        # `potential` is 0 at the first earthed end. Raise it by 1 if that end is this wall.
        if earthed[side] and side == earthed.index(True):
            potential += self._one
        return field, potential
