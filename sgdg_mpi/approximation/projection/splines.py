"""Cubic splines through a table of values, as a function on a box."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis

_DEGREE = 3
_WASTE = 8  # values for each one that is asked for, at most, on a lattice


class Spline:
    """The spline through `values`. `lines` has each axis, its points, and if it is a position.

    It reaches one spacing past the last points, and beyond that along a velocity it is 0. A table
    that does not fit its axes raises `ValueError`.
    """

    def __init__(self, lines: Sequence[tuple[Axis, Floats, bool]], values: Floats) -> None:
        knots, self._reaches, self._periods = [], [], []
        for k, (axis, x, is_position) in enumerate(lines):
            if len(x) <= _DEGREE or not np.all(np.diff(x) > 0):
                raise ValueError(f"needs at least {_DEGREE + 1} distinct points along {axis.name}")
            lower, upper = 2 * x[0] - x[1], 2 * x[-1] - x[-2]
            is_whole = max(lower - axis.lower, axis.upper - upper) < 1e-9 * axis.length
            if is_position and not is_whole:
                span = f"{x[0]:g} to {x[-1]:g}, and not all of [{axis.lower:g}, {axis.upper:g}]"
                raise ValueError(f"covers {axis.name} from {span}")
            if wraps := axis.periodic and is_whole and x[-1] - x[0] < (1 - 1e-9) * axis.length:
                x, values = np.append(x, x[0] + axis.length), values.take([*range(len(x)), 0], k)
            spline = make_interp_spline(x, values, bc_type="periodic" if wraps else None, axis=k)
            values = np.moveaxis(spline.c, 0, k)
            knots.append(spline.t)
            self._reaches.append((-np.inf, np.inf) if is_whole else (lower, upper))
            self._periods.append((x[0], axis.length) if wraps else None)
        self._knots, self._table = knots, np.ascontiguousarray(values)
        self._scattered = NdBSpline(tuple(knots), self._table, _DEGREE)

    def __call__(self, points: Sequence[Floats]) -> Floats:
        """The values at coordinates that broadcast against each other."""
        pairs = zip(points, self._periods, strict=True)
        wrapped = [np.asarray(x if p is None else p[0] + (x - p[0]) % p[1]) for x, p in pairs]
        if (values := self._on_lattice(wrapped)) is None:
            values = self._scattered(np.stack(np.broadcast_arrays(*wrapped), axis=-1))
        for x, (lower, upper) in zip(points, self._reaches, strict=True):
            values = values if lower == -np.inf else values * ((lower <= x) & (x <= upper))
        return np.asarray(values)

    def _on_lattice(self, points: Sequence[Floats]) -> Floats | None:
        """The same axis by axis, which is far quicker, if the points nearly fill a lattice."""
        most = _WASTE * np.broadcast(*points).size
        lines, places = zip(*(np.unique(x, return_inverse=True) for x in points), strict=True)
        if not 0 < math.prod(map(len, lines)) <= most:
            return None
        pairs = zip(lines, self._knots, strict=True)
        bases = [BSpline.design_matrix(x, t, _DEGREE, extrapolate=True) for x, t in pairs]
        felt = [np.unique(basis.indices) for basis in bases]
        if math.prod(max(len(a), len(b)) for a, b in zip(lines, felt, strict=True)) > _WASTE * most:
            return None
        values = self._table[np.ix_(*felt)]
        for basis, columns in zip(bases, felt, strict=True):  # each moves its axis to the end
            product = basis[:, columns] @ values.reshape(len(columns), -1)
            values = np.moveaxis(product.reshape(-1, *values.shape[1:]), 0, -1)
        chosen = tuple(at.reshape(x.shape) for at, x in zip(places, points, strict=True))
        return np.asarray(values[chosen])
