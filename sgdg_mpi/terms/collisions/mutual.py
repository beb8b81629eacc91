"""Collisions between species, as one stiff term for each group of species that they link.

The conserved moments obey closed equations at each point: see `terms.collisions.exchange`. Those
are advanced first, and their change is projected on the position grid. The changes add up to 0 over
the species, so the total momentum and energy of each position element are kept to round-off.

Each species then has a `CollisionTerm` of its own, with the sum nu of its rates, for the rest of f:

- Under `bgk`, f' = nu (G - f), where G is the mean of the Maxwellians towards which its partners
  drive the species. So G takes the place of the equilibrium.
- Under `dougherty`, the operators of all partners add up to one, with the mean of their drifts and
  temperatures. It keeps a Maxwellian Maxwellian. So the species' own Maxwellian follows the
  moments, while the departure from it decays under that operator.

Whatever the result lacks of the advanced moments is made up at level 0 in velocity.
"""

from __future__ import annotations

import math
import weakref
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.space import Space
from sgdg_mpi.grid.state import WholeState
from sgdg_mpi.models.definitions import MutualCollisions
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.workspace import mix
from sgdg_mpi.terms.collisions.equilibria import LocalMaxwellian
from sgdg_mpi.terms.collisions.exchange import Exchange, Mixture, Modes, Target, transferred
from sgdg_mpi.terms.collisions.rates import MOST_STEP_TAUS, OVERSHOOT, split_decay
from sgdg_mpi.terms.collisions.term import CollisionTerm
from sgdg_mpi.terms.discrete import Watched
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.stiff import Change, StepInterval, StiffTerm, TaskCounter
from sgdg_mpi.terms.tableau import Tableau

_MAXWELLIAN_WORK = 20.0  # of one further Maxwellian in a stage, in sweeps
# The run warns once this fraction of a species has collided towards a Maxwellian that reaches past
# the end of a velocity axis within so many standard deviations.
_MAX_OUTSIDE = 3e-3
_DEVIATIONS = 3.0
# It warns of a split step that is too long for the friction, if this fraction of the relative
# drifts lies where that is so. A drift below `_LEAST_DRIFT` of the thermal speed is round-off.
_MAX_SLIPPING = 0.05
_LEAST_DRIFT = 1e-8


