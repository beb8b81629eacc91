"""The length of a time step."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from operator import mul

import numpy as np

from sgdg_mpi.grid.space import Space
from sgdg_mpi.solver.driving import Driving
from sgdg_mpi.terms.equations import Equations

# The largest stable c dt / h of upwind DG with RK3 in 1D, by degree.
COURANT = {1: 0.409, 2: 0.209, 3: 0.130, 4: 0.089, 5: 0.065}
MARGIN = 0.9
_REAL_LIMIT = 2.51  # RK3 is stable for decay rates up to this over dt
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
        self._equations, self._time, self._team = equations, problem.time, equations.team
        lengths = np.array([[axis.length for axis in s.axes] for s in problem.species])
        self._blocks = 2.0**space.block_levels / lengths[:, None]  # 1 / h
        finest = 2.0 ** np.array(space.finest) / lengths
        self._finest: list[list[float]] = finest.tolist()
        self._paper = np.maximum(finest, finest**problem.time.exponent)
        self._degree = space.degree
        if equations.field is None:  # nothing else depends on the state
            self.size = lru_cache(1)(self.size)  # type: ignore[method-assign]

    def size(self, since: float, until: float) -> StepSize:
        """For a step from the present state, between two stops. Collective."""
        time, wanted, stable = self._time, 1e-300, 1e-300  # steps per unit time
        for species, processes in enumerate(self._equations.processes):
            finest = self._finest[species]
            speeds, rising, rate, varies = [0.0] * len(finest), 0.0, 0.0, False
            for process in processes:
                pace = process.pace(since, until)
                for axis, speed in pace.speeds.items():
                    speeds[axis] += speed
                for axis, growth in pace.growth.items():
                    rising += finest[axis] * growth / (MARGIN * COURANT[self._degree])
                rate, varies = rate + pace.rate, varies or pace.varies
                wanted = max(wanted, pace.sampling)
            limit, safe = self._limits(species, speeds, varies)
            stable = max(stable, limit + rate / _REAL_LIMIT)
            steps = (
                safe + rate if time.cfl is None else float(self._paper[species] @ speeds) / time.cfl
            )
            # The speeds at the end of the step count: n = steps + rising / n.
            steps = steps / 2 + math.hypot(steps / 2, math.sqrt(rising))
            wanted = max(wanted, steps, rate)
        if self._team.size > 1:  # or round-off might give the ranks different counts of steps
            wanted, stable = self._team.max([wanted, stable]).tolist()
        dt = time.step or 1 / min(wanted, 1e200)
        return StepSize(min(dt, time.max_step or dt), 1 / stable)

    def _limits(self, species: int, speeds: list[float], varies: bool) -> tuple[float, float]:
        """The steps per unit time at the limit of stability, and with a margin."""
        sums, k = self._blocks[species].dot(speeds), self._degree
        limit = float(sums.max()) / COURANT[k]
        if not varies:
            return limit, limit / MARGIN
        # A penalty alone has the real eigenvalue (k + 1)(k + 2) c / h. Blocks couple through it, so
        # all axes but a block's fastest count double, up to the sum of a full grid.
        doubled = 2 * sums - (self._blocks[species] * speeds).max(axis=1)
        coupled = min(doubled.max(), sum(map(mul, self._finest[species], speeds)))
        damping = float(coupled) * (k + 1) * (k + 2) / _REAL_LIMIT
        return max(limit, damping), max(limit / MARGIN, 1.03 * damping)

    def next_time(self, now: float, until: float, dt: float, driving: Driving) -> float:
        """A fixed step is cut short at a stop; the other rules divide the way there evenly."""
        if not self._time.step:
            dt = min(dt, driving.longest_step(now))
        count = steps_between(now, until, dt)
        if count == 1:
            return until
        return now + (dt if self._time.step else (until - now) / count)


def steps_between(now: float, until: float, dt: float) -> int:
    """The number of steps of at most `dt`, but for a sliver."""
    ratio = (until - now) / dt
    return max(1, math.ceil(ratio - _SLIVER - 1e-13 * until / dt * min(ratio, 1e3)))
