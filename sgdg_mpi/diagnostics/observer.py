"""Measures a state for the output files: for a row of diagnostics, or a record of fields.h5.

The solver makes a new `Observer` whenever its grid or partition changes. A state `f` has the shape
(species, this rank's elements, p^d). A *lattice* is a tensor-product set of sample points.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.diagnostics.entropy import doubt_of_entropies
from sgdg_mpi.diagnostics.live import Viewer
from sgdg_mpi.diagnostics.minimum import Minimum
from sgdg_mpi.diagnostics.own_columns import own_integrals, probes
from sgdg_mpi.diagnostics.resolution import Resolution
from sgdg_mpi.diagnostics.sampler import Sampler
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.output.fields_file import Record
from sgdg_mpi.parallel.subdomain import Subdomain

_COUNTS = ("time", "step", "dofs")  # the columns that every row starts with


class Observer:
    """Measures the states on one subdomain, and builds the tables for that when first needed.

    All methods are collective.
    """

    def __init__(self, problem: Problem, subdomain: Subdomain, field: FieldModel) -> None:
        self._problem = problem
        self._subdomain = subdomain
        self._field = field
        self._view = Viewer(problem, subdomain)
        self._samplers: dict[tuple[int, ...], Sampler] = {}

    @cached_property
    def _resolution(self) -> Resolution:
        return Resolution(self._problem, self._subdomain)

    @cached_property
    def _minimum(self) -> Minimum:
        return Minimum(self._subdomain)

    def completed(self, row: dict[str, float], f: Floats, time: float) -> dict[str, float]:
        """Return `row` with the minimum, the resolution, and the input's integrals and probes."""
        problem = self._problem
        subdomain = self._subdomain
        row = row | {"minimum": self._minimum(f)} | self._resolution.columns(f)
        requested = [*own_integrals(problem, subdomain, f, time)] if problem.integrals else []
        if problem.probes:
            requested += probes(problem, subdomain.comm, self._view(f, self._field, time))
        for key, name, value in requested:
            if name in row or name in _COUNTS:
                raise problem.refuse(key, f"there is a column {name} already: choose another name")
            row[name] = value
        return row

    def record(self, f: Floats, time: float, levels: tuple[int, ...]) -> Record:
        """Return a record of fields.h5, with 2^level points along each axis of a patch."""
        if levels not in self._samplers:
            self._samplers[levels] = Sampler(self._problem, self._view, levels)
        return self._samplers[levels](self._view(f, self._field, time))

    def lattice_warnings(self, f: Floats) -> Iterator[tuple[str, str]]:
        """Yield (column, warning) for each column whose lattice is too coarse for `f`."""
        if message := self._minimum.doubt(f):
            yield "minimum", message
        if message := doubt_of_entropies(self._problem, self._subdomain, f):
            yield "entropy", message
