"""The length of a Runge-Kutta step: the CFL condition, and the limits of accuracy.

`Solver` asks `RungeKuttaController.step` for each step. That combines three functions:

1. `size` turns the terms' speeds, rates and frequencies into a step that is stable and accurate.
2. `longest` shortens that step to resolve the formulas of t, and any transient that is decaying.
3. `next_time` fits the steps to the next breakpoint or *stop*, a time such as that of an output.

A fixed `time.step` replaces the limits of 1 and 2, and gets a warning if it is unstable.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from operator import mul
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Time
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule, TimeInterval
from sgdg_mpi.solver.scheme import TimeStep
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.stiff import StepInterval

MARGIN = 0.9  # the default step, as a fraction of the largest stable step
# The steps resolve a decay for this many e-foldings, from the start and from each breakpoint,
# which is a time at which a formula of t is not smooth.
_TRANSIENT_FOLDINGS = 20.0
# A stiff term's solution follows the last value of its forcing, which the stages only extrapolate.
# So dt <= max(min(a, b), c), where a, b and c are these three fractions:
_FORCING_FRACTION = 0.4  # a: of the step that resolves the formulas of t
_INTERVAL_FRACTION = 1 / 64  # b: of the time between two breakpoints
_DECAY_TIME_FRACTION = 0.1  # c: of the stiff terms' shortest time of decay
# If a species has two stiff terms, the step must resolve the slower one. Bounds on dt * its rate:
_SHARED_ANGLES = 2.0  # for an automatic step, in units of `Stability.angle`
_SHARED_WARNING = 1.0  # above this, a fixed step gets a warning
_SLIVER = 1e-9  # a remainder below this fraction of a step is round-off, and gets no extra step


@dataclass(frozen=True)
class Stability:
    """The limits of an explicit time scheme's stability and accuracy."""

    courant: Mapping[int, float]  # the largest stable c dt / h of upwind DG in 1D, by degree
    decay: float  # the largest stable dt times a real rate of decay
    angle: float  # the largest dt times a frequency at which it is accurate
    with_stiff: float = 1.0  # the factor on the stable step, if there are stiff terms
    with_stagewise: float = 1.0  # that factor if any stiff term has `is_exponential` false


@dataclass(frozen=True)
class StepSize:
    """The limits on a step that the present state sets."""

    wanted: float  # the step from `time.step`, `time.cfl` or the default, up to `time.max_step`
    stable: float  # an estimate of the longest stable step
    decay: float  # the fastest rate of a transient


class WholeStep(NamedTuple):
    """A Runge-Kutta step, which is a single substep."""

    time: float
    dt: float
    interval: TimeInterval


