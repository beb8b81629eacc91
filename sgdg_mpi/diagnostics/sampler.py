"""Samples the functions of position that go into fields.h5.

`Observer.record` calls a `Sampler` for each record. The quantities, such as densities and fields,
are evaluated at the centres of equal cells. A record holds their values, and for each quantity that
is aliased along an axis, the number of points that would suffice.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.live import LiveSolution
from sgdg_mpi.output.fields_file import Record, field_keys
from sgdg_mpi.output.quantity import Derived, Function, Quantity
from sgdg_mpi.output.views import quantity_of
from sgdg_mpi.parallel.subdomain import Subdomain


class Sampler:
    """Makes the records of the states on one subdomain, at 2^level points along each axis."""

    def __init__(self, problem: Problem, subdomain: Subdomain, levels: Sequence[int]) -> None:
        self._comm = subdomain.comm
        self._keys = field_keys(problem)
        self._whole_space = subdomain.space
        self._counts = {
            axis.name: 1 << level for axis, level in zip(problem.axes, levels, strict=False)
        }
        # A transported u is spread over the ranks. Rank 0 has all of a moment or a field.
        self._is_distributed = not problem.velocities
        if self._is_distributed:
            space = subdomain.part
        else:
            space = subdomain.position_grid(problem.positions).space
        self._lattice = DyadicLattice(space, levels)

    def __call__(self, solution: LiveSolution) -> Record:
        """Return the record of a state, which is valid on rank 0. Collective."""
        species = solution.species
        quantities = {
            name: quantity_of(species.get(species_name, solution), key)
            for name, (key, species_name) in self._keys.items()
        }
        # The moments above are collective, so no rank may return before this point.
        record = Record(values=[], points_needed={})
        if not self._is_distributed and self._comm.rank != 0:
            return record
        for name, quantity in quantities.items():
            values = self._values(quantity)
            record.values.append(self._comm.sum(values) if self._is_distributed else values)
            for axis, count in self._counts.items():
                factor = self._shortfall(quantity, axis, count)
                if factor > 1:
                    record.points_needed[name, axis] = factor * count
        return record

    def _shortfall(self, quantity: Quantity, axis: str, count: int) -> int:
        """Return the factor by which `count` points along `axis` are too few for a quantity."""
        if not self._is_distributed:
            return quantity._shortfall(axis, count)
        assert isinstance(quantity, Function)
        return quantity._content(axis, self._whole_space, self._comm.sum).shortfall(count)

    def _values(self, quantity: Quantity) -> Floats:
        """Return a quantity's values at the points, or this rank's term if u is distributed."""
        if isinstance(quantity, Derived):
            return np.asarray(quantity._rule(*map(self._values, quantity._parts)))
        assert isinstance(quantity, Function)
        return self._lattice(quantity._coefficients)
