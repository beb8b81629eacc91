"""One species' collisions as a stiff term, which is stable for any collision time tau.

`CollisionTerm` describes the term and issues its warnings. Its integrator advances f on one grid,
in a Runge-Kutta stage or a split step. Write f = M + g, where M is the equilibrium with the same
conserved moments as f. Collisions leave M unchanged, and make the *departure* g decay.

Under `relaxation` and `bgk`, g decays as exp(-t / tau), so the weights of `terms.tableau` are
functions of the position. Under `dougherty` each Hermite mode of g has a rate of its own. The
slowest mode is taken in the same way, and `terms.collisions.dougherty` adds the further decay of
the faster modes.

A rate that uses the solution is frozen at the start of a Runge-Kutta step. Its later change, times
g, is one more part of the forcing, so the scheme keeps its order.
"""

from __future__ import annotations

import math
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.config.problem import Collisions, Problem, Species, ranges_of
from sgdg_mpi.formulas.sampling import sample
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import WholeState
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.exponential import graded
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.collisions.dougherty import (
    FasterModes,
    followed,
    is_negligible,
)
from sgdg_mpi.terms.collisions.equilibria import Bath, LocalMaxwellian
from sgdg_mpi.terms.collisions.filtering import Filter
from sgdg_mpi.terms.collisions.rates import (
    MOST_STEP_TAUS,
    OVERSHOOT,
    CollisionRate,
    Lapse,
    local_rate,
    rate_at,
    split_decay,
)
from sgdg_mpi.terms.collisions.series import series_in_substeps
from sgdg_mpi.terms.discrete import Watched
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.functions import LocalFunction
from sgdg_mpi.terms.observed.moments import Sample
from sgdg_mpi.terms.observed.projection import PointProjection
from sgdg_mpi.terms.stiff import Change, StepInterval, StiffTerm, TaskCounter
from sgdg_mpi.terms.tableau import Tableau

_WORK = {"relaxation": 3.0, "bgk": 25.0, "dougherty": 120.0}  # in sweeps, for a stage
_MAX_EXPLICIT_SPREAD = 0.2  # (greatest rate - least rate) dt, up to which that spread is explicit
_STIFF_STEP = 2.0  # the rate times dt, beyond which the change of a frozen rate is left out
# Thresholds of the warnings:
_MAX_DAMPED_FRACTION = 0.03  # the norm that the filter removes, relative to the norm of f
_MAX_INEXACT_FRACTION = 3e-3  # the fraction of the departure's norm that is treated inexactly
_ROUND_OFF = 1e-12  # a departure below this fraction of the norm of f counts as 0
_MAX_SPLIT_ERROR = 0.03  # the departure's relative error, from splitting off another decay
# Where the rate of decay times the run's length is below this, a position counts as collisionless.
_MIN_COLLISIONS = 1e-3
# The points at which the largest rate is looked for: at least so many in all, and for each patch.
_SAMPLES = 2048
_SAMPLES_IN_PATCH = 8

# Vectors of the workspace:
_KEPT = 0  # g at the start of the stage
_NEW = 1  # g after the other terms have acted
_CHANGE = 2  # what the collisions add
_INCREMENTS = 3  # the first of one increment for each stage, after which come spare vectors


class _Exposure:
    """How much of the departure g some approximation has touched, summed over the steps.

    Attributes:
        inside: This rank's share of |g|^2 at the places where the approximation was made.
        total: Its share of |g|^2 everywhere, in the same steps.
        longest: The longest of those steps.
    """

    def __init__(self) -> None:
        self.inside = 0.0
        self.total = 0.0
        self.longest = 0.0

    def is_felt(self, comm: Communicator, norm: float) -> bool:
        """Whether the approximation has touched a notable part of the departure. Collective."""
        inside, total = comm.sum([self.inside, self.total]).tolist()
        return bool(inside > _MAX_INEXACT_FRACTION**2 * total + (_ROUND_OFF * norm) ** 2)


