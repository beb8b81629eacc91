"""Functions of named axes, as a loaded snapshot gives them.

`Quantity` is the interface. A `Function` is a DG expansion, whose cuts and integrals are exact. A
`Derived` quantity, such as a temperature, is a pointwise formula of several `Function`s.
A *cut* here holds some axes at fixed coordinates. It is unrelated to the cuts between ranks.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.approximation.functionals.aliasing import AxisContent, Sum
from sgdg_mpi.approximation.functionals.contraction import contract, moment_weights, point_weights
from sgdg_mpi.approximation.functionals.evaluation import evaluate_grid, evaluate_points
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import Mesh
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.output.counts import raised, warn_of_aliasing

if TYPE_CHECKING:
    import xarray

# Where the user gives no number of points, and the function needs no more:
USUAL_POINTS = 256  # the most points along one axis
USUAL_VALUES = 1 << 18  # the most values in one array
# Where the function needs more points, they are doubled up to this many values in one array.
MAX_DEFAULT_VALUES = 1 << 20
# Waves below this fraction of a function's `scale` are round-off, and need no points.
ROUND_OFF = 1e-12
# Rounding may put a point past the end of an axis by this fraction of the axis's length.
END_TOLERANCE = 1e-12


class Quantity(ABC):
    """A quantity that has a value at each point of a box, at one time.

    The solution, its moments and the fields are all quantities. Axes are passed as keyword
    arguments, by their names in the input. `float(quantity)` gives the value of a quantity that has
    no axes left. A DG solution jumps between cells: on an edge, its value is the limit from above.

    Attributes:
        name: The name of the quantity, such as `f`, `density_ions` or `E_x`.
        time: The simulated time.
    """

    name: str
    time: float
    _axes: tuple[Axis, ...]

    @property
    def axes(self) -> dict[str, tuple[float, float]]:
        """The range (lower, upper) of each axis, by the axis's name."""
        return {axis.name: (axis.lower, axis.upper) for axis in self._axes}

    @abstractmethod
    def evaluate(self, /, **points: ArrayLike) -> Floats:
        """Return the values at some points.

        Args:
            **points: The coordinates along every axis, as numbers or arrays that broadcast
                together. On a periodic axis, a coordinate outside the range is wrapped into it.

        Returns:
            The values, in the broadcast shape of the coordinates.

        Raises:
            ValueError: If an axis is missing or unknown, or if a coordinate is outside the range of
                an axis that is not periodic.

        Examples:
            For 1D arrays `x` and `v`, the values on their grid, of shape (len(x), len(v)):

            >>> values = f.evaluate(x=x[:, None], v=v[None, :])
        """

    @abstractmethod
    def cut(self, /, **at: float) -> Quantity:
        """Hold some axes fixed, as in `f.cut(y=0, vy=0)`.

        Args:
            **at: One coordinate for each axis to hold fixed.

        Returns:
            The quantity as a function of the other axes.
        """

    @abstractmethod
    def _shortfall(self, axis: str, count: float) -> int:
        """Return the factor, 1, 2, 4, ..., by which `count` must grow to avoid aliasing `axis`."""

    def to_xarray(self, /, **points: ArrayLike) -> xarray.DataArray:
        """Sample the quantity on a grid, as in `f.to_xarray(x=128, v=[-1.0, 0.0, 1.0])`.

        This needs the package xarray.

        Args:
            **points: For any axis, a 1D array of coordinates, or a number of equal cells to sample
                at their centres. An axis that is left out gets up to 256 cells, or more if the
                quantity has waves that are too short for those.

        Returns:
            The values with their coordinates, and with the time as a scalar coordinate.

        Warns:
            TrustWarning: If the cells along an axis are so few that they alias the quantity.
        """
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: pip install xarray") from error
        coordinates, values = sample(self, self._with_enough_points(points))
        array = xarray.DataArray(values, coordinates, tuple(coordinates), name=self.name)
        return array.assign_coords({time_name(coordinates): self.time})

    def _with_enough_points(self, points: Mapping[str, Any]) -> dict[str, Any]:
        """Return `points`, with a count for each axis that it lacks. Warn of counts that alias."""
        self._require_known(points)
        requested = dict.fromkeys(self.axes, default_count(len(self.axes))) | dict(points)
        cells = {axis: int(count) for axis, count in requested.items() if _is_count(count)}
        needed = {axis: count * self._shortfall(axis, count) for axis, count in cells.items()}
        free = {axis: needed[axis] for axis in self.axes if axis not in points}
        sizes = {axis: cells.get(axis, np.size(requested[axis])) for axis in self.axes}
        counts = raised(sizes, free, [self.axes], MAX_DEFAULT_VALUES)
        for axis, count in needed.items():
            if counts[axis] < count:
                warn_of_aliasing(self.name, axis, counts[axis], f"ask for {axis}={count}")
        return requested | {axis: counts[axis] for axis in free}

    def __float__(self) -> float:
        if self._axes:
            raise TypeError(f"{self.name} is no number: it depends on {', '.join(self.axes)}")
        return float(self.evaluate())

    def __repr__(self) -> str:
        return f"<{self.name}({', '.join(self.axes)}) at t = {self.time:g}>"

    def _require_known(self, names: Iterable[str]) -> None:
        """Raise a `ValueError` if any of the names is not that of an axis."""
        for name in names:
            if name not in self.axes:
                known = ", ".join(self.axes) or "none"
                raise ValueError(f'{self.name} has no axis "{name}" (its axes: {known})')


