"""Collisions at any rate: f is its equilibrium, which they keep, plus a departure g that decays.

Under `relaxation` and `bgk`, g decays as exp(-t / tau), so a stage has a closed solution.
Under `dougherty` each of its Hermite modes has a rate of its own. The slowest is taken in the same
way, and `terms.dougherty` adds what the others decay by beyond that.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Collisions, Problem, Species, ranges_of
from sgdg_mpi.formulas.sampling import sample
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.communicator import Communicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.bench import Bench, mix
from sgdg_mpi.terms.dougherty import FasterModes, followed
from sgdg_mpi.terms.equilibria import Bath, LocalMaxwellian
from sgdg_mpi.terms.filtering import Filter
from sgdg_mpi.terms.rates import CollisionRate
from sgdg_mpi.terms.stiff import StiffTerm

_WORK = {"relaxation": 3.0, "bgk": 25.0, "dougherty": 120.0}  # in sweeps, for a stage
_OVERSHOOT = 0.8  # of the departure, at most, in a split step
_LAYER = 5.0  # times tau: the initial layer, after which a split step may overshoot
_DAMPED = 0.03  # of the norm: the filter may take so much without a warning
_KEPT, _NEW, _CHANGE, _SPARE = 0, 1, 2, (3, 4, 5)  # vectors


class Colliding(StiffTerm):
    """One species' collisions. `slowest` is the slowest rate of decay, in units of 1 / tau."""

    def __init__(self, problem: Problem, species: Species, collisions: Collisions) -> None:
        self._problem, self._species, self.collisions = problem, species, collisions
        self.velocities, is_dougherty = problem.velocities, collisions.kind == "dougherty"
        self.is_galilean, self.is_steady_work = collisions.kind != "relaxation", not is_dougherty
        # With one velocity the first mode that is not conserved is the heat flux, else the stress.
        self.slowest = (3 if self.velocities == 1 else 2) if is_dougherty else 1
        taus = collisions.tau(**sample(ranges_of(problem.axes[: problem.positions]), 2048))
        self.shortest = float(taus.min())
        self.stored_vectors = 3 + self.is_galilean * 2**problem.positions
        self.stored_vectors += is_dougherty * (6 + 3 * 2**problem.positions)
        self.is_unphysical, self.is_blurred, self.longest_split = False, False, 0.0
        self.damped = 0.0  # this rank's share of the squared norm that the filter has taken

    @cached_property
    def rate(self) -> CollisionRate:
        return CollisionRate(self._problem, self.collisions.tau)

    @cached_property
    def faster_modes(self) -> FasterModes | None:
        if self.collisions.kind != "dougherty":
            return None
        return FasterModes(self._problem, self._species, self.rate)

    def work(self, space: Space) -> float:
        return _WORK[self.collisions.kind]

    def settler(self, subdomain: Subdomain) -> _Collider:
        species, positions, theta = self._species, self._problem.positions, self.collisions.theta
        if theta is not None:
            return _Collider(self, Bath(species, positions, theta, subdomain), None, subdomain)
        damping = Filter(species, positions, subdomain, self.slowest / self.shortest)
        return _Collider(self, LocalMaxwellian(species, positions, subdomain), damping, subdomain)

    def alerts(self, comm: Communicator, time: float, norm: float) -> Iterator[tuple[str, str]]:
        name, key = self._species.name, self.collisions.key
        unphysical, damped = comm.sum([self.is_unphysical, self.damped]).tolist()
        remedy = "raise grid.level, and cap the positions with grid.max_level"
        if self._problem.grid.adapt:
            remedy = "lower grid.adapt.tolerance"
        if damped > (_DAMPED * norm) ** 2:
            yield (
                f"collisions/{name} damped",
                f"by t = {time:.3g} the shortest waves of {name} have been damped, by "
                f"{damped**0.5 / norm:.0%} of its norm, since the grid is too coarse in velocity "
                f"for their collisions: {remedy}",
            )
        if unphysical:
            yield (
                f"collisions/{name} unphysical",
                f"by t = {time:.3g} the density or the temperature of {name} is not positive "
                "somewhere, or is too low for the grid in velocity; collisions there keep mass, "
                "momentum and energy, but may set off false waves: smooth any strong jump, "
                "fill a vacuum with a thin gas, or raise grid.level",
            )
        least = self.slowest * self.longest_split / 2 * (1 - _OVERSHOOT) / (1 + _OVERSHOOT)
        if least > self.shortest:
            yield (
                f"step/{key} split",
                f"split steps of {self.longest_split:.3g} are too long for the viscosity of so "
                f"frequent collisions, and act as if {key}.tau were {least:.2g}: if that matters, "
                "lower time.max_step, or use time.scheme: rk3",
            )
        if self.is_blurred:
            yield (
                f"step/{key} conduction",
                f"the steps are longer than {key}.tau, so dougherty conducts heat as bgk of the "
                "same viscosity would, which is up to half as much again: if that matters, "
                f"set time.max_step to {0.3 * self.shortest:.2g}",
            )


