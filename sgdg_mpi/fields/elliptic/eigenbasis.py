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

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.tables import child_polynomials
from sgdg_mpi.fields.elliptic.basis import DenseBasis, constant_first
from sgdg_mpi.fields.elliptic.gauss_line import Earthed, GaussLine


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def eigenbasis(
    degree: int, nodes: tuple[int, ...], length: float, earthed: Earthed, patches: int = 1
) -> DenseBasis:
    """Return the modes on these `nodes`, with the smallest eigenvalue first.

    The `nodes` are indices in the 1D hierarchy of `basis.mesh`. The boundary condition is u = 0 at
    an `earthed` wall, and u' = 0 at any other wall. If `earthed` is `None`, the axis is periodic.
    """
    p = degree + 1
    line = GaussLine(degree, np.array(nodes), length, earthed, patches)
    trials = constant_first(len(nodes), p, patches)
    # Each exact field is its projection plus an orthogonal remainder of degree p = degree + 1.
    # Column i of `fields` is that projection for trial function i, and of `beyond` the remainder.
    fields = np.array([line.field(unit.reshape(-1, p)).ravel() for unit in trials.T]).T
    beyond = length / patches * _beyond_the_degree(p, nodes, patches) @ trials
    green = fields.T @ fields + beyond.T @ beyond
    # With no earthed wall the constant is a mode with kappa = 0, and is set apart.
    first = 0 if any(earthed or ()) else 1
    inverses, vectors = np.linalg.eigh(green[first:, first:])  # 1 / kappa^2, in ascending order
    round_off = np.finfo(np.float64).eps * inverses[-1]
    kappa_squared = np.zeros(len(trials))
    kappa_squared[first:] = 1 / np.maximum(inverses[::-1], round_off)
    functions = np.eye(len(trials))
    functions[first:, first:] = vectors[:, ::-1]
    # The charge kappa^2 u has the potential u, and so the field -u'.
    minus_slopes = fields @ functions * kappa_squared
    return DenseBasis(trials @ functions, minus_slopes, kappa_squared)


def _beyond_the_degree(p: int, nodes: tuple[int, ...], patches: int) -> Floats:
    """Return the part of each basis function's antiderivative that the projection drops.

    The patches have the length 1 here. On each undivided cell, that part is a multiple of the
    normalised Legendre polynomial of degree p. The result has those multiples, (cells,
    coefficients).
    """
    count = len(nodes) * p
    present = set(nodes)
    rows = []
    # By node: the polynomial that each coarser basis function has on the node's support.
    coarse = dict.fromkeys(range(patches), np.zeros((p, count)))
    for index, node in enumerate(nodes):
        both = np.vstack([coarse.pop(node), np.eye(p, count, index * p)])
        # Each child comes with the index of its matrix in `child_polynomials`.
        children = [(2 * node, 0), (2 * node + 1, 1)] if node >= patches else [(node + patches, 2)]
        for child, kind in children:
            polynomials = child_polynomials(p, p)[kind] @ both
            if child in present:
                coarse[child] = polynomials
            else:
                # On a cell of width h, the antiderivative of phi_(p-1) has the coefficient
                # h / (2 sqrt(4 p^2 - 1)) of phi_p. No other polynomial reaches that degree.
                inverse_width = 2 ** ((child // patches).bit_length() - 1)
                rows.append(polynomials[-1] / inverse_width)
    return np.asarray(np.array(rows) / (2 * math.sqrt(4 * p * p - 1)))
