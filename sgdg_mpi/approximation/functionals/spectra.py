"""Typical wave numbers of a function along one axis, from the fibre through level 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis, Grid
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space

_MOST_COEFFICIENTS = 1 << 17  # on which a formula is projected for an adaptive grid
_NOISE = 1e-22  # of the power


@dataclass(frozen=True)
class Spectrum:
    """The `power` at each wave number, summed over functions. The first `number` is 0."""

    numbers: Floats
    power: Floats

    @classmethod
    def of(
        cls, space: Space, functions: Floats, axes: Sequence[Axis], index: int, outside: int = 1
    ) -> Spectrum:
        """That of `functions`, of shape (count, elements, p^d), along the axis `index`.

        Past an end that is not periodic they go on as their mirror images, times `outside`.
        """
        p, nodes = space.degree + 1, space.nodes
        elements = np.flatnonzero(nodes.sum(axis=1) == nodes[:, index])
        chosen = functions[:, elements].reshape(len(functions), len(elements), p**index, p, -1)
        lines = np.zeros((functions[:, 0].size // p, 1 << space.finest[index], p))
        lines[:, nodes[elements, index]] = chosen.transpose(0, 2, 4, 1, 3).reshape(
            len(lines), -1, p
        )
        return cls.of_lines(lines, axes[index], outside)

    @classmethod
    def of_lines(cls, lines: Floats, axis: Axis, outside: int = 1) -> Spectrum:
        """That of functions of one axis, of shape (count, nodes, p)."""
        values = (wavelets.to_cells(lines) @ _evenly(lines.shape[2] - 1)).reshape(len(lines), -1)
        length = axis.length
        if not axis.periodic:
            values, length = np.hstack([values, outside * values[:, ::-1]]), 2 * length
        power = (abs(np.fft.rfft(values)) ** 2).sum(axis=0)
        return cls(2 * np.pi / length * np.arange(len(power), dtype=np.float64), power)

    @classmethod
    def of_formula(
        cls, formula: Formula, axes: Sequence[Axis], index: int, grid: Grid, outside: int
    ) -> Spectrum:
        """That of a formula, as far as the grid can resolve it."""
        level = grid.max_levels[index]
        if grid.adapt:  # which may never come near its highest level
            most = _MOST_COEFFICIENTS // (grid.degree + 1) ** len(axes)
            level = min(level, max(most.bit_length() - 1, 5))
        space = Space.of(grid.degree, np.outer(range(1 << level), np.arange(len(axes)) == index))
        return cls.of(space, project(formula, axes, space)[None], axes, index, outside)

    def root_mean_square(self) -> float:
        """The wave number that is typical of all but the mean."""
        total = self.power[1:].sum() + _NOISE * self.power[0] + 1e-300
        return float(np.sqrt(self.power @ self.numbers**2 / total))

    def of_derivative(self) -> float:
        """The wave number that is typical of the slope. For a jump it is that of the cells."""
        slopes = self.power * self.numbers**2
        total = slopes.sum() + _NOISE * self.power[0] * self.numbers[-1] ** 2 + 1e-300
        return float(np.sqrt(slopes @ self.numbers**2 / total))

    def of_integral(self, least: float) -> float:
        """The wave number that is typical of the antiderivative, as of a charge's field.

        It fades to 0 if all but the mean is under the share `least` of the norm.
        """
        floor = (least**2 + _NOISE) * self.power.sum() / self.numbers[1] ** 2 + 1e-300
        waves = self.power[1:]
        return float(np.sqrt(waves.sum() / (waves @ self.numbers[1:] ** -2 + floor)))


@cache
def _evenly(degree: int) -> Floats:
    return legendre.values(degree, (np.arange(degree + 1) + 0.5) / (degree + 1)).T