class _Collider:
    """The `Settler` of `Colliding`."""

    def __init__(
        self, term: Colliding, equilibrium: Bath | LocalMaxwellian, damping: Filter | None,
        subdomain: Subdomain,
    ) -> None:  # fmt: skip
        self._term, self._equilibrium, self._filter = term, equilibrium, damping
        self._rate, self._modes = rate, modes = term.rate, term.faster_modes
        rate.bind(subdomain)
        if modes:
            modes.bind(subdomain)
        schedules = [*([modes.schedule] if modes else []), *rate.schedules]
        self._bench = Bench(subdomain, 3 + len(_SPARE) * bool(modes), schedules)

    @property
    def sent(self) -> int:
        return self._bench.sent + self._equilibrium.sent

    def begin(self, f: Floats) -> None:
        self._departure(f, _KEPT)

    def _departure(self, f: Floats, vector: int) -> None:
        self._equilibrium.departure(f, self._bench.vectors[vector])
        self._term.is_unphysical |= self._equilibrium.is_unphysical

    def _followed(self, since: float, duration: float) -> Floats:
        """The times for the faster modes. Notes if the heat flux then misses its own rate."""
        term, rate = self._term, self._rate.values
        times = followed(rate, since, duration, term.velocities)
        term.is_blurred |= term.velocities > 1 and bool(np.any(times < duration * rate))
        return times

    def _damp(self, f: Floats, also: Floats | None, duration: float) -> None:
        """Filter `f`, by the temperature of the last departure."""
        if self._filter and isinstance(self._equilibrium, LocalMaxwellian):
            variance = self._equilibrium.states.variance
            self._term.damped += self._filter(f, also, variance, duration)

    def settle(self, source: Floats, target: Floats, since: float, duration: float) -> float:
        """With the forcing d, g becomes exp(-z) g + (1 - exp(-z)) d / z, for z = duration / tau."""
        term, bench, vectors = self._term, self._bench, self._bench.vectors
        z = term.slowest * duration * self._rate.values
        decay, gain = np.exp(-z), _phi(z)
        self._damp(target, source, duration)
        self._departure(target, _NEW)
        if self._modes:  # the operator acts for `times`, and these factors make up for the rest
            times, forcing = self._followed(since, duration), _SPARE[0]
            decay, gain = decay * np.exp(term.slowest * times), gain / _phi(term.slowest * times)
            self._rate.combine(bench, _CHANGE, [(decay, _KEPT)])
            self._rate.combine(bench, forcing, [(gain, _NEW), (-gain, _KEPT)])
            work = _KEPT, *_SPARE[1:]
            self._modes.decay(bench, _CHANGE, forcing, work, times, [source, target])
            vectors[_CHANGE] -= vectors[_NEW]
        else:
            self._rate.combine(bench, _CHANGE, [(decay - gain, _KEPT), (gain - 1, _NEW)])
        self._equilibrium.strip(vectors[_CHANGE])
        mix(vectors[_KEPT], 1.0, vectors[_NEW], 1.0, vectors[_CHANGE])
        target += vectors[_CHANGE]
        source += vectors[_CHANGE]
        return 0.0

    def flow(self, f: Floats, since: float, duration: float) -> float:
        """Between two streamings, the exact decay would add a viscosity as of tau = duration / 2.

        The trapezoidal rule's adds none, as lattice Boltzmann schemes show. But it overshoots, and
        would keep an initial departure ringing.
        """
        term, bench, vectors, rate = self._term, self._bench, self._bench.vectors, self._rate.values
        term.longest_split = max(term.longest_split, duration)
        z, late = term.slowest * duration * rate, np.clip(since * rate / _LAYER - 1, 0, 1)
        decay = (1 - late) * np.exp(-z) + late * np.maximum((2 - z) / (2 + z), -_OVERSHOOT)
        self._departure(f, _NEW)
        if self._modes:
            times = self._followed(since, duration)
            self._rate.combine(bench, _CHANGE, [(decay * np.exp(term.slowest * times), _NEW)])
            self._modes.decay(bench, _CHANGE, None, _SPARE, times, [f])
            vectors[_CHANGE] -= vectors[_NEW]
        else:
            self._rate.combine(bench, _CHANGE, [(decay - 1, _NEW)])
        self._equilibrium.strip(vectors[_CHANGE])
        f += vectors[_CHANGE]
        self._damp(f, None, duration)
        return 0.0


def _phi(z: Floats) -> Floats:
    """(1 - exp(-z)) / z."""
    z = np.maximum(z, 1e-100)
    return np.asarray(-np.expm1(-z) / z)