class Function(Quantity):
    """A piecewise polynomial on a sparse grid, such as a density or a field.

    Its cuts, marginals and moments are exact, and are again functions on a sparse grid: the full
    grid is never built. Get a `Function` from the methods of a `Solution`. It has all the members
    of a `Quantity`.
    """

    def __init__(
        self, name: str, time: float, axes: Sequence[Axis], space: Space, coefficients: Floats,
        scale: float,
    ) -> None:  # fmt: skip
        self.name = name
        self.time = time
        self._axes = tuple(axes)
        self._space = space
        self._coefficients = coefficients  # (elements, element size)
        # The norm that the function would have if nothing had cancelled in computing it. This
        # tells a current or a field that is only round-off from a weak one.
        self._scale = scale

    def evaluate(self, /, **points: ArrayLike) -> Floats:
        """Return the values at some points, as in `evaluate(x=x[:, None], v=v[None, :])`.

        Args:
            **points: The coordinates along every axis, as numbers or arrays that broadcast
                together. On a periodic axis, a coordinate outside the range is wrapped into it.

        Returns:
            The values, in the broadcast shape of the coordinates.
        """
        self._require_known(points)
        missing = [name for name in self.axes if name not in points]
        if missing:
            raise ValueError(f"give a value for every axis of {self.name}: {missing[0]} has none")
        arrays = [np.asarray(points[name], dtype=np.float64) for name in self.axes]
        shape = np.broadcast_shapes(*(x.shape for x in arrays))
        if 0 in shape:
            return np.zeros(shape)
        padded = (x.reshape((1,) * (len(shape) - x.ndim) + x.shape) for x in arrays)
        varying = dict(zip(self.axes, map(_without_repeats, padded), strict=True))
        # Cut the axes that have a single coordinate first, which shrinks the expansion.
        fixed = {name: varying.pop(name).item() for name in self.axes if varying[name].size == 1}
        values = self.cut(**fixed)._evaluate_varying(list(varying.values()))
        return np.array(np.broadcast_to(values, shape))[()]

    def _evaluate_varying(self, points: Sequence[Floats]) -> Floats:
        """Return the values at broadcastable coordinates, one array for each axis.

        A tensor product of points is evaluated axis by axis, and any other set point by point.
        """
        if not points:
            return np.asarray(self._coefficients.sum())
        unit = [
            _to_unit(axis, x, self._space.mesh(k))
            for k, (axis, x) in enumerate(zip(self._axes, points, strict=True))
        ]
        shape = np.broadcast_shapes(*(x.shape for x in unit))
        if prod(x.size for x in unit) == prod(shape):  # no two axes vary together
            grid = evaluate_grid(self._space, self._coefficients, [x.ravel() for x in unit])
            indices = tuple(np.arange(x.size).reshape(x.shape) for x in unit)
            return np.asarray(grid[indices])
        scattered = np.stack(np.broadcast_arrays(*unit), axis=-1).reshape(-1, len(unit))
        return evaluate_points(self._space, self._coefficients, scattered).reshape(shape)

    def cut(self, /, **at: float) -> Function:
        """Hold some axes fixed, as in `cut(y=0, vy=0)`.

        Args:
            **at: One coordinate for each axis to hold fixed.

        Returns:
            A function of the other axes.
        """

        def weights(axis: Axis, mesh: Mesh) -> Floats:
            if np.ndim(at[axis.name]):
                raise ValueError(f"a cut takes one number for {axis.name}; for more, use evaluate")
            point = _to_unit(axis, np.asarray(at[axis.name], dtype=np.float64), mesh)
            return point_weights(self._space.degree, mesh.level, float(point), mesh.patches)

        return self._contracted(list(at), weights)

    def moment(self, /, **powers: int) -> Function:
        """Integrate over some axes, weighted by powers of their coordinates.

        For example, `moment(vx=2, vy=0)` is the integral of vx^2 f over vx and vy.

        Args:
            **powers: The power, 0, 1, 2, ..., for each axis to integrate over.

        Returns:
            A function of the other axes. If there are none, `float()` gives its value.
        """

        def weights(axis: Axis, mesh: Mesh) -> Floats:
            power = powers[axis.name]
            if not isinstance(power, int | np.integer) or power < 0:
                raise ValueError(f"the power of {axis.name} must be 0, 1, 2, ..., not {power!r}")
            return moment_weights(
                self._space.degree, mesh.level, axis.lower, axis.upper, power, mesh.patches
            )

        return self._contracted(list(powers), weights)

    def marginal(self, *keep: str) -> Function:
        """Integrate over all the axes but those named, as in `marginal("x", "vx")`.

        Args:
            *keep: The names of the axes to keep.

        Returns:
            A function of those axes. If there are none, `float()` gives its value.
        """
        self._require_known(keep)
        return self.moment(**{name: 0 for name in self.axes if name not in keep})

    def _contracted(
        self, names: Sequence[str], weights: Callable[[Axis, Mesh], Floats]
    ) -> Function:
        """Return the function with a linear functional applied along each named axis.

        `weights(axis, mesh)` gives the functional's values on the 1D basis, up to the mesh's level.
        """
        self._require_known(names)
        space = self._space
        coefficients = self._coefficients
        scale = self._scale
        # Go from the last axis to the first, so that removing one renumbers none still to come.
        for index, axis in reversed(list(enumerate(self._axes))):
            if axis.name in names:
                functional = weights(axis, space.mesh(index))
                space, coefficients = contract(space, coefficients, index, functional)
                scale *= float(np.linalg.norm(functional))
        axes = [axis for axis in self._axes if axis.name not in names]
        return Function(self.name, self.time, axes, space, coefficients, scale)

    def _scaled(self, name: str, factor: float = 1.0) -> Function:
        """Return `factor` times the function, under a new name."""
        coefficients = factor * self._coefficients
        scale = abs(factor) * self._scale
        return Function(name, self.time, self._axes, self._space, coefficients, scale)

    def _shortfall(self, axis: str, count: float) -> int:
        return self._content(axis, self._space).shortfall(count)

    def _content(self, axis: str, whole: Space, total: Sum = np.asarray) -> AxisContent:
        """Return the function's spectral content along `axis`, by which aliasing is judged.

        The function may be one rank's part of a function on the space `whole`. Then `total` sums an
        array over the ranks.
        """
        index = [*self.axes].index(axis)
        return AxisContent(
            self._space,
            self._coefficients,
            index,
            is_periodic=self._axes[index].periodic,
            finest=whole.finest[index],
            noise=ROUND_OFF * self._scale,
            total=total,
        )


