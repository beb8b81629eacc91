"""A fixed background charge density, which `fields.state` adds to the charge of the particles."""

from __future__ import annotations

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space

BACKGROUND = "background"  # in a snapshot
_CACHE_SIZE = 4  # the number of sets of elements whose projections are kept


class Background:
    """The charge density `formula`, divided by the permittivity."""

    def __init__(self, problem: Problem, formula: Formula) -> None:
        self._axes = problem.axes[: problem.positions]
        self._formula = formula / problem.charge_unit
        self._projections: dict[bytes, Floats] = {}

    def on(self, part: Space) -> Floats:
        """Return the coefficients on the position elements `part`: (1, elements, element size)."""
        key = part.keys.tobytes()
        if key not in self._projections:
            self._projections = dict([*self._projections.items()][1 - _CACHE_SIZE :])
            self._projections[key] = project(self._formula, self._axes, part)[None]
        return self._projections[key]
