"""The harmonic mean of a profile a(x) on each cell, as a matrix.

`layers.py` uses this mean in place of a multiplication by a diffusivity a that jumps or falls to 0.

Across a jump in a, the flux is smooth and the gradient is not. So the mixed method puts the flux s
among the polynomials, and relates s to the gradient q by

    integral of s w / a = integral of q w,    for each polynomial w.

That is s = H q, where H is the inverse of the mass matrix of 1 / a. A steady flux then meets
exactly the resistances in series, wherever the jumps lie. Where a falls to 0, so does s.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, tables
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.sweeps import factors
from sgdg_mpi.sweeps.factors import Factor, Profile

FLOOR = 1e-8  # the least a: the round-off in a mass matrix grows as its reciprocal
_BARRIER = 1e7  # the resistance of a point at which a is 0, where that of the whole axis is 1
# The quadrature starts with 2^`_COARSEST` intervals or more, and 2^`_COARSEST_IN_PATCH` in a patch.
_COARSEST = 11
_COARSEST_IN_PATCH = 7
_NARROWEST = 2.0**-40  # the width below which it halves no interval
_SMOOTH = 1e-5  # bisection stops when a cubic interpolant of 1 / a has this relative error
# The most intervals of one level to bisect, for each coarsest interval. More are a sign of noise.
_MOST_BISECTED = 2
_INSET = 1e-13  # keeps the samples at an interval's ends off a jump that lies on its face


class HarmonicMean:
    """The matrices H of a `profile` on the unit interval, whose largest value is about 1.

    The interval is cut into so many `patches`. No interval of the quadrature straddles a face of
    their cells. Its ends are all computed as quotients of integers, so that one face is always the
    same float, and no sliver puts a sample on the wrong side of a jump there.
    """

    def __init__(self, degree: int, profile: Profile, patches: int) -> None:
        self._degree = degree
        self._profile = profile
        self._coarsest = Mesh(_COARSEST_IN_PATCH, patches).at_least(_COARSEST).cells
        self._breaks = self._bisect()

    def _resistivity(self, x: Floats) -> Floats:
        """Return 1 / a at the points `x`."""
        return np.asarray(1 / np.maximum(self._profile(x), FLOOR))

    def _bisect(self) -> Floats:
        """Return points, graded towards each jump and each zero, between which 1 / a is smooth."""
        points, weights = legendre.gauss(4)
        # Takes the values at an interval's Gauss points to their interpolant at its two ends.
        to_ends = weights[:, None] * legendre.values(3, points) @ legendre.values(3, [0, 1]).T
        count = self._coarsest
        intervals = np.arange(count)  # the indices, among `count` equal ones, of those to test
        breaks = []
        while (width := 1 / count) > _NARROWEST:
            starts = intervals[:, None] / count
            inner = self._resistivity(starts + width * points)
            ends = self._resistivity(starts + np.array([_INSET, width - _INSET]))
            error = abs(inner @ to_ends - ends).max(axis=1)
            rough = intervals[error > _SMOOTH * inner.max(axis=1)]
            if not 0 < len(rough) <= _MOST_BISECTED * self._coarsest:
                break
            count *= 2
            breaks.append((2 * rough + 1) / count)
            intervals = np.concatenate([2 * rough, 2 * rough + 1])
        return np.concatenate([np.empty(0), *breaks])

    def rule(self, mesh: Mesh) -> tuple[Floats, Floats]:
        """Return the points and weights of a quadrature for 1 / a on each cell of `mesh`."""
        count = max(mesh.cells, self._coarsest)
        bounds = np.union1d(np.arange(count + 1) / count, self._breaks)
        widths = np.diff(bounds)[:, None]
        points, weights = legendre.gauss(self._degree + 3)
        return (bounds[:-1, None] + widths * points).ravel(), (widths * weights).ravel()

    def _masses(self, mesh: Mesh, points: Floats, weights: Floats) -> Floats:
        """Return the mass matrices of a quadrature on `mesh`: (cells, degree + 1, degree + 1)."""
        count = mesh.cells
        p = self._degree + 1
        cells = (points * count).astype(np.int64)
        values = legendre.values(self._degree, points * count - cells).T
        masses = [np.bincount(cells, weights * u * w, count) for u in values for w in values]
        return np.asarray(count * np.transpose(masses).reshape(count, p, p), dtype=float)

    def _barriers(self, points: Floats) -> Floats:
        """Return those `points` at which a is 0, but only one in each coarsest interval.

        1 / |x| cannot be integrated, but its integral up to the floor is small. So these points get
        a resistance of their own.
        """
        values = self._profile(points)
        by_value = points[np.argsort(values, kind="stable")]
        zeros = by_value[: np.count_nonzero(values <= FLOOR)]
        intervals = (zeros * self._coarsest).astype(np.int64)
        _, firsts = np.unique(intervals, return_index=True)  # the least a in each interval
        return np.asarray(zeros[firsts])

    def factor(self) -> Factor:
        """Return H as a factor that acts on each fibre's own cells."""

        @cache
        def matrices(mesh: Mesh) -> Floats:
            """Return H for each cell of `mesh` or coarser. Cell j of n has the index n + j."""
            p = self._degree + 1
            points, weights = self.rule(mesh)
            barriers = self._barriers(points)
            finest = self._masses(mesh, points, weights * self._resistivity(points))
            finest += self._masses(mesh, barriers, np.full(len(barriers), _BARRIER))
            coarser = tables.node_blocks(finest, mesh.patches)[:, :p, :p]
            coarser[: mesh.patches] = np.eye(p)  # the heap does not use these entries
            eigenvalues, vectors = np.linalg.eigh(np.concatenate([coarser, finest]))
            # Invert each mass matrix by its eigenvalues, whose sign round-off must not turn.
            eigenvalues = np.maximum(eigenvalues, 1e-15 * eigenvalues[:, -1:])
            return np.asarray(vectors / eigenvalues[:, None] @ vectors.transpose(0, 2, 1))

        return factors.on_own_cells(self._degree, matrices)

    def weighted(self, profile: Profile) -> Factor:
        """Return the multiplication by `profile` / a^2, with the quadrature of H."""

        def matrices(mesh: Mesh) -> Floats:
            points, weights = self.rule(mesh)
            values = profile(points) * self._resistivity(points) ** 2
            return self._masses(mesh, points, weights * values)

        return factors.on_finest_cells(self._degree, matrices)
