"""Samples the functions of position that go into fields.h5.

`Observer.record` calls a `Sampler` for each record. The quantities, such as densities and fields,
are evaluated at the centres of equal cells. Each rank samples its own share, and the samples are
added up. A record holds their values, and for each quantity that is aliased along an axis, the
number of points that would suffice.
"""

from __future__ import annotations

from collections.abc import Sequence

from sgdg_mpi.approximation.functionals.dyadic import DyadicLattice
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.live import LiveSolution, Viewer, summed_values
from sgdg_mpi.output.fields_file import Record, field_keys
from sgdg_mpi.output.quantity import Derived, Function
from sgdg_mpi.output.views import quantity_of


class Sampler:
    """Makes the records of a viewer's states, at 2^level points along each axis of a patch."""

    def __init__(self, problem: Problem, viewer: Viewer, levels: Sequence[int]) -> None:
        self._comm = viewer.subdomain.comm
        self._keys = field_keys(problem)
        self._space = viewer.subdomain.space
        self._counts = {
            axis.name: patches << level
            for axis, patches, level in zip(problem.axes, self._space.patches, levels, strict=False)
        }
        self._lattice = DyadicLattice(viewer.position_part, levels)

    def __call__(self, solution: LiveSolution) -> Record:
        """Return the record of a state. Collective."""
        species = solution.species
        total = self._comm.sum
        record = Record(values=[], points_needed={})
        for name, (key, species_name) in self._keys.items():
            quantity = quantity_of(species.get(species_name, solution), key)
            record.values.append(summed_values(quantity, self._sample, total))
            linear = quantity._linearise(total) if isinstance(quantity, Derived) else quantity
            assert isinstance(linear, Function)
            for axis, count in self._counts.items():
                factor = linear._content(axis, self._space, total).shortfall(count)
                if factor > 1:
                    record.points_needed[name, axis] = factor * count
        return record

    def _sample(self, share: Function) -> Floats:
        return self._lattice(share._coefficients)
