"""A Vlasov-Poisson solver on a full grid, by operator splitting and Fourier shifts.

It shares no code with sgdg_mpi, so it serves both as a rival and as a reference:

    solver = SplitFourier([(0, 4 * np.pi), (-6, 6)], (32, 128), lambda x, v: ...)
    energies = solver.field_energies(every=0.5, count=20, steps=2, order=4)
    solver.f, solver.grid  # at t = 10
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

Floats = NDArray[np.float64]
Phases = list[NDArray[np.complex128]]


@dataclass(frozen=True)
class Splitting:
    """The shares of a step that its streams and kicks take. They alternate, from a stream."""

    streams: tuple[float, ...]
    kicks: tuple[float, ...]


def _blanes_moan() -> Splitting:
    """Blanes and Moan's Runge-Kutta-Nystrom splitting of order four, with six kicks."""
    streams = 0.0829844064174052, 0.396309801498368, -0.0390563049223486
    kicks = 0.245298957184271, 0.604872665711080
    inner_stream, inner_kick = 1 - 2 * sum(streams), 0.5 - sum(kicks)
    return Splitting(
        (*streams, inner_stream, *streams[::-1]), (*kicks, inner_kick, inner_kick, *kicks[::-1])
    )


SPLITTINGS = {2: Splitting((0.5, 0.5), (1.0,)), 4: _blanes_moan()}  # the first is Strang's


def midpoints(ranges: Sequence[tuple[float, float]], points: Sequence[int]) -> tuple[Floats, ...]:
    """The centres of equal cells along each axis, as arrays that broadcast to the whole grid."""
    axes = zip(ranges, points, strict=True)
    return np.ix_(
        *(lower + (upper - lower) / n * (np.arange(n) + 0.5) for (lower, upper), n in axes)
    )


class SplitFourier:
    """The distribution `f` of one species of charge and mass 1, on a neutralizing background.

    The axes are d positions and then d velocities, and all are periodic. `initial` takes one array
    for each, those of `grid`.
    """

    def __init__(
        self,
        ranges: Sequence[tuple[float, float]],
        points: Sequence[int],
        initial: Callable[..., ArrayLike],
    ) -> None:
        if len(ranges) % 2:
            raise ValueError(f"give as many velocities as positions, not {len(ranges)} axes in all")
        d = len(ranges) // 2
        self.grid = midpoints(ranges, points)
        self.f = np.array(np.broadcast_to(initial(*self.grid), points), dtype=np.float64)
        self._positions, self._velocities = tuple(range(d)), tuple(range(d, 2 * d))
        self._widths = [(b - a) / n for (a, b), n in zip(ranges, points, strict=True)]
        halved = d - 1, 2 * d - 1  # a real transform keeps half the waves along its last axis
        frequencies = (
            (fft.rfftfreq if axis in halved else fft.fftfreq)(n, self._widths[axis])
            for axis, n in enumerate(points)
        )
        self._waves = np.ix_(*(2 * np.pi * each for each in frequencies))
        self._stream_phases: dict[float, Phases] = {}

    def advance(self, duration: float, steps: int, order: int = 2) -> None:
        """Take `steps` equal steps of the splitting of order 2 or 4, over `duration` in all."""
        splitting, dt = SPLITTINGS[order], duration / steps
        first, *inner, last = splitting.streams
        self._stream(first * dt)
        for step in range(1, steps + 1):
            closing = last if step == steps else last + first  # it opens the next step too
            for kick, stream in zip(splitting.kicks, (*inner, closing), strict=True):
                self._kick(kick * dt)
                self._stream(stream * dt)

    def field(self) -> list[Floats]:
        """The components of E, from Gauss's law. Their velocity axes have length 1."""
        x, cell = self._positions, math.prod(self._widths[i] for i in self._velocities)
        density = cell * fft.rfftn(self.f.sum(axis=self._velocities, keepdims=True), axes=x)
        squared = np.asarray(sum(self._waves[i] ** 2 for i in x))
        squared.flat[0] = np.inf  # the background cancels the mean
        potential, shape = density / squared, self.f.shape[: len(x)]
        return [fft.irfftn(-1j * self._waves[i] * potential, shape, axes=x) for i in x]

    def field_energy(self) -> float:
        """The integral of E^2 / 2 over the positions."""
        cell = math.prod(self._widths[i] for i in self._positions)
        return float(cell * sum(np.sum(component**2) for component in self.field()) / 2)

    def field_energies(self, every: float, count: int, steps: int = 1, order: int = 2) -> Floats:
        """The field energy now and after each of `count` intervals, which take `steps` each."""
        energies = [self.field_energy()]
        for _ in range(count):
            self.advance(every, steps, order)
            energies.append(self.field_energy())
        return np.array(energies)

    def evaluate(self, *coordinates: ArrayLike) -> Floats:
        """The trigonometric interpolant of f, on the grid that these coordinates span."""
        values = self.f
        for axis, (nodes, wanted) in enumerate(zip(self.grid, coordinates, strict=True)):
            waves = 2 * np.pi * fft.fftfreq(nodes.size, self._widths[axis])
            # The weight of node j at x is the mean over the waves k of exp(i k (x - x_j)).
            phases = np.exp(1j * np.outer(np.subtract(wanted, nodes.flat[0]), waves))
            matrix = fft.fft(phases, norm="forward").real
            values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
        return values

    def _stream(self, dt: float) -> None:
        """f(x, v) becomes f(x - v dt, v)."""
        if dt not in self._stream_phases:
            pairs = zip(self._positions, self._velocities, strict=True)
            phases = [np.exp(-1j * dt * self._waves[x] * self.grid[v]) for x, v in pairs]
            self._stream_phases[dt] = phases
        self._shift(self._positions, self._stream_phases[dt])

    def _kick(self, dt: float) -> None:
        """f(x, v) becomes f(x, v - E dt), which leaves the density, and so E, as it is."""
        pairs = zip(self._velocities, self.field(), strict=True)
        self._shift(self._velocities, [np.exp(-1j * dt * self._waves[v] * e) for v, e in pairs])

    def _shift(self, axes: tuple[int, ...], phases: Phases) -> None:
        spectrum = fft.rfftn(self.f, axes=axes)
        for phase in phases:
            spectrum *= phase
        self.f = fft.irfftn(spectrum, [self.f.shape[i] for i in axes], axes=axes, overwrite_x=True)
