"""Gauss's law on a periodic sparse grid of positions, shared among the ranks.

The means of the charge over all axes but one give their fields exactly, as antiderivatives. The
rest is solved by the combination technique: on each tensor grid the potential is a series of waves
up to the grid's Nyquist number, or along a long axis the exact solution for each wave across it.
Every part is skew, so the field exerts no net force on its own charge.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.elliptic.antiderivative import Antiderivative
from sgdg_mpi.fields.elliptic.combination import tensor_grids
from sgdg_mpi.fields.elliptic.long_grid import LongModes
from sgdg_mpi.fields.elliptic.modes import Modes
from sgdg_mpi.fields.elliptic.shares import Share
from sgdg_mpi.fields.elliptic.waves import Waves
from sgdg_mpi.grid.space import Space


class PeriodicPoissonSolver:
    """One rank's share of the field solver, on a parent-closed space of 1 to 3 periodic axes.

    Its functions live on the elements that `index_map` gives this rank, and the ranks' results add up
    to the field. A single rank holds the whole space. Nothing here communicates.
    """

    def __init__(self, space: Space, axes: Sequence[Axis], rank: int = 0, ranks: int = 1) -> None:
        self._dimensions = d = space.dimensions
        self._share = share = Share(space, tensor_grids(space) if d > 1 else [], rank, ranks)
        self.index_map, pieces = share.index_map, share.pieces
        self._lines = [
            (k, places, Antiderivative(space.degree, nodes, axes[k].length))
            for k, (nodes, places) in share.lines.items()
        ]
        waves = [Waves(space.degree, axis, k, pieces) for k, axis in enumerate(axes)]
        share.keep_pieces([waves[each.axes[0]].table(each).factors.size > 0 for each in pieces])
        self._modes: list[Modes | LongModes] = []
        for piece in share.pieces:
            tables = [waves[k].table(piece) for k in piece.transformed]
            if piece.grid.long_axis is None:
                self._modes.append(Modes(piece, tables))
            else:
                bases = [table.as_eigenbasis() for table in tables]
                length = axes[piece.grid.long_axis].length
                self._modes.append(LongModes(piece, bases, space.degree, length, None))

    def electric_field(self, rho: Floats) -> Floats:
        """The curl-free E of zero mean with div E = rho - mean(rho).

        `rho` has the shape (elements, p^d), and the result (d, elements, p^d).
        """
        if self._dimensions == 1 and self._lines:
            return self._lines[0][2](rho)[None]
        solvers = (modes.field_of_charge for modes in self._modes)
        field = self._share.combine(solvers, rho.reshape(1, rho.size), self._dimensions)
        for k, places, integrate in self._lines:
            field[k, places] += integrate(np.take(rho, places))
        return field.reshape(len(field), *rho.shape)

    def curl_free(self, field: Floats) -> Floats:
        """The curl-free part, of zero mean, of a vector field of shape (d, elements, p^d)."""
        given = field.reshape(len(field), field[0].size)
        result = self._share.combine((modes.curl_free for modes in self._modes), given, len(given))
        for k, places, _ in self._lines:
            varying = places.ravel()[1:]
            result[k, varying] += given[k, varying]
        return result.reshape(field.shape)
