"""The Fourier coefficients of the multiwavelets, in closed form."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Complexes, Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.grid.space import Space, level_of


class Amplitudes:
    """The means of a function times exp(2 pi i n (x - lower) / L) along the first axis, by n.

    They are sums over the elements, so `part` may be one rank's.
    """

    def __init__(self, part: Space, numbers: Sequence[int]) -> None:
        self._elements = np.flatnonzero(~part.nodes[:, 1:].any(axis=1))
        self._stride = part.element_size // (part.degree + 1)
        moments = fourier_moments(part.degree, part.nodes[self._elements, 0], np.array(numbers))
        self._moments = moments.reshape(-1, len(numbers))

    def __call__(self, function: Floats) -> Complexes:
        return np.asarray(function[self._elements, :: self._stride].ravel() @ self._moments)


def fourier_moments(degree: int, nodes: Integers, numbers: Integers) -> Complexes:
    """The integrals over [0, 1] of each function times exp(2 pi i n x): (nodes, p, numbers)."""
    levels = level_of(nodes)
    widths = 0.5 ** np.arange(levels.max(initial=0) + 1)[:, None]  # of a cell of each level
    cell = _centred(degree, np.pi * widths * numbers) * np.sqrt(widths)[:, None]
    shift = np.exp(1j * np.pi * widths * numbers)[:, None]
    shapes = wavelets.two_scale(degree)[degree + 1 :] @ np.hstack([cell / shift, cell * shift])
    shapes[0] = cell[0]
    supports = (1 << levels) >> 1
    centres = (nodes - supports + 0.5) / np.maximum(supports, 1)
    phases = np.exp(2j * np.pi * (np.outer(centres, numbers) % 1))
    return np.asarray(shapes[levels] * phases[:, None])


def _centred(degree: int, z: Floats) -> Complexes:
    """The means over [-1, 1] of the polynomials times exp(i z x), along a new second axis.

    They are sqrt(2k + 1) i^k j_k(z). The recurrence of the spherical Bessel functions j_k is
    stable only for z > k, so Gauss quadrature serves below that.
    """
    small = abs(z) <= degree + 1
    large = np.where(small, 1.0, z)
    bessel = [np.cos(large) / large, np.sin(large) / large]
    for k in range(degree):
        bessel.append((2 * k + 1) / large * bessel[-1] - bessel[-2])
    orders = np.arange(degree + 1)
    result = np.stack(bessel[1:], axis=-1) * np.sqrt(2 * orders + 1) * 1j**orders
    points, weights = legendre.gauss(2 * degree + 12)
    waves = np.exp(1j * np.outer(z[small], 2 * points - 1))
    result[small] = (waves * weights) @ legendre.values(degree, points)
    return np.asarray(result.transpose(0, 2, 1))
