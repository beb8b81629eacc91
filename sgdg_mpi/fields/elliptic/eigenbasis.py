"""The eigenfunctions of the second derivative along one axis, among piecewise polynomials.

`wall_solver` expands the charge in these modes, to solve Poisson's equation mode by mode. A mode
has p = degree + 1 coefficients for each node of the axis.

Sines and cosines would not do: a charge that is not 0 at a wall makes their series converge at
order 3/2, whatever the degree. The modes here are the eigenfunctions of the Galerkin matrix of the
exact Green's function,

    G_ij = integral of E_i E_j,

where E_i is the exact field of the i-th basis function. On a tensor grid these modes diagonalise
the mixed method of Raviart and Thomas. This is the fast diagonalisation of Lynch, Rice and Thomas,
Numer. Math. 6 (1964), 185.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.tables import child_polynomials
from sgdg_mpi.fields.elliptic.gauss_line import Earthed, GaussLine

# Round-off does not mix eigenfunctions whose eigenvalues differ by this relative amount.
_EIGENVALUE_GAP = 1e-6


class Eigenbasis(NamedTuple):
    """Orthonormal modes u along one axis, with -u'' = kappa^2 u in the discrete sense.

    Attributes:
        functions: The coefficients of each u, (coefficients, modes).
        minus_slopes: The coefficients of each -u', (coefficients, modes).
        kappa_squared: Each kappa^2, in ascending order, (modes,).
    """

    functions: Floats
    minus_slopes: Floats
    kappa_squared: Floats

    def part(self, start: int, stop: int) -> Eigenbasis:
        """Return the modes from about `start` to about `stop`, without splitting an eigenspace.

        Ranks may round differently, and so find different bases of an eigenspace. Because each
        eigenspace goes whole to one part, one rank's `part(a, b)` and another rank's `part(b, c)`
        still span the modes of `part(a, c)`, with none repeated or left out.
        """
        chosen = whole_eigenspaces(self.kappa_squared, start, stop)
        return Eigenbasis(*(np.ascontiguousarray(each[..., chosen]) for each in self))


def whole_eigenspaces(eigenvalues: Floats, start: int, stop: int) -> slice:
    """Return the slice from `start` to `stop`, with each end moved up to a gap in `eigenvalues`."""
    count = len(eigenvalues)
    starts_eigenspace = np.diff(eigenvalues, prepend=-1.0) > _EIGENVALUE_GAP * eigenvalues
    allowed_ends = np.append(np.flatnonzero(starts_eigenspace), count)
    wanted_ends = np.minimum([start, stop], count)
    return slice(*allowed_ends[allowed_ends.searchsorted(wanted_ends)])


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def eigenbasis(degree: int, nodes: tuple[int, ...], length: float, earthed: Earthed) -> Eigenbasis:
    """Return the modes on these `nodes`, with the smallest eigenvalue first.

    The `nodes` are indices in the 1D hierarchy of `grid.space`. The boundary condition is u = 0 at
    an `earthed` wall, and u' = 0 at any other wall. If `earthed` is `None`, the axis is periodic.
    """
    p = degree + 1
    line = GaussLine(degree, np.array(nodes), length, earthed)
    units = np.eye(len(nodes) * p)
    # Each exact field is its projection plus an orthogonal remainder of degree p = degree + 1.
    # Column i of `fields` is that projection for basis function i, and of `beyond` the remainder.
    fields = np.array([line.field(unit.reshape(-1, p)).ravel() for unit in units]).T
    beyond = length * _beyond_the_degree(p, nodes)
    green = fields.T @ fields + beyond.T @ beyond
    # With no earthed wall the constant is a mode with kappa = 0, and is set apart.
    first = 0 if any(earthed or ()) else 1
    inverses, vectors = np.linalg.eigh(green[first:, first:])  # 1 / kappa^2, in ascending order
    round_off = np.finfo(np.float64).eps * inverses[-1]
    kappa_squared = np.zeros(len(units))
    kappa_squared[first:] = 1 / np.maximum(inverses[::-1], round_off)
    functions = units
    functions[first:, first:] = vectors[:, ::-1]
    # The charge kappa^2 u has the potential u, and so the field -u'.
    minus_slopes = fields @ functions * kappa_squared
    return Eigenbasis(functions, minus_slopes, kappa_squared)


def _beyond_the_degree(p: int, nodes: tuple[int, ...]) -> Floats:
    """Return the part of each basis function's antiderivative that the projection drops.

    On each undivided cell of the unit interval, that part is a multiple of the normalised Legendre
    polynomial of degree p. The result has those multiples, (cells, coefficients).
    """
    count = len(nodes) * p
    present = set(nodes)
    rows = []
    # By node: the polynomial that each coarser basis function has on the node's support.
    coarse = {0: np.zeros((p, count))}
    for index, node in enumerate(nodes):
        both = np.vstack([coarse.pop(node), np.eye(p, count, index * p)])
        # Each child comes with the index of its matrix in `child_polynomials`.
        children = [(2 * node, 0), (2 * node + 1, 1)] if node else [(1, 2)]
        for child, kind in children:
            polynomials = child_polynomials(p, p)[kind] @ both
            if child in present:
                coarse[child] = polynomials
            else:
                # On a cell of width h, the antiderivative of phi_(p-1) has the coefficient
                # h / (2 sqrt(4 p^2 - 1)) of phi_p. No other polynomial reaches that degree.
                inverse_width = 2 ** (child.bit_length() - 1)
                rows.append(polynomials[-1] / inverse_width)
    return np.asarray(np.array(rows) / (2 * math.sqrt(4 * p * p - 1)))
