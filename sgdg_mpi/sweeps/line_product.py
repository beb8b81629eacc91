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
from sgdg_mpi.basis.mesh import Mesh, supports_of
from sgdg_mpi.grid.space import Space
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
            ascend=lambda mesh: self._arrays(mesh)[1],
            descend=lambda mesh: self._arrays(mesh)[2],
            carried=self._p,
        )

    def _allocate(self, mesh: Mesh) -> tuple[Floats, Floats, Floats]:
        """Return the kernel's scratch, ascend table and descend table for a finest `mesh`."""
        p = self._p
        blocks = np.zeros((mesh.cells, 2 * p, 2 * p))
        work = np.zeros(2 * mesh.cells * (p + p * p) + self._gauss_points + p + 1)
        return work, tables.ascend_table(blocks, p), tables.descend_table(blocks, p)

    def update(self, space: Space, coefficients: Floats) -> float:
        """Set g on the patches of a 1D `space`, which are consecutive, and return max |g| there.

        The `coefficients` of g have the shape (elements, p).
        """
        mesh = space.mesh(0)
        nodes = coefficients
        if len(space) < mesh.cells or mesh.patches > 1:
            nodes = np.zeros((mesh.cells, self._p))
            nodes[space.nodes[:, 0]] = coefficients
        kernel = specialise("pyramid", p=self._p, points=self._gauss_points)
        patches = mesh.patches, space.patch_of[0], space.patch_of[-1] + 1
        arrays = *self._constants, *self._arrays(mesh)
        return float(kernel(nodes.ravel(), *arrays, self._modulus, *patches))

    def mean_weights(self, mesh: Mesh) -> Floats:
        """Return the weights w, (nodes, p), for which the mean of the product is sum(w * u)."""
        p = self._p
        table = self._arrays(mesh)[1]
        # The ascend table ends with a (2p, p) block for each node: the integrals of the multiplier
        # times a polynomial or wavelet (the row) times a wavelet (the column).
        blocks = table[-2 * p * p * mesh.cells :].reshape(-1, 2 * p, p)
        # Row 0 of a node's block tests with the normalised constant on the node's support. A root
        # has only its own functions, of which the constant is row p.
        weights = blocks[:, 0].copy()
        weights[: mesh.patches] = blocks[: mesh.patches, p]
        _, supports = supports_of(np.arange(mesh.cells), mesh.patches)
        return np.asarray(weights / np.sqrt(supports)[:, None])
