"""The fastest frequency that a split step must follow.

Streaming and kicks are each exact, so the only error is that they do not commute. It grows with the
plasma frequency, with those of a particle's bouncing and gyration, with the rate of collisions, and
with the rates at which particles pass any variation: k v in position, and k a in velocity. Here k
is the variation's wave number, v a speed and a an acceleration.

`split.controller` calls `Frequencies.observe` to measure the wave numbers and speeds of a state,
and `Frequencies.at` to combine them with the force into one frequency. Throughout, `s` is the index
of a species.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import moment_weights
from sgdg_mpi.approximation.functionals.moments import (
    Moments,
    element_squares,
    marginals,
    velocity_weights,
)
from sgdg_mpi.approximation.functionals.spectra import Spectrum
from sgdg_mpi.approximation.functionals.spread import spread_of
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.maxwell import LightSpectrum, SplitMaxwell
from sgdg_mpi.models.definitions import cross_product
from sgdg_mpi.parallel.mpi.agreement import agreed
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.solver.split.scales import Scales
from sgdg_mpi.terms.equations import Equations

# A species' typical speed is at least the largest |v| on its axis divided by `_SPEED_DIVISOR`.
_SPEED_DIVISOR = 4.0
_SOURCE_SPEED_DIVISOR = 2.0  # the same for the particles of a source, which may emit at any speed
# A wave in the moments that is weaker than this fraction of the perturbation does not set the step.
_MIN_WAVE_FRACTION = 0.01
# A light wave sets the step once its B has had the time to turn a particle by this many radians, or
# once its refraction has changed this fraction of the field. At least `_LEAST_RADIANS` of the
# plasma's response count as having passed.
_LIGHT_ANGLE = 0.2
_LIGHT_ERROR = 0.05
_LEAST_RADIANS = 20.0
_NOISE = 1e-10  # a current below this fraction of the largest possible one is round-off


class Rates(NamedTuple):
    """The rates that set the length of a split step.

    Attributes:
        frequency: The fastest frequency that the step must resolve.
        sweeps: a / w, for the acceleration a and the width w of f in velocity. It has nothing to do
            with the sweeps of an operator. The step need not resolve this rate, but the narrower
            f is, the more an error in velocity counts.
        uneven: Under Maxwell's equations, the frequency of all that a kick couples to the light
            only at order 2: see `fields.maxwell`.
    """

    frequency: float
    sweeps: float
    uneven: float


class Frequencies:
    """Estimates the `Rates` from the last state that it has observed. Collective throughout.

    Attributes:
        collisions: The largest rate of slow relaxation of any species.
        is_timed: Whether a given force, a wall's value or a reaction's rate depends on t.
    """

    def __init__(self, equations: Equations) -> None:
        assert equations.force
        self._problem = equations.problem
        self._force = force = equations.force
        self._field = equations.field
        self._comm = equations.comm
        self._count = self._problem.positions
        self._stiff_terms = equations.stiff_terms
        species = self._problem.species
        self._fastest = np.array([[v.reach for v in s.axes[self._count :]] for s in species])
        self._is_magnetised = bool(force.magnetic or force.uniform)
        self._is_forced = force.exists or self._is_magnetised
        # By species: |q / m| as a column, the rate of slow relaxation, and that plus stiff decay.
        self._ratios = np.array([[abs(terms.ratio)] for terms in equations.split_terms])
        self._slow = np.array([sum(t.relaxation_rate for t in each) for each in equations.terms])
        self._rates = self._slow
        self._is_damped = self._slow > 0
        self._is_damped[[s for term in self._stiff_terms for s in term.species]] = True
        self._fluids = {s for term in self._stiff_terms if term.is_galilean for s in term.species}
        self._given = agreed(self._comm, lambda: Scales.of(equations))
        # By species: the wave numbers of the moments along each position, and of f in velocity.
        self._k_moments = np.zeros((len(species), self._count))
        self._k_velocity = np.zeros_like(self._fastest)
        self._speeds = self._fastest / _SPEED_DIVISOR
        self._light = LightSpectrum(wave_number=0.0, size=1.0, waves=[])
        self._moments: tuple[Subdomain, Moments] | None = None
        self._reactions = [
            (s, term.reaction_rate)
            for s, terms in enumerate(equations.terms)
            for term in terms
            if term.reaction_rate
        ]
        self._is_damped[[s for s, _ in self._reactions]] = True
        self._feedback = equations.feedback
        self._responding = equations.explicit_terms
        self._is_damped[[s for s, term in self._responding if not term.is_fixed]] = True
        self.collisions = float(self._rates.max())
        given = [*force.given.values(), *force.uniform.values()]
        self.is_timed = any("t" in each.names for each in given)
        self.is_timed |= equations.field.walls.is_timed
        self.is_timed |= not all(peak.is_steady for _, peak in self._reactions)

    def observe(self, subdomain: Subdomain, f: Floats, now: float) -> None:
        """Take the wave numbers and the speeds of the state `f`."""
        if self._force.field:
            self._field.begin_step(f)
        self._rates = self._slow.copy()
        if self._feedback:
            self._feedback.observe(f)
        for s, responding in self._responding:
            limits = responding.limits(now, now)
            self._rates[s] += max(limits.rate, limits.frequency)
        for term in self._stiff_terms:
            term.observe(f, now)
            self._rates[list(term.species)] += term.pace
        if isinstance(law := self._field.law, SplitMaxwell):
            self._light = law.spectrum(f, self._least_field())
        if not (self._is_forced or self._is_damped.any()):
            return
        spread = spread_of(subdomain, f, self._count)
        squares = self._comm.sum(
            element_squares(subdomain.part, f, self._count, spread).sum(axis=2)
        )
        for s, (whole, wave) in enumerate(squares.T):
            self._observe_velocities(subdomain, f[s], s, whole)
            if self._force.field or self._is_damped[s] or self._is_magnetised:
                least = _MIN_WAVE_FRACTION * math.sqrt(wave / (whole + 1e-300))
                self._observe_moments(subdomain, f[s : s + 1], s, least)

    def _least_field(self) -> float:
        """Return a bound on the field that round-off in the current makes."""
        assert self._field.state
        ratio = max(float(self._ratios.max()), 1e-100)
        return (
            _NOISE * self._field.state.mean_frequency * float(self._fastest.max()) / ratio + 1e-100
        )

    def _observe_velocities(self, subdomain: Subdomain, f: Floats, s: int, squared: float) -> None:
        """Set the typical speeds of the species `s`, and the wave numbers of its f in velocity.

        `f` is this rank's coefficients of that species, and `squared` the mean of f^2 over the box.
        """
        space = subdomain.space
        lines = marginals(subdomain, f)
        self._speeds[s] = self._fastest[s] / _SPEED_DIVISOR
        self._k_velocity[s] = 0.0
        if lines[-1][0, 0] <= 1e-9 * math.sqrt(squared):  # no particles, or a perturbation alone
            return
        for x, index in enumerate(range(self._count, len(lines))):
            v = self._problem.species[s].axes[index]
            line = lines[index]
            weights = moment_weights(space.degree, space.finest[index], v.lower, v.upper, 2)
            speed = math.sqrt(abs(np.vdot(weights, line)) / (v.length * line[0, 0]))
            self._speeds[s, x] = min(max(self._speeds[s, x], speed), self._fastest[s, x])
            self._k_velocity[s, x] = Spectrum.of_lines(line[None], v).root_mean_square()

    def _observe_moments(self, subdomain: Subdomain, f: Floats, s: int, least: float) -> None:
        """Set the wave numbers of the density, the flux and the pressure of the species `s`.

        The density makes the field now, and the other two moments soon change the density. A wave
        whose relative amplitude is below `least` hardly counts.
        """
        if self._moments is None or self._moments[0] is not subdomain:
            self._moments = subdomain, Moments(subdomain, self._count)
        axes = self._problem.species[s].axes
        integrate = self._moments[1]
        speeds = self._speeds[s, : self._count]
        weights = _weights(subdomain.space.degree, axes[self._count :], self._count)
        scales = np.concatenate([[1], speeds, speeds**2])
        lines = integrate.lines(f, [weights / scales[:, None]])
        for x in range(self._count):
            spectrum = Spectrum.of_lines(lines[x], axes[x], subdomain.space.patches[x])
            self._k_moments[s, x] = spectrum.of_integral(least)
            if s in self._fluids:  # whose shocks matter as much as their longest waves
                self._k_moments[s, x] = max(self._k_moments[s, x], spectrum.root_mean_square())

    def at(self, time: float) -> Rates:
        """Return the rates, with the given fields of `time`. They are the same on every rank.

        frequency^2 is the largest over the species of bounce + passing + decay^2 + gyration^2.
        Here bounce = k a + omega_p^2, and passing = (k v)^2 + (k_v a)^2, where omega_p is the
        plasma frequency, and k and k_v are wave numbers in position and in velocity.
        """
        force = self._force
        field = force.field
        given = self._given
        # The force's wave numbers, by species and position. The field has those of the charges.
        k_force = given.force
        is_charged = self._ratios > 0
        if field:
            k_field = (self._k_moments * is_charged).max(axis=0)
            k_field = np.maximum(k_field, self._light.wave_number / math.sqrt(self._count))
            k_force = np.maximum(k_force, k_field * is_charged)
        if force.exists:
            force.freeze(time)
        accelerations, gyration = self._accelerations(time)
        bounce = np.linalg.norm(k_force, axis=1) * accelerations.max(axis=1)
        if field:
            bounce = np.maximum(bounce + field.mean_frequency**2, field.peak_frequency**2)

        # The waves of a species' own moments count only if it is damped or gyrates.
        feels_moments = (self._is_damped | (gyration > 0))[:, None]
        k_position = np.maximum(k_force, self._k_moments * feels_moments)
        speeds = self._speeds
        if self._is_magnetised:  # any speed may turn along a position
            speeds = np.broadcast_to(speeds.max(axis=1, keepdims=True), speeds.shape)
        kv_sources = given.sources * self._fastest[:, : self._count] / _SOURCE_SPEED_DIVISOR
        kv = np.maximum(k_position * speeds[:, : self._count], kv_sources)
        ka = given.velocity * accelerations
        passing = (kv**2).sum(axis=1) + (ka**2).sum(axis=1)

        decay = self._rates.copy()
        for s, peak in self._reactions:
            decay[s] += peak(time)
        for term in self._stiff_terms:
            term.note_other_decay(decay)
        of_light, uneven = self._of_light(time, float(gyration.max()))
        frequency = math.sqrt((bounce + passing + decay**2 + gyration**2).max() + of_light**2)
        rates = frequency, float((self._k_velocity * accelerations).max()), uneven
        # What is not finite is a blow-up, and is reported as that.
        return Rates(*self._comm.max([r if math.isfinite(r) else 0.0 for r in rates]).tolist())

    def _of_light(self, time: float, gyration: float) -> tuple[float, float]:
        """Return the c k of the light that a step must follow, and `Rates.uneven`.

        A kick gives a uniform plasma's linear response to light of any frequency omega. Steps that
        do not follow the light miss two things, and a wave counts once either has added up:

        - The push of the wave's own B on the swaying particles, which drives parametric
          instabilities. That push acts at the rate q B / m.
        - The refraction by a variation of omega_p^2, and by a B that turns the current. That shifts
          the frequency by (variation + omega_p^2 omega_c / omega) / (2 omega).
        """
        force = self._force
        field = force.field
        if not (field and isinstance(self._field.law, SplitMaxwell)):
            return 0.0, 0.0
        c = self._field.law.light.speed
        ratio = float(self._ratios.max())
        plasma = field.mean_frequency
        magnetic = math.hypot(*force.peaks[force.electric :])
        # The ratio of the field's peak to its root mean square, which is large for a pulse.
        crest = max(*force.peaks[: force.electric], c * magnetic) / self._light.size
        crest = 1.0 if force.given else crest  # whose peaks are not those of the light
        variation = max(field.peak_frequency**2 - plasma**2, 0.0)
        speed = float(self._speeds.min())
        of_light = 0.0
        for k, amplitude, is_sure in self._light.waves:
            omega = math.hypot(c * k, plasma, 1e-100)
            elapsed = time + _LEAST_RADIANS / math.hypot(plasma, k * speed, 1e-100)
            pushed = ratio * crest * amplitude * k / omega * elapsed
            refracted = (variation + plasma**2 * gyration / omega) / (2 * omega) * elapsed
            error = is_sure * amplitude / self._light.size * min(refracted, 1.0)
            if pushed > _LIGHT_ANGLE or error > _LIGHT_ERROR:
                of_light = max(of_light, c * k)
        # The current departs from that of a uniform plasma in the light's E alone:
        by_given_force = plasma**2 * any(component < force.electric for component in force.given)
        by_turning = plasma * ratio * magnetic
        return of_light, math.sqrt(variation + by_given_force + by_turning + of_light**2)

    def _accelerations(self, time: float) -> tuple[Floats, Floats]:
        """Return each species' typical acceleration along each velocity, and its gyrofrequency."""
        force = self._force
        forces = np.zeros_like(self._speeds)
        forces[:, : force.electric] = force.peaks[: force.electric]
        forces[:, : self._count] += self._field.walls.max_field_change(time)
        sizes = dict(zip(force.magnetic, force.peaks[force.electric :], strict=True))
        sizes |= {k: abs(float(each(t=np.float64(time)))) for k, each in force.uniform.items()}
        for direction, size in sizes.items():
            for i, j, _ in cross_product(direction):
                forces[:, i] += size * self._speeds[:, j]
        return self._ratios * forces, self._ratios[:, 0] * math.hypot(*sizes.values())


@cache
def _weights(degree: int, velocities: tuple[Axis, ...], count: int) -> Floats:
    """Return the weights of the density, and of the flux and pressure along `count` axes."""
    fluxes, pressures = (velocity_weights(degree, velocities, power) for power in (1, 2))
    return np.vstack([fluxes[: count + 1], pressures[1 : count + 1]])
