"""A Vlasov-Maxwell solver on a full grid, by Hamiltonian splitting and Fourier shifts.

It shares no code with sgdg_mpi. The energy is split as by Crouseilles, Einkemmer and Faou,
J. Comput. Phys. 283 (2015), 224, but with the field's energy in one part. Each part is solved
exactly:

    the field      light travels in a vacuum, and the particles gain the integral of E over time
    each velocity  the particles move along its direction, which turns them in B and changes E
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from drivers.benchmarks.racing.fourier import SPLITTINGS, Floats, interpolated, midpoints

_FIELD = -1  # the field's part. Any other part is the index of its velocity


class FourierMaxwell:
    """The distribution `f` of one species of charge and mass 1, on a neutralizing background.

    The axes are `positions` positions and then 2 or 3 velocities, and all are periodic. `initial`
    takes one array for each, those of `grid`. `fields` has such a function for any of "Ex" to "Bz",
    to which the field of the charge is added.

    Attributes:
        electric, magnetic: The three components of each field. Their velocity axes have length 1.
    """

    def __init__(
        self, ranges: Sequence[tuple[float, float]], points: Sequence[int],
        initial: Callable[..., ArrayLike], positions: int, light_speed: float,
        fields: Mapping[str, Callable[..., ArrayLike]],
    ) -> None:  # fmt: skip
        self.grid = midpoints(ranges, points)
        self.f = np.array(np.broadcast_to(initial(*self.grid), points), dtype=np.float64)
        self._c = light_speed
        self._positions = tuple(range(positions))
        self._velocities = tuple(range(positions, len(points)))
        self._widths = [(b - a) / n for (a, b), n in zip(ranges, points, strict=True)]
        self._cell = math.prod(self._widths[positions:])
        shape = *points[:positions], *[1] * len(self._velocities)
        self.electric, self.magnetic = np.zeros((2, 3, *shape))
        for name, function in fields.items():
            field = self.electric if name[0] == "E" else self.magnetic
            field["xyz".index(name[1])] = function(*self.grid)
        self._k = np.zeros((3, *shape))
        for x in self._positions:
            self._k[x] = self._waves(x, fft.fftfreq)
        self._k_squared = (self._k**2).sum(axis=0)
        self._k_squared.flat[0] = 1e-30  # so that the formulas give their limits for the mean
        density = self._to_waves(
            self._cell * self.f.sum(axis=self._velocities, keepdims=True)[None]
        )
        self.electric += self._from_waves(-1j * self._k * density / self._k_squared)

    def advance(self, duration: float, steps: int, order: int = 2) -> None:
        """Take `steps` equal steps of order 2 or 4, over `duration` in all."""
        # A splitting into two parts is also a composition of any method with its adjoint.
        parts = [_FIELD, *range(len(self._velocities))]
        splitting = SPLITTINGS[order]
        sequence = []
        adjoint = 0.0
        for outer, inner in zip(splitting.outer, splitting.inner, strict=False):
            forwards = outer - adjoint
            adjoint = inner - forwards
            sequence += [(part, forwards) for part in parts]
            sequence += [(part, adjoint) for part in reversed(parts)]
        for part, shares in groupby(sequence * steps, key=lambda pair: pair[0]):
            dt = duration / steps * sum(share for _, share in shares)
            if part == _FIELD:
                self._radiate(dt)
            else:
                self._move(part, dt)

    def energies(self) -> tuple[float, float]:
        """The integrals of E^2 / 2 and of c^2 B^2 / 2 over the positions."""
        cell = math.prod(self._widths[x] for x in self._positions)
        electric, magnetic = (
            cell * float(np.sum(f**2)) / 2 for f in (self.electric, self.magnetic)
        )
        return electric, self._c**2 * magnetic

    def evaluate(self, *coordinates: ArrayLike) -> Floats:
        """The trigonometric interpolant of f, on the grid that these coordinates span."""
        return interpolated(self.f, self.grid, coordinates)

    def _radiate(self, dt: float) -> None:
        """Solve E_t = c^2 curl B, B_t = -curl E and v_t = E."""
        k = self._k
        electric = self._to_waves(self.electric)
        longitudinal = k * (k * electric).sum(axis=0) / self._k_squared
        transverse = electric - longitudinal
        slope = 1j * self._c**2 * np.cross(k, self._to_waves(self.magnetic), axis=0)
        omega = self._c * np.sqrt(self._k_squared)
        sine = np.sin(omega * dt) / omega
        impulse = dt * longitudinal + sine * transverse
        impulse += 2 * (np.sin(omega * dt / 2) / omega) ** 2 * slope
        self.electric = self._from_waves(
            longitudinal + np.cos(omega * dt) * transverse + sine * slope
        )
        self.magnetic -= self._from_waves(1j * np.cross(k, impulse, axis=0))
        for axis, distance in zip(self._velocities, self._from_waves(impulse), strict=False):
            self._shift(axis, distance)

    def _move(self, i: int, dt: float) -> None:
        """Solve x_t = v_i e_i, v_t = v_i e_i x B and E_t = -J_i e_i, for the unit vector e_i."""
        axis = self._velocities[i]
        distance = dt * self.grid[axis]
        others = tuple(each for each in self._velocities if each != axis)
        crossing = self._along_path(self.f.sum(axis=others, keepdims=True), i, distance)
        self.electric[i] -= self._cell * crossing.sum(axis=axis, keepdims=True)
        if i in self._positions:
            self._shift(i, distance)
        for j, other in enumerate(self._velocities):
            if j != i:
                sign = 1 if (i - j) % 3 == 1 else -1  # Levi-Civita's symbol of (j, i, k)
                self._shift(other, sign * self._along_path(self.magnetic[3 - i - j], i, distance))

    def _along_path(self, values: Floats, i: int, distance: Floats) -> Floats:
        """The integral of `values` along the direction i, from x - `distance` to x."""
        if i not in self._positions:
            return distance * values
        angle = self._waves(i, fft.rfftfreq) * distance
        factor = distance * np.exp(-0.5j * angle) * np.sinc(angle / (2 * np.pi))
        return fft.irfft(factor * fft.rfft(values, axis=i), values.shape[i], axis=i)

    def _shift(self, axis: int, distance: Floats) -> None:
        spectrum = fft.rfft(self.f, axis=axis)
        spectrum *= np.exp(-1j * self._waves(axis, fft.rfftfreq) * distance)
        self.f = fft.irfft(spectrum, self.f.shape[axis], axis=axis, overwrite_x=True)

    def _waves(self, axis: int, frequencies: Callable[[int, float], Floats]) -> Floats:
        """The wave numbers of an axis, shaped to broadcast as its points do."""
        shape = [-1 if each == axis else 1 for each in range(self.f.ndim)]
        return 2 * np.pi * frequencies(self.f.shape[axis], self._widths[axis]).reshape(shape)

    def _to_waves(self, field: Floats) -> np.ndarray:
        return fft.fftn(field, axes=[1 + x for x in self._positions])

    def _from_waves(self, waves: np.ndarray) -> Floats:
        return fft.ifftn(waves, axes=[1 + x for x in self._positions]).real
