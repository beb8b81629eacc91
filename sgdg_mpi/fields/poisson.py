"""The interface of an elliptic solver, and the one for Poisson's equation on many ranks."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.elliptic.periodic_solver import PeriodicPoissonSolver
from sgdg_mpi.fields.elliptic.wall_solver import WallPoissonSolver
from sgdg_mpi.fields.walls import Walls
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.position_grid import PositionGrid
from sgdg_mpi.parallel.subdomain import Subdomain


class EllipticSolver(Protocol):
    """Turns a charge into a potential phi and its field E = -grad phi.

    Every array has the shape (components, elements, element size), on the elements of the position
    grid that this rank owns. An element has (degree + 1)^d coefficients, for d position axes.
    A scalar, such as phi, has one component. A `charge` is the charge density divided by the
    permittivity. All methods except `bind` are collective.
    """

    def bind(self, subdomain: Subdomain) -> None:
        """Move to another grid."""

    def potential(self, charge: Floats) -> Floats:
        """Return phi, as an array of one component."""

    def electric_field(self, charge: Floats) -> Floats:
        """Return E, with one component for each position axis.

        A solver gives E itself, since differentiating a DG potential would lose an order.
        """

    def curl_free(self, field: Floats) -> Floats:
        """Return the part of a vector field that is the `electric_field` of some charge."""


def has_same_solvers(old: PositionGrid | None, new: PositionGrid, comm: Communicator) -> bool:
    """Return whether the solvers of the `old` grid are sure to serve the `new` one.

    Solvers are costly to build, and outlive any change of the grid in velocity alone. A rank can
    tell such a change only if it sees all patches.
    """
    if old is None or (comm.size > 1 and new.space.patch_count > 1):
        return False
    return np.array_equal(old.space.keys, new.space.keys) and np.array_equal(old.owners, new.owners)


class PoissonSolver:
    """The `EllipticSolver` of -laplace(phi) = charge, with the present values of the `walls`.

    In a periodic box the mean charge is left out, and phi and E have zero mean. The ranks share
    each solve: see `fields.elliptic`.
    """

    def __init__(self, problem: Problem, walls: Walls) -> None:
        self._axes = problem.axes[: problem.positions]
        self._walls = walls
        self._grid: PositionGrid | None = None

    def bind(self, subdomain: Subdomain) -> None:
        self._comm = subdomain.comm
        grid = subdomain.position_grid(len(self._axes))
        if not has_same_solvers(self._grid, grid, self._comm):
            for name in ("_periodic_solver", "_wall_solver"):
                self.__dict__.pop(name, None)
        self._grid = grid

    @cached_property
    def _periodic_solver(self) -> PeriodicPoissonSolver:
        assert self._grid
        return PeriodicPoissonSolver(self._grid.atlas, self._axes, self._comm)

    @cached_property
    def _wall_solver(self) -> WallPoissonSolver:
        """The solver that takes walls. It also gives the potential of a periodic box."""
        assert self._grid
        return WallPoissonSolver(self._grid.atlas, self._axes, self._walls.kinds, self._comm)

    def potential(self, charge: Floats) -> Floats:
        return self._wall_solver.potential(charge[0], self._walls.values)[None]

    def electric_field(self, charge: Floats) -> Floats:
        if self._walls.exist:
            return self._wall_solver.electric_field(charge[0], self._walls.values)
        return self._periodic_solver.electric_field(charge[0])

    def curl_free(self, field: Floats) -> Floats:
        """Return the part of `field` that has no curl and no mean.

        With walls, `field` is returned unchanged. Inputs allow walls only for a field that the
        charge fixes, and such a field has no curl.
        """
        return field if self._walls.exist else self._periodic_solver.curl_free(field)
