"""The fastest frequency that a split step must follow.

Streaming and kicks are each exact, so the only error is that they do not commute. It grows with the
plasma frequency, with that of a particle's bouncing in the force, with the rate of collisions, and
with k v: the rate at which particles pass the variations of the force and of the sources.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from sgdg_mpi.approximation.contraction import moment_weights
from sgdg_mpi.approximation.moments import Moments, element_squares, marginals, velocity_weights
from sgdg_mpi.approximation.spectra import Spectrum
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Species
from sgdg_mpi.parallel.agreement import agreed
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.split import Kick

_TAIL = 4.0  # the fastest particles count as if they were this many times slower
_SOURCE_TAIL = 2.0  # the same for a source, which may emit at any speed
_FAINT = 0.01  # of the perturbation: a wave in the density below this no longer sets the step


class Frequencies:
    """Estimates the frequency from the last state that it has observed. Collective throughout."""

    def __init__(self, equations: Equations) -> None:
        assert equations.total_force
        self._problem, self._force = equations.problem, equations.total_force
        self._comm, self._count = equations.comm, equations.problem.positions
        species, velocities = self._problem.species, slice(self._count, 2 * self._count)
        self._fastest = np.array(
            [[max(-v.lower, v.upper) for v in s.axes[velocities]] for s in species]
        )
        self._ratios = np.array([abs(s.charge) / s.mass for s in species]) * self._force.exists
        self._rates = np.array([1 / s.collisions.tau if s.collisions else 0.0 for s in species])
        self._of_force, self._of_sources = agreed(self._comm, lambda: _given_numbers(equations))
        self._of_state = np.zeros_like(self._fastest)
        self._speeds = self._fastest / _TAIL
        self._moments: tuple[Subdomain, Moments] | None = None
        self.collisions = float(self._rates.max())
        self.is_timed = any("t" in each.names for each in self._force.given.values())

    def observe(self, subdomain: Subdomain, f: Floats) -> None:
        """Take the wave numbers and the speeds of the state `f`."""
        if self._force.field:
            self._force.field.begin_step(f)
        if not (self._force.exists or self._rates.any()):
            return
        if self._moments is None or self._moments[0] is not subdomain:
            self._moments = subdomain, Moments(subdomain, self._count)
        squares = self._comm.sum(element_squares(subdomain.part, f, self._count).sum(axis=2))
        for s, species in enumerate(self._problem.species):
            speeds = _root_mean_speeds(subdomain, species, f[s], self._count)
            self._speeds[s] = np.clip(speeds, self._fastest[s] / _TAIL, self._fastest[s])
            if self._force.field or self._rates[s]:
                weights = _weights(subdomain.space.degree, species.axes[self._count :])
                weights = weights[: self._count + 1] / np.append(1, self._speeds[s])[:, None]
                moments = self._moments[1](f[s : s + 1], [weights])
                least = _FAINT * math.sqrt(squares[1, s] / (squares[0, s] + 1e-300))
                for x in range(self._count):
                    spectrum = Spectrum.of(self._moments[1].space, moments, species.axes, x)
                    self._of_state[s, x] = spectrum.of_integral(least)

    def at(self, time: float) -> float:
        """The frequency, with the given fields of `time`. The same on every rank."""
        force, field, is_charged = self._force, self._force.field, self._ratios[:, None] > 0
        of_force, bounce = self._of_force, np.zeros(len(self._ratios))
        if field:
            of_force = np.maximum(of_force, (self._of_state * is_charged).max(axis=0))
        if force.exists:
            force.take(time)
            bounce = self._ratios * np.linalg.norm(of_force) * max(force.peaks)
        if field:
            bounce = np.maximum(bounce + field.mean_frequency**2, field.peak_frequency**2)
        numbers = np.maximum(of_force * is_charged, self._of_state * (self._rates[:, None] > 0))
        passing = np.maximum(
            numbers * self._speeds, self._of_sources * self._fastest / _SOURCE_TAIL
        )
        squared = bounce + (passing**2).sum(axis=1) + self._rates**2
        largest = float(squared.max())  # what is not finite is a blow-up, and reported as that
        return math.sqrt(self._comm.max(largest if math.isfinite(largest) else 0.0))


_weights = cache(velocity_weights)


def _given_numbers(equations: Equations) -> tuple[Floats, Floats]:
    """By position axis, the wave numbers of the given force, and of each species' sources."""
    problem = equations.problem
    of_force = np.zeros(problem.positions)
    of_sources = np.zeros((len(problem.species), problem.positions))
    for terms, own in zip(equations.terms, of_sources, strict=True):
        for term in terms:
            # Nothing is emitted outside the box, so a source that reaches a wall jumps there.
            found, outside = (of_force, 1) if isinstance(term, Kick) else (own, -1)
            for _, formula, axes in term.projected():
                for x in range(problem.positions):
                    spectrum = Spectrum.of_formula(formula, axes, x, problem.grid, outside)
                    found[x] = max(found[x], spectrum.root_mean_square())
    return of_force, of_sources


def _root_mean_speeds(subdomain: Subdomain, species: Species, f: Floats, count: int) -> Floats:
    """Along the velocities of the `count` positions. They are 0 if there are no particles."""
    space, lines, found = subdomain.space, marginals(subdomain, f), np.zeros(count)
    for x in range(count if lines[0][0, 0] > 0 else 0):
        v, line = species.axes[count + x], lines[count + x]
        weights = moment_weights(space.degree, space.finest[count + x], v.lower, v.upper, 2)
        found[x] = math.sqrt(abs(np.vdot(weights, line)) / (v.length * line[0, 0]))
    return found
