"""The number of equally spaced points that sample a function along one axis without aliasing.

`output.quantity` and `diagnostics.sampler` call `AxisContent.shortfall` to learn whether the points
on which they sample a function are too few, and by what factor.

On n points, a wave of n / 2 periods or more looks like a longer wave, which may also travel the
other way. We say that the points *alias* a function if such waves hold over 2% of the norm of the
function less its mean.

A jump has waves of every length, and yet its point values are not misleading. So the tail that a
jump would leave, whose power falls as 1 / m^2 with the number of periods m, does not count.

A *node* is the index of a level and a cell in the 1D basis. In shapes, p = degree + 1 and d is the
number of axes. A *fibre* is a set of elements whose nodes differ along one axis only. A *line*
is the 1D function that a fibre holds for one choice of basis function along each other axis.
*Power* means squared norm. The power spectrum is estimated from a few *sketches*, which are sums of
all the lines with random signs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.approximation.functionals.sketches import random_signs
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.grid.space import Space, encode

Sum = Callable[[ArrayLike], Floats]  # sums an array over the ranks that share a function

_MAX_ALIASED_FRACTION = 0.02  # the fraction of the norm that may be aliased
_MAX_JUMP_FRACTION = 0.15  # the largest fraction of the norm that is excused as the tail of a jump
# The number of sketches (see `AxisContent._sketches`). Their mean power is right to about 30%.
_SKETCHES = 16
# The Fourier transform covers about 2^14 cells, or more if the points are nearly as fine.
_LEVELS_AT_ONCE = 14
# Wavelets that are over this many levels finer than the points count as wholly aliased.
_LEVELS_PAST_POINTS = 4


@dataclass(frozen=True)
class AxisContent:
    """A function, or one rank's share of it, for the analysis of its waves along one axis.

    Attributes:
        part: The elements that this rank holds.
        coefficients: The function on `part`, with the shape (elements, p^d).
        axis: The index of the axis.
        finest: The highest level along the axis of the whole function, on all ranks.
        noise: The norm below which a wave counts as round-off.
        total: Sums an array over the ranks. The default is for a function that is not distributed.
    """

    part: Space
    coefficients: Floats
    axis: int
    is_periodic: bool
    finest: int
    noise: float
    total: Sum = np.asarray

    def shortfall(self, count: float) -> int:
        """Return the least power of 2 by which `count` points must grow to avoid aliasing.

        The call is collective if `total` is.
        """
        p = self.part.degree + 1
        patches = self.part.patches[self.axis]
        enough = p * patches << self.finest  # so many points determine the function
        if count >= enough:
            return 1
        by_level = self._power_by_level()
        variance = float(by_level.sum())
        # `tolerated`, `aliased` and `excused` are powers: squared norms, like the variance.
        tolerated = _MAX_ALIASED_FRACTION**2 * variance + self.noise**2
        is_finer_than_points = p * patches << np.arange(len(by_level)) > count
        if not by_level[is_finer_than_points].sum() > tolerated:
            return 1

        deepest = max(_LEVELS_AT_ONCE, int(count).bit_length() + _LEVELS_PAST_POINTS)
        deepest = min(Mesh(0, patches).at_least(deepest).level, self.finest)
        periods, power = self._spectrum(deepest)
        factor = 1
        while factor * count < enough:
            nyquist = factor * count / 2
            aliased = power[periods >= nyquist].sum() + by_level[deepest + 1 :].sum()
            jump_power = _tail_of_a_jump(periods, power, nyquist)
            excused = min(2 * jump_power, _MAX_JUMP_FRACTION**2 * variance)
            if aliased - excused <= tolerated:
                break
            factor *= 2
        return factor

    @cached_property
    def _without_mean(self) -> Floats:
        """The coefficients of the function less its mean. The first use is collective."""
        departure = self.coefficients.copy()
        self.part.add_constant(departure, -self.total(self.part.mean(departure)))
        return departure

    def _power_by_level(self) -> Floats:
        """Return the squared norm of the function less its mean, by level along the axis."""
        departure = self._without_mean
        squares = np.einsum("ec,ec->e", departure, departure)
        levels = self.part.levels[:, self.axis]
        return self.total(np.bincount(levels, squares, self.finest + 1))

    def _spectrum(self, deepest: int) -> tuple[Floats, Floats]:
        """Return the numbers of periods m, and the power at each m of the levels up to `deepest`.

        Beyond a wall the function continues as its mirror image, so m then goes in steps of 1/2.
        """
        degree = self.part.degree
        evenly = (np.arange(2 * degree + 2) + 0.5) / (2 * degree + 2)
        mesh = Mesh(deepest, self.part.patches[self.axis])
        table = legendre.values(degree, evenly).T * mesh.cells**0.5
        sketches = self.total(self._sketches(mesh.cells))
        values = (wavelets.to_cells(sketches, mesh.patches) @ table).reshape(len(sketches), -1)
        if not self.is_periodic:
            values = np.hstack([values, values[:, ::-1]])
        power = 2 * (abs(np.fft.rfft(values, norm="forward")) ** 2).mean(axis=0)
        return np.arange(len(power)) / (1 if self.is_periodic else 2), power

    def _sketches(self, cells: int) -> Floats:
        """Return sums, with random signs, of the function's lines, on the first `cells` nodes.

        The shape is (sketches, cells, p). The mean power of the sketches estimates the total power
        of the lines. The signs depend on the elements alone, and not on the ranks that hold them.
        """
        p = self.part.degree + 1
        dimensions = self.part.dimensions
        count = _SKETCHES if dimensions > 1 else 1
        is_covered = self.part.nodes[:, self.axis] < cells
        nodes = self.part.nodes[is_covered]
        shape = p**self.axis, p, p ** (dimensions - 1 - self.axis)
        # A line's sign is the product of one for its index in an element and one for its fibre.
        index_signs = random_signs(np.arange(shape[0] * shape[2]) + (1 << 62), count)
        terms = np.tensordot(
            self._without_mean[is_covered].reshape(len(nodes), *shape),
            index_signs.reshape(shape[0], shape[2], count),
            ([1, 3], [0, 1]),
        )
        other_patches = np.delete(self.part.patches, self.axis).tolist()
        fibres = encode(np.delete(nodes, self.axis, axis=1), other_patches)
        terms *= random_signs(fibres, count)[:, None]
        sums = np.zeros((cells, p, count))
        np.add.at(sums, nodes[:, self.axis], terms)
        return np.ascontiguousarray(sums.transpose(2, 0, 1))


def _tail_of_a_jump(periods: Floats, power: Floats, nyquist: float) -> float:
    """Return the power beyond `nyquist` if the spectrum went on as c / m^2 from the octave below.

    c is the median over four bands of that octave, so a single wave in one band does not set it.
    """
    edges = np.linspace(nyquist / 2, nyquist, 5)
    sums = np.histogram(periods, edges, weights=power * periods**2 * (periods < nyquist))[0]
    return float(np.median(sums / np.diff(edges)) / nyquist)