class Derived(Quantity):
    """A pointwise formula of several functions of the same axes, such as a temperature.

    It can be evaluated, cut and sampled like any `Quantity`. It is not a piecewise polynomial, so
    it has no `moment` or `marginal`.
    """

    def __init__(self, name: str, rule: Callable[..., Floats], parts: Sequence[Function]) -> None:
        self.name = name
        self.time = parts[0].time
        self._axes = parts[0]._axes
        self._rule = rule  # takes the values of the parts, one argument for each
        self._parts = parts

    def evaluate(self, /, **points: ArrayLike) -> Floats:
        self._require_known(points)
        return self._rule(*(part.evaluate(**points) for part in self._parts))

    def cut(self, /, **at: float) -> Derived:
        self._require_known(at)
        return Derived(self.name, self._rule, [part.cut(**at) for part in self._parts])

    def _shortfall(self, axis: str, count: float) -> int:
        return self._linearised._shortfall(axis, count)

    @cached_property
    def _linearised(self) -> Function:
        """The result of `_linearise`, for parts that one process holds whole."""
        return self._linearise()

    def _linearise(self, total: Sum = np.asarray) -> Function:
        """Return the rule linearised about the parts' means: the sum of (d rule / d part) * part.

        Aliasing is judged by the waves of this function, and not by those of the parts: a wave of
        density at a uniform temperature leaves no wave in the temperature.

        If the parts are shared among the ranks, `total` sums an array over those ranks.
        """
        means = total([part._space.mean(part._coefficients) for part in self._parts])
        scales = np.array([part._scale for part in self._parts])
        steps = 1e-6 * np.where(scales > 0, scales, 1.0)
        # Central differences: column j of the arguments has only part j shifted.
        above = self._rule(*(means[:, None] + np.diag(steps)))
        below = self._rule(*(means[:, None] - np.diag(steps)))
        slopes = np.nan_to_num((above - below) / (2 * steps))
        coefficients = np.tensordot(slopes, [part._coefficients for part in self._parts], 1)
        scale = 1e4 * float(abs(slopes) @ scales)  # the differences lose four digits
        return Function(
            self.name, self.time, self._axes, self._parts[0]._space, coefficients, scale
        )


