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
from functools import cached_property, partial

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.forcing_schedule import ForcingSchedule, TimeInterval
from sgdg_mpi.solver.scheme import TimeStep
from sgdg_mpi.solver.split.composition import (
    EXCHANGED,
    SRKN6B,
    STRANG,
    WallSubstep,
    streaming,
    substeps,
)
from sgdg_mpi.solver.split.frequencies import Frequencies, Rates
from sgdg_mpi.solver.split.peak_hold import PeakHold
from sgdg_mpi.solver.split.scales import is_uncharged_mirror
from sgdg_mpi.solver.step_size import next_time, steps_between
from sgdg_mpi.terms.equations import Equations

_TOLERANCE = 1e-4  # the error that is aimed at, unless the grid has an adaptive tolerance
# Angles omega dt, by the order of the step:
_ANGLE = {2: 0.2, 4: 1.9}  # the angle at which the error is `_TOLERANCE`
_MAX_ANGLE = {2: 0.5, 4: 2.6}  # the largest angle that is chosen, at any tolerance
_WARNING_ANGLE = {2: 1.0, 4: 3.0}  # a step that the user fixes gets a warning above this angle
# Strang steps raise a lasting wave's frequency by angle^2 / 24, and its phase error adds up without
# bound. Order 4 has hardly any such error, so order 2 is preferred only up to this angle.
_MAX_PREFERRED_ANGLE = 0.25
# A Jeans instability grows at the step's frequency itself, and so does the error of Strang steps.
_GRAVITY_FACTOR = 0.5  # on their angle
# The angles of order 4 are for streaming and a smooth electric force, for which SRKN6b is
# optimised. Anything else multiplies them by this factor.
_OTHER_TERMS_FACTOR = 0.8
# Stiff terms allow only order 2. With this factor on the angle, its error is that of order 4.
_STIFF_FACTOR = 0.4
# An error of order 2 within each kick adds up to the sum of the kicks' cubed fractions, 0.127 at
# order 4. So such a step may be 1 / sqrt(0.127) times as long as Strang's.
_UNEVEN_FACTOR = 2.8
# Cold beams: the splitting error grows by max(1, 3 a / (w omega)), for an acceleration a and a beam
# of width w.
_BEAM_FACTOR = 3.0
# The cost of a step, in units of one kick with its streaming:
_FOURTH_ORDER = 6.5
_STRANG_SHIFTED = 1.6  # of order 2, if a kick is a shift
_STRANG_SWEPT = 1.3  # of order 2, if a kick is made of sweeps
_PER_RADIAN = 8  # the steps that `ForcingSchedule.longest_step` takes for one radian
# Up to this many Strang steps are joined into one, which saves a stream at each joint, and the
# checks that follow a step. They then cover about the angle of one step of order 4.
_MOST_REPEATS = 3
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
_TRANSIENT_ANGLE = (
    0.07  # the step times the rate of a transient that a stiff term does not take exactly
)


