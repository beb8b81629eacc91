"""Multiplication by a function of one axis that changes at every stage.

This is how the field of a problem with one position axis enters an operator. The operator is built
once, with `LineProduct.factor`: an ascend and a descend sweep. `update` then overwrites the tables
that those sweeps read, so the operator need not be rebuilt.

In the shapes, a *node* is a 1D element, and p = degree + 1 is its number of coefficients.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.approximation.products.element_parts import peak_points
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, tables, wavelets
from sgdg_mpi.grid.space import Space, level_of
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.sweeps.factors import halves


class LineProduct:
    """Multiplication by a 1D function g, or by |g| if `modulus`, with tables rebuilt in place.

    Attributes:
        factor: The factor that multiplies by the function last given to `update`.
    """

    def __init__(self, degree: int, modulus: bool = False) -> None:
        self._modulus = modulus
        self._p = degree + 1
        self._gauss_points = count = 3 * degree // 2 + 1  # exact for three polynomials
        scales = wavelets.two_scale(degree)
        points = np.concatenate([legendre.gauss(count)[0], peak_points(degree)])
        # The arguments `scales`, `values` and `products` of `kernels.sweep.pyramid`.
        scale_table = np.concatenate([scales, scales.T, *np.hsplit(scales, 2)], axis=None)
        values = legendre.values(degree, points).T.ravel()
        products = tables.cell_masses(degree, np.eye(count)).ravel()
        self._constants = scale_table, values, products
        self._arrays = cache(self._allocate)
        self.factor = halves(
            ascend=lambda level: self._arrays(level)[1],
            descend=lambda level: self._arrays(level)[2],
            carried=self._p,
        )

    def _allocate(self, level: int) -> tuple[Floats, Floats, Floats]:
        """Return the kernel's scratch, ascend table and descend table for a finest `level`."""
        p = self._p
        blocks = np.zeros((1 << level, 2 * p, 2 * p))
        work = np.zeros((2 << level) * (p + p * p) + self._gauss_points + p + 1)
        return work, tables.ascend_table(blocks, p), tables.descend_table(blocks, p)

    def update(self, space: Space, coefficients: Floats) -> float:
        """Set g from its `coefficients` on a 1D `space`, (elements, p), and return max |g|."""
        (level,) = space.finest
        nodes = coefficients
        if len(space) < 1 << level:
            nodes = np.zeros((1 << level, self._p))
            nodes[space.nodes[:, 0]] = coefficients
        kernel = specialise("pyramid", p=self._p, points=self._gauss_points)
        return float(kernel(nodes.ravel(), *self._constants, *self._arrays(level), self._modulus))

    def mean_weights(self, level: int) -> Floats:
        """Return the weights w, (2^level, p), for which the mean of the product is sum(w * u)."""
        p = self._p
        table = self._arrays(level)[1]
        # The ascend table ends with a (2p, p) block for each node: the integrals of the multiplier
        # times a polynomial or wavelet (the row) times a wavelet (the column).
        blocks = table[-2 * p * p << level :].reshape(-1, 2 * p, p)
        # Row 0 of a node's block tests with the normalised constant on the node's support. Node 0
        # has only its own functions, of which the constant is row p.
        root_widths = 0.5 ** (np.maximum(level_of(np.arange(1 << level)) - 1, 0) / 2)
        weights = blocks[:, 0] * root_widths[:, None]
        weights[0] = blocks[0, p]
        return np.asarray(weights)