class CollisionTerm(StiffTerm):
    """One species' collisions, as a stiff term.

    Attributes:
        slowest: The slowest rate at which the departure decays, in units of 1 / tau.
        shortest: The least tau anywhere. It bounds steps, and must never stand for the local tau.
    """

    def __init__(
        self, problem: Problem, species: Species, collisions: Collisions, feedback: Feedback | None
    ) -> None:
        self._problem = problem
        self._species = species
        self.species = (problem.species.index(species),)
        self.collisions = collisions
        self.velocities = problem.velocities
        is_dougherty = collisions.kind == "dougherty"
        self.is_galilean = self.commutes_with_kicks = collisions.kind != "relaxation"
        self.moves_moments = not self.is_galilean
        self.is_exponential = not is_dougherty
        self.has_series = is_dougherty
        self._setup_task = f"dougherty setup {self.species[0]}"  # of the operator, for one series
        self._series_task = f"dougherty series {self.species[0]}"  # one term of a series
        # With one velocity the first mode that is not conserved is the heat flux, else the stress.
        self.slowest = (3 if self.velocities == 1 else 2) if is_dougherty else 1
        self.key = f"{collisions.key}.{collisions.given}"
        self.local_rate: Callable[[Sample, float], Floats] | None = None
        self._has_partners = False
        self.feedback = feedback
        if not problem.observed(collisions.rate):
            samples = max(_SAMPLES, _SAMPLES_IN_PATCH * problem.grid.patch_count)
            points = sample(ranges_of(problem.axes[: problem.positions]), samples)
            self._set_fastest(float(rate_at(collisions.rate, **points).max()))
        else:
            assert feedback
            self._use(LocalFunction(problem, self.key, problem.resolve(collisions.rate, species)))
        self._now = 0.0  # the start of the latest step, if the rate uses the solution
        self.unphysical_at: str | None = None
        self.damped = 0.0  # this rank's share of the squared norm that the filter has taken
        self.too_viscous = _Exposure()  # where split steps act as if tau were longer
        self.other_decay = 0.0  # the rate of the diffusion and reactions, which are split off
        self.worst_decay = 0.0  # the largest `other_decay` so far
        self.too_far_split = _Exposure()  # where that splitting makes too large an error
        self.too_conductive = _Exposure()  # where the heat flux does not decay at its own rate

    def _set_fastest(self, rate: float) -> None:
        self.fastest = rate
        self.shortest = 1 / rate if rate else math.inf

    def _use(self, rate: LocalFunction) -> None:
        """Take the rate from a formula of the solution."""
        assert self.feedback
        self.local_rate = partial(local_rate, self.feedback, rate)
        self.functions = [rate]
        self.watched = [Watched(rate, rate.moments, is_rate=True)]
        observed = rate.moments.values()
        self.reads = {each.species or 0 for each in observed}
        is_own = any(each.kind != "density" and each.species in self.species for each in observed)
        self.feeds_back = self.has_transients = is_own and self.moves_moments
        self.commutes_with_kicks &= all(each.kind != "drift" for each in observed)

    def join(self, total_rate: Callable[[Sample, float], Floats]) -> None:
        """Collide with other species too. The rate is a function of the moments and the time."""
        self.local_rate = total_rate
        self._has_partners = True

    def present_rate(self, time: float) -> Floats:
        """Return the values of a `local_rate` for the moments that `feedback` holds."""
        assert self.local_rate and self.feedback
        return self.local_rate(self.feedback.moments.present, time)

    @property
    def stored_vectors(self) -> int:  # type: ignore[override]
        parts = 2**self._problem.positions
        varies = bool(self.local_rate) or self.collisions.rate.number is None
        count = _INCREMENTS + self._problem.time.stages + varies + bool(self.local_rate)
        if self.is_galilean:
            count += parts
        return count + (7 + varies + 3 * parts if self.has_series else 0)

    @cached_property
    def rate(self) -> CollisionRate:
        return CollisionRate(self._problem, None if self.local_rate else self.collisions.rate)

    @cached_property
    def faster_modes(self) -> FasterModes | None:
        if self.collisions.kind != "dougherty":
            return None
        return FasterModes(self._problem, self._species, self.rate, self._has_partners)

    def work(self, space: Space) -> float:
        return _WORK[self.collisions.kind]

    def _slowest_rate(self, /, **points: Floats) -> Floats:
        return self.slowest * rate_at(self.collisions.rate, **points)

    def _collides(self, projection: PointProjection) -> Mask:
        """Return whether the species collides in each cell of its Maxwellian's projection."""
        cells = projection.cells
        if self.local_rate and self.feedback:
            moments = self.feedback.moments
            here = moments.at(cells, projection.coordinates, moments.ghosted)
            rate = self.slowest * self.local_rate(here, self._now)
        else:
            rate = self._slowest_rate(**projection.coordinates)
        collides = rate * self._problem.time.end > _MIN_COLLISIONS
        return np.asarray(np.broadcast_to(collides, (len(cells), len(cells.rule))).any(axis=1))

    def integrator(self, subdomain: Subdomain, tableau: Tableau | None) -> CollisionIntegrator:
        species = self._species
        positions = self._problem.positions
        theta = self.collisions.theta
        if theta is not None:
            bath = Bath(species, positions, theta, subdomain)
            return CollisionIntegrator(self, bath, None, subdomain, tableau)
        is_given = self.local_rate is None
        maxwellian = LocalMaxwellian(species, positions, subdomain, self._collides, is_given)
        damping = Filter(species, positions, subdomain)
        if is_given:
            damping.take_formula(self._slowest_rate)
        integrator = CollisionIntegrator(self, maxwellian, damping, subdomain, tableau)
        # Dry runs need these two. The references are weak, so that the vectors go with their grid.
        self._integrator = weakref.proxy(integrator)
        self._maxwellian = weakref.proxy(maxwellian)
        return integrator

    def observe(self, state: WholeState, now: float) -> None:
        if self.local_rate:
            self._now = now
            fastest = self.rate.peak(self.present_rate(now))
            self._set_fastest(graded(fastest) if 0 < fastest < math.inf else 0.0)

    def task_counter(
        self, space: Space, sample: Subdomain, state: WholeState, tableau: Tableau | None
    ) -> TaskCounter:
        modes = self.faster_modes
        if not modes:
            return lambda _: Counter()
        self.rate.bind(sample)
        modes.bind(sample)
        modes.set_cells(space)
        if self.local_rate and self.feedback:
            self.feedback.bind(sample)
            self.feedback.refresh(np.asarray(state))
            self.rate.values = self.present_rate(time=0.0)
        rate = self.rate.values
        bath = partial(modes.own_bath, [state[self.species[0]]])
        in_unit_time = modes.prepare(np.ones_like(rate), bath)
        # The start and the length of each stage, as fractions of the step.
        stages = [*zip(tableau.nodes, tableau.lengths, strict=False)] if tableau else [(0.0, 1.0)]

        def count(interval: StepInterval) -> Counter[str]:
            since, step, _ = interval
            tasks: Counter[str] = Counter()
            for start, length in stages:
                times = followed(rate, since + step * start, step * length, self.velocities)
                time = float(times.max())
                if in_unit_time and not is_negligible(time):
                    substeps, _, coefficients = series_in_substeps(in_unit_time.scaled(time))
                    tasks[self._setup_task] += 1
                    tasks[self._series_task] += substeps * len(coefficients)
            return tasks

        return count

    def imitate(self, sample: Subdomain, state: WholeState) -> None:
        if self.collisions.theta is None:
            self._maxwellian.imitate(sample, state[self.species[0]])

    def dry_run_tasks(self, state: WholeState) -> Mapping[str, Callable[[], object]]:
        if not self.has_series:
            return {}
        return {
            self._setup_task: partial(self._integrator.dry_run_setup, state),
            self._series_task: self._integrator.dry_run_term,
        }

    def note_other_decay(self, rates: Floats) -> None:
        self.other_decay = float(rates[self.species[0]])

    def longest_step(self, wanted: StepInterval, age: float, angle: float) -> float:
        """Double the steps, starting from tau, since a first stage sees the unrelaxed departure."""
        if self.has_transients:
            return self.transient_step(wanted.duration, age, angle)
        return age + self.first_step(wanted.duration)

    def alerts(self, comm: Communicator, time: float, norm: float) -> Iterator[tuple[str, str]]:
        name = self._species.name
        key = self.collisions.key
        unphysical, damped = comm.sum([bool(self.unphysical_at), self.damped]).tolist()
        remedy = "raise grid.level, and cap the positions with grid.max_level"
        if self._problem.grid.adapt:
            remedy = "lower grid.adapt.tolerance"
        if damped > (_MAX_DAMPED_FRACTION * norm) ** 2:
            yield (
                f"collisions/{name} damped",
                f"by t = {time:.3g} the shortest waves of {name} have been damped, by "
                f"{damped**0.5 / norm:.0%} of its norm, since the grid is too coarse in velocity "
                f"for their collisions: {remedy}",
            )
        if unphysical:
            place = next(filter(None, comm.allgather(self.unphysical_at)))
            yield (
                f"collisions/{name} unphysical",
                f"by t = {time:.3g} the density or the temperature of {name} is not positive "
                f"near {place}, or is too low for the grid in velocity; collisions there keep "
                "mass, momentum and energy, but may set off false waves: smooth any strong jump, "
                "fill a vacuum with a thin gas, or raise grid.level",
            )
        given = self.key
        is_rate = self.collisions.given == "rate"
        if self.too_viscous.is_felt(comm, norm):
            step = self.too_viscous.longest
            steps_per_tau = MOST_STEP_TAUS / self.slowest
            acting = steps_per_tau / step if is_rate else step / steps_per_tau
            where = f" wherever it is {'more' if is_rate else 'less'}" if self.rate.varies else ""
            yield (
                f"step/{key} split",
                f"split steps of {step:.3g} are too long for so frequent collisions, and act as if "
                f"{given} were {acting:.2g}{where}; a longer step overstates viscosity and "
                "conductivity further: if that matters, "
                f"set time.max_step to {0.9 * steps_per_tau * self.shortest:.2g}, "
                "or use time.scheme: rk3",
            )
        if self.too_far_split.is_felt(comm, norm):
            rates = self.slowest * self.fastest * self.worst_decay
            accurate = min(math.sqrt(_MAX_SPLIT_ERROR / rates), self.too_far_split.longest / 2)
            yield (
                f"step/{key} decay",
                f"split steps of {self.too_far_split.longest:.3g} are too long for frequent "
                f"collisions beside diffusion or a reaction, so the viscosity and conductivity of "
                f"{name} are off by over {_MAX_SPLIT_ERROR:.0%}: if that matters, "
                f"set time.max_step to {accurate:.2g}, or use time.scheme: rk3",
            )
        if self.too_conductive.is_felt(comm, norm):
            yield (
                f"step/{key} conduction",
                f"the steps are longer than {'1 / ' if is_rate else ''}{given}, so dougherty "
                "conducts heat as bgk of the same viscosity would, which is up to half as much "
                f"again: if that matters, set time.max_step to {0.3 * self.shortest:.2g}",
            )


