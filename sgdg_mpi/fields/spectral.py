"""Gauss's law on a periodic sparse grid of positions, shared among the ranks.

The means of the charge over all axes but one give their fields exactly, as antiderivatives. The
rest is solved by the combination technique: on each tensor grid the potential is a Fourier series
up to the grid's Nyquist number. Every part is skew, so the field exerts no net force on its own
charge.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.antiderivative import Antiderivative
from sgdg_mpi.fields.combination import affordable_grids
from sgdg_mpi.fields.modes import Modes, Waves
from sgdg_mpi.fields.pieces import deal
from sgdg_mpi.grid.space import Space, unique_keys
from sgdg_mpi.kernels.cache import specialise
from sgdg_mpi.parallel.delivery import Holding


class Spectral:
    """One rank's share of the field solver, on a parent-closed space of 1 to 3 periodic axes.

    Its functions live on the elements that `holding` gives this rank, and the ranks' results add up
    to the field. A single rank holds the whole space. Nothing here communicates.
    """

    def __init__(self, space: Space, axes: Sequence[Axis], rank: int = 0, ranks: int = 1) -> None:
        p, d = space.degree + 1, space.dimensions
        hands = deal(affordable_grids(space) if d > 1 else [], p, ranks)
        idle = sorted({*range(ranks - 1, max(ranks - 1 - 2 * d, -1), -1)} - {*hands})
        lines = [line_of(space, k) for k in range(d)]
        line_ranks = np.resize(idle or sorted(hands)[::-1], d) * (d > 1)
        pairs = [line * ranks + r for line, r in zip(lines, line_ranks, strict=True)]
        pairs += [piece.grid.elements * ranks + r for r, hand in hands.items() for piece in hand]
        pairs += [np.arange(len(space))] * (ranks == 1)
        self.holding = Holding(*np.divmod(unique_keys(np.concatenate(pairs)), ranks))
        held, pieces = self.holding.of(rank), hands.get(rank, [])

        self._dimensions, self._lines = d, []
        for k in np.flatnonzero(line_ranks == rank).tolist():
            starts = held.searchsorted(lines[k])[:, None] * space.element_size
            integrate = Antiderivative(space.degree, space.nodes[lines[k], k], axes[k].length)
            self._lines.append((k, starts + np.arange(p) * p ** (d - 1 - k), integrate))
        waves = [Waves(space.degree, axis, k, pieces) for k, axis in enumerate(axes) if pieces]
        self._pieces = [
            (Modes(piece, waves), piece.grid.places(space, held, piece.axes)) for piece in pieces
        ]

    def electric_field(self, rho: Floats) -> Floats:
        """The curl-free E of zero mean with div E = rho - mean(rho).

        `rho` has the shape (elements, p^d), and the result (d, elements, p^d).
        """
        if self._dimensions == 1 and self._lines:
            return self._lines[0][2](rho)[None]
        field = self._combine(Modes.field_of_charge, rho.reshape(1, rho.size))
        for k, places, integrate in self._lines:
            field[k, places] += integrate(np.take(rho, places))
        return field.reshape(len(field), *rho.shape)

    def curl_free(self, field: Floats) -> Floats:
        """The curl-free part, of zero mean, of a vector field of shape (d, elements, p^d)."""
        given = field.reshape(len(field), field[0].size)
        result = self._combine(Modes.curl_free, given)
        for k, places, _ in self._lines:
            varying = places.ravel()[1:]
            result[k, varying] += given[k, varying]
        return result.reshape(field.shape)

    def _combine(self, solve: Callable[[Modes, Floats], Floats], given: Floats) -> Floats:
        """The sum of the pieces' fields, from functions of shape (count, coefficients)."""
        count, size = given.shape
        if not self._pieces:
            return np.zeros((self._dimensions, size))
        # The last row stands for absent elements.
        padded, total = np.zeros((size + 1, count)), np.zeros((size + 1, self._dimensions))
        padded[:-1], add = given.T, specialise("add_rows")
        for modes, places in self._pieces:
            add(total, places, solve(modes, padded.take(places, axis=0)))
        return total[:-1].T.copy()


def line_of(space: Space, axis: int) -> Integers:
    """The places of the elements of the fibre through element 0, which hold the axis's means."""
    return np.flatnonzero(space.nodes.sum(axis=1) == space.nodes[:, axis])