class MutualCollisionTerm(StiffTerm):
    """The collisions within one `group` of species.

    Attributes:
        members: The term of each species.
        outside: By member, the largest fraction at any of this rank's points that has collided
            towards a Maxwellian which the velocity ranges cannot hold.
        slipping: The longest split step that has been too long for the friction, or 0.
    """

    is_galilean = True
    has_transients = True

    def __init__(self, problem: Problem, group: MutualCollisions, feedback: Feedback) -> None:
        self.problem = problem
        self.feedback = feedback
        self.species = group.species
        self.exchange = exchange = Exchange(problem, group, feedback)
        self.members = []
        for s, index in enumerate(group.species):
            # Messages name the species' own section for a pair, or else its partner's.
            pairs = (key for key in group.sides if key[0] != key[1])
            section = group.sides[min(pairs, key=lambda key: (key[0] != s, key[1] != s))]
            member = CollisionTerm(problem, problem.species[index], section, feedback)
            member.join(partial(exchange.total_rate, s))
            self.members.append(member)
        self.functions = [*exchange.functions.values()]
        self.watched = [Watched(each, each.moments, is_rate=True) for each in self.functions]
        observed = [each for function in self.functions for each in function.moments.values()]
        self.reads = {each.species or 0 for each in observed}
        self.feeds_back = any(o.kind != "density" and o.species in self.species for o in observed)
        self.has_series = exchange.is_dougherty
        self.is_exponential = not exchange.is_dougherty
        self.stored_vectors = sum(member.stored_vectors + 1 for member in self.members)
        self.outside = np.zeros(len(self.members))
        self.slipping = 0.0

    def work(self, space: Space) -> float:
        further = sum(len(partners) - 1 for partners in self.exchange.partners)
        if self.exchange.is_dougherty:
            further = 2 * len(self.members)
        return _MAXWELLIAN_WORK * further + sum(member.work(space) for member in self.members)

    def integrator(self, subdomain: Subdomain, tableau: Tableau | None) -> _MutualIntegrator:
        integrator = _MutualIntegrator(self, subdomain, tableau)
        self._integrator = weakref.proxy(integrator)
        return integrator

    def observe(self, state: WholeState, now: float) -> None:
        for member in self.members:
            member.observe(state, now)
        self.fastest = max(member.fastest for member in self.members)
        self.shortest = min(member.shortest for member in self.members)

    def longest_step(self, wanted: StepInterval, age: float, angle: float) -> float:
        return self.transient_step(wanted.duration, age, angle)

    def note_other_decay(self, rates: Floats) -> None:
        for member in self.members:
            member.note_other_decay(rates)

    def task_counter(
        self, space: Space, sample: Subdomain, state: WholeState, tableau: Tableau | None
    ) -> TaskCounter:
        counters = [member.task_counter(space, sample, state, tableau) for member in self.members]
        return lambda interval: sum((counter(interval) for counter in counters), Counter[str]())

    def imitate(self, sample: Subdomain, state: WholeState) -> None:
        for member in self.members:
            member.imitate(sample, state)

    def dry_run_tasks(self, state: WholeState) -> Mapping[str, Callable[[], object]]:
        return {k: v for member in self.members for k, v in member.dry_run_tasks(state).items()}

    def alerts(self, comm: Communicator, time: float, norm: float) -> Iterator[tuple[str, str]]:
        *outside, slipping = comm.max([*self.outside, self.slipping]).tolist()
        for member, index, fraction in zip(self.members, self.species, outside, strict=True):
            yield from member.alerts(comm, time, norm)
            name = self.problem.species[index].name
            if fraction > _MAX_OUTSIDE:
                yield (
                    f"collisions/{name} outside",
                    f"by t = {time:.3g} its partners drive {name} towards a Maxwellian that its "
                    "velocity ranges cannot hold; momentum and energy are kept, but the shape of f "
                    f"is wrong: widen the ranges under species.{name}.domain",
                )
        if slipping:
            key = self.members[0].collisions.key
            yield (
                f"step/{key} friction",
                f"split steps of {slipping:.3g} are too long for the friction of {key}, and so "
                "overstate the relative drift and the current: set time.max_step to "
                f"{0.45 * MOST_STEP_TAUS * self.shortest:.2g}, or use time.scheme: rk3",
            )


class _MixedMaxwellian:
    """The equilibrium G of one species under `bgk`: the mean of its partners' Maxwellians.

    Attributes:
        moments: The ghosted moments of all the species, from which G is built.
        wanted: If not None, the ghosted conserved moments that G itself must have.
    """

    def __init__(self, exchange: Exchange, s: int, maxwellian: LocalMaxwellian) -> None:
        self._exchange = exchange
        self._s = s
        self._maxwellian = maxwellian
        self.moments = np.empty(0)
        self.wanted: Floats | None = None
        self.time = 0.0

    def __call__(self, f: Floats, out: Floats) -> None:
        """Set `out` to f - G. Collective."""
        exchange = self._exchange
        local = exchange.feedback.moments
        maxwellian = self._maxwellian
        projection = maxwellian.projection
        sample = local.at(projection.cells, projection.coordinates, self.moments)
        mixture = Mixture(exchange, sample, self.time)
        density = mixture.gases[self._s].density
        targets = mixture.targets(self._s)
        each = [density * _moments_per_particle(target) for target in targets]
        if self.wanted is not None:
            mean = sum(target.share * own for target, own in zip(targets, each, strict=True))
            lacking = projection.cells.sample(self.wanted).swapaxes(0, 1) - mean
            each = [own + lacking for own in each]
        maxwellian.begin(self.moments[local.species.index(exchange.species[self._s])])
        for target, own in zip(targets, each, strict=True):
            maxwellian.add(own.swapaxes(0, 1), target.share)
        mix(out, 1.0, f, -1.0, projection.total())


