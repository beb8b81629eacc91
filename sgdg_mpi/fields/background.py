"""A fixed charge density, on the elements of each grid."""

from __future__ import annotations

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space

BACKGROUND = "background"  # in a snapshot
_REMEMBERED = 4  # sets of elements whose projections are kept


class Background:
    """The charge density `formula`, over the permittivity."""

    def __init__(self, problem: Problem, formula: Formula) -> None:
        self._axes = problem.axes[: problem.positions]
        self._formula = formula / problem.permittivity
        self._known: dict[bytes, Floats] = {}

    def on(self, part: Space) -> Floats:
        """Project the charge on some position elements, as one function: (1, elements, p^d)."""
        key = part.keys.tobytes()
        if key not in self._known:
            self._known = dict([*self._known.items()][1 - _REMEMBERED :])
            self._known[key] = project(self._formula, self._axes, part)[None]
        return self._known[key]
