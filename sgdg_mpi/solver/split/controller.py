"""The length and the order of a split step.

No CFL condition limits a split step. Its error comes from the splitting, and is set by the *angle*
omega dt, where omega is the fastest frequency of `solver.split.frequencies`. The controller takes
whichever order of accuracy, 2 or 4, reaches the tolerance at the least cost.

`Solver` calls `observe`, which measures the state, and then `step`, which returns the step's end
and its substeps. The step is chosen from a `PeakHold` of omega, its recent maximum, so that the
step does not rise and fall with a wave.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule, TimeInterval
from sgdg_mpi.solver.scheme import TimeStep
from sgdg_mpi.solver.split.composition import KICKS, streaming, substeps
from sgdg_mpi.solver.split.frequencies import Frequencies, Rates
from sgdg_mpi.solver.split.peak_hold import PeakHold
from sgdg_mpi.solver.step_size import next_time, steps_between
from sgdg_mpi.terms.equations import Equations

_TOLERANCE = 1e-4  # the error that is aimed at, unless the grid has an adaptive tolerance
# Angles omega dt, by the order of the step:
_ANGLE = {2: 0.2, 4: 1.5}  # the angle at which the error is `_TOLERANCE`
_MAX_ANGLE = {2: 0.5, 4: 2.2}  # the largest angle that is chosen, at any tolerance
_WARNING_ANGLE = {2: 1.0, 4: 3.0}  # a step that the user fixes gets a warning above this angle
# Stiff terms allow only order 2. With this factor on the angle, its error is that of order 4.
_STIFF_FACTOR = 0.4
# Cold beams: the splitting error grows by max(1, 3 a / (w omega)), for an acceleration a and a beam
# of width w.
_BEAM_FACTOR = 3.0
# The cost of a step of order 2, in units of one kick with its streaming:
_STRANG_SHIFTED = 1.6  # if a kick is a shift
_STRANG_SWEPT = 1.3  # if a kick is made of sweeps
_PER_RADIAN = 8  # the steps that `ForcingSchedule.longest_step` takes for one radian
_LEAST_TURN = 4.0  # radians by which a formula of t is taken to turn between two breakpoints
# Full steps of order 4 resonate with a lasting wave, and slowly heat it. So once omega t passes
# `_LONG_RUN`, the steps are multiplied by `_LONG_RUN_FACTOR`.
_LONG_RUN = 200.0
_LONG_RUN_FACTOR = 0.6
# With a source or collisions, the steps start short, and grow up to this fraction of the time since
# the start or the last breakpoint.
_RAMP = 0.5
_FIRST_STEP_TAUS = 0.3  # the first step with collisions, in units of the collision time tau
# The floor on that first step, as a fraction of the time to cross the box. A briefer relaxation is
# over before anything moves.
_MIN_FIRST_STEP = 1e-5


class SplitController:
    """The `StepController` of the split scheme. It does not depend on the grid."""

    def __init__(self, equations: Equations) -> None:
        problem = equations.problem
        self._equations = equations
        self._time = problem.time
        tolerance = problem.grid.adapt.tolerance if problem.grid.adapt else _TOLERANCE
        share = _STIFF_FACTOR if equations.stiff_terms else 1.0
        # Stiff terms and an inflow cannot go backwards in time, as substeps of order 4 do. A field
        # on a wall limits the accuracy to order 2 in any case.
        has_inflow = any(species.inflow for species in problem.species)
        needs_order_2 = equations.stiff_terms or problem.electrodes or has_inflow
        orders = [self._time.order or 2] if self._time.order or needs_order_2 else list(_ANGLE)
        self._angles = {}
        for order in orders:
            accurate = _ANGLE[order] * (tolerance / _TOLERANCE) ** (1 / order)
            self._angles[order] = share * min(accurate, _MAX_ANGLE[order])
        assert equations.force
        is_shifted = problem.positions == 1 and not equations.force.magnetic
        self._costs = KICKS | {2: _STRANG_SHIFTED if is_shifted else _STRANG_SWEPT}
        self._is_free = all(terms.is_free for terms in equations.split_terms)
        self._peaks = [PeakHold()] * len(Rates._fields)  # a steady bound on each rate
        self._is_observed = False
        self._first_step = math.inf  # the step after the start or a breakpoint
        # For each species and position: the least time to cross the box, and its finest cells.
        cells = problem.grid.cells[: problem.positions]
        crossings = [
            (x.length / v.reach, count)
            for s in problem.species
            for x, v, count in zip(s.axes, s.axes[problem.positions :], cells, strict=False)
        ]
        if equations.is_fed and problem.field_kind.exists:
            self._first_step = min(time / count for time, count in crossings)
        for term in equations.stiff_terms:
            layer = max(_FIRST_STEP_TAUS * term.shortest, _MIN_FIRST_STEP * min(crossings)[0])
            self._first_step = min(self._first_step, layer)

    @cached_property
    def _frequencies(self) -> Frequencies:
        return Frequencies(self._equations)  # which communicates, as the constructor may not

    def store(self) -> dict[str, Floats]:
        return {"frequencies": np.array(self._peaks)}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        if "frequencies" in memory:
            self._peaks = [PeakHold(*row) for row in memory["frequencies"].tolist()]

    def observe(self, subdomain: Subdomain, f: Floats, now: float) -> None:
        equations = self._equations
        if equations.is_timed or equations.is_fed or not self._peaks[0].is_fresh(now):
            self._frequencies.observe(subdomain, f, now)
            self._is_observed = True

    def step(self, now: float, interval: TimeInterval, forcing: ForcingSchedule) -> TimeStep:
        time = self._time
        until = interval.until
        most = min(time.step or math.inf, time.max_step or math.inf, 2 * (until - now))
        if self._is_observed or self._equations.is_timed:
            rates = self._frequencies.at(max(now, interval.earliest))
            self._peaks = [
                peak.seeing(rate, now) for peak, rate in zip(self._peaks, rates, strict=True)
            ]
            self._is_observed = False
        longest = {o: self._longest(o, now, most, interval, forcing) for o in self._angles}
        if time.step:  # take the lowest order that is accurate at this step, or else the highest
            end = next_time(now, until, most, time)
            fitting = [order for order, dt in longest.items() if steps_between(now, end, dt) == 1]
            # Collisions that go backwards for a part of the step would blow up if they were stiff.
            is_stiff = (end - now) * self._frequencies.collisions > _WARNING_ANGLE[4]
            order = min(longest) if is_stiff else min(fitting, default=max(longest))
        else:  # take the order that reaches `until` at the least cost
            costs = {o: self._costs[o] * steps_between(now, until, dt) for o, dt in longest.items()}
            order = min(costs, key=costs.__getitem__)
            end = next_time(now, until, longest[order], time)
        if self._is_free:
            return TimeStep(end, [streaming(end, end - now, interval, is_last=True)])
        warning = None
        frequency = self._peaks[0].bound
        if (end - now) * frequency > _WARNING_ANGLE[order]:
            warning = (
                f"the time step {end - now:.3g} is too long for split steps of order {order}, "
                f"which must follow a frequency of {frequency:.3g}: lower time.step to "
                f"{_MAX_ANGLE[order] / frequency:.2g} or less, or leave it out"
            )
        # A kick's error of third order shows only in steps far shorter than the default.
        kick_order = order if time.step or time.max_step else 2
        return TimeStep(end, substeps(order, now, end - now, interval, kick_order), warning)

    def count(self, now: float, interval: TimeInterval, forcing: ForcingSchedule) -> int:
        count = 0
        while now < interval.until:
            end = self.step(now, interval, forcing).end
            is_steady = self._is_long(now) == self._is_long(interval.until)
            if is_steady and not self._equations.is_timed and self._first_step == math.inf:
                return count + steps_between(now, interval.until, end - now)
            count += 1
            now = end
        return count

    def _longest(
        self, order: int, now: float, most: float, interval: TimeInterval, forcing: ForcingSchedule
    ) -> float:
        """Return the longest accurate step of this order from `now`, up to `most`."""
        angle = self._angles[order]
        # A source may raise the plasma frequency from nothing, so the steps grow gradually.
        dt = min(most, max(self._first_step, _RAMP * forcing.since_breakpoint(now)))
        share = _LONG_RUN_FACTOR if order == 4 and self._is_long(now) else 1.0
        dt = min(dt, share * self._allowed(order, Rates(*(peak.bound for peak in self._peaks))))
        # A formula that is a cubic in t sets no limit in `forcing`, so it needs this one.
        if order == 2 and self._equations.is_timed:
            dt = min(dt, angle / _LEAST_TURN * forcing.between_breakpoints(now, self._time.end))
        dt = forcing.longer_step(now, _PER_RADIAN * angle, dt)
        while self._frequencies.is_timed:  # a given field may grow during the step
            times = (min(now + part * dt, interval.until, interval.latest) for part in (0.5, 1))
            allowed = min(self._allowed(order, self._frequencies.at(each)) for each in times)
            if dt <= 1.1 * allowed:
                break
            dt = max(allowed, dt / 2)
        return dt

    def _is_long(self, now: float) -> bool:
        return now * self._peaks[0].bound > _LONG_RUN

    def _allowed(self, order: int, rates: Rates) -> float:
        """Return the step of this order whose error is at the tolerance."""
        frequency = rates.frequency + 1e-150
        magnified = max(1.0, _BEAM_FACTOR * rates.sweeps / frequency)
        return float(self._angles[order] / magnified ** (1 / order) / frequency)
