"""Poisson's equation with a charge that answers to the potential at once, and so shields it.

That charge is the Boltzmann electrons' of `fields.boltzmann`, or the term -screening phi of
a transport problem. Both are called the *electrons* here. This module has what their solvers share,
and the solver for a response that is linear and uniform.

Charges are divided by `Problem.charge_unit`. Arrays are as in `EllipticSolver`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.elliptic.screened_solver import ScreenedPoissonSolver
from sgdg_mpi.fields.poisson import has_same_solvers
from sgdg_mpi.fields.walls import Walls
from sgdg_mpi.parallel.position_grid import PositionGrid
from sgdg_mpi.parallel.subdomain import Subdomain


class ShieldedSolver(ABC):
    """An `EllipticSolver` whose `charge` leaves out the electrons.

    Attributes:
        latest: The potential of the last solve, (owned elements, element size). An iteration starts
            from there.
    """

    def __init__(self, problem: Problem, walls: Walls, screening: float) -> None:
        """Prepare for solves of -laplace(phi) + `screening` phi = rho."""
        self._problem = problem
        self._axes = problem.axes[: problem.positions]
        self._walls = walls
        self._screening = screening
        self._bound: PositionGrid | None = None

    def bind(self, subdomain: Subdomain) -> None:
        self._comm = subdomain.comm
        self._grid = grid = subdomain.position_grid(len(self._axes))
        if not has_same_solvers(self._bound, grid, self._comm):
            self.__dict__.pop("_screened", None)
        self._bound = grid
        self._part = grid.space.part(grid.owned)
        self.latest: Floats = np.zeros((len(grid.owned), grid.space.element_size))

    @cached_property
    def _screened(self) -> ScreenedPoissonSolver:
        kinds = self._walls.kinds
        return ScreenedPoissonSolver(
            self._grid.atlas, self._axes, kinds, self._screening, self._comm
        )

    def _solution(self, rho: Floats, with_field: bool) -> Floats:
        """Return phi, and E if asked, of the screened equation with the walls' present values."""
        solution = self._screened.solve(rho, with_field)
        of_walls = self._screened.of_walls(self._walls.values)
        return solution if of_walls is None else solution + of_walls[: len(solution)]

    @abstractmethod
    def electric_field(self, charge: Floats) -> Floats:
        """Return E, and set `latest`. A second call with the same charge changes nothing."""

    def potential(self, charge: Floats) -> Floats:
        self.electric_field(charge)
        return self.latest[None]

    def curl_free(self, field: Floats) -> Floats:
        """Return the field as it is: the charge fixes it, so it has no curl."""
        return field

    @abstractmethod
    def electron_energy(self) -> float:
        """Return the mean density of the electrons' free energy at `latest`. Collective.

        For the electrons' charge density rho_e(phi), that is minus the integral of phi d rho_e.
        """

    @abstractmethod
    def mean_response(self) -> float:
        """Return the mean of -d rho_e / d phi at `latest`: 1 / (Debye length)^2. Collective."""


class LinearShielding(ShieldedSolver):
    """The solver for electrons of the charge `offset` - `screening` phi, which takes one solve."""

    def __init__(
        self, problem: Problem, walls: Walls, screening: float, offset: float = 0.0
    ) -> None:
        super().__init__(problem, walls, screening)
        self._offset = offset

    def electric_field(self, charge: Floats) -> Floats:
        rho = charge[0].copy()
        self._part.add_constant(rho, self._offset)
        solution = self._solution(rho, with_field=True)
        self.latest = solution[0]
        return solution[1:]

    def electron_energy(self) -> float:
        squared = float(self._comm.sum(np.vdot(self.latest, self.latest)))
        return self._problem.charge_unit * self._screening * squared / 2

    def mean_response(self) -> float:
        return self._screening
