"""The wavelet coefficients of a *line*: a function of one velocity that differs between points."""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.terms.observed.functions import LocalFunction, Variables

_QUADRATURE_LEVEL = 5  # a line is integrated on at least 2^this cells
_EXTRA_POINTS = 3  # Gauss points in each cell, beyond the number of its coefficients


def samples_of_line(degree: int, level: int) -> int:
    """Return the number of velocities at which `line_coefficients` evaluates a line."""
    return (degree + 1 + _EXTRA_POINTS) << max(level, _QUADRATURE_LEVEL)


def line_coefficients(
    line: LocalFunction, variables: Variables, shape: tuple[int, ...], v: Axis, degree: int,
    level: int,
) -> Floats:  # fmt: skip
    """Project a line along the velocity `v`, at points of this `shape`.

    `variables` has the values of all but `v`. The result has the shape (*shape, 2^level, p).
    """
    unit = legendre.cell_points(max(level, _QUADRATURE_LEVEL), degree + 1 + _EXTRA_POINTS)
    spread = {name: np.asarray(values)[..., None, None] for name, values in variables.items()}
    samples = line.evaluate(spread | {v.name: v.lower + v.length * unit}, (*shape, *unit.shape))
    return wavelets.from_cells(legendre.cell_coefficients(degree, samples))[..., : 1 << level, :]
