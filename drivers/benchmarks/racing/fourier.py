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
    """The shares of a step that its two parts take. They alternate, from the `outer` part."""

    outer: tuple[float, ...]
    inner: tuple[float, ...]
    kicks_first: bool


def _blanes_moan() -> Splitting:
    """SRKN6b, Blanes and Moan's Runge-Kutta-Nystrom splitting of order four."""
    kicks = 0.0829844064174052, 0.396309801498368, -0.0390563049223486
    streams = 0.245298957184271, 0.604872665711080
    middle_kick = 1 - 2 * sum(kicks)
    middle_stream = 0.5 - sum(streams)
    return Splitting(
        outer=(*kicks, middle_kick, *kicks[::-1]),
        inner=(*streams, middle_stream, middle_stream, *streams[::-1]),
        kicks_first=True,
    )


_STRANG = Splitting(outer=(0.5, 0.5), inner=(1.0,), kicks_first=False)
SPLITTINGS = {2: _STRANG, 4: _blanes_moan()}


def midpoints(ranges: Sequence[tuple[float, float]], points: Sequence[int]) -> tuple[Floats, ...]:
    """The centres of equal cells along each axis, as arrays that broadcast to the whole grid."""
    axes = zip(ranges, points, strict=True)
    return np.ix_(
        *(lower + (upper - lower) / n * (np.arange(n) + 0.5) for (lower, upper), n in axes)
    )


def interpolated(values: Floats, grid: Sequence[Floats], wanted: Sequence[ArrayLike]) -> Floats:
    """The trigonometric interpolant of `values` on `grid`, on the grid that `wanted` spans."""
    for axis, (nodes, points) in enumerate(zip(grid, wanted, strict=True)):
        width = nodes.flat[1] - nodes.flat[0] if nodes.size > 1 else 1.0
        waves = 2 * np.pi * fft.fftfreq(nodes.size, width)
        # The weight of node j at x is the mean over the waves k of exp(i k (x - x_j)).
        phases = np.exp(1j * np.outer(np.subtract(points, nodes.flat[0]), waves))
        matrix = fft.fft(phases, norm="forward").real
        values = np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
    return values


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
        splitting = SPLITTINGS[order]
        dt = duration / steps
        outer, inner = self._stream, self._kick
        if splitting.kicks_first:
            outer, inner = inner, outer
        first, *between, last = splitting.outer
        outer(first * dt)
        for step in range(1, steps + 1):
            closing = last if step == steps else last + first  # it opens the next step too
            for inner_share, outer_share in zip(splitting.inner, (*between, closing), strict=True):
                inner(inner_share * dt)
                outer(outer_share * dt)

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
        return interpolated(self.f, self.grid, coordinates)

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
