"""The exact projection of a periodic antiderivative along one axis.

In 1D the antiderivative of a charge is its electric field, so the Poisson solvers build on this.
A *node* is an index in the 1D hierarchy of `basis.mesh`, and has p = degree + 1 basis functions.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import from_local, level_of, to_local

# On the unit interval, x = L_0 / 2 + RAMP * L_1 in orthonormal Legendre polynomials.
RAMP = 1 / math.sqrt(12)


class Antiderivative:
    """The map from u to the L2 projection of U, where U' = u - mean(u) and mean(U) = 0.

    In the multiwavelet basis the matrix has a dense p x p block for each node, and otherwise
    couples only a node with its ancestors. A wavelet has p vanishing moments, and an ancestor's
    antiderivative is a polynomial of degree p on the wavelet's support. So only the node's first
    wavelet is coupled, by

        (the ancestor's coefficient of x^(p-1) there) / p * (the first wavelet's p-th moment).

    The matrix is skew-symmetric, which gives the entries from a node to its ancestors.

    That serves within each patch, for u less its mean on the patch. A linear function on each patch
    then restores that mean, and joins the pieces continuously.
    """

    def __init__(self, degree: int, nodes: Integers, length: float, patches: int = 1) -> None:
        """Prepare for an axis of this `length`. `nodes` are sorted, and include their parents."""
        p = degree + 1
        self._root_block, self._wavelet_block, self._root_lead, self._lead, moment = _tables(degree)
        self._patches = patches
        self._patch_length = length / patches
        patch, local = to_local(nodes, patches)
        levels = level_of(local)
        widths = 0.5 ** np.maximum(levels - 1, 0)
        self._lengths = self._patch_length * widths[:, None]
        self._lead_scale = widths[:, None] ** (0.5 - p)
        self._moments = self._patch_length * moment / p * widths ** (0.5 + p)
        # List each pair of a node and an ancestor. The node lies in one half of the ancestor's
        # support: that of the ancestor's child c, where c >> 1 is the ancestor and c & 1 the side,
        # as local nodes. `_pair_halves` numbers that half as 2 * (the ancestor's index) + side.
        children = local[:, None] >> np.arange(levels.max())
        self._pair_nodes = np.nonzero(children)[0]
        children = children[children > 0]
        ancestors = from_local(patch[self._pair_nodes], children >> 1, patches)
        self._pair_halves = 2 * np.searchsorted(nodes, ancestors) + (children & 1)

    def __call__(self, u: Floats) -> Floats:
        """Return the antiderivative of `u`. Both have the shape (nodes, p)."""
        count = len(u)
        roots = self._patches
        # The diagonal blocks, without the mean of u on each patch.
        result = u @ self._wavelet_block
        result[:roots] = u[:roots, 1:] @ self._root_block[1:]
        result *= self._lengths

        # The couplings between nodes and ancestors. `leads` is (nodes, 2): the coefficient of
        # x^(p-1) on each half of each node's support.
        leads = (u @ self._lead) * self._lead_scale
        leads[:roots, 1] = u[:roots, -1] * self._root_lead
        from_ancestors = np.bincount(self._pair_nodes, leads.ravel()[self._pair_halves], count)
        moments = u[:, 0] * self._moments
        from_descendants = np.bincount(self._pair_halves, moments[self._pair_nodes], 2 * count)
        by_half = from_descendants.reshape(-1, 2)
        result[:, 0] += from_ancestors * self._moments
        result[:roots, -1] -= by_half[:roots, 1] * self._root_lead
        result[roots:] -= (by_half * self._lead_scale)[roots:] @ self._lead.T
        result[:roots, 0] = 0
        if roots > 1:
            # Each patch's piece now has the mean 0, and the same value at both its ends.
            at_ends = self._patch_length * RAMP * u[:roots, 1]
            rises = self._patch_length * (u[:roots, 0] - u[:roots, 0].sum() / roots)
            means = rises.cumsum() - rises / 2 - at_ends
            result[:roots, 0] = means - means.sum() / roots
            result[:roots, 1] += RAMP * rises
        return result


@cache
def _tables(degree: int) -> tuple[Floats, Floats, float, Floats, float]:
    """Return the constants of the antiderivative on the unit interval.

    Returns:
        The diagonal block of node 0, (p, p).
        The diagonal block of a wavelet node, (p, p).
        The coefficient of x^degree in the last Legendre polynomial.
        The coefficient of x^degree in each wavelet on each half, (p, 2).
        The p-th moment of the first wavelet.
    """
    p = degree + 1
    odd = 2 * np.arange(p) + 1.0
    upper = np.diag(0.5 / np.sqrt(odd[:-1] * odd[1:]), 1)
    root = upper - upper.T
    root[0, 0] = 0.5
    carried = np.zeros((p, p))  # the integral over the left half is a constant on the right half
    carried[0, 0] = 1
    details = wavelets.two_scale(degree)[p:]
    own = details @ np.block([[root, carried], [0 * root, root]]) @ details.T / 2
    lead, next_lead = (math.sqrt(2 * n + 1) * math.comb(2 * n, n) for n in (degree, p))
    halves = legendre.cell_coefficients(
        degree, legendre.values(p, legendre.cell_points(1, p + 1))[..., p]
    )
    moment = float(details[0] @ halves.ravel()) / next_lead
    return root, own, lead, details[:, degree::p] * lead * 2 ** (degree + 0.5), moment
