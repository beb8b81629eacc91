"""The interface of a set of modes along one axis, and its implementation by dense matrices.

The Poisson solvers expand a function in the eigenfunctions u of the second derivative, for which
-u'' = kappa^2 u. `waves` builds such modes for a periodic axis, and `eigenbasis` for any axis.

The transforms act along the middle axis of an array of shape (before, n, after), where n is the
number of coefficients or of modes.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import constant


class Basis(Protocol):
    """Orthonormal modes u along one axis."""

    @property
    def kappa_squared(self) -> Floats:
        """Each mode's kappa^2, in ascending order."""

    def analyse(self, values: Floats, of_slope: bool = False) -> Floats:
        """Return the inner products with each u, or with `of_slope` those with each -u'."""

    def synthesise(self, spectrum: Floats, of_slope: bool = False) -> Floats:
        """Return the coefficients of a sum of the modes u, or with `of_slope` of their -u'."""


class DenseBasis(NamedTuple):
    """A `Basis` whose modes are stored.

    Attributes:
        functions: The coefficients of each u, (coefficients, modes).
        minus_slopes: The coefficients of each -u', (coefficients, modes).
        kappa_squared: Each kappa^2, in ascending order, (modes,).
    """

    functions: Floats
    minus_slopes: Floats
    kappa_squared: Floats

    def analyse(self, values: Floats, of_slope: bool = False) -> Floats:
        return _along_middle((self.minus_slopes if of_slope else self.functions).T, values)

    def synthesise(self, spectrum: Floats, of_slope: bool = False) -> Floats:
        return _along_middle(self.minus_slopes if of_slope else self.functions, spectrum)


def _along_middle(matrix: Floats, values: Floats) -> Floats:
    if values.shape[2] == 1:  # one large product, and not many small ones
        return np.asarray(values[:, :, 0] @ matrix.T)[:, :, None]
    return np.asarray(matrix @ values)


def constant_first(nodes: int, p: int, patches: int) -> Floats:
    """Return an orthogonal matrix whose first column is the coefficients of the function 1.

    Its other columns span the functions of mean 0. With one patch it is the identity, and otherwise
    a Householder reflection.
    """
    matrix = np.eye(nodes * p)
    if patches > 1:
        normal = matrix[0] - constant(nodes, p, patches).ravel()
        matrix -= np.outer(normal, normal) / normal[0]
    return matrix
