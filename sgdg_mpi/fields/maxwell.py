"""Maxwell's equations, and their form for split steps, whose length light does not limit.

During a kick the positions are frozen. The transverse field and the current then oscillate
together:

    E_t = c^2 curl B - J,    B_t = -curl E,    J_t = omega_p^2 E + (the other forces' part).

Here J is the current divided by the permittivity, and omega_p the plasma frequency. `SplitMaxwell`
solves this on the position grid alone, in *light steps* as short as stability needs:

1. `begin_kick` advances E, B and J with the mean of omega_p^2 and no other force. The particles are
   then kicked by the fields' means over that time. So a particle gains the exact integral of q E,
   however often the light has oscillated.
2. `end_kick` finds the current that the particles really have. Its excess over the prediction is
   taken to have grown linearly, and the fields gain their response to it.

That is exact for a uniform plasma that only the transverse E accelerates, and else of order 2. The
curl-free part of E comes from the charge, so Gauss's law holds whatever the current is.

A field is an array (components, position elements, element size), with E before B.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.ampere import AmpereAndGauss, ampere
from sgdg_mpi.fields.law import FieldLaw
from sgdg_mpi.fields.light import LightWaves
from sgdg_mpi.fields.state import FieldState
from sgdg_mpi.grid.space import Space
from sgdg_mpi.sweeps import low_storage

_MARGIN = 0.9  # the longest light step, as a fraction of the longest stable one
_MOST_ANGLE = 0.3  # omega_p times the longest light step: a wave's phase is off by 3e-5 per radian


def maxwell(state: FieldState) -> FieldLaw:
    """Return Maxwell's equations: Ampere's law with light waves."""
    light = LightWaves(state)
    return SplitMaxwell(state, light) if state.problem.time.is_split else ampere(state, light)


class Wave(NamedTuple):
    """An estimate of the light waves in a field.

    Attributes:
        wave_number: Their typical wave number.
        amplitude: A bound on the root mean square of their E.
        is_sure: Whether no slow mode, such as a whistler, could account for that amplitude.
    """

    wave_number: float
    amplitude: float
    is_sure: bool


class LightSpectrum(NamedTuple):
    """Typical wave numbers of the field, and the size of its waves.

    Attributes:
        wave_number: |curl (E, c B)| / |(E, c B)|, in which the curl-free part of E counts too.
        size: That |(E, c B)|, as a root mean square.
        waves: One estimate from E and one from B, since either vanishes at times in a standing
            wave.
    """

    wave_number: float
    size: float
    waves: list[Wave]


class SplitMaxwell(AmpereAndGauss):
    """Maxwell's equations in split steps. The driven field advances within the kicks."""

    light: LightWaves

    def __init__(self, state: FieldState, light: LightWaves) -> None:
        super().__init__(state, light)
        self.takes_split_steps = True

    def drive(self, f: Floats, duration: float) -> None:
        """Do nothing, since the kick includes the current."""

    def begin_kick(self, f: Floats, duration: float) -> None:
        state = self._state
        self._of_charge = state.gauss(f)
        self._plasma_frequency = state.mean_plasma_frequency(f)
        field = self._driven[0]
        current = self._whole_current(f)
        field[:], mean, self._predicted = self._advanced(field, current, 0 * current, duration)
        state.set(self._transverse(mean) + self._of_charge)

    def end_kick(self, f: Floats, duration: float) -> None:
        excess = self._whole_current(f) - self._predicted
        field = self._driven[0]
        response, _, _ = self._advanced(0 * field, 0 * excess, excess, duration)
        transverse = self._transverse(field + response)
        field[:] = self._owners.back(transverse)
        self._state.set(transverse + self._of_charge)

    def light_steps(self, duration: float, space: Space, plasma_frequency: float) -> int:
        """Return the number of light steps in `duration`, on a grid with the levels of `space`."""
        axes = self._state.axes
        per_length = np.array(space.patches[: len(axes)]) / [axis.length for axis in axes]
        # A sparse grid is never fine along all axes at once, so each level-block is bounded alone.
        cells_per_time = self.light.speed * (2.0 ** space.block_levels[:, : len(axes)] @ per_length)
        for_stability = cells_per_time.max() / (_MARGIN * low_storage.COURANT[space.degree])
        steps = abs(duration) * (for_stability + plasma_frequency / _MOST_ANGLE)
        return math.ceil(steps) if math.isfinite(steps) else 1

    def dry_run_light_step(self, duration: float) -> None:
        """Do the work and the exchanges of a light step, but keep the field."""
        self._plasma_frequency = 0.0
        current = self._driven[0][: self._state.electric]
        self._advanced(self._driven[0], current, current, duration)

    def _whole_current(self, f: Floats) -> Floats:
        """Return the current on the homes, with its curl-free part. `_transverse` removes that."""
        return self._neutralized(self._homes.producers.back(self._state.produced_current(f)))

    def _transverse(self, field: Floats) -> Floats:
        """Send a `field` from the homes to the owners, and take out the curl-free part of its E."""
        owned = self._owners.out(field)
        return owned - self._state.curl_free(owned)

    def _advanced(
        self, field: Floats, current: Floats, gain: Floats, duration: float
    ) -> tuple[Floats, Floats, Floats]:
        """Return the field after `duration`, its mean over that time, and the final current.

        Besides its response to E, the `current` gains `gain` at a steady rate. Backwards in time
        the penalty on jumps still damps. All arrays are on the homes.
        """
        steps = self.light_steps(duration, self._state.space, self._plasma_frequency)
        if not steps:
            return field, field, current
        dt = duration / steps
        # The unknowns u, one after the other, and the matrix of dt u_t without the curl terms.
        u = np.concatenate([field, 0 * field, current, gain])
        in_field, in_mean, in_current, in_gain = np.split(
            np.arange(len(u)), np.cumsum([len(field), len(field), len(current)])
        )
        in_electric = in_field[: len(current)]
        matrix = np.zeros((len(u), len(u)))
        matrix[in_electric, in_current] = -dt
        matrix[in_mean, in_field] = 1 / steps
        matrix[in_current, in_electric] = dt * self._plasma_frequency**2
        matrix[in_current, in_gain] = 1 / steps

        d = np.zeros_like(u)
        flat_u, flat_d = (each.reshape(len(u), -1) for each in (u, d))
        field_of_u, field_of_d = (each[: len(field)] for each in (u, d))
        for a, b in list(zip(low_storage.A, low_storage.B, strict=True)) * steps:
            d *= a
            flat_d += matrix @ flat_u
            field_of_d += self.light.change(field_of_u, of_curls=dt, of_penalty=abs(dt))
            u += b * d
        return u[in_field], u[in_mean], u[in_current]

    def spectrum(self, f: Floats, floor: float) -> LightSpectrum:
        """Measure the present field. A field below `floor` is round-off. Collective."""
        state = self._state
        c = self.light.speed
        field = self._driven[0]
        change = self.light.change(field, of_curls=1.0, of_penalty=0.0)
        count = state.electric
        parts = [
            *(field[:count], change[count:]),  # E and curl E
            *(c * field[count:], change[:count] / c),  # c B and its curl
            change[:count] - self._current(f),  # E_t
            state.owned[:count],  # E with its curl-free part
        ]
        norms = np.sqrt(state.comm.sum([np.vdot(each, each) for each in parts]))
        electric, curl_e, magnetic, curl_b, rate, whole = norms.tolist()
        size = math.hypot(whole, magnetic, floor)
        k_electric = curl_e / math.hypot(electric, floor)
        k_magnetic = curl_b / math.hypot(magnetic, floor)
        # A B that a current holds steady is no wave: then E_t is small.
        frequency = math.hypot(c * k_magnetic, state.mean_frequency, 1e-100)
        of_magnetic = Wave(k_magnetic, min(magnetic, rate / frequency), is_sure=True)
        # In a slow mode, E is far less than c B.
        of_electric = Wave(k_electric, electric, is_sure=2 * electric > magnetic)
        waves = [of_electric, of_magnetic]
        return LightSpectrum(math.hypot(curl_e, curl_b) / size, size, waves)
