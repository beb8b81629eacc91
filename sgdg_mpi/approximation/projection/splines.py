"""Cubic splines through a table of values, as a function on a box.

`runner.initial_data` uses `Spline` to turn tabulated initial data into a function that can be
projected. A *lattice* is a tensor product of 1D sets of points.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis

_DEGREE = 3
# Points are evaluated as a lattice only if (points of the lattice) / (points asked for) <= this.
_MAX_LATTICE_RATIO = 8


class Spline:
    """The tensor-product cubic spline through a table of values.

    The spline is extrapolated by one spacing past the table's first and last points. Along a
    position, this range must cover the axis. Along a velocity it need not, and the function is then
    0 outside the range.

    Args:
        lines: For each axis of the table: the axis, its ascending points, and whether it is a
            position.
        values: The table, with one array axis for each entry of `lines`.

    Raises:
        ValueError: If the table does not fit its axes.
    """

    def __init__(self, lines: Sequence[tuple[Axis, Floats, bool]], values: Floats) -> None:
        knots = []
        self._supports = []  # by axis, the interval outside which the function is 0
        self._periods = []  # by axis, (start, length) if the spline is periodic, and else None
        for k, (axis, x, is_position) in enumerate(lines):
            if len(x) <= _DEGREE or not np.all(np.diff(x) > 0):
                raise ValueError(f"needs at least {_DEGREE + 1} distinct points along {axis.name}")
            lower, upper = 2 * x[0] - x[1], 2 * x[-1] - x[-2]
            covers_axis = max(lower - axis.lower, axis.upper - upper) < 1e-9 * axis.length
            if is_position and not covers_axis:
                span = f"{x[0]:g} to {x[-1]:g}, and not all of [{axis.lower:g}, {axis.upper:g}]"
                raise ValueError(f"covers {axis.name} from {span}")
            wraps = axis.periodic and covers_axis and x[-1] - x[0] < (1 - 1e-9) * axis.length
            if wraps:  # repeat the first point one period later
                values = values.take([*range(len(x)), 0], k)
                x = np.append(x, x[0] + axis.length)
            spline = make_interp_spline(x, values, bc_type="periodic" if wraps else None, axis=k)
            values = np.moveaxis(spline.c, 0, k)
            knots.append(spline.t)
            self._supports.append((-np.inf, np.inf) if covers_axis else (lower, upper))
            self._periods.append((x[0], axis.length) if wraps else None)
        self._knots = knots
        self._table = np.ascontiguousarray(values)
        self._scattered = NdBSpline(tuple(knots), self._table, _DEGREE)

    def __call__(self, points: Sequence[Floats]) -> Floats:
        """Return the values at `points`: one array of coordinates per axis, which broadcast."""
        wrapped = []
        for x, period in zip(points, self._periods, strict=True):
            if period is not None:
                start, length = period
                x = start + (x - start) % length
            wrapped.append(np.asarray(x))
        values = self._on_lattice(wrapped)
        if values is None:
            values = self._scattered(np.stack(np.broadcast_arrays(*wrapped), axis=-1))
        for x, (lower, upper) in zip(points, self._supports, strict=True):
            if lower != -np.inf:
                values = values * ((lower <= x) & (x <= upper))
        return np.asarray(values)

    def _on_lattice(self, points: Sequence[Floats]) -> Floats | None:
        """Return the values if the points nearly fill a lattice, and otherwise None.

        On a lattice the spline is evaluated one axis at a time, which is far quicker.
        """
        max_points = _MAX_LATTICE_RATIO * np.broadcast(*points).size
        distinct, indices = zip(*(np.unique(x, return_inverse=True) for x in points), strict=True)
        if not 0 < math.prod(map(len, distinct)) <= max_points:
            return None
        pairs = zip(distinct, self._knots, strict=True)
        bases = [BSpline.design_matrix(x, t, _DEGREE, extrapolate=True) for x, t in pairs]
        active = [np.unique(basis.indices) for basis in bases]
        largest = math.prod(max(len(a), len(b)) for a, b in zip(distinct, active, strict=True))
        if largest > _MAX_LATTICE_RATIO * max_points:  # the intermediate arrays could be too large
            return None
        values = self._table[np.ix_(*active)]
        for basis, columns in zip(bases, active, strict=True):  # each moves its axis to the end
            product = basis[:, columns] @ values.reshape(len(columns), -1)
            values = np.moveaxis(product.reshape(-1, *values.shape[1:]), 0, -1)
        chosen = tuple(at.reshape(x.shape) for at, x in zip(indices, points, strict=True))
        return np.asarray(values[chosen])
