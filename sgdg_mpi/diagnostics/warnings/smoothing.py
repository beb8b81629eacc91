"""Whether diffusion soon wipes out all that a grid misses, such as the jump of a rough start."""

from __future__ import annotations

import math

from sgdg_mpi.config.problem import Problem, ranges_of
from sgdg_mpi.formulas.sampling import finite, sample

SMOOTHING = 0.1  # of a run: the time that diffusion has for this

_FOLDINGS = 3.0
_SAMPLES = 256


def is_smoothed(problem: Problem) -> bool:
    """Whether, in that time, every wave that is too short for the grid decays by diffusion.

    A wave of number k decays at the rate D k^2. Only transport can be smoothed: a plasma's
    waves act through their field at once.
    """
    if problem.velocities or len(problem.diffusion) < len(problem.axes):
        return False
    grid, duration = problem.grid, SMOOTHING * problem.time.end
    points = sample({**ranges_of(problem.axes), "t": (0.0, duration)}, _SAMPLES)
    for axis, finest in zip(problem.axes, grid.max_levels, strict=True):
        level = min(finest, grid.level // len(problem.axes))  # which all axes reach together
        k = math.pi * (grid.degree + 1) * 2**level / axis.length
        least = finite(problem.diffusion[axis.name], **points).min()
        if least * k**2 * duration < _FOLDINGS:
            return False
    return True