class CollisionIntegrator:
    """The `StiffIntegrator` of `CollisionTerm`.

    In a Runge-Kutta step it keeps g, and each stage's increment: what the other terms add to g.

    Attributes:
        find_departure: Sets its second argument to the departure of its first. Collective.
        bath: The drifts and the variance of Dougherty's operator at the rate's points, or None for
            those of the species itself.
    """

    def __init__(
        self, term: CollisionTerm, equilibrium: Bath | LocalMaxwellian, damping: Filter | None,
        subdomain: Subdomain, tableau: Tableau | None,
    ) -> None:  # fmt: skip
        self._term = term
        (self._species,) = term.species
        self._equilibrium = equilibrium
        self.find_departure: Callable[[Floats, Floats], None] = equilibrium.departure
        self.bath: Floats | None = None
        self._filter = damping
        self._tableau = tableau
        self._rate = term.rate
        self._modes = term.faster_modes
        self._rate.bind(subdomain)
        schedules = self._rate.schedules
        self._increments = range(_INCREMENTS, _INCREMENTS + (tableau.stages if tableau else 0))
        spares = int(self._rate.varies)
        if self._modes:
            self._modes.bind(subdomain)
            schedules = [self._modes.schedule, *schedules]
            spares = 1 + self._modes.spares
        self._spare = range(self._increments.stop, self._increments.stop + spares)
        self._remainder = self._spare.stop  # the increment by the change of the rate
        count = self._remainder + bool(term.local_rate and tableau)
        self._workspace = Workspace(subdomain, count, schedules)
        self._weighted_step = math.nan  # the length of step for which `_weights` were computed

    @property
    def sent(self) -> int:
        return self._workspace.sent + self._equilibrium.sent

    @property
    def maxwellian(self) -> LocalMaxwellian:
        """The equilibrium of `bgk` and `dougherty`."""
        assert isinstance(self._equilibrium, LocalMaxwellian)
        return self._equilibrium

    def _freeze_rate(self, time: float) -> None:
        """Take the rate from the present moments, if it uses the solution. Collective."""
        if not self._term.local_rate:
            return
        self._rate.values = self._term.present_rate(time)
        self._weighted_step = math.nan
        if self._filter and self._filter.is_needed:
            rate = np.minimum(self._term.slowest * self._rate.values, self._filter.saturating_rate)
            (projected,) = self._rate.factors(rate[None])
            self._filter.take_projection(projected)

    def _level_rate(self, step: float) -> None:
        """Freeze a number in place of the rate, if the rate's variation is not stiff. Collective.

        The weights then need no multiplications, and the remainder takes the variation.
        """
        greatest, minus_least = self._rate.largest([self._rate.values, -self._rate.values])
        if (greatest + minus_least) * step < _MAX_EXPLICIT_SPREAD:
            self._is_level = True
            self._rate.values = np.array((greatest - minus_least) / 2)

    def _bath(self, states: Sequence[Floats]) -> Callable[[], Floats]:
        """Return the argument `bath` of `FasterModes`, if the species has the mean of `states`."""
        modes = self._modes
        assert modes
        return lambda: modes.own_bath(states) if self.bath is None else self.bath

    def _departure(self, f: Floats, vector: int) -> None:
        """Write g = f - equilibrium into a vector of the workspace."""
        self.find_departure(f, self._workspace.vectors[vector])
        self._term.unphysical_at = self._term.unphysical_at or self._equilibrium.unphysical_at

    def damp(self, f: Floats, also: Floats | None, duration: float) -> None:
        """Apply the `Filter` to `f`, for the variance found by the latest `_departure`.

        The same change is added to `also`.
        """
        if self._filter and isinstance(self._equilibrium, LocalMaxwellian):
            variance = self._equilibrium.variance
            self._term.damped += self._filter(f, also, variance, duration)

    def _expose(self, exposure: _Exposure, is_inside: Mask, duration: float) -> None:
        """Add the departure in `_KEPT` to `exposure`. `is_inside` marks the inexact positions."""
        if not self._rate.peak(is_inside):
            return
        vectors = self._workspace.vectors
        inside = is_inside.astype(np.float64)
        self._rate.combine(self._workspace, _CHANGE, self._rate.factors(inside[None]), [_KEPT])
        exposure.inside += float(np.vdot(vectors[_CHANGE], vectors[_CHANGE]))
        exposure.total += float(np.vdot(vectors[_KEPT], vectors[_KEPT]))
        exposure.longest = max(exposure.longest, duration)

    def _followed(self, since: float, duration: float) -> Floats:
        """Return how long the faster modes decay, and note where the heat flux's rate is wrong."""
        term = self._term
        rate = self._rate.values
        times = followed(rate, since, duration, term.velocities)
        if term.velocities > 1:
            self._expose(term.too_conductive, times < duration * rate, duration)
        return times

    def begin_step(self, state: WholeState, interval: StepInterval) -> None:
        assert self._tableau
        self._interval = interval
        self._freeze_rate(interval.at(0.0))
        self._is_level = False  # whether one number stands for a rate that uses the solution
        if self._term.local_rate and not self._modes:
            self._level_rate(interval.duration)
        self._departure(state[self._species], _KEPT)
        step = float(f"{interval.duration:.12g}")  # equal steps differ by round-off
        if step == self._weighted_step:
            return
        self._weighted_step = step
        self._weights = self._tableau.stagewise(-self._term.slowest * step * self._rate.values)
        if not self._modes:
            self._prepared = self._prepare(self._weights)

    def _prepare(self, stages: Sequence[Floats]) -> list[tuple[Lapse, Floats]]:
        """Rewrite each stage k as g_new = D (g + d_k) + sum over j <= k of factors[j] d_j.

        The d_j are the increments. `stages` has entries of `Tableau.stagewise`: the decay D, and
        then the weight of each d_j. Returns 1 - D as a `Lapse`, and the factors. The factors vanish
        both for tau -> inf and for tau -> 0. Collective.
        """
        decays = np.array([weights[0] for weights in stages])
        factors = np.concatenate([weights[1:] for weights in stages])
        ends = np.cumsum([len(weights) - 1 for weights in stages])
        factors[ends - 1] -= decays
        projected = np.split(self._rate.factors(factors), ends[:-1])
        return [*zip(self._rate.lapses(1 - decays), projected, strict=True)]

    def _take_away(self, target: int, source: int, lapse: Lapse, shift: float) -> None:
        """Set the vector `target` to (shift - q) `source`, where `lapse` holds the fraction q."""
        self._rate.take_away(self._workspace, target, source, lapse, shift, self._spare.stop - 1)

    def begin_stage(self, stage: int, source: WholeState, target: WholeState) -> None:
        assert self._tableau
        self._stage = stage
        if stage:
            self._workspace.combine(_KEPT, [(1.0, _NEW), (1.0, _CHANGE)])
        since, step, _ = self._interval
        duration = step * float(self._tableau.lengths[stage])
        self.damp(target[self._species], source[self._species], duration)
        self._has_remainder = bool(stage and self._term.local_rate) or self._is_level
        if self._has_remainder:
            self._add_remainder(self._tableau)
        if self._modes:
            self._times = self._followed(since + step * float(self._tableau.nodes[stage]), duration)

    def _add_remainder(self, tableau: Tableau) -> None:
        """Find the increment that g gets from the change of the rate since the step began."""
        term = self._term
        assert term.feedback
        stage = self._stage
        step = self._interval.duration
        frozen = self._rate.values
        present = term.present_rate(self._interval.at(float(tableau.nodes[stage])))
        excess = term.feedback.followed(term.key, present, frozen, term.slowest, step) - frozen
        # Where the rate is stiff, g is of the order of tau, so the frozen rate errs only by tau dt.
        # The projection of a stiff excess would spill over to where the rate is low, and blow up.
        excess /= 1 + (term.slowest * step * frozen / _STIFF_STEP) ** 2
        kept, scale = tableau.recurrence(stage)
        functions = [-term.slowest * excess]
        sources = [_KEPT]
        if self._modes and self._modes.time:
            # The faster modes keep their own rates for the same share of the excess as they did of
            # the frozen rate in the last stage, whose operator is still set up.
            share = self._times / (step * tableau.lengths[stage - 1] * frozen + 1e-300)
            followed = share * np.minimum(excess, frozen / 2)
            self._workspace.apply(0, _KEPT, _NEW, scale=1 / self._modes.time)
            functions = [functions[0] + term.slowest * followed, followed]
            sources.append(_NEW)
        factors = self._rate.factors(step * scale * np.array(functions))
        keep = kept if stage > 1 or self._is_level else 0.0
        self._rate.combine(self._workspace, self._remainder, factors, sources, keep)

    def change(self, source: WholeState, target: WholeState) -> Sequence[Change]:
        workspace = self._workspace
        vectors = workspace.vectors
        increments = self._increments[: self._stage + 1]
        self._departure(target[self._species], _NEW)
        if self._has_remainder:
            workspace.combine(_NEW, [(1.0, self._remainder)], keep=1.0)
        workspace.combine(increments[-1], [(1.0, _NEW), (-1.0, _KEPT)])
        if self._modes:
            # Dougherty's operator acts for `_times`, which multiplies the slowest mode of g by
            # exp(-z) and of the forcing by `_phi(z)`. Divide those factors out of the weights.
            z = self._term.slowest * self._times
            weights = self._weights[self._stage]
            rest = np.concatenate([weights[:1] * np.exp(z), weights[1:] / _phi(z)])
            ((lapse, factors),) = self._prepare([rest])
            forcing, *work = self._spare
            self._take_away(_CHANGE, _KEPT, lapse, shift=1.0)
            self._take_away(forcing, increments[-1], lapse, shift=1.0)
            self._rate.combine(workspace, forcing, factors, increments, keep=1.0)
            bath = self._bath([source[self._species], target[self._species]])
            self._modes.decay(workspace, _CHANGE, forcing, work, self._times, bath)
            vectors[_CHANGE] -= vectors[_NEW]
        else:
            lapse, factors = self._prepared[self._stage]
            self._take_away(_CHANGE, _NEW, lapse, shift=0.0)
            self._rate.combine(workspace, _CHANGE, factors, increments, keep=1.0)
        if self._has_remainder:  # so that `_NEW` + `_CHANGE` is still the new departure
            workspace.combine(_NEW, [(-1.0, self._remainder)], keep=1.0)
            workspace.combine(_CHANGE, [(1.0, self._remainder)], keep=1.0)
        self._equilibrium.strip(vectors[_CHANGE])
        return [Change(self._species, vectors[_CHANGE])]

    def flow(self, state: WholeState, since: float, duration: float) -> Mapping[int, float]:
        f = state[self._species]
        f += self.decay(state, since, duration)
        self.damp(f, also=None, duration=duration)
        return {}

    def decay(self, state: WholeState, since: float, duration: float) -> Floats:
        """Return the change of the departure in one split step, by the factor of `split_decay`."""
        f = state[self._species]
        term = self._term
        workspace = self._workspace
        vectors = workspace.vectors
        self._freeze_rate(since + duration / 2)
        rate = self._rate.values
        z = term.slowest * duration * rate
        decay = split_decay(term.slowest * rate, since, duration, taus=since * rate)
        self._departure(f, _KEPT)
        is_clipped = z > MOST_STEP_TAUS
        if since > 0:  # the initial departure may be no more than the error of a projection
            self._expose(term.too_viscous, is_clipped, duration)
        # Diffusion or a reaction is split off from the collisions. So it acts on g (1 + z / 2)
        # before this substep and on g (1 - z / 2) after, where it should act on g.
        term.worst_decay = max(term.worst_decay, term.other_decay)
        error = z * duration * term.other_decay / 4
        self._expose(term.too_far_split, ~is_clipped & (error > _MAX_SPLIT_ERROR), duration)
        if self._modes:
            times = self._followed(since, duration)
            rest = decay * np.exp(term.slowest * times)
            (lapse,) = self._rate.lapses(1 - rest[None], most=1 + OVERSHOOT)
            self._take_away(_CHANGE, _KEPT, lapse, shift=1.0)
            self._modes.decay(workspace, _CHANGE, None, self._spare[1:], times, self._bath([f]))
            vectors[_CHANGE] -= vectors[_KEPT]
        else:
            (lapse,) = self._rate.lapses(1 - decay[None], most=1 + OVERSHOOT)
            self._take_away(_CHANGE, _KEPT, lapse, shift=0.0)
        self._equilibrium.strip(vectors[_CHANGE])
        return np.asarray(vectors[_CHANGE])

    def dry_run_setup(self, state: WholeState) -> None:
        """Set up Dougherty's operator, as a stage or a split step does before its series."""
        assert self._modes
        states = [state[self._species]] * (2 if self._tableau else 1)
        self._modes.prepare(np.ones(()), self._bath(states))

    def dry_run_term(self) -> None:
        """Do the work of one term of Dougherty's series."""
        assert self._modes
        spare = self._spare[1:]
        self._modes.application(self._workspace, spare)(_KEPT, spare[1], 1.0, 1.0, -1.0)
        self._workspace.combine(spare[1], [(1.0, _KEPT)], keep=1.0)


def _phi(z: Floats) -> Floats:
    """Return (1 - exp(-z)) / z."""
    z = np.maximum(z, 1e-100)
    return np.asarray(-np.expm1(-z) / z)
