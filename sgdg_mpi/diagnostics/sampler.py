"""Samples the functions of position that go into fields.h5."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.dyadic import DyadicLattice
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.live import LiveSolution
from sgdg_mpi.output.fields_file import field_keys, field_levels
from sgdg_mpi.output.quantity import Derived, Function, Quantity
from sgdg_mpi.output.views import quantity_of
from sgdg_mpi.parallel.subdomain import Subdomain


class Sampler:
    """Takes the records of the states on one subdomain."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self._problem, self._comm, self._keys = problem, subdomain.comm, field_keys(problem)
        self._is_shared = not problem.velocities  # or else rank 0 has each function whole
        space = subdomain.part if self._is_shared else subdomain.shadow(problem.positions).space
        self._lattice = DyadicLattice(space, field_levels(problem))

    def __call__(self, solution: LiveSolution) -> list[Floats]:
        """On rank 0, the values of each variable in the order of `field_keys`. Collective."""
        each = solution.species
        quantities = [quantity_of(each.get(s, solution), key) for key, s in self._keys.values()]
        if self._is_shared:
            return [self._comm.sum(self._values(quantity)) for quantity in quantities]
        return [self._values(quantity) for quantity in quantities if self._comm.rank == 0]

    def _values(self, quantity: Quantity) -> Floats:
        if isinstance(quantity, Derived):
            return np.asarray(quantity._rule(*map(self._values, quantity._parts)))
        assert isinstance(quantity, Function)
        return self._lattice(quantity._coefficients)
