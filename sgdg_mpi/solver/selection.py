"""The time scheme and the adapter that an input names."""

from __future__ import annotations

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.solver.adaptivity import Adapter
from sgdg_mpi.solver.runge_kutta import RK3, RK4
from sgdg_mpi.solver.scheme import TimeScheme
from sgdg_mpi.solver.split.stepper import Split
from sgdg_mpi.solver.split.widening import SplitAdapter
from sgdg_mpi.terms.equations import Equations


def time_scheme(problem: Problem) -> TimeScheme:
    """Return the scheme that advances this problem."""
    schemes: dict[str, TimeScheme] = {"rk3": RK3, "rk4": RK4, "split": Split()}
    return schemes[problem.time.scheme]


def adapter_of(equations: Equations) -> Adapter | None:
    """Return the adapter that suits the run's scheme, or None if the grid is fixed."""
    if (settings := equations.problem.grid.adapt) is None:
        return None
    kind = SplitAdapter if time_scheme(equations.problem).has_large_steps else Adapter
    return kind(equations, settings)