def _change_of_maxwellian(maxwellian: LocalMaxwellian, middle: Floats, gain: Floats) -> Floats:
    """Return how a Maxwellian changes as it makes a `gain` of moments about the `middle`.

    Both are ghosted conserved moments, and the result has exactly those of `gain`. Collective.
    """
    projection = maxwellian.projection
    projection.clear()
    for sign in 1.0, -1.0:
        maxwellian.add(projection.cells.sample(middle + sign * gain / 2), share=sign)
    change = projection.total().copy()
    maxwellian.strip(change)
    maxwellian.supply(change, gain)
    return change


def _moments_per_particle(target: Target) -> Floats:
    """Return the conserved moments of a target's Maxwellian of unit density."""
    squares = (np.square(target.drifts) + target.variance).sum(axis=0)
    return np.array([np.ones_like(squares), *target.drifts, squares])


class _MutualIntegrator:
    """The `StiffIntegrator` of `MutualCollisionTerm`.

    In a Runge-Kutta step, J is frozen at the start. The imbalance then takes the weights of the
    `Tableau`, with the friction and the later change of J as parts of its forcing.
    """

    def __init__(
        self, term: MutualCollisionTerm, subdomain: Subdomain, tableau: Tableau | None
    ) -> None:
        self._term = term
        self._exchange = exchange = term.exchange
        self._moments = exchange.feedback.moments
        self._rows = [self._moments.species.index(s) for s in exchange.species]
        self._tableau = tableau
        self._members = [member.integrator(subdomain, tableau) for member in term.members]
        grid = term.problem.grid
        self._has_signed_cells = term.problem.positions > 1 and (grid.kind != "full" or grid.adapt)
        self._mixed: list[_MixedMaxwellian] = []
        for s, member in enumerate(self._members if not exchange.is_dougherty else ()):
            self._mixed.append(_MixedMaxwellian(exchange, s, member.maxwellian))
            member.find_departure = self._mixed[-1]

    @property
    def sent(self) -> int:
        return sum(member.sent for member in self._members)

    def _mixture(self, ghosted: Floats, time: float) -> Mixture:
        return Mixture(self._exchange, self._moments.at_points(ghosted), time)

    def _project(self, values: Floats) -> Floats:
        """Return the ghosted coefficients of moments at the points, (members, V + 2, ...)."""
        species, count, cells, points = values.shape
        projected = self._moments.points.project_ghosted(
            values.reshape(species * count, cells, points)
        )
        return projected.reshape(species, count, *projected.shape[1:])

    def _loss(self, modes: Modes, shares: Floats, imbalance: Floats, most: float = 1.0) -> Floats:
        """Return what an imbalance loses if these `shares` of its modes decay. Collective.

        A sparse position grid subtracts the integrals over some cells. Where a share changes
        sharply, it would then act as if it were negative, and the imbalance would grow. So each
        share is applied as a `Lapse`, whose polynomial takes the place of the plain product.
        """
        if not self._has_signed_cells:
            return modes.apply_to_all(shares, imbalance)
        points = self._moments.points
        rate = self._term.members[0].rate
        lapses = rate.lapses(np.concatenate(shares), most, are_alike=True)
        degree = lapses[0].degree
        factors = points.sample_ghosted(np.array([each.factor for each in lapses]))
        at_rest = -math.sin(math.pi / 2 / degree)  # the factor w of a mode that does not decay
        excess = factors.reshape(shares.shape) - at_rest

        def projected(values: Floats) -> Floats:
            return points.sample_ghosted(np.concatenate(self._project(values))).reshape(
                values.shape
            )

        def multiplied(values: Floats) -> Floats:
            return projected(at_rest * values + modes.apply_to_all(excess, values))

        # Chebyshev's recurrence gives T_n(w) z, and sin(n arcsin(w)) = +-T_n(w).
        earlier = start = projected(imbalance)
        latest = multiplied(start)
        for _ in range(degree - 1):
            earlier, latest = latest, 2 * multiplied(latest) - earlier
        return np.asarray(most / 2 * (start + (-1) ** (degree // 2) * latest))

    def _changed(self, ghosted: Floats, gains: Floats) -> Floats:
        """Return the moments of all species, after the members have made these `gains`."""
        changed = ghosted.copy()
        changed[self._rows] += gains
        return changed

    def _aim(self, middle: Floats, end: Floats, time: float) -> None:
        """Give the members their targets, for the moments in the `middle` and at the `end`."""
        for mixed in self._mixed:
            mixed.moments = end
            mixed.wanted = None
            mixed.time = time
        if self._exchange.is_dougherty:
            mixture = self._mixture(middle, time)
            for s, member in enumerate(self._members):
                each = (t.share * np.array([*t.drifts, t.variance]) for t in mixture.targets(s))
                member.bath = np.sum([*each], axis=0)

    def _watch_ranges(self, mixture: Mixture, duration: float) -> None:
        """Add up what collides towards Maxwellians that do not fit the velocity ranges."""
        for s, member in enumerate(self._members if self._mixed else ()):
            lower, upper = member.maxwellian.states.box[..., None, None]
            total = mixture.rates[s].sum(axis=0)
            density = mixture.gases[s].density
            share = density / (density.max(initial=0) + 1e-300)
            rate = np.zeros_like(total)
            for target in mixture.targets(s):
                reach = _DEVIATIONS * np.sqrt(target.variance)
                is_outside = (target.drifts - reach < lower) | (target.drifts + reach > upper)
                rate += is_outside.any(axis=0) * target.share * total
            self._term.outside[s] += float((np.minimum(duration * rate, 1) * share).max(initial=0))

    def begin_step(self, state: WholeState, interval: StepInterval) -> None:
        assert self._tableau
        self._interval = interval
        time = interval.at(0.0)
        mixture = self._exchange.at(self._moments.present, time)
        self._frozen = mixture.transfer_rates
        self._modes = Modes(mixture)
        self._weights = self._tableau.stagewise(-interval.duration * self._modes.rates)
        self._increments: list[Floats] = []
        self._watch_ranges(mixture, interval.duration)
        for mixed in self._mixed:
            mixed.moments = self._moments.ghosted
            mixed.time = time
        for member in self._members:
            member.begin_step(state, interval)

    def begin_stage(self, stage: int, source: WholeState, target: WholeState) -> None:
        assert self._tableau
        self._stage = stage
        step = self._interval.duration
        time = self._interval.at(float(self._tableau.nodes[stage]))
        mixture = self._exchange.at(self._moments.present, time)
        self._kept = imbalance = mixture.imbalance
        key = self._term.functions[0].key
        rates = self._exchange.feedback.followed(
            key, mixture.transfer_rates, self._frozen, 1.0, step
        )
        of_momentum, of_energy = rates - self._frozen
        forcing = np.empty_like(imbalance)
        forcing[:, :-1] = transferred(of_momentum[:, :, None], imbalance[:, :-1])
        forcing[:, -1] = transferred(of_energy, imbalance[:, -1]) + mixture.friction(rates)
        kept, scale = self._tableau.recurrence(stage)
        self._remainder: Floats = step * scale * forcing + (kept * self._remainder if stage else 0)
        for member in self._members:
            member.begin_stage(stage, source, target)

    def change(self, source: WholeState, target: WholeState) -> Sequence[Change]:
        assert self._tableau
        stage = self._stage
        time = self._interval.at(float(self._tableau.nodes[stage + 1]))
        explicit = self._moments.of(target)
        mixture = self._mixture(explicit, time)
        self._increments[stage:] = [mixture.imbalance - self._kept + self._remainder]
        # As in `CollisionIntegrator`: z_new = D (z + d_k) + the sum of factors[j] d_j.
        decay, *factors = self._weights[stage]
        factors[-1] = factors[-1] - decay
        change = self._remainder - self._loss(
            self._modes, 1 - decay, mixture.imbalance + self._remainder
        )
        for factor, increment in zip(factors, self._increments, strict=True):
            change += self._modes.apply_to_all(factor, increment)
        gains = self._project(mixture.moments_of(change))
        advanced = self._changed(explicit, gains)
        middle = (self._moments.ghosted + advanced) / 2
        self._aim(middle, advanced, time)
        changes = []
        for member, index, row, gain in zip(
            self._members, self._exchange.species, self._rows, gains, strict=True
        ):
            if self._exchange.is_dougherty:
                shift = _change_of_maxwellian(member.maxwellian, middle[row], gain)
                shifted = [*target]
                shifted[index] = target[index] + shift
                (own,) = member.change(source, shifted)
                changes.append(own._replace(values=shift + own.values))
            else:  # the gain is a part of the departure from G, so it is added in place
                (own,) = member.change(source, target)
                member.maxwellian.supply(own.values, gain)
                changes.append(own)
        return changes

    def flow(self, state: WholeState, since: float, duration: float) -> Mapping[int, float]:
        time = since + duration / 2
        # The rates are those of the present moments, which may be a forecast for the middle.
        frozen = self._exchange.at(self._moments.present, time)
        before = self._moments.of(state)
        mixture = self._mixture(before, time)
        mixture.rates = frozen.rates
        self._watch_ranges(mixture, duration)
        modes = Modes(mixture)
        self._watch_friction(mixture, modes, since, duration)
        relax = partial(_relaxation, mixture, modes, since, duration)
        gains_at_points = mixture.moments_of(relax(modes.apply_to_all))
        if self._has_signed_cells:
            loss = partial(self._loss, modes, most=1 + OVERSHOOT)
            gains = self._project(mixture.moments_of(relax(loss)))
        else:
            gains = self._project(gains_at_points)
        middle = self._changed(before, gains / 2)
        self._aim(middle, middle, time)
        if self._mixed:
            # f becomes f + q (G - f), so G must have the moments w + (the gain of w) / q.
            shares = 1 - split_decay(mixture.rates.sum(axis=1), since, duration)
            wanted = self._project(gains_at_points / np.maximum(shares, 1e-10)[:, None])
            for mixed, row, own in zip(self._mixed, self._rows, wanted, strict=True):
                mixed.wanted = before[row] + own
        for member, index, row, gain in zip(
            self._members, self._exchange.species, self._rows, gains, strict=True
        ):
            change = member.decay(state, since, duration)
            f = state[index]
            f += change
            if self._exchange.is_dougherty:
                f += _change_of_maxwellian(member.maxwellian, middle[row], gain)
            else:
                member.maxwellian.supply(f, gain)
            member.damp(f, also=None, duration=duration)
        return {}

    def _watch_friction(
        self, mixture: Mixture, modes: Modes, since: float, duration: float
    ) -> None:
        is_too_long = (duration * modes.rates[0] > MOST_STEP_TAUS).any(axis=0)
        kinetic = mixture.kinetic(mixture.imbalance).sum(axis=0)
        thermal = sum(abs(gas.density) * gas.temperature for gas in mixture.gases)
        sums = [kinetic[is_too_long].sum(), kinetic.sum(), np.sum(thermal)]
        slipping, total, scale = self._exchange.feedback.comm.sum(sums).tolist()
        if since > 0 and slipping > _MAX_SLIPPING * total + _LEAST_DRIFT**2 * scale:
            self._term.slipping = max(self._term.slipping, duration)


def _relaxation(
    mixture: Mixture, modes: Modes, since: float, duration: float,
    loss: Callable[[Floats, Floats], Floats],
) -> Floats:  # fmt: skip
    """Return the change of the imbalance in a split step.

    The drifts and the temperatures relax. The energy that the drifts lose is heat, which is shared
    out as the friction's is, and arrives evenly. `loss` is as `Modes.apply_to_all`.
    """
    shares = 1 - split_decay(modes.rates, since, duration)
    before = mixture.imbalance
    kinetic = mixture.kinetic(before)
    thermal = before.copy()
    thermal[:, -1] -= mixture.excess(kinetic)
    change = -loss(shares, thermal)
    after = before + change
    gained = mixture.kinetic(after) - kinetic
    heating = mixture.heating(before) + mixture.heating(after) + 1e-300
    heat = mixture.excess(-gained.sum(axis=0) * (heating / heating.sum(axis=0)))
    z = duration * modes.rates[1]
    of_heat = np.where(z > 1e-8, shares[1] / np.maximum(z, 1e-8) - 1, -z / 2)
    change[:, -1] += mixture.excess(gained) + heat + modes.apply(1, of_heat, heat)
    return np.asarray(change)
