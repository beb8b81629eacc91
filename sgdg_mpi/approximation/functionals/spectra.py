"""Typical wave numbers of a function along one axis, from the fibre through level 0.

`solver.split` uses these wave numbers to choose the length of a split step. The function is sampled
at evenly spaced points, an FFT gives its `Spectrum`, and each wave number is a weighted mean over
that spectrum.

The fibre through level 0 holds the elements that are at level 0 along every other axis. A *node* is
the index of a level and a cell in the 1D basis, and a *line* is a function of one axis, given by
its coefficients on the nodes. In shapes, p = degree + 1 and d is the number of axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Axis, Grid
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.grid.space import Space

# For an adaptive grid, this limits the coefficients of the fibre on which a formula is projected.
_MOST_COEFFICIENTS = 1 << 17
_NOISE_FRACTION = 1e-22  # the fraction of the power that counts as round-off


@dataclass(frozen=True)
class Spectrum:
    """A power spectrum along one axis, summed over some functions.

    Attributes:
        numbers: The wave numbers k, which start at 0.
        power: The power P(k) at each wave number, in arbitrary units.
    """

    numbers: Floats
    power: Floats

    @classmethod
    def of_lines(cls, lines: Floats, axis: Axis, patches: int = 1, outside: int = 1) -> Spectrum:
        """Return the spectrum of functions of one axis. `lines` has the shape (count, nodes, p).

        Beyond an end that is not periodic, a function continues as its mirror image times
        `outside`: 1 gives the even extension, and -1 the odd one.
        """
        sampling = _uniform_sampling(lines.shape[2] - 1)
        values = (wavelets.to_cells(lines, patches) @ sampling).reshape(len(lines), -1)
        length = axis.length
        if not axis.periodic:
            values = np.hstack([values, outside * values[:, ::-1]])
            length = 2 * length
        power = (abs(np.fft.rfft(values)) ** 2).sum(axis=0)
        return cls(2 * np.pi / length * np.arange(len(power), dtype=np.float64), power)

    @classmethod
    def of_formula(
        cls, formula: Formula, axes: Sequence[Axis], index: int, grid: Grid, outside: int
    ) -> Spectrum:
        """Return the spectrum of a formula along axis `index`, as far as `grid` can resolve it."""
        p = grid.degree + 1
        mesh = Mesh(grid.max_levels[index], grid.patches[index])
        if grid.adapt:  # an adaptive grid may never come near its highest level
            most = _MOST_COEFFICIENTS // p ** len(axes) // mesh.patches
            mesh = Mesh(min(mesh.level, max(most.bit_length() - 1, 0)), mesh.patches)
            mesh = Mesh(min(mesh.at_least(5).level, grid.max_levels[index]), mesh.patches)
        # The other axes are taken whole, whatever their patches.
        is_along = np.arange(len(axes)) == index
        patches = np.where(is_along, mesh.patches, 1).tolist()
        space = Space.of(grid.degree, np.outer(range(mesh.cells), is_along), patches)
        values = project(formula, axes, space)[space.nodes[:, index].argsort()]
        # The function has a line for each combination of polynomials along the other axes.
        lines = values.reshape(mesh.cells, p**index, p, -1).transpose(1, 3, 0, 2)
        return cls.of_lines(lines.reshape(-1, mesh.cells, p), axes[index], mesh.patches, outside)

    def root_mean_square(self) -> float:
        """Return sqrt(sum k^2 P / sum P) over k > 0: the typical wave number, without the mean."""
        total = self.power[1:].sum() + _NOISE_FRACTION * self.power[0] + 1e-300
        return float(np.sqrt(self.power @ self.numbers**2 / total))

    def of_derivative(self) -> float:
        """Return sqrt(sum k^4 P / sum k^2 P): the typical wave number of the derivative.

        For a function with a jump, this is of the order of the wave number of the cells.
        """
        slopes = self.power * self.numbers**2
        total = slopes.sum() + _NOISE_FRACTION * self.power[0] * self.numbers[-1] ** 2 + 1e-300
        return float(np.sqrt(slopes @ self.numbers**2 / total))

    def of_integral(self, least: float) -> float:
        """Return sqrt(sum P / sum (P / k^2)) over k > 0: the antiderivative's typical wave number.

        The field of a charge density is such an antiderivative. The result fades to 0 if
        ||f - mean(f)|| is below `least` * ||f||.
        """
        floor = (least**2 + _NOISE_FRACTION) * self.power.sum() / self.numbers[1] ** 2 + 1e-300
        waves = self.power[1:]
        return float(np.sqrt(waves.sum() / (waves @ self.numbers[1:] ** -2 + floor)))


@cache
def _uniform_sampling(degree: int) -> Floats:
    """Return the matrix from a cell's coefficients to its values at p evenly spaced points."""
    return legendre.values(degree, (np.arange(degree + 1) + 0.5) / (degree + 1)).T
