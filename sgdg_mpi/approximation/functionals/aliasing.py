"""How many equally spaced points a function needs along one axis, so that they do not alias it.

n points show a wave of n / 2 periods or more as a longer one, which may also travel the other way.
They *alias* a function if such waves hold over 2% of its norm, with its mean left out.

A jump has waves of every length, and yet its point values mislead no one. So the tail that a jump
would leave, whose power falls as 1 / m^2 with the number of periods m, does not count.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.approximation.functionals.sketches import random_signs
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.grid.space import Space, encode, level_of

Sum = Callable[[ArrayLike], Floats]  # over the ranks that share a function

_TOLERATED = 0.02  # of the norm
_MOST_OF_A_JUMP = 0.15  # of the norm: a heavier tail counts, whatever its shape
_SKETCHES = 16  # random sums over the other axes, whose mean power is right to about 30%
_LEVELS_AT_ONCE = 14  # that are transformed, unless the points are nearly as fine
_LEVELS_PAST_POINTS = 4  # wavelets this much finer than the points hold only shorter waves


@dataclass(frozen=True)
class AxisContent:
    """A function, or one rank's `part` of it, as seen along the axis number `axis`.

    `finest` is the whole function's highest level there. A norm below `noise` is round-off.
    """

    part: Space
    coefficients: Floats
    axis: int
    is_periodic: bool
    finest: int
    noise: float
    total: Sum = np.asarray

    def shortfall(self, count: float) -> int:
        """The least power of 2 by which `count` points must grow. Collective, if `total` is."""
        p = self.part.degree + 1
        held = p << self.finest  # so many points fix the function
        if count >= held:
            return 1
        by_level = self._power_by_level()
        variance = float(by_level.sum())
        tolerated = _TOLERATED**2 * variance + self.noise**2
        if not by_level[p << np.arange(len(by_level)) > count].sum() > tolerated:
            return 1

        deepest = max(_LEVELS_AT_ONCE, int(count).bit_length() + _LEVELS_PAST_POINTS)
        deepest = min(deepest, self.finest)
        periods, power = self._spectrum(deepest)
        factor = 1
        while factor * count < held:
            nyquist = factor * count / 2
            aliased = power[periods >= nyquist].sum() + by_level[deepest + 1 :].sum()
            excused = min(
                2 * _tail_of_a_jump(periods, power, nyquist), _MOST_OF_A_JUMP**2 * variance
            )
            if aliased - excused <= tolerated:
                break
            factor *= 2
        return factor

    def _departure(self) -> Floats:
        """The coefficients of the function less its mean."""
        departure = self.coefficients.copy()
        departure[self.part.keys == 0, 0] = 0
        return departure

    def _power_by_level(self) -> Floats:
        departure = self._departure()
        squares = np.einsum("ec,ec->e", departure, departure)
        levels = level_of(self.part.nodes[:, self.axis])
        return self.total(np.bincount(levels, squares, self.finest + 1))

    def _spectrum(self, deepest: int) -> tuple[Floats, Floats]:
        """Numbers of periods along the axis, and the power that the levels to `deepest` have there.

        Past a wall the function goes on as its mirror image.
        """
        degree = self.part.degree
        evenly = (np.arange(2 * degree + 2) + 0.5) / (2 * degree + 2)
        table = legendre.values(degree, evenly).T * 2 ** (deepest / 2)
        lines = self.total(self._sketches(deepest))
        values = (wavelets.to_cells(lines) @ table).reshape(len(lines), -1)
        if not self.is_periodic:
            values = np.hstack([values, values[:, ::-1]])
        power = 2 * (abs(np.fft.rfft(values, norm="forward")) ** 2).mean(axis=0)
        return np.arange(len(power)) / (1 if self.is_periodic else 2), power

    def _sketches(self, deepest: int) -> Floats:
        """Sums with random signs of the function's lines along the axis: (sketches, nodes, p).

        The signs depend on the elements alone, and not on their ranks.
        """
        p, dimensions = self.part.degree + 1, self.part.dimensions
        count = _SKETCHES if dimensions > 1 else 1
        kept = self.part.nodes[:, self.axis] < 1 << deepest
        nodes = self.part.nodes[kept]
        shape = p**self.axis, p, p ** (dimensions - 1 - self.axis)
        within = random_signs(np.arange(shape[0] * shape[2]) + (1 << 62), count)
        terms = np.tensordot(
            self._departure()[kept].reshape(len(nodes), *shape),
            within.reshape(shape[0], shape[2], count),
            ([1, 3], [0, 1]),
        )
        terms *= random_signs(encode(np.delete(nodes, self.axis, axis=1)), count)[:, None]
        lines = np.zeros((1 << deepest, p, count))
        np.add.at(lines, nodes[:, self.axis], terms)
        return np.ascontiguousarray(lines.transpose(2, 0, 1))


def _tail_of_a_jump(periods: Floats, power: Floats, nyquist: float) -> float:
    """The power past `nyquist`, if it went on as c / m^2 from the octave below.

    c is the median of four bands, so that a single wave in one of them does not set it.
    """
    edges = np.linspace(nyquist / 2, nyquist, 5)
    sums = np.histogram(periods, edges, weights=power * periods**2 * (periods < nyquist))[0]
    return float(np.median(sums / np.diff(edges)) / nyquist)