class RungeKuttaController:
    """The `StepController` of an explicit scheme, from the terms' limits and its own stability.

    A sparse grid is never fine along all axes at once, so each level-block is bounded alone.
    """

    def __init__(self, equations: Equations, space: Space, stability: Stability) -> None:
        problem = equations.problem
        self._equations = equations
        self._time = problem.time
        self._comm = equations.comm
        lengths = np.array([[axis.length for axis in s.axes] for s in problem.species])
        # 1 / h, with the shape (species, blocks, axes).
        self._blocks = space.patches * 2.0**space.block_levels / lengths[:, None]
        finest = space.patches * 2.0 ** np.array(space.finest) / lengths
        self._finest: list[list[float]] = finest.tolist()
        # With time.cfl, dt = cfl / sum over the axes of speed / min(h, h^exponent).
        self._cfl_weights = np.maximum(finest, finest**problem.time.exponent)
        self._degree = space.degree
        self._stability = stability
        self._courant = stability.courant[space.degree]
        self._stable_share = stability.with_stiff
        if not all(term.is_exponential for term in equations.stiff_terms):
            self._stable_share = stability.with_stagewise
        if not (equations.couplings or equations.stiff_terms):  # nothing else depends on the state
            self.size = lru_cache(1)(self.size)  # type: ignore[method-assign]

    def store(self) -> dict[str, Floats]:
        return {}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Do nothing, since this controller remembers nothing."""

    def observe(self, subdomain: Subdomain, f: Floats, now: float) -> None:
        self._equations.field.begin_step(f)
        for term in self._equations.stiff_terms:
            term.observe(f, now)

    def step(self, now: float, interval: TimeInterval, forcing: ForcingSchedule) -> TimeStep:
        size = self.size(interval.since, interval.until)
        warning = None
        end = next_time(now, interval.until, self.longest(now, size, interval, forcing), self._time)
        if end - now > size.stable * (1 + 1e-6):
            warning = (
                f"the time step {end - now:.3g} is above the stability limit of about "
                f"{size.stable:.3g}: lower time.cfl or time.step, or leave both out"
            )
        elif (
            self._time.step and (end - now) * (shared := self._shared_stiffness()) > _SHARED_WARNING
        ):
            warning = (
                f"the time step {end - now:.3g} resolves neither the collisions nor the diffusion, "
                "and must resolve one of them: lower time.step to "
                f"{_SHARED_ANGLES * self._stability.angle / shared:.2g}, or leave it out"
            )
        return TimeStep(end, [WholeStep(now, end - now, interval)], warning)

    def count(self, now: float, interval: TimeInterval, forcing: ForcingSchedule) -> int:
        count = 0
        size = self.size(interval.since, interval.until)
        until = interval.until
        while now < until:
            dt = self.longest(now, size, interval, forcing)
            if not (forcing.is_changing or dt < size.wanted):
                return count + steps_between(now, until, dt)
            count += 1
            now = next_time(now, until, dt, self._time)
        return count

    def size(self, since: float, until: float) -> StepSize:
        """Return the size of a step from the present state, between two stops. Collective."""
        time = self._time
        # Each name that ends in `_steps` is a number of steps per unit time, 1 / dt.
        wanted_steps = stable_steps = 1e-300
        decay = 0.0
        for species, parts in self._equations.limits(since, until):
            # Add up the limits of this species' terms.
            finest = self._finest[species]
            speeds = [0.0] * len(finest)
            rising = 0.0  # how quickly the steps per unit time must rise as the speeds grow
            rate = 0.0
            varies = False
            for limits in parts:
                for axis, speed in limits.speeds.items():
                    speeds[axis] += speed
                for axis, growth in limits.growth.items():
                    rising += finest[axis] * growth / (MARGIN * self._courant)
                rate += limits.rate
                varies = varies or limits.varies
                wanted_steps = max(wanted_steps, limits.frequency / self._stability.angle)
                decay = max(decay, limits.decay)

            limit_steps, safe_steps = self.limits(species, speeds, varies)
            if self._equations.stiff_terms:
                limit_steps /= self._stable_share
                safe_steps /= self._stable_share
            stable_steps = max(stable_steps, limit_steps + rate / self._stability.decay)
            if time.cfl is None:
                start_steps = safe_steps + rate
            else:
                start_steps = float(self._cfl_weights[species] @ speeds) / time.cfl
            # The speeds at the end of the step count, so solve n = start_steps + rising / n for n.
            end_steps = start_steps / 2 + math.hypot(start_steps / 2, math.sqrt(rising))
            wanted_steps = max(wanted_steps, end_steps, rate)
        stiff_steps = self._shared_stiffness() / (_SHARED_ANGLES * self._stability.angle)
        wanted_steps = max(wanted_steps, stiff_steps)
        if self._comm.size > 1:  # or round-off might give the ranks different counts of steps
            largest = self._comm.max([wanted_steps, stable_steps, decay])
            wanted_steps, stable_steps, decay = largest.tolist()
        dt = time.step or 1 / min(wanted_steps, 1e200)
        return StepSize(min(dt, time.max_step or dt), 1 / stable_steps, decay)

    def _shared_stiffness(self) -> float:
        """Return the largest rate that two stiff terms of one species both reach."""
        pairs = combinations(self._equations.stiff_terms, 2)
        rates = [min(a.typical_rate, b.typical_rate) for a, b in pairs if a.shares_species(b)]
        return max(rates, default=0.0)

    def limits(self, species: int, speeds: list[float], varies: bool) -> tuple[float, float]:
        """Return 1 / dt for advection: at the limit of stability, and with a safety margin.

        Args:
            species: The index of the species, whose box gives the widths h of the cells.
            speeds: The largest advection speed c along each axis.
            varies: Whether a speed varies, so that in places only the flux's penalty on jumps acts.
        """
        k = self._degree
        sums = self._blocks[species].dot(speeds)  # of speed / h, for each level-block
        limit = float(sums.max()) / self._courant
        if not varies:
            return limit, limit / MARGIN
        # A penalty alone has the real eigenvalue (k + 1)(k + 2) c / h. Blocks couple through it, so
        # all axes but a block's fastest count double, up to the sum of a full grid.
        doubled = 2 * sums - (self._blocks[species] * speeds).max(axis=1)
        coupled = min(doubled.max(), sum(map(mul, self._finest[species], speeds)))
        damping = float(coupled) * (k + 1) * (k + 2) / self._stability.decay
        return max(limit, damping), max(limit / MARGIN, 1.03 * damping)

    def longest(
        self, now: float, size: StepSize, interval: TimeInterval, forcing: ForcingSchedule
    ) -> float:
        """Return the longest step, up to `size`, that follows the formulas and the transients."""
        if self._time.step:
            return size.wanted
        dt = min(size.wanted, forcing.longest_step(now))
        is_unresolved = size.decay * dt > self._stability.angle
        if is_unresolved and size.decay * forcing.since_breakpoint(now) < _TRANSIENT_FOLDINGS:
            dt = self._stability.angle / size.decay
        if self._equations.stiff_terms:
            dt = self._beside_stiff_terms(now, dt, interval, forcing)
        return dt

    def _beside_stiff_terms(
        self, now: float, dt: float, interval: TimeInterval, forcing: ForcingSchedule
    ) -> float:
        """Shorten the step `dt` so that it follows the stiff terms' transients and their drive."""
        terms = self._equations.stiff_terms
        fastest = max((term.fastest for term in terms if term.is_coupled), default=0.0)
        if fastest and self._equations.is_timed:
            of_drive = _FORCING_FRACTION * forcing.longest_step(now)
            of_interval = _INTERVAL_FRACTION * forcing.between_breakpoints(now, self._time.end)
            dt = min(dt, max(min(of_drive, of_interval), _DECAY_TIME_FRACTION / fastest))
        wanted = StepInterval(now, min(dt, interval.until - now), interval.within)
        for term in terms:
            longest = term.longest_step(
                wanted, forcing.since_breakpoint(now), self._stability.angle
            )
            if longest < wanted.duration:
                dt = min(dt, longest)
        if self._comm.size > 1:  # or round-off might give the ranks different counts of steps
            dt = -float(self._comm.max(-dt))
        return dt


def next_time(now: float, until: float, dt: float, time: Time) -> float:
    """Return the time at which a step of at most `dt` from `now` ends.

    A fixed step is shortened at the stop `until`; the other rules divide the way there evenly.
    """
    count = steps_between(now, until, dt)
    if count == 1:
        return until
    return now + (dt if time.step else (until - now) / count)


def steps_between(now: float, until: float, dt: float) -> int:
    """Return the number of steps of at most `dt`, give or take rounding, from `now` to `until`."""
    ratio = (until - now) / dt
    time_round_off = 1e-13 * until / dt * min(ratio, 1e3)  # in steps
    return max(1, math.ceil(ratio - _SLIVER - time_round_off))
