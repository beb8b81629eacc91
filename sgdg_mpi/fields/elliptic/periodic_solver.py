"""Gauss's law, div E = rho - mean(rho), on a periodic sparse grid, shared among the ranks.

`fields.poisson` calls this solver. The charge is split into two parts:

1. The part that varies along one axis alone is the mean of rho over the other axes. Its field is
   an exact antiderivative.
2. The rest is solved by the combination technique. On each tensor grid the potential is a series
   of waves up to the grid's Nyquist number. Along an axis with very many coefficients, the series
   is replaced by the exact solution for each wave across that axis (see `tensor_solver`).

Each map from rho to a component of E is skew-symmetric, so the field exerts no net force on its own
charge.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.elliptic.antiderivative import Antiderivative
from sgdg_mpi.fields.elliptic.lines import Lines
from sgdg_mpi.fields.elliptic.shares import AxisModes, Share
from sgdg_mpi.fields.elliptic.tensor_solver import TensorSolver
from sgdg_mpi.fields.elliptic.waves import is_fourier, waves
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator


def periodic_modes(space: Space, axes: Sequence[Axis]) -> list[AxisModes]:
    """Return the waves along each axis of a periodic box."""
    return [
        AxisModes(
            basis=partial(waves, space.degree, length=axis.length, patches=count),
            is_unique=partial(is_fourier, patches=count),
            length=axis.length,
            earthed=None,
        )
        for axis, count in zip(axes, space.patches, strict=True)
    ]


class PeriodicPoissonSolver:
    """The field solver on a position grid of 1 to 3 periodic axes. Collective throughout.

    `grid` is the position grid with its owners, or a space that one process solves on alone.
    Arguments and results live on the elements that this rank owns.
    """

    def __init__(
        self, grid: Atlas | Space, axes: Sequence[Axis], comm: Communicator | None = None
    ) -> None:
        grid = Atlas.alone(grid) if isinstance(grid, Space) else grid
        comm = comm or Communicator()
        self._lines = lines = Lines(grid, comm)
        degree = lines.part.degree
        self._patches = patches = lines.part.patches
        self._integrate = {
            k: Antiderivative(degree, lines.own_nodes[k], axes[k].length, patches[k])
            for k in lines.axes
        }
        modes = periodic_modes(lines.part, axes)
        self._share = Share(grid, lines.nodes, modes, comm) if len(axes) > 1 else None
        # With one axis and one patch, the coefficients of a lone owner are the line as it is.
        self._is_own_line = len(axes) == len(grid.teams) == 1 and lines.is_on_one_rank

    def electric_field(self, rho: Floats) -> Floats:
        """Return the curl-free E of zero mean with div E = rho - mean(rho).

        `rho` has the shape (elements, p^d), and the result (d, elements, p^d), where
        p = degree + 1 and d is the number of axes.
        """
        if self._is_own_line and len(rho):
            return self._integrate[0](rho)[None]
        d = len(self._patches)
        if self._share:
            steps = TensorSolver.analyse_charge, TensorSolver.solve_charge, TensorSolver.field
            field = self._share.solve(rho[None], steps, counts=(1, 2, d))
        else:
            field = np.zeros((1, *rho.shape))
        for k, line in self._lines.of([rho] * d).items():
            self._lines.add(k, self._integrate[k](line), field[k])
        return field

    def curl_free(self, field: Floats) -> Floats:
        """Return the projection of `field` onto curl-free fields of zero mean.

        Both have the shape (d, elements, p^d).
        """
        if self._is_own_line:
            result = field.copy()
            result[0, :1, 0] = 0
            return result
        if self._share:
            steps = TensorSolver.analyse_field, TensorSolver.solve_field, TensorSolver.field
            result = self._share.solve(field, steps, counts=(2, 2, len(field)))
        else:
            result = np.zeros(field.shape)
        for k, line in self._lines.of(list(field)).items():
            # A component that varies only along its own axis has no curl. Leave out its mean.
            means = line[: self._patches[k], 0]
            means -= means.mean()
            self._lines.add(k, line, result[k])
        return result