def sample(quantity: Quantity, points: Mapping[str, Any]) -> tuple[dict[str, Floats], Floats]:
    """Return the coordinates of a tensor grid, by axis, and the quantity's values on that grid.

    `points` gives any axis a number of equal cells, whose centres are taken, or a 1D array of
    coordinates. The other axes get `default_count` cells.
    """
    quantity._require_known(points)
    default = default_count(len(quantity.axes))
    coordinates = {}
    for name, (lower, upper) in quantity.axes.items():
        wanted = points.get(name, default)
        if _is_count(wanted):
            coordinates[name] = lower + (upper - lower) * (np.arange(wanted) + 0.5) / wanted
        elif np.ndim(wanted) == 1:
            coordinates[name] = np.asarray(wanted, dtype=np.float64)
        else:
            raise ValueError(
                f"{name} takes a positive number of cells or a 1D array of coordinates, "
                f"not {wanted!r}; to hold it fixed, take a cut first"
            )
    grid = dict(zip(coordinates, np.ix_(*coordinates.values()), strict=True))
    return coordinates, np.asarray(quantity.evaluate(**grid))


def default_count(dimensions: int) -> int:
    """Return the usual number of points along each axis of an array of so many dimensions."""
    return min(USUAL_POINTS, int(USUAL_VALUES ** (1 / max(dimensions, 1)) + 1e-9))


def time_name(taken: Iterable[str]) -> str:
    """Return a name for the time coordinate that is not `taken` by an axis.

    An axis may be called "time", but never "t".
    """
    return "t" if "time" in taken else "time"


def _is_count(points: object) -> bool:
    return isinstance(points, int | np.integer) and int(points) > 0


def _without_repeats(x: Floats) -> Floats:
    """Undo broadcasting, so that the output of `meshgrid` is seen to be a tensor product."""
    for dimension in range(x.ndim):
        first = x.take([0], axis=dimension)
        if np.all(x == first):
            x = first
    return x


def _to_unit(axis: Axis, x: Floats, mesh: Mesh) -> Floats:
    """Map coordinates to [0, 1]. Outside the range, wrap them if periodic, or else raise."""
    unit = (x - axis.lower) / axis.length
    inside = np.abs(unit - 0.5) <= 0.5 + END_TOLERANCE
    valid = np.isfinite(unit) if axis.periodic else inside
    if not np.all(valid):
        raise ValueError(
            f"{axis.name} = {x[~valid].flat[0]:.15g} is outside the range of {axis.name}, "
            f"[{axis.lower:.15g}, {axis.upper:.15g}]"
        )
    unit = np.where(inside, np.clip(unit, 0, 1), unit % 1)
    # A face belongs to the cell above it, but (j / n) * n may round to below j, as for 15 / 22.
    face = np.rint(unit * mesh.cells)
    falls_short = (unit == face / mesh.cells) & (unit * mesh.cells < face)
    return np.where(falls_short, np.nextafter(unit, 1), unit)
