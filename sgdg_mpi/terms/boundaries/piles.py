"""Keeps the scheme stable where a flow piles the solution up against a closed end.

The true solution is then a delta function on the wall. With the flux set to 0 and nothing else, the
polynomial of the last cell follows the pile as if that went on through the wall: its coefficients
grow without bound, and on a sparse grid they do so exponentially. So the last cell gets the term

    -(a / 2) (u(wall) - mean of u) (w(wall) - mean of w)

for the test function w and the speed a. The term is symmetric and never positive, it conserves
mass, and it vanishes with the solution at the wall.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.sweeps.factors import Factor, on_own_cells


class Pile(NamedTuple):
    """A flow against a closed end, of at most this `speed`.

    A cell shorter than `shortest_cell` resolves the boundary layer of diffusion, and is not damped.
    """

    speed: float
    shortest_cell: float


def pile_damping(degree: int, axis: Axis, side: int, shortest_cell: float = 0.0) -> Factor:
    """Return the damping term for a = 1, as a 1D operator along `axis`.

    On each fibre it acts on the finest cell at the end `side` (0 or 1), unless that cell is shorter
    than `shortest_cell`.
    """
    departure = legendre.values(degree, side)  # of the value at the wall from the mean
    departure[0] = 0

    def matrices(finest: Mesh) -> Floats:
        """Return a matrix for each cell of each level. Cell j of n has the index n + j."""
        heap = np.zeros((2 * finest.cells, degree + 1, degree + 1))
        for level in range(finest.level + 1):
            cells = finest.patches << level
            width = axis.length / cells
            if width >= shortest_cell:
                heap[cells + side * (cells - 1)] = -np.outer(departure, departure) / (2 * width)
        return heap

    return on_own_cells(degree, matrices)
