"""The exact solution of -phi'' + kappa^2 phi = rho along one axis, at a fixed cost for each cell.

`tensor_solver` solves this equation along its long axis, with one kappa for each mode of the other
axes. `earthed` says for each end whether phi = 0 there or E = 0, and is None for a periodic axis.

The operator of this modified Helmholtz equation factors into two of first order. If

    psi_r' + kappa psi_r = rho    and    -psi_l' + kappa psi_l = rho,

then phi = (psi_r + psi_l) / (2 kappa), and E = -phi' = (psi_r - psi_l) / 2. psi_r is integrated to
the right and psi_l to the left, so each decays as it goes. A wall reflects one into the other:
psi_r = -psi_l where phi = 0, and psi_r = psi_l where E = 0.

This module builds the tables, whose shapes `kernels.field.helmholtz_lines` lists. A *node* is an
index in the 1D hierarchy of `basis.mesh`, and has p = degree + 1 basis functions.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.fields.elliptic.gauss_line import Earthed
from sgdg_mpi.kernels.jit.cache import specialise

_REACH = 40.0  # exp(-x) is below round-off for x beyond this
_GAUSS_POINTS = 40  # enough to integrate a polynomial times exp(-x) up to _REACH, to round-off


class HelmholtzLine:
    """Solves the equation for many positive `kappas` at once, on the parent-closed `nodes`.

    Functions have the shape (kappas, nodes, p). The results are the L2 projections of the exact
    solutions, so on a periodic axis the map from rho to E is skew-symmetric.
    """

    def __init__(
        self,
        degree: int,
        nodes: Integers,
        length: float,
        earthed: Earthed,
        kappas: Floats,
        patches: int = 1,
    ) -> None:
        self._kernel = specialise("helmholtz_lines", p=degree + 1)
        self._patches = patches
        divided, leaves = _tree(nodes, patches)
        crossing, response = _cell_tables(degree, length / patches, int(leaves[:, 1].max()), kappas)
        closure = _closure(earthed, kappas * length)
        tables = wavelets.two_scale(degree), divided, leaves, crossing, response, closure
        self._tables = [np.ascontiguousarray(table) for table in tables]

    def solve(self, rho: Floats) -> Floats:
        """Return the potential phi and the field E of the charge `rho`, along a new first axis."""
        _, count, p = rho.shape
        result = np.empty((2, *rho.shape))
        cells = np.empty((2, 2 * count - self._patches, p))
        faces = np.empty((count + 1, 2))
        self._kernel(np.ascontiguousarray(rho), *self._tables, result, cells, faces)
        return result


def _tree(nodes: Integers, patches: int) -> tuple[Integers, Integers]:
    """Return the kernel's trees of cells.

    Returns:
        divided: The cell that each node divides, (nodes,).
        leaves: The index and the level of each undivided cell, from left to right, (leaves, 2).
    """
    # Each cell is named by the node that would divide it, so the names ascend.
    halves = 2 * nodes[patches:, None] + np.arange(2)
    names = np.append(patches + np.arange(patches), halves)
    divided = names.searchsorted(nodes)
    leaves = np.setdiff1d(np.arange(len(names)), divided[patches:])
    levels = level_of(names[leaves], patches) - 1
    order = np.argsort(names[leaves] / 2.0**levels)
    return divided, np.column_stack([leaves, levels])[order]


def _cell_tables(degree: int, length: float, finest: int, kappas: Floats) -> tuple[Floats, Floats]:
    """Return the kernel's `crossing` and `response`: the exact solution in a cell of each level.

    `length` is that of a patch. On a cell of width h, with s from 0 to 1 and z = kappa h,

        psi_r(s) = exp(-z s) psi_r(0) + h * (the integral over t < s of exp(-z (s - t)) rho(t)),

    and psi_l is the mirror image. `crossing` gives the psi that leaves the cell, and `response`
    gives the Legendre coefficients of phi and E in the cell.
    """
    p = degree + 1
    relative_widths = 0.5 ** np.arange(finest + 1)
    widths = length * relative_widths[:, None]
    # A cell's normalised polynomials are taller than those of the unit interval by this factor.
    heights = relative_widths[:, None] ** -0.5
    z = np.outer(kappas, widths)
    moments = _exponential_moments(2 * p - 1, z.ravel()).reshape(*z.shape, 2 * p)
    from_lower = moments[..., :p]
    from_upper = from_lower * (-1.0) ** np.arange(p)

    crossing = np.empty((*z.shape, 2, p + 1))
    crossing[..., 0, :p] = widths * heights * from_upper
    crossing[..., 1, :p] = widths * heights * from_lower
    crossing[..., p] = np.exp(-z)[..., None]

    in_cell = widths[..., None] * np.tensordot(moments, _correlations(degree), axes=1)
    rightward, leftward = np.zeros((2, *z.shape, p, p + 2))
    rightward[..., :p] = in_cell
    rightward[..., p] = from_lower / heights
    leftward[..., :p] = in_cell.swapaxes(-1, -2)
    leftward[..., p + 1] = from_upper / heights
    potential = (rightward + leftward) / (2 * kappas[:, None, None, None])
    return crossing, np.stack([potential, (rightward - leftward) / 2], axis=2)


def _closure(earthed: Earthed, depths: Floats) -> Floats:
    """Return the kernel's `closure`, (kappas, 2, 2), which imposes the boundary conditions.

    The closure maps the (psi_r, psi_l) that would leave the axis if none entered, to the pair that
    enters. It sums the geometric series of all passes along the axis. `depths` is kappa * length.
    """
    if earthed is None:
        return np.asarray(np.eye(2) / -np.expm1(-depths)[:, None, None])
    lower, upper = (-1.0 if is_earthed else 1.0 for is_earthed in earthed)  # reflection factors
    transmitted = np.exp(-depths)[:, None, None]
    once = np.array([[0, lower], [upper, 0]])
    twice = lower * upper * transmitted * np.eye(2)
    # 1 - lower * upper * transmitted^2, which sums all further round trips
    absorbed = -np.expm1(-2 * depths)[:, None, None] if lower == upper else 1 + transmitted**2
    return np.asarray((once + twice) / absorbed)


def _exponential_moments(degree: int, z: Floats) -> Floats:
    """Return the integrals over [0, 1] of exp(-z s) L_m(s), of shape (len(z), degree + 1)."""
    points, weights = legendre.gauss(_GAUSS_POINTS)
    reach = np.minimum(1, _REACH / z)[:, None]
    weighted = reach * weights * np.exp(-z[:, None] * reach * points)
    return np.asarray(np.einsum("zq,zqm->zm", weighted, legendre.values(degree, reach * points)))


@cache
def _correlations(degree: int) -> Floats:
    """Return the Legendre coefficients of C_ij(r), the integral of L_i(s) L_j(s - r) over (r, 1).

    C_ij has the degree 2p - 1, and the result has the shape (2p, p, p).
    """
    p = degree + 1
    points, weights = legendre.gauss(2 * p)
    lags = points[:, None]
    s = lags + (1 - lags) * points
    later = legendre.values(degree, s)
    earlier = legendre.values(degree, s - lags)
    samples = np.einsum("rq,rqi,rqj->rij", (1 - lags) * weights, later, earlier)
    return np.tensordot(legendre.values(2 * p - 1, points).T * weights, samples, axes=1)
