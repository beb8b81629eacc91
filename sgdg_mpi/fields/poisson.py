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
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.scatter import Scatter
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


class PoissonSolver:
    """The `EllipticSolver` of -laplace(phi) = charge, with the present values of the `walls`.

    In a periodic box the mean charge is left out, and phi and E have zero mean. Each solve scatters
    the charge to the ranks, each of which solves for some of the modes (see `fields.elliptic`).
    Their results are summed on the ranks that own the elements.
    """

    def __init__(self, problem: Problem, walls: Walls) -> None:
        self._axes = problem.axes[: problem.positions]
        self._walls = walls
        self._space: Space | None = None

    def bind(self, subdomain: Subdomain) -> None:
        self._comm = subdomain.comm
        self._grid = subdomain.position_grid(len(self._axes))
        stale = ["_periodic_scatter", "_wall_scatter"]
        # The solvers are costly to build, and outlive any change of the grid in velocity alone.
        if self._space is not None and not np.array_equal(self._space.keys, self._grid.space.keys):
            stale += ["_periodic_solver", "_wall_solver"]
        for name in stale:
            self.__dict__.pop(name, None)
        self._space = self._grid.space

    @cached_property
    def _periodic_solver(self) -> PeriodicPoissonSolver:
        return PeriodicPoissonSolver(self._grid.space, self._axes, self._comm.rank, self._comm.size)

    @cached_property
    def _wall_solver(self) -> WallPoissonSolver:
        """The solver that takes walls. It also gives the potential of a periodic box."""
        kinds = self._walls.kinds
        comm = self._comm
        return WallPoissonSolver(self._grid.space, self._axes, kinds, comm.rank, comm.size)

    @cached_property
    def _periodic_scatter(self) -> Scatter:
        return self._grid.scatter(self._periodic_solver.index_map)

    @cached_property
    def _wall_scatter(self) -> Scatter:
        return self._grid.scatter(self._wall_solver.index_map)

    def potential(self, charge: Floats) -> Floats:
        scatter = self._wall_scatter
        contribution = self._wall_solver.potential(scatter.out(charge)[0], self._walls.values)
        return scatter.back(contribution[None])

    def electric_field(self, charge: Floats) -> Floats:
        if self._walls.exist:
            scatter = self._wall_scatter
            contribution = self._wall_solver.electric_field(
                scatter.out(charge)[0], self._walls.values
            )
        else:
            scatter = self._periodic_scatter
            contribution = self._periodic_solver.electric_field(scatter.out(charge)[0])
        return scatter.back(contribution)

    def curl_free(self, field: Floats) -> Floats:
        """Return the part of `field` that has no curl and no mean.

        With walls, `field` is returned unchanged. Inputs allow walls only for a field that the
        charge fixes, and such a field has no curl.
        """
        if self._walls.exist:
            return field
        scatter = self._periodic_scatter
        return scatter.back(self._periodic_solver.curl_free(scatter.out(field)))
