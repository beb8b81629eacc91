"""Integrates diffusion in time, by Chebyshev series for its exponential.

`DiffusionTerm` is the stiff term, and limits the step. Its integrator advances the solution y on
one grid. The operator L(t) is the sum over the axes of the sweeps of `AxisDiffusion`.

An explicit step would have to shrink as the square of the cells' width. The series is stable at any
step, and needs only sweeps of L, with no linear system to solve. It applies L a few times sqrt(Z)
times, where Z is the step times the fastest rate of decay. Explicit steps would need about Z.

In a step of length h from y_0, the change w = y - y_0 obeys

    w' = L w + G(t) + F(t, y) + (L(t) - L) w,    G(t) = L(t) y_0 + boundary values + sources,

where L is the operator's mean over the step, and F stands for the explicit terms. G is known in
advance, so it is interpolated by a cubic and integrated exactly. The last two terms are known at
the stages, and take the weights of `terms.tableau`.

A coefficient that uses the solution is frozen in L at the start of the step. Its later change,
times y, is one more forcing that is known at the stages.

Below, z = h L. The *reach* and the *gap* are an upper and a lower bound on |z|, and a vector is
named by its index in the workspace. The phi functions are phi_1(z) = (exp(z) - 1) / z and
phi_(m+1)(z) = (phi_m(z) - 1 / m!) / z. `age` is the time since the start or the last breakpoint.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.functionals.spread import spread_of
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Problem, Species, ranges_of
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import WholeState
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.exponential import graded, series, series_beyond, sum_series, terms_beyond
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.diffusion.dependent import DependentDiffusion, apply_in_turn
from sgdg_mpi.terms.diffusion.local_dg import AxisDiffusion, BoundaryForcing, diffusion_schedules
from sgdg_mpi.terms.discrete import DiscreteTerm, Watched
from sgdg_mpi.terms.stiff import Change, StepInterval, StiffTerm, TaskCounter
from sgdg_mpi.terms.tableau import ORDERS, Tableau

_TOLERANCE = 1e-9  # the series' error, relative to a step's change
_INNER_TOLERANCE = 1e-7  # the same for a stage that only the explicit terms see
_STIFF_REACH = 100.0  # a step times the fastest rate, past which the tolerances fall
_VARIANCE_FLOOR = 1e-12  # a variance below this fraction of the squared norm is round-off
# The step that resolves a transient is divided by cells / `_COARSE_CELLS` for the finest axis,
# but by at least 1 and at most `_MAX_SHORTENING`.
_COARSE_CELLS = 16
_MAX_SHORTENING = 8
_APPLICATIONS = 4  # the typical number of times that a stage applies the operator
# A breakpoint may set off a transient at any rate. So a step exceeds the first step by at most this
# fraction of the time since the breakpoint.
_RAMP = 0.3
# With no sources or boundary values, the steps resolve a decay in full for this many e-foldings.
_TRANSIENT_FOLDINGS = 20.0
_GROWTH_FOLDINGS = 4.0  # then the step may grow by a factor of e in this many e-foldings
# How far a coefficient departs from its mean over a step, relative to that mean:
_FOLLOWED_VARIATION = 0.015  # in the steps that the controller chooses on a coarse grid
_STABLE_VARIATION = 0.3  # above this, (L(t) - L) w is left out
_SAMPLES = 256  # points at which that variation is measured
_WIDE_GAP = 10.0  # above this gap, a series that is valid only for |z| >= gap is shorter

# Lobatto's points in a step, and the matrix from values there to a cubic's derivatives at 0.
_NODES = np.array([0.0, (1 - 0.2**0.5) / 2, (1 + 0.2**0.5) / 2, 1.0])
_FACTORIALS = np.array([1.0, 1.0, 2.0, 6.0, 24.0])
_TAYLOR = np.linalg.inv(np.vander(_NODES, increasing=True) / _FACTORIALS[:-1])

# Vectors of the workspace:
_START = 0  # y_0
_SPARE = (1, 2)  # for the recurrence of the series


class _Bounds(NamedTuple):
    """The bounds `gap` <= |z| <= `reach` in one step. A gap that shortens no series is 0.

    If `omits_mean`, the gap does not hold for the mean, at which z = 0.
    """

    reach: float
    gap: float
    omits_mean: bool

    def series(self, end: float, tolerance: float, count: int) -> Floats:
        """Return the Chebyshev series of phi_1 to phi_count at `end` z, as (terms, count)."""
        reach, gap, _ = self
        # A forcing of z w changes y by only w, so the tolerance falls as z grows.
        if gap:
            length = terms_beyond(gap, reach, tolerance * min(_STIFF_REACH * gap / reach, 1))
            return series_beyond(end * gap, end * reach, length, count)
        return series(end * reach, max(tolerance * min(_STIFF_REACH / reach, 1), 1e-16), count)


class DiffusionTerm(StiffTerm):
    """One species' diffusion along all axes.

    Args:
        parts: The diffusion along each axis that has any.
        coefficients: The formulas in their operators: each D, and each Robin coefficient.
        sources: The source terms that this term integrates too.
        is_coupled: Whether the equation has any term besides this one and those sources.
        dependent: The diffusion along the axes whose coefficients use the solution, if any do.

    Attributes:
        is_timed: Whether a coefficient depends on t.
        is_fed: Whether there are sources or boundary values.
        series_task: The name of the task of one term of a series, which applies L once.
        mean_task: The name of the task that corrects the mean after a series.
        powers: The number of powers of t in the interpolant of G.
        needs_stages: Whether w is needed at each stage, and not just at the end of the step.
    """

    has_series = True

    def __init__(
        self, problem: Problem, species: Species, parts: Sequence[AxisDiffusion],
        coefficients: Sequence[Formula], sources: Sequence[DiscreteTerm], is_coupled: bool,
        dependent: DependentDiffusion | None = None,
    ) -> None:  # fmt: skip
        self.species = (problem.species.index(species),)
        self.series_task = f"diffusion series {self.species[0]}"
        self.mean_task = f"diffusion mean {self.species[0]}"
        self.parts = parts
        self.sources = sources
        self.is_coupled = is_coupled
        self.positions = problem.positions if problem.velocities else 0
        self.timelines = [each for part in self.parts for each in part.timelines]
        self.open_axis = next((part.index for part in self.parts if not part.axis.periodic), None)
        self._timed = [each for each in coefficients if "t" in each.names]
        self._axes: Sequence[Axis] = species.axes
        self.is_timed = bool(self._timed)
        self.is_fed = bool(sources) or any(part.has_inflow for part in parts)
        self.powers = len(_NODES) if self.is_timed or self.is_fed else 1  # of t, in G
        self.needs_stages = is_coupled or self.is_timed
        stages = problem.time.stages if self.needs_stages else 0
        self.stored_vectors = 8 + self.powers + stages + self.is_timed
        self.dependent = dependent
        self._all_parts: list[AxisDiffusion | DependentDiffusion] = [*parts]
        if dependent:
            self._take_on(dependent)

    def _take_on(self, dependent: DependentDiffusion) -> None:
        self._all_parts.append(dependent)
        self.feedback = dependent.feedback
        self.functions = dependent.functions
        self.watched = [Watched(each, each.moments, is_rate=True) for each in self.functions]
        self.timelines = [*self.timelines, *dependent.timelines]
        self.reads = {o.species or 0 for each in self.functions for o in each.moments.values()}
        self.feeds_back = self.species[0] in self.reads
        self.stored_vectors += 6
        if self.open_axis is None:
            self.open_axis = dependent.open_axis

    @cached_property
    def schedules(self) -> list[Schedule]:
        return diffusion_schedules(self.parts)

    @property
    def typical_rate(self) -> float:
        return self.pace

    def work(self, space: Space) -> float:
        schedules = [self.schedules[0]]
        if self.dependent:
            schedules += [each for product in self.dependent.schedules() for each in product]
        return _APPLICATIONS * sum(1 for schedule in schedules for _ in schedule.weights())

    def integrator(self, subdomain: Subdomain, tableau: Tableau | None) -> _DiffusionIntegrator:
        self.__dict__.pop("_integrator", None)  # lets the last grid's vectors go
        self._integrator = _DiffusionIntegrator(self, subdomain, tableau)
        return self._integrator

    def observe(self, state: WholeState, now: float) -> None:
        if self.dependent:
            self.dependent.freeze(now * (1 + 1e-12))
        if self.needs_stages:
            fastest = self.take_mean(now * (1 + 1e-12), duration=0.0)
            pace = self._integrator.pace(state[self.species[0]], now * (1 + 1e-12))
            self.pace = graded(min(pace, fastest)) if math.isfinite(pace) else 0.0
            self.fastest = graded(fastest)

    def take_mean(self, since: float, duration: float) -> float:
        """Make the sweeps use the coefficients' mean over an interval, which may be an instant.

        Returns an upper bound on the operator's rates of decay.
        """
        for part in self.parts:
            part.span = since, duration
        return sum(part.fastest_rate() for part in self._all_parts)

    def bounds(self, interval: StepInterval) -> _Bounds:
        """Return the bounds on z in a step, and make the sweeps use its mean coefficients."""
        reach = graded(interval.duration * self.take_mean(interval.since, interval.duration))
        slowest, omits_mean = self.slowest_rate(interval)
        gap = interval.duration * slowest
        if _WIDE_GAP < gap < reach / 2:
            return _Bounds(reach, graded(0.9 * gap), omits_mean)
        return _Bounds(reach, gap=0.0, omits_mean=False)

    def slowest_rate(self, interval: StepInterval) -> tuple[float, bool]:
        """Return a lower bound on the rates of decay, and whether it omits a conserved mean."""
        span = interval.at(0.0), interval.at(1.0)
        if self.dependent:
            return 0.0, False
        if not all(part.keeps_mean for part in self.parts):
            return sum(part.slowest_rate(*span) for part in self.parts if part.open_sides), False
        if len(self.parts) < len(self._axes):  # whatever varies along another axis is kept too
            return 0.0, False
        return min(part.slowest_rate(*span) for part in self.parts), True

    def longest_step(self, wanted: StepInterval, age: float, angle: float) -> float:
        if not self.needs_stages:
            return math.inf
        dt = min(wanted.duration, self._transient_step(age, angle))
        if self.is_timed or self.is_fed:
            dt = min(dt, _RAMP * age + self.first_step(wanted.duration))
        shortest = 1e-3 * dt  # the variation of a coefficient such as t^-0.1 never gets small
        allowed = _FOLLOWED_VARIATION / self._fineness
        while dt > shortest and self.variation(wanted._replace(duration=dt)) > allowed:
            dt *= 0.8
        return dt

    @property
    def _fineness(self) -> float:
        """The factor by which a fine grid shortens the step, so that its order is not lost."""
        cells = max(part.cells for part in self._all_parts)
        return min(max(cells / _COARSE_CELLS, 1), _MAX_SHORTENING)

    def _transient_step(self, age: float, angle: float) -> float:
        """Return the step that follows a decay at the rate `pace`, and grows once that is over."""
        if not self.pace:
            return math.inf
        foldings = self.pace * age - (0.0 if self.is_fed else _TRANSIENT_FOLDINGS)
        growth = math.exp(min(max(foldings, 0) / _GROWTH_FOLDINGS, 100))
        return angle / (self.pace * self._fineness) * growth

    def variation(self, interval: StepInterval) -> float:
        """Return the largest |D(t) - mean D| / mean D in a step, where the diffusion is stiff."""
        if not self._timed:
            return 0.0
        reach = interval.duration * self.take_mean(interval.since, interval.duration)
        times = np.array([[interval.at(node)] for node in _NODES])
        points = sample(ranges_of(self._axes), _SAMPLES)
        largest = 0.0
        for coefficient in self._timed:
            values = abs(finite(coefficient, t=times, **points))
            mean = values.mean(axis=0)
            stiff = values.max() / (reach + 1e-100) + 1e-300  # the D at which h times its rate is 1
            largest = max(largest, float((abs(values - mean) / (mean + stiff)).max()))
        return largest

    def set_cells(self, space: Space) -> None:
        for part in self.parts:
            part.cells = space.mesh(part.index).cells
        if self.dependent:
            self.dependent.set_cells(space)

    def task_counter(
        self, space: Space, sample: Subdomain, state: WholeState, tableau: Tableau | None
    ) -> TaskCounter:
        # The fraction of the step at which each series ends, and its tolerance.
        sums = [(1.0, _TOLERANCE)]
        if tableau and self.needs_stages:
            sums += [(end, _INNER_TOLERANCE) for end in tableau.nodes[1:-1].tolist()]
        self.set_cells(space)
        if self.dependent:
            self.dependent.feedback.bind(sample)
            self.dependent.feedback.refresh(np.asarray(state))
            self.dependent.bind(sample)
            self.dependent.freeze(time=0.0)

        def count(interval: StepInterval) -> Counter[str]:
            bounds = self.bounds(interval)
            applications = sum(len(bounds.series(*each, count=1)) - 1 for each in sums)
            corrections = len(sums) * bounds.omits_mean
            return Counter({self.series_task: applications, self.mean_task: corrections})

        return count

    def dry_run_tasks(self, state: WholeState) -> Mapping[str, Callable[[], object]]:
        integrator = self._integrator
        return {self.series_task: integrator.dry_run_term, self.mean_task: integrator.dry_run_mean}


class _DiffusionIntegrator:
    """The `StiffIntegrator` of `DiffusionTerm`.

    Its vectors are, in order:

    - y_0, and two spare vectors for the series.
    - `_given`: h times each derivative of G, with time in units of the step.
    - `_increments`: the increment of each stage.
    - `_offset`: this stage's increment minus its target.
    - `_remainder`: the last increment by the change of the coefficients.
    - `_scratch`: three vectors for the coefficients that use the solution.

    `_result` is whichever spare vector holds the latest w. Operator 0 of the workspace is the
    part of L with given coefficients.
    """

    def __init__(self, term: DiffusionTerm, subdomain: Subdomain, tableau: Tableau | None) -> None:
        self._term = term
        (self._species,) = term.species
        self._tableau = tableau
        self._comm = subdomain.comm
        self._subdomain = subdomain
        stages = tableau.stages if tableau and term.needs_stages else 0
        self._given = range(3, 3 + term.powers)
        self._increments = range(self._given.stop, self._given.stop + stages)
        self._offset = self._increments.stop
        self._remainder = self._offset + 1
        count = self._offset + (1 + term.is_timed if stages else 0)
        schedules = list(term.schedules)
        self._products: list[range] = []  # the operators of each product of `term.dependent`
        if term.dependent:
            self._scratch = range(self._remainder + 1, self._remainder + 4)
            count = self._scratch.stop
            term.dependent.bind(subdomain)
            for each in term.dependent.schedules():
                self._products.append(range(len(schedules), len(schedules) + len(each)))
                schedules += each
        self._workspace = Workspace(subdomain, count, schedules)
        term.set_cells(subdomain.space)
        self._boundary = BoundaryForcing(term.parts, subdomain)
        self._sources = [add for source in term.sources for add in source.bind(subdomain)]

    @property
    def sent(self) -> int:
        return self._workspace.sent

    def _diffuse(
        self, source: int, target: int, scale: float = 1.0, shift: float = 0.0, keep: float = 0.0
    ) -> None:
        """The `Application` of L."""
        self._workspace.apply(0, source, target, scale, shift, keep)
        self._add_dependent(source, target, scale)

    def _add_dependent(self, source: int, target: int, scale: float) -> None:
        for operators in self._products:
            apply_in_turn(self._workspace, operators, source, target, scale, self._scratch[1:])

    def _mean(self, f: Floats) -> float:
        """Return this rank's share of the mean of `f`."""
        return float(self._subdomain.part.mean(f))

    def begin_step(self, state: WholeState, interval: StepInterval) -> None:
        # (L(t) - L) w is explicit, and would be unstable if it were not small beside L w.
        self._follows_time = self._term.is_timed
        if self._follows_time:
            variation = float(self._comm.max(self._term.variation(interval)))
            self._follows_time = variation < _STABLE_VARIATION
        if self._term.dependent:
            self._term.dependent.freeze(interval.at(0.0))
        self._begin(state[self._species], interval)

    def _begin(self, f: Floats, interval: StepInterval) -> None:
        """Store y_0, interpolate G, and leave the sweeps with the mean coefficients."""
        term = self._term
        workspace = self._workspace
        self._interval = interval
        workspace.vectors[_START][:] = f
        self._supplied = 0.0  # the mean that the sources add in the step
        self._bounds = term.bounds(interval)
        if term.powers == 1:
            self._diffuse(_START, self._given[0], interval.duration)
            return
        value, spare = _SPARE
        for index, node in enumerate(_NODES):
            time = interval.at(node)
            if self._follows_time:
                term.take_mean(time, duration=0.0)
            self._diffuse(_START, value)
            self._boundary.add(workspace, value, spare, time)
            before = self._mean(workspace.vectors[value])
            for add in self._sources:
                add(f, workspace.vectors[value], 1.0, time)
            weights = interval.duration * _TAYLOR[:, index]
            supply = self._mean(workspace.vectors[value]) - before
            self._supplied += supply * float(weights @ (1 / _FACTORIALS[1:]))
            for weight, vector in zip(weights.tolist(), self._given, strict=True):
                workspace.combine(vector, [(weight, value)], keep=float(index > 0))
        self._take_mean()

    def _take_mean(self) -> None:
        self._term.take_mean(self._interval.since, self._interval.duration)

    def begin_stage(self, stage: int, source: WholeState, target: WholeState) -> None:
        """Set the offset, which added to the stage's target gives the stage's increment."""
        assert self._tableau
        self._stage = stage
        if not self._increments:
            return
        # A steady forcing is an increment in proportion to the stage's length.
        terms = [(-1.0, _START), (float(self._tableau.lengths[stage]), self._given[0])]
        if stage:
            terms.append((-1.0, self._result))
        self._workspace.combine(self._offset, terms)
        if stage and (self._follows_time or self._term.dependent):
            self._add_remainder(self._tableau)

    def _add_remainder(self, tableau: Tableau) -> None:
        """Add to the offset the increment by the change of the coefficients within the step.

        The forcing is (L(t) - L) w for given coefficients. For those that use the solution it is
        (L(t, y) - L) y, since G has only their frozen values.
        """
        stage = self._stage
        workspace = self._workspace
        remainder = self._remainder
        step = self._interval.duration
        time = self._interval.at(float(tableau.nodes[stage]))
        kept, scale = tableau.recurrence(stage)
        scale *= step
        if stage > 1:
            workspace.combine(remainder, [], keep=kept)
        else:
            workspace.vectors[remainder].fill(0)
        if self._follows_time:
            workspace.apply(0, self._result, remainder, -scale, keep=1.0)
            self._term.take_mean(time, duration=0.0)
            workspace.apply(0, self._result, remainder, scale, keep=1.0)
            self._take_mean()
        if dependent := self._term.dependent:
            state = self._scratch[0]
            workspace.combine(state, [(1.0, _START), (1.0, self._result)])
            self._add_dependent(state, remainder, -scale)
            dependent.hold_present(time, step)
            self._add_dependent(state, remainder, scale)
            dependent.hold_frozen()
        workspace.combine(self._offset, [(1.0, remainder)], keep=1.0)

    def change(self, source: WholeState, target: WholeState) -> Sequence[Change]:
        assert self._tableau
        explicit = target[self._species]
        vectors = self._workspace.vectors
        is_last = self._stage == self._tableau.stages - 1
        if self._increments:
            np.add(explicit, vectors[self._offset], out=vectors[self._increments[self._stage]])
            self._solve_stage(self._tableau, _TOLERANCE if is_last else _INNER_TOLERANCE)
        elif is_last:
            self._solve_alone()
        else:  # no other term looks at this stage
            vectors[_SPARE[0]].fill(0)
            return [Change(self._species, vectors[_SPARE[0]])]
        change = vectors[_SPARE[self._result == _SPARE[0]]]  # the spare that does not hold w
        np.subtract(vectors[_START], explicit, out=change)
        change += vectors[self._result]
        supplied = self._supplied if is_last else 0.0
        return [Change(self._species, change, supplied - self._mean(change))]

    def _solve_stage(self, tableau: Tableau, tolerance: float) -> None:
        """Find w at the stage's end c. The n-th derivative of G adds c^(n+1) phi_(n+1)(c z)."""
        end = float(tableau.nodes[self._stage + 1])
        of_phi, lag = tableau.weights[self._stage]
        powers = len(self._given)
        weights = np.zeros((powers - 1 + len(of_phi), max(ORDERS, powers)))
        weights[: powers - 1, 1:powers] = np.diag(end ** np.arange(2, powers + 1))
        weights[powers - 1 :, :ORDERS] = of_phi
        lag_weights = np.zeros((len(weights), 2))  # of phi_1 and phi_2, at the first stage's end
        lag_weights[powers - 1 :, 1] = lag
        forcings = [*self._given[1:], *self._increments[: self._stage + 1]]
        self._sum(forcings, [(end, weights), (float(tableau.nodes[1]), lag_weights)], tolerance)

    def _solve_alone(self) -> None:
        """Find w at the step's end, if G is the only forcing."""
        self._sum(self._given, [(1.0, np.eye(len(self._given)))], _TOLERANCE)

    def _sum(
        self, forcings: Sequence[int], parts: Sequence[tuple[float, Floats]], tolerance: float
    ) -> None:
        """Sum weights[j, m - 1] phi_m(c z) forcings[j] over j, m and the `parts` (c, weights).

        The first pair has the largest c. The sum is left in the vector `_result`.
        """
        workspace = self._workspace
        reach, gap, omits_mean = self._bounds
        each = [self._bounds.series(c, tolerance, w.shape[1]) @ w.T for c, w in parts]
        coefficients = each[0]
        for shorter in each[1:]:
            coefficients[: len(shorter)] += shorter[: len(coefficients)]
        self._result: int = sum_series(
            workspace,
            self._diffuse,
            self._interval.duration,
            reach,
            coefficients,
            forcings,
            _SPARE,
            gap,
        )
        if omits_mean:  # the mean has z = 0, where phi_m is 1 / m!
            at_zero = sum(w @ (1 / _FACTORIALS[1 : w.shape[1] + 1]) for _, w in parts)
            means = [self._mean(workspace.vectors[forcing]) for forcing in forcings]
            self._set_mean(workspace.vectors[self._result], float(np.dot(at_zero, means)))

    def _set_mean(self, f: Floats, share: float) -> None:
        """Add a constant to `f`, so that its mean is the sum of the ranks' `share`."""
        present, wanted = self._comm.sum([self._mean(f), share])
        # The two are added in turn, since the present mean may be far larger.
        self._subdomain.part.add_constant(f, -present)
        self._subdomain.part.add_constant(f, wanted)

    def flow(self, state: WholeState, since: float, duration: float) -> Mapping[int, float]:
        f = state[self._species]
        self._follows_time = False
        if self._term.dependent:
            self._term.dependent.freeze(since + duration / 2)
        self._begin(f, StepInterval.inset(since, duration))
        self._solve_alone()
        change = self._workspace.vectors[self._result]
        f += change
        return {self._species: self._supplied - self._mean(change)}

    def dry_run_term(self) -> None:
        """Do the work of one term of a series, with the forcings of the middle stage."""
        forcings = self._given
        if self._increments:
            forcings = range(forcings.start + 1, self._increments[len(self._increments) // 2] + 1)
        self._diffuse(_START, _SPARE[0], shift=1.0, keep=-1.0)
        self._workspace.combine(_SPARE[0], [(1.0, each) for each in forcings], keep=1.0)

    def dry_run_mean(self) -> None:
        """Do the work of correcting the mean after a series."""
        self._set_mean(self._workspace.vectors[_SPARE[0]], share=0.0)

    def pace(self, f: Floats, now: float) -> float:
        """Return half the rate at which the term changes the variance of `f`.

        That is |<g, f_t>| / <g, g>, for g = f minus its mean. A small wave on a Maxwellian adds
        little variance, so a plasma also tries its perturbation for g, and takes the larger rate.
        """
        workspace = self._workspace
        f_t, spare = _SPARE
        workspace.vectors[_START][:] = f
        self._diffuse(_START, f_t)
        self._boundary.add(workspace, f_t, spare, now)
        varying = workspace.vectors[_START]
        sums = [np.vdot(f, f)]
        self._remove_mean(varying, self._subdomain.space.dimensions)
        sums += [np.vdot(varying, workspace.vectors[f_t]), np.vdot(varying, varying)]
        if positions := self._term.positions:
            self._remove_mean(varying, positions)
            sums += [np.vdot(varying, workspace.vectors[f_t]), np.vdot(varying, varying)]
        totals = self._comm.sum(sums)
        return float(
            (abs(totals[1::2]) / (totals[2::2] + _VARIANCE_FLOOR * totals[0] + 1e-300)).max()
        )

    def _remove_mean(self, f: Floats, axes: int) -> None:
        """Subtract from `f` its mean over so many leading `axes`: the positions, or all."""
        part = self._subdomain.part
        spread = spread_of(self._subdomain, f[None], axes)
        is_root = ~part.local_nodes[:, :axes].any(axis=1)
        width = (part.degree + 1) ** (part.dimensions - axes)
        f[is_root, :width] = spread.departures[0] if spread else 0.0
