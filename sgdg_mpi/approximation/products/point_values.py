"""Nonlinear functions of position on a distributed grid, with the work divided among the ranks.

This is `Cells` for functions on a `PositionGrid`. Each rank takes the cells of the position
elements that it produces. Coefficients live on the owned elements, with the shape (functions,
elements, element size), and values have the shape (functions, cells, points).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.approximation.products.cells import Cells
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.parallel.position_grid import PositionGrid


class PointValues:
    """Goes between coefficients and values. The constructor does not communicate.

    Attributes:
        cells: This rank's cells.
        points: The coordinates of this rank's points by the axis's name, each as (cells, points).
    """

    def __init__(self, grid: PositionGrid, axes: Sequence[Axis]) -> None:
        self._grid = grid
        self.cells = cells = Cells(grid.space, grid.produced, grid.part)
        self._measure = np.outer(cells.weights / cells.heights**2, cells.rule)
        self.points = cells.points(axes)

    def sample(self, owned: Floats) -> Floats:
        """Return the values of some functions. Collective."""
        return self.sample_ghosted(self._grid.share(owned))

    def sample_ghosted(self, ghosted: Floats) -> Floats:
        """Return the values of functions on the ghosted elements. This does not communicate."""
        return self.cells.sample(ghosted).swapaxes(0, 1)

    def project(self, values: Floats) -> Floats:
        """Return the coefficients of the functions with these values. Collective."""
        return self._grid.sum_copies(self.cells.project(values.swapaxes(0, 1)))

    def project_ghosted(self, values: Floats) -> Floats:
        """Return those coefficients on the ghosted elements, in a new array. Collective."""
        return np.array(self._grid.share(self.project(values)))

    def mean(self, values: Floats) -> float:
        """Return this rank's share of the mean over the box of one function, (cells, points)."""
        return float(np.vdot(self._measure, values))
