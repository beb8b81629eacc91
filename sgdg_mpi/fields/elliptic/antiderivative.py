"""The exact projection of a periodic antiderivative along one axis."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.grid.space import level_of


class Antiderivative:
    """Takes u to the antiderivative of u - mean(u) that has zero mean.

    A wavelet has p vanishing moments, and an ancestor's antiderivative is a polynomial of degree p
    on its support. So the two meet in one product: the ancestor's leading coefficient there, times
    the p-th moment of the node's first wavelet. The map is skew, which gives the opposite entries.
    """

    def __init__(self, degree: int, nodes: Integers, length: float) -> None:
        """Prepare for `nodes`, which are sorted and hold each one's parent."""
        p = degree + 1
        self._root, self._own, self._root_lead, self._lead, moment = _tables(degree)
        levels = level_of(nodes)
        widths = 0.5 ** np.maximum(levels - 1, 0)
        self._lengths = length * widths[:, None]
        self._lead_scale = widths[:, None] ** (0.5 - p)
        self._moments = length * moment / p * widths ** (0.5 + p)
        # A pair is a node and the half of an ancestor, named by its child, in which the node lies.
        children = nodes[:, None] >> np.arange(levels.max())
        self._nodes = np.nonzero(children)[0]
        children = children[children > 0]
        self._halves = 2 * np.searchsorted(nodes, children >> 1) + (children & 1)

    def __call__(self, u: Floats) -> Floats:
        """The antiderivative of `u`. Both have the shape (nodes, p)."""
        count = len(u)
        root = u[0].copy()
        root[0] = 0
        result = u @ self._own
        result[0] = root @ self._root
        result *= self._lengths

        leads = (u @ self._lead) * self._lead_scale
        leads[0, 1] = root[-1] * self._root_lead
        above = np.bincount(self._nodes, leads.ravel()[self._halves], count)
        below = np.bincount(self._halves, (u[:, 0] * self._moments)[self._nodes], 2 * count)
        result[:, 0] += above * self._moments
        result[0, -1] -= below[1] * self._root_lead
        result[1:] -= (below.reshape(-1, 2) * self._lead_scale)[1:] @ self._lead.T
        result[0, 0] = 0
        return result


@cache
def _tables(degree: int) -> tuple[Floats, Floats, float, Floats, float]:
    """The constants that the antiderivative is made of, on the unit interval.

    These are its blocks within node 0 and within a wavelet node, the coefficient of x^degree in the
    last polynomial and in each wavelet's two halves, and the first wavelet's p-th moment.
    """
    p = degree + 1
    odd = 2 * np.arange(p) + 1.0
    upper = np.diag(0.5 / np.sqrt(odd[:-1] * odd[1:]), 1)
    root, carried = upper - upper.T, np.zeros((p, p))
    root[0, 0], carried[0, 0] = 0.5, 1
    details = wavelets.two_scale(degree)[p:]
    own = details @ np.block([[root, carried], [0 * root, root]]) @ details.T / 2
    lead, next_lead = (math.sqrt(2 * n + 1) * math.comb(2 * n, n) for n in (degree, p))
    halves = legendre.cell_coefficients(
        degree, legendre.values(p, legendre.cell_points(1, p + 1))[..., p]
    )
    moment = float(details[0] @ halves.ravel()) / next_lead
    return root, own, lead, details[:, degree::p] * lead * 2 ** (degree + 0.5), moment
