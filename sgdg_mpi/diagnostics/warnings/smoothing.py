"""Whether diffusion soon wipes out all that a grid misses, such as a jump in the initial data.

If so, `unresolved_input` does not check the initial data, and `lost_signal` forgets early errors.
"""

from __future__ import annotations

import math

from sgdg_mpi.config.problem import Problem, ranges_of
from sgdg_mpi.formulas.sampling import finite, sample

SMOOTHING = 0.1  # the fraction of the run's duration within which diffusion must do so

_FOLDINGS = 3.0  # a wave counts as wiped out when it has decayed by exp(-_FOLDINGS)
_SAMPLES = 256  # points at which the least diffusion coefficient D is sought


def is_smoothed(problem: Problem) -> bool:
    """Return whether diffusion wipes out, early in the run, every wave too short for the grid.

    A wave of number k decays at the rate D k^2. Only transport can be smoothed: a plasma's
    waves act through their field at once.
    """
    if problem.velocities or len(problem.diffusion) < len(problem.axes):
        return False
    grid = problem.grid
    duration = SMOOTHING * problem.time.end
    points = sample({**ranges_of(problem.axes), "t": (0.0, duration)}, _SAMPLES)
    for axis, finest, patches in zip(problem.axes, grid.max_levels, grid.patches, strict=True):
        level = min(finest, grid.level // len(problem.axes))  # which all axes reach together
        k = math.pi * (grid.degree + 1) * (patches << level) / axis.length
        least = finite(problem.diffusion[axis.name], **points).min()
        if least * k**2 * duration < _FOLDINGS:
            return False
    return True
