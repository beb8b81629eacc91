"""The fastest frequency that a split step must follow.

Streaming and kicks are each exact, so the only error is that they do not commute. It grows with the
plasma frequency, with that of a particle's bouncing in the force, with the rate of collisions, and
with the rates at which particles pass any variation: k v in position, and k a in velocity.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.contraction import moment_weights
from sgdg_mpi.approximation.moments import Moments, element_squares, marginals, velocity_weights
from sgdg_mpi.approximation.spectra import Spectrum
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.parallel.agreement import agreed
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.split.scales import Scales
from sgdg_mpi.terms.equations import Equations

_TAIL = 4.0  # the fastest particles count as if they were this many times slower
_SOURCE_TAIL = 2.0  # the same for a source, which may emit at any speed
_FAINT = 0.01  # of the perturbation: a wave in the moments below this no longer sets the step


class Rates(NamedTuple):
    """The `frequency`, and the rate at which the force `sweeps` f past its own width in velocity.

    A kick follows the second exactly. But the narrower f is, the more an error in its place counts.
    """

    frequency: float
    sweeps: float


class Frequencies:
    """Estimates the `Rates` from the last state that it has observed. Collective throughout."""

    def __init__(self, equations: Equations) -> None:
        assert equations.total_force
        self._problem, self._force = equations.problem, equations.total_force
        self._comm, self._count = equations.comm, equations.problem.positions
        species, velocities = self._problem.species, slice(self._count, 2 * self._count)
        self._fastest = np.array(
            [[max(-v.lower, v.upper) for v in s.axes[velocities]] for s in species]
        )
        self._ratios = np.array([[abs(s.charge) / s.mass] for s in species]) * self._force.exists
        self._rates = np.array([1 / s.collisions.tau if s.collisions else 0.0 for s in species])
        self._given = agreed(self._comm, lambda: Scales.of(equations))
        # By species and position: the wave numbers of the moments, and of f along the velocity.
        self._of_moments, self._of_f = np.zeros((2, *self._fastest.shape))
        self._speeds = self._fastest / _TAIL
        self._moments: tuple[Subdomain, Moments] | None = None
        self.collisions = float(self._rates.max())
        self.is_timed = any("t" in each.names for each in self._force.given.values())

    def observe(self, subdomain: Subdomain, f: Floats) -> None:
        """Take the wave numbers and the speeds of the state `f`."""
        if self._force.field:
            self._force.field.begin_step(f)
        if not (self._force.exists or self.collisions):
            return
        squares = self._comm.sum(element_squares(subdomain.part, f, self._count).sum(axis=2))
        for s, (whole, wave) in enumerate(squares.T):
            self._observe_velocities(subdomain, f[s], s, whole)
            if self._force.field or self._rates[s]:
                least = _FAINT * math.sqrt(wave / (whole + 1e-300))
                self._observe_moments(subdomain, f[s : s + 1], s, least)

    def _observe_velocities(self, subdomain: Subdomain, f: Floats, s: int, squared: float) -> None:
        space, lines = subdomain.space, marginals(subdomain, f)
        self._speeds[s], self._of_f[s] = self._fastest[s] / _TAIL, 0.0
        if lines[0][0, 0] <= 1e-9 * math.sqrt(squared):  # no particles, or a perturbation alone
            return
        for x, index in enumerate(range(self._count, 2 * self._count)):
            v, line = self._problem.species[s].axes[index], lines[index]
            weights = moment_weights(space.degree, space.finest[index], v.lower, v.upper, 2)
            speed = math.sqrt(abs(np.vdot(weights, line)) / (v.length * line[0, 0]))
            self._speeds[s, x] = min(max(self._speeds[s, x], speed), self._fastest[s, x])
            self._of_f[s, x] = Spectrum.of_lines(line[None], v).root_mean_square()

    def _observe_moments(self, subdomain: Subdomain, f: Floats, s: int, least: float) -> None:
        """The density makes the field now, and the flux and the pressure soon will."""
        if self._moments is None or self._moments[0] is not subdomain:
            self._moments = subdomain, Moments(subdomain, self._count)
        axes, speeds, integrate = self._problem.species[s].axes, self._speeds[s], self._moments[1]
        weights = _weights(subdomain.space.degree, axes[self._count :], self._count)
        scales = np.concatenate([[1], speeds, speeds**2])
        moments = integrate.on_axes(f, [weights / scales[:, None]])
        for x in range(self._count):
            spectrum = Spectrum.of(moments.space, moments.coefficients, axes, x)
            self._of_moments[s, x] = spectrum.of_integral(least)

    def at(self, time: float) -> Rates:
        """The rates, with the given fields of `time`. The same on every rank."""
        force, field, given = self._force, self._force.field, self._given
        of_force, is_charged = given.force, self._ratios > 0
        if field:
            of_field = (self._of_moments * is_charged).max(axis=0)
            of_force = np.maximum(of_force, of_field * is_charged)
        if force.exists:
            force.take(time)
        accelerations = self._ratios * force.peaks
        bounce = np.linalg.norm(of_force, axis=1) * accelerations.max(axis=1)
        if field:
            bounce = np.maximum(bounce + field.mean_frequency**2, field.peak_frequency**2)
        numbers = np.maximum(of_force, self._of_moments * (self._rates[:, None] > 0))
        passing = np.maximum(numbers * self._speeds, given.sources * self._fastest / _SOURCE_TAIL)
        passing = passing**2 + (given.velocity * accelerations) ** 2
        frequency = math.sqrt((bounce + passing.sum(axis=1) + self._rates**2).max())
        rates = frequency, float((self._of_f * accelerations).max())
        # What is not finite is a blow-up, and is reported as that.
        return Rates(*self._comm.max([r if math.isfinite(r) else 0.0 for r in rates]).tolist())


@cache
def _weights(degree: int, velocities: tuple[Axis, ...], count: int) -> Floats:
    """Those of the density, and along the first `count` axes of the flux and of the pressure."""
    fluxes, pressures = (velocity_weights(degree, velocities, power) for power in (1, 2))
    return np.vstack([fluxes[: count + 1], pressures[1 : count + 1]])
