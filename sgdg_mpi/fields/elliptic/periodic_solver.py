"""Gauss's law, div E = rho - mean(rho), on a periodic sparse grid, shared among the ranks.

`fields.poisson` calls this solver, and does the communication. The charge is split into two parts:

1. The part that varies along one axis alone is the mean of rho over the other axes. Its field is
   an exact antiderivative.
2. The rest is solved by the combination technique. On each tensor grid the potential is a series
   of waves up to the grid's Nyquist number. Along an axis with very many coefficients, the series
   is replaced by the exact solution for each wave across that axis (see `long_grid`).

Each map from rho to a component of E is skew-symmetric, so the field exerts no net force on its own
charge.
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

    Nothing here communicates. The caller scatters the charge, and sums the results of all ranks.

    Attributes:
        index_map: The elements on which each rank's arguments and results live. A single rank
            holds the whole space.
    """

    def __init__(self, space: Space, axes: Sequence[Axis], rank: int = 0, ranks: int = 1) -> None:
        self._dimensions = space.dimensions
        grids = tensor_grids(space) if space.dimensions > 1 else []
        self._share = share = Share(space, grids, rank, ranks)
        self.index_map = share.index_map
        # For part 1: the axis, the flat indices of the coefficients that vary along that axis
        # alone, and their antiderivative. `self._modes` solves part 2, task by task.
        self._lines = [
            (k, places, Antiderivative(space.degree, nodes, axes[k].length))
            for k, (nodes, places) in share.lines.items()
        ]
        waves = [Waves(space.degree, axis, k, share.tasks) for k, axis in enumerate(axes)]
        share.keep_tasks([waves[task.axes[0]].table(task).factors.size > 0 for task in share.tasks])
        self._modes: list[Modes | LongModes] = []
        for task in share.tasks:
            tables = [waves[k].table(task) for k in task.transformed]
            if task.grid.long_axis is None:
                self._modes.append(Modes(task, tables))
            else:
                bases = [table.as_eigenbasis() for table in tables]
                length = axes[task.grid.long_axis].length
                self._modes.append(LongModes(task, bases, space.degree, length, earthed=None))

    def electric_field(self, rho: Floats) -> Floats:
        """Return this rank's part of the curl-free E of zero mean with div E = rho - mean(rho).

        `rho` has the shape (elements, p^d), and the result (d, elements, p^d), where
        p = degree + 1 and d is the number of axes.
        """
        if self._dimensions == 1 and self._lines:
            _, _, integrate = self._lines[0]
            return integrate(rho)[None]
        solvers = (modes.field_of_charge for modes in self._modes)
        field = self._share.combine(solvers, rho.reshape(1, rho.size), self._dimensions)
        for k, places, integrate in self._lines:
            field[k, places] += integrate(np.take(rho, places))
        return field.reshape(len(field), *rho.shape)

    def curl_free(self, field: Floats) -> Floats:
        """Return this rank's part of the projection of `field` onto curl-free fields of zero mean.

        Both have the shape (d, elements, p^d).
        """
        given = field.reshape(len(field), field[0].size)
        result = self._share.combine((modes.curl_free for modes in self._modes), given, len(given))
        for k, places, _ in self._lines:
            # A component that varies only along its own axis has no curl. Leave out its mean.
            varying = places.ravel()[1:]
            result[k, varying] += given[k, varying]
        return result.reshape(field.shape)
