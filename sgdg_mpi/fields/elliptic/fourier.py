"""The Fourier coefficients of the multiwavelets, in closed form.

`waves` builds the periodic solver's modes from them, and `fields.model` the Fourier diagnostics.
A *node* is an index in the 1D hierarchy of `basis.mesh`, and has p = degree + 1 basis functions.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Complexes, Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of, supports_of
from sgdg_mpi.grid.space import Space


class Amplitudes:
    """The Fourier amplitudes of a function along the first axis, for the mode numbers `numbers`.

    Amplitude n is the mean over the domain of u exp(2 pi i n (x - lower) / L). It is a sum over
    elements, so `part` may be one rank's elements, and the ranks' results then add up.
    """

    def __init__(self, part: Space, numbers: Sequence[int]) -> None:
        self._elements = np.flatnonzero(~part.local_nodes[:, 1:].any(axis=1))
        self._stride = part.element_size // (part.degree + 1)
        nodes = part.nodes[self._elements, 0]
        moments = fourier_moments(part.degree, nodes, np.array(numbers), part.patches[0])
        self._moments = moments.reshape(-1, len(numbers)) / math.sqrt(math.prod(part.patches[1:]))

    def __call__(self, function: Floats) -> Complexes:
        """Return the amplitudes, (numbers,), of a `function` of shape (elements, element size)."""
        return np.asarray(function[self._elements, :: self._stride].ravel() @ self._moments)


def fourier_moments(degree: int, nodes: Integers, numbers: Integers, patches: int = 1) -> Complexes:
    """Return the integral over [0, 1] of each basis function times exp(2 pi i n x).

    The result has the shape (nodes, p, numbers). The wavelets of one level are translates of each
    other, so their integrals are found once, about their centre, and multiplied by a phase.
    """
    levels = level_of(nodes, patches)
    # The width of a cell of each level.
    widths = 0.5 ** np.arange(levels.max(initial=0) + 1)[:, None] / patches
    cell = _centred(degree, np.pi * widths * numbers) * np.sqrt(widths)[:, None]
    shift = np.exp(1j * np.pi * widths * numbers)[:, None]
    # A wavelet of level l combines the polynomials of two cells of level l, beside its centre.
    shapes = wavelets.two_scale(degree)[degree + 1 :] @ np.hstack([cell / shift, cell * shift])
    shapes[0] = cell[0]
    index, supports = supports_of(nodes, patches)
    centres = (index + 0.5) / supports
    phases = np.exp(2j * np.pi * (np.outer(centres, numbers) % 1))
    return np.asarray(shapes[levels] * phases[:, None])


def _centred(degree: int, z: Floats) -> Complexes:
    """Return the means over [-1, 1] of the normalised Legendre polynomials times exp(i z x).

    `z` is (levels, numbers), and the result is (levels, p, numbers). For degree k the mean is
    sqrt(2k + 1) i^k j_k(z). The recurrence of the spherical Bessel functions j_k is stable only
    for z > k, so Gauss quadrature is used for smaller z.
    """
    small = abs(z) <= degree + 1
    large = np.where(small, 1.0, z)
    bessel = [np.cos(large) / large, np.sin(large) / large]  # j_-1 and j_0
    for k in range(degree):
        bessel.append((2 * k + 1) / large * bessel[-1] - bessel[-2])
    orders = np.arange(degree + 1)
    result = np.stack(bessel[1:], axis=-1) * np.sqrt(2 * orders + 1) * 1j**orders
    points, weights = legendre.gauss(2 * degree + 12)
    waves = np.exp(1j * np.outer(z[small], 2 * points - 1))
    result[small] = (waves * weights) @ legendre.values(degree, points)
    return np.asarray(result.transpose(0, 2, 1))
