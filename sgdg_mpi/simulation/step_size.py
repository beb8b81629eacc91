"""The length of a time step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sgdg_mpi.grid.space import Space
from sgdg_mpi.models.equations import Equations

# The largest stable c dt / h of upwind DG with RK3 in 1D, by degree.
COURANT = {1: 0.409, 2: 0.209, 3: 0.130, 4: 0.089, 5: 0.065}
MARGIN = 0.9
_SLIVER = 1e-9  # of a step: what rounding may leave over


@dataclass(frozen=True)
class StepSize:
    """The step that the input's rule gives, and the estimated limit of stability."""

    wanted: float
    stable: float


class StepRule:
    """A sparse grid is never fine along all axes at once, so each level-block is bounded alone."""

    def __init__(self, equations: Equations, space: Space) -> None:
        problem = equations.problem
        self._equations, self._time = equations, problem.time
        lengths = np.array([[axis.length for axis in s.axes] for s in problem.species])
        self._sparse = 2.0**space.block_levels / lengths[:, None] / COURANT[space.degree]
        widths = lengths / 2.0 ** np.array(space.finest)
        self._paper = 1 / np.minimum(widths, widths**problem.time.exponent)

    def size(self, since: float, until: float, frequency: float) -> StepSize:
        """For a step between two stops, with the plasma oscillating at `frequency`."""
        time, wanted, stable = self._time, 1e-300, 1e-300  # steps per unit time
        for species, processes in enumerate(self._equations.processes):
            speeds, rate, sampling = [0.0] * self._paper.shape[1], frequency, 0.0
            for process in processes:
                pace = process.pace(since, until)
                rate, sampling = rate + pace.rate, max(sampling, pace.sampling)
                for axis, speed in pace.speeds.items():
                    speeds[axis] += speed
            crossing = float((self._sparse[species] @ speeds).max())
            stable = max(stable, crossing + rate / 2.5)  # RK3 damps rates up to 2.5 / dt
            if time.cfl is None:
                wanted = max(wanted, crossing / MARGIN + rate, sampling)
            else:
                wanted = max(
                    wanted, float(self._paper[species] @ speeds) / time.cfl, rate, sampling
                )
        return StepSize(time.step or 1 / wanted, 1 / stable)

    def next_time(self, now: float, until: float, dt: float) -> float:
        """A fixed step is cut short at a stop; the other rules divide the way there evenly."""
        count = steps_between(now, until, dt)
        if count == 1:
            return until
        return now + (dt if self._time.step else (until - now) / count)


def steps_between(now: float, until: float, dt: float) -> int:
    """The number of steps of at most `dt`, but for a sliver."""
    ratio = (until - now) / dt
    return max(1, math.ceil(ratio - _SLIVER - 1e-13 * until / dt * min(ratio, 1e3)))
