"""Functions on a box, with named axes, as a loaded snapshot gives them."""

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
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.grid.space import Space
from sgdg_mpi.output.counts import raised, warn_of_aliasing

if TYPE_CHECKING:
    import xarray

USUAL_POINTS = 256  # along one axis, where the user gives none and the function needs no more
USUAL_VALUES = 1 << 18  # in one array, likewise
MAX_DEFAULT_VALUES = 1 << 20  # in one array, where the function needs more
ROUND_OFF = 1e-12  # of a function's `scale`
END_TOLERANCE = 1e-12  # rounding may put a point this far, relatively, past the end of an axis


class Quantity(ABC):
    """Something with a value at each point of a box, at one `time`."""

    name: str
    time: float
    _axes: tuple[Axis, ...]

    @property
    def axes(self) -> dict[str, tuple[float, float]]:
        """The two ends of each axis, by name."""
        return {axis.name: (axis.lower, axis.upper) for axis in self._axes}

    @abstractmethod
    def evaluate(self, /, **points: ArrayLike) -> Floats:
        """The values at `points`, one argument per axis, broadcast as in NumPy."""

    @abstractmethod
    def cut(self, /, **at: float) -> Quantity:
        """The quantity with some axes held fixed: `cut(y=0, vy=0)`."""

    @abstractmethod
    def _shortfall(self, axis: str, count: float) -> int:
        """The power of 2 by which `count` points along all of `axis` must grow not to alias."""

    def to_xarray(self, /, **points: ArrayLike) -> xarray.DataArray:
        """The values on a grid. An axis takes a number of equal cells, or its coordinates."""
        try:
            import xarray
        except ImportError as error:
            raise ImportError("to_xarray needs xarray: pip install xarray") from error
        coordinates, values = sample(self, self._with_enough_points(points))
        array = xarray.DataArray(values, coordinates, tuple(coordinates), name=self.name)
        return array.assign_coords({time_name(coordinates): self.time})

    def _with_enough_points(self, points: Mapping[str, Any]) -> dict[str, Any]:
        """`points`, with a count for each axis that it lacks. Warns of counts that are too low."""
        self._require_known(points)
        given = dict.fromkeys(self.axes, default_count(len(self.axes))) | dict(points)
        cells = {axis: int(count) for axis, count in given.items() if _is_count(count)}
        needed = {axis: count * self._shortfall(axis, count) for axis, count in cells.items()}
        free = {axis: needed[axis] for axis in self.axes if axis not in points}
        sizes = {axis: cells.get(axis, np.size(given[axis])) for axis in self.axes}
        counts = raised(sizes, free, [self.axes], MAX_DEFAULT_VALUES)
        for axis, count in needed.items():
            if counts[axis] < count:
                warn_of_aliasing(self.name, axis, counts[axis], f"ask for {axis}={count}")
        return given | {axis: counts[axis] for axis in free}

    def __float__(self) -> float:
        if self._axes:
            raise TypeError(f"{self.name} is no number: it depends on {', '.join(self.axes)}")
        return float(self.evaluate())

    def __repr__(self) -> str:
        return f"<{self.name}({', '.join(self.axes)}) at t = {self.time:g}>"

    def _require_known(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self.axes:
                known = ", ".join(self.axes) or "none"
                raise ValueError(f'{self.name} has no axis "{name}" (its axes: {known})')


class Function(Quantity):
    """A sparse-grid function. Its cuts, marginals and moments are exact, and sparse again.

    `scale` is the norm that it would have if nothing had cancelled in computing it. That tells a
    current or a field that is only round-off from a weak one.
    """

    def __init__(
        self, name: str, time: float, axes: Sequence[Axis], space: Space, coefficients: Floats,
        scale: float,
    ) -> None:  # fmt: skip
        self.name, self.time, self._axes = name, time, tuple(axes)
        self._space, self._coefficients = space, coefficients
        self._scale = scale

    def evaluate(self, /, **points: ArrayLike) -> Floats:
        self._require_known(points)
        if missing := [name for name in self.axes if name not in points]:
            raise ValueError(f"give a value for every axis of {self.name}: {missing[0]} has none")
        arrays = [np.asarray(points[name], dtype=np.float64) for name in self.axes]
        shape = np.broadcast_shapes(*(x.shape for x in arrays))
        if 0 in shape:
            return np.zeros(shape)
        padded = (x.reshape((1,) * (len(shape) - x.ndim) + x.shape) for x in arrays)
        varying = dict(zip(self.axes, map(_without_repeats, padded), strict=True))
        fixed = {name: varying.pop(name).item() for name in self.axes if varying[name].size == 1}
        values = self.cut(**fixed)._evaluate_varying(list(varying.values()))
        return np.array(np.broadcast_to(values, shape))[()]

    def _evaluate_varying(self, points: Sequence[Floats]) -> Floats:
        if not points:
            return np.asarray(self._coefficients.sum())
        unit = [_to_unit(axis, x) for axis, x in zip(self._axes, points, strict=True)]
        shape = np.broadcast_shapes(*(x.shape for x in unit))
        if prod(x.size for x in unit) == prod(shape):  # no two axes vary together
            grid = evaluate_grid(self._space, self._coefficients, [x.ravel() for x in unit])
            return np.asarray(grid[tuple(np.arange(x.size).reshape(x.shape) for x in unit)])
        scattered = np.stack(np.broadcast_arrays(*unit), axis=-1).reshape(-1, len(unit))
        return evaluate_points(self._space, self._coefficients, scattered).reshape(shape)

    def cut(self, /, **at: float) -> Function:
        def weights(axis: Axis, finest: int) -> Floats:
            if np.ndim(at[axis.name]):
                raise ValueError(f"a cut takes one number for {axis.name}; for more, use evaluate")
            point = _to_unit(axis, np.asarray(at[axis.name], dtype=np.float64))
            return point_weights(self._space.degree, finest, float(point))

        return self._without(list(at), weights)

    def moment(self, /, **powers: int) -> Function:
        """The integral over some axes, weighted by their powers: `moment(vx=2, vy=0)`."""

        def weights(axis: Axis, finest: int) -> Floats:
            power = powers[axis.name]
            if not isinstance(power, int | np.integer) or power < 0:
                raise ValueError(f"the power of {axis.name} must be 0, 1, 2, ..., not {power!r}")
            return moment_weights(self._space.degree, finest, axis.lower, axis.upper, power)

        return self._without(list(powers), weights)

    def marginal(self, *keep: str) -> Function:
        """The integral over all axes but those named: `marginal("x", "vx")`."""
        self._require_known(keep)
        return self.moment(**{name: 0 for name in self.axes if name not in keep})

    def _without(self, names: Sequence[str], weights: Callable[[Axis, int], Floats]) -> Function:
        self._require_known(names)
        space, coefficients = self._space, self._coefficients
        scale = self._scale
        for place, axis in reversed(list(enumerate(self._axes))):
            if axis.name in names:
                functional = weights(axis, space.finest[place])
                space, coefficients = contract(space, coefficients, place, functional)
                scale *= float(np.linalg.norm(functional))
        axes = [axis for axis in self._axes if axis.name not in names]
        return Function(self.name, self.time, axes, space, coefficients, scale)

    def _scaled(self, name: str, factor: float = 1.0) -> Function:
        coefficients = factor * self._coefficients
        scale = abs(factor) * self._scale
        return Function(name, self.time, self._axes, self._space, coefficients, scale)

    def _shortfall(self, axis: str, count: float) -> int:
        return self._content(axis, self._space).shortfall(count)

    def _content(self, axis: str, whole: Space, total: Sum = np.asarray) -> AxisContent:
        """The function along `axis`, if this is a share of one on the space `whole`."""
        place = [*self.axes].index(axis)
        return AxisContent(
            self._space,
            self._coefficients,
            place,
            is_periodic=self._axes[place].periodic,
            finest=whole.finest[place],
            noise=ROUND_OFF * self._scale,
            total=total,
        )


class Derived(Quantity):
    """A pointwise `rule` applied to functions of the same axes. It has no exact integrals."""

    def __init__(self, name: str, rule: Callable[..., Floats], parts: Sequence[Function]) -> None:
        self.name, self.time, self._axes = name, parts[0].time, parts[0]._axes
        self._rule, self._parts = rule, parts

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
        """The rule's change to first order about the parts' means.

        Its waves stand for the quantity's own: a wave of density at one temperature has none.
        """
        means = np.array([part._coefficients[0, 0] for part in self._parts])
        scales = np.array([part._scale for part in self._parts])
        steps = 1e-6 * np.where(scales > 0, scales, 1.0)
        above, below = (self._rule(*(means[:, None] + s * np.diag(steps))) for s in (1, -1))
        slopes = np.nan_to_num((above - below) / (2 * steps))
        coefficients = np.tensordot(slopes, [part._coefficients for part in self._parts], 1)
        scale = 1e4 * float(abs(slopes) @ scales)  # the differences lose four digits
        return Function(
            self.name, self.time, self._axes, self._parts[0]._space, coefficients, scale
        )


def sample(quantity: Quantity, points: Mapping[str, Any]) -> tuple[dict[str, Floats], Floats]:
    """Coordinates and values on a grid. `points` has counts or coordinates for some axes."""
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
    """Points per axis where the user gives none, unless the function needs more."""
    return min(USUAL_POINTS, int(USUAL_VALUES ** (1 / max(dimensions, 1)) + 1e-9))


def time_name(taken: Iterable[str]) -> str:
    """A name for the time coordinate. No axis may be called t, but one may be called time."""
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


def _to_unit(axis: Axis, x: Floats) -> Floats:
    unit = (x - axis.lower) / axis.length
    inside = np.abs(unit - 0.5) <= 0.5 + END_TOLERANCE
    valid = np.isfinite(unit) if axis.periodic else inside
    if not np.all(valid):
        raise ValueError(
            f"{axis.name} = {x[~valid].flat[0]:.15g} is outside the range of {axis.name}, "
            f"[{axis.lower:.15g}, {axis.upper:.15g}]"
        )
    return np.where(inside, np.clip(unit, 0, 1), unit % 1)
