"""The choice of a problem's time scheme."""

from __future__ import annotations

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.solver.runge_kutta import RK3
from sgdg_mpi.solver.scheme import TimeScheme


def time_scheme(problem: Problem) -> TimeScheme:
    """The scheme that advances this problem, which is `RK3` for all."""
    return RK3