class SplitController:
    """The `StepController` of the split scheme. It does not depend on the grid."""

    def __init__(self, equations: Equations) -> None:
        problem = equations.problem
        self._equations = equations
        self._time = problem.time
        tolerance = problem.grid.adapt.tolerance if problem.grid.adapt else _TOLERANCE
        self._tolerance = tolerance
        share = _STIFF_FACTOR if equations.stiff_terms else 1.0
        # Stiff terms and an inflow cannot go backwards in time, as substeps of order 4 do. A field
        # on a wall limits the accuracy to order 2 in any case.
        has_inflow = any(species.inflow for species in problem.species)
        has_wall_field = any(not is_uncharged_mirror(problem, wall) for wall in problem.electrodes)
        self._uses_walls = bool(equations.feedback and equations.feedback.walls.exist)
        needs_order_2 = equations.stiff_terms or has_wall_field or has_inflow or self._uses_walls
        orders = [self._time.order or 2] if self._time.order or needs_order_2 else list(_ANGLE)
        self._orders = orders
        self._angles = {}
        for order in _ANGLE:
            accurate = _ANGLE[order] * (tolerance / _TOLERANCE) ** (1 / order)
            self._angles[order] = share * min(accurate, _MAX_ANGLE[order])
        self._uneven_angle = _UNEVEN_FACTOR * self._angles[2]
        if len(orders) > 1 and not self._time.step:
            self._angles[2] = min(self._angles[2], _MAX_PREFERRED_ANGLE)
        if problem.field_kind.is_gravity:
            self._angles[2] *= _GRAVITY_FACTOR
        assert equations.force
        has_local_terms = any(terms.local for terms in equations.split_terms)
        self._splittings = {2: STRANG, 4: EXCHANGED if has_local_terms else SRKN6B}
        if not _suits_srkn6b(equations):
            self._angles[4] *= _OTHER_TERMS_FACTOR
        is_shifted = problem.positions == 1 and not equations.force.magnetic
        self._costs = {2: _STRANG_SHIFTED if is_shifted else _STRANG_SWEPT, 4: _FOURTH_ORDER}
        has_light = equations.field.law.light is not None
        self._is_free = not has_light and all(terms.is_free for terms in equations.split_terms)
        self._peaks = [PeakHold()] * len(Rates._fields)  # a steady bound on each rate
        self._is_observed = False
        self._first_step = math.inf  # the longest first step, if the solution is fed
        # For each species and position: the least time to cross the box, and its finest cells.
        cells = problem.grid.cells[: problem.positions]
        crossings = [
            (x.length / v.reach, count)
            for s in problem.species
            for x, v, count in zip(s.axes, s.axes[problem.positions :], cells, strict=False)
        ]
        if equations.is_fed and (problem.field_kind.exists or equations.feedback):
            self._first_step = min(time / count for time, count in crossings)
        self._crossing = min(crossings)[0]
        # Only a step that no formula of t and no transient can shorten is chosen far ahead.
        self._is_steady = (
            not (equations.is_timed or equations.feedback) and self._first() == math.inf
        )
        needs_single_steps = equations.is_fed or equations.stiff_terms or self._time.max_step
        self._joins_steps = self._is_steady and not needs_single_steps

    def _first(self) -> float:
        """Return the step after the start or a breakpoint, which resolves any initial layer."""
        layers = (_FIRST_STEP_TAUS * term.shortest for term in self._equations.stiff_terms)
        return min(
            self._first_step, max(min(layers, default=math.inf), _MIN_FIRST_STEP * self._crossing)
        )

    @cached_property
    def _frequencies(self) -> Frequencies:
        return Frequencies(self._equations)  # which communicates, as the constructor may not

    def store(self) -> dict[str, Floats]:
        return {"frequencies": np.array(self._peaks)}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        if "frequencies" in memory:
            stored = [PeakHold(*row) for row in memory["frequencies"].tolist()]
            self._peaks[: len(stored)] = stored  # an earlier release may have had fewer rates

    def observe(self, subdomain: Subdomain, f: Floats, now: float) -> None:
        equations = self._equations
        if (
            equations.is_timed
            or equations.is_fed
            or equations.feedback
            or not self._peaks[0].is_fresh(now)
        ):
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
        repeats = 1
        longest = {o: self._longest(o, now, most, interval, forcing) for o in self._orders}
        if time.step:  # take the lowest order that is accurate at this step, or else the highest
            end = next_time(now, until, most, time)
            fitting = [order for order, dt in longest.items() if steps_between(now, end, dt) == 1]
            # Collisions that go backwards for a part of the step would blow up if they were stiff.
            is_stiff = (end - now) * self._frequencies.collisions > _WARNING_ANGLE[4]
            order = min(longest) if is_stiff else min(fitting, default=max(longest))
        else:  # take the order that reaches `until` at the least cost
            counts = {o: steps_between(now, until, dt) for o, dt in longest.items()}
            order = min(counts, key=lambda o: self._cost(o, counts[o]))
            if order == 2 and self._joins_steps:
                repeats = math.ceil(counts[2] / math.ceil(counts[2] / _MOST_REPEATS))
            end = _end_after(repeats, now, until, longest[order])
        if self._is_free:
            return TimeStep(end, [streaming(end, end - now, interval)._replace(is_last=True)])
        warning = None
        frequency = self._peaks[0].bound
        if (end - now) * frequency > repeats * _WARNING_ANGLE[order]:
            warning = (
                f"the time step {end - now:.3g} is too long for split steps of order {order}, "
                f"which must follow a frequency of {frequency:.3g}: lower time.step to "
                f"{_MAX_ANGLE[order] / frequency:.2g} or less, or leave it out"
            )
        error = self._tolerance
        if time.step or time.max_step:  # which may be far shorter than the tolerance asks for
            rates = Rates(*(peak.bound for peak in self._peaks))
            error = _TOLERANCE * ((end - now) / _step_at(_ANGLE[order], order, rates)) ** order
        kick_order = partial(self._kick_order, error)
        taken = substeps(self._splittings[order], repeats, now, end - now, interval, kick_order)
        if self._uses_walls:
            middle = interval.within((now + end) / 2)
            taken[-1] = taken[-1]._replace(is_last=False)
            taken.append(WallSubstep(end - now, middle, interval.within(end)))
        return TimeStep(end, taken, warning)

    def _cost(self, order: int, count: int) -> float:
        """Return the cost of so many steps of this order, in kicks with their streaming."""
        if order == 2 and self._joins_steps:  # a step that joins another costs just one unit
            whole_steps = math.ceil(count / _MOST_REPEATS)
            return self._costs[2] * whole_steps + count - whole_steps
        return self._costs[order] * count

    def _kick_order(self, error: float, duration: float) -> int:
        """Return the least order of a kick's Runge-Kutta stages, in a step of this `error`.

        The kick moves f by `widths` times its width in velocity. Stages of order n leave an error
        of about widths^n / (n + 1)! of that motion. Those of order 2 also raise the squared norm of
        f by about widths^4 of itself, which must not exceed the square of the error.
        """
        widths = abs(duration) * self._peaks[1].bound
        if widths**2 < error:
            return 2
        return 3 if widths**3 < 24 * error else 4

    def count(self, now: float, interval: TimeInterval, forcing: ForcingSchedule) -> int:
        count = 0
        while now < interval.until:
            end = self.step(now, interval, forcing).end
            if self._is_steady and self._is_long(now) == self._is_long(interval.until):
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
        age = forcing.since_breakpoint(now)
        dt = min(most, max(self._first(), _RAMP * age))
        for term in self._equations.stiff_terms:
            if term.has_transients:
                dt = min(dt, term.transient_step(self._crossing, age, _TRANSIENT_ANGLE))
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
        dt = _step_at(self._angles[order], order, rates)
        if order == 4:  # which is left with a small error of order 2
            dt = min(dt, self._uneven_angle / (rates.uneven + 1e-30))
        return dt


def _suits_srkn6b(equations: Equations) -> bool:
    """Whether only an electric force acts on the particles, and they meet no jump at any end."""
    assert equations.force
    problem = equations.problem
    count = problem.positions
    walls = [(x, side) for x in range(count) for side in range(2) if not problem.axes[x].periodic]
    has_jumps = not all(is_uncharged_mirror(problem, wall) for wall in walls)
    has_jumps |= any(v.periodic for species in problem.species for v in species.axes[count:])
    has_others = any(terms.local or terms.rotation for terms in equations.split_terms)
    return not (has_jumps or has_others or equations.force.magnetic)


def _step_at(angle: float, order: int, rates: Rates) -> float:
    """Return the step of this order that has the error of this `angle` in a warm plasma."""
    frequency = rates.frequency + 1e-30
    magnified = max(1.0, _BEAM_FACTOR * rates.sweeps / frequency)
    return float(angle / magnified ** (1 / order) / frequency)


def _end_after(steps: int, now: float, until: float, dt: float) -> float:
    """Return the time after so many of the equal steps, of at most `dt`, that lead to `until`."""
    count = steps_between(now, until, dt)
    return until if steps == count else now + steps * (until - now) / count
