"""Poisson's equation on a sparse grid of positions with walls, shared among the ranks.

`fields.poisson` calls this solver for E between walls, and for the potential in any box.

As in `periodic_solver`, the part of the charge that varies along one axis alone is solved exactly,
where the other axes' walls allow. The rest is solved mode by mode on the tensor grids of the
combination technique, in the modes of `eigenbasis`.

A wall's boundary value enters through its *lift*: the 1D solution along the wall's own axis,
extended into the box. The modes then correct the lift wherever a wall of another axis is earthed.

A floating wall is a conductor. So it is earthed for the modes that vary along it, while the 1D
solution along its own axis takes the field of the wall's charge as its boundary value.

An *earthed* wall has phi = 0. The *line* of an axis is the fibre through element 0, which holds the
part of a function that varies along that axis alone. `shares` assigns lines and tasks to ranks.
In shapes, p = degree + 1, and d is the number of axes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, partial, reduce

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis, Wall
from sgdg_mpi.fields.elliptic.combination import tensor_grids
from sgdg_mpi.fields.elliptic.eigenbasis import Eigenbasis, eigenbasis
from sgdg_mpi.fields.elliptic.gauss_line import Earthed, GaussLine
from sgdg_mpi.fields.elliptic.long_grid import LongModes
from sgdg_mpi.fields.elliptic.shares import Share
from sgdg_mpi.fields.elliptic.tasks import PoissonTask
from sgdg_mpi.grid.space import Space


class WallPoissonSolver:
    """One rank's share of the field solver, on a parent-closed space of 1 to 3 axes.

    Nothing here communicates. The caller scatters the charge, and sums the results of all ranks.

    Args:
        kinds: "potential", "field" or "floating" for each wall (axis, side), where side 0 is the
            lower end. An axis that has no walls is periodic.

    Attributes:
        index_map: The elements on which each rank's arguments and results live.
    """

    def __init__(
        self, space: Space, axes: Sequence[Axis], kinds: Mapping[Wall, str], rank: int = 0,
        ranks: int = 1,
    ) -> None:  # fmt: skip
        self._degree = space.degree
        self._axes = axes
        self._walls = [*kinds]
        self._line_ends = _earthed(len(axes), kinds, {"potential"})
        mode_ends = _earthed(len(axes), kinds, {"potential", "floating"})
        grids = tensor_grids(space, of_eigenbases=True) if len(axes) > 1 else []
        self._share = share = Share(space, grids, rank, ranks)
        self.index_map = share.index_map
        self._lines = {k: (self._line(k, nodes), at) for k, (nodes, at) in share.lines.items()}
        # A function of one axis alone is a solution only if no other axis has an earthed wall.
        earthed_axes = {k for k, ends in enumerate(mode_ends) if ends and any(ends)}
        self._exact_lines = {k: line for k, line in self._lines.items() if earthed_axes <= {k}}

        def basis(task: PoissonTask, k: int) -> Eigenbasis:
            nodes = tuple(task.grid.nodes[k].tolist())
            numbers = task.along(k)
            whole = eigenbasis(space.degree, nodes, axes[k].length, mode_ends[k])
            return whole.part(2 * numbers.start, 2 * numbers.stop)

        share.keep_tasks([basis(each, each.axes[0]).kappa_squared.size > 0 for each in share.tasks])
        self._modes: list[_Modes | LongModes] = []
        for task in share.tasks:
            bases = [basis(task, k) for k in task.transformed]
            long_axis = task.grid.long_axis
            if long_axis is None:
                self._modes.append(_Modes(task, bases))
            else:
                length = axes[long_axis].length
                ends = mode_ends[long_axis]
                self._modes.append(LongModes(task, bases, space.degree, length, ends))
        self._lifts = cache(self._lift)
        self._sinks = np.array([self._sink(*wall) for wall in kinds])

    def _line(self, axis: int, nodes: Integers) -> GaussLine:
        return GaussLine(self._degree, nodes, self._axes[axis].length, self._line_ends[axis])

    def _sink(self, axis: int, side: int) -> float:
        """Return minus the divergence of a wall's lift, which the rest of the field must make up.

        The divergence is 0 unless the field is given at both ends of the axis.
        """
        both_fields_given = self._line_ends[axis] == (False, False)
        return both_fields_given * (1 - 2 * side) / self._axes[axis].length

    def electric_field(self, rho: Floats, values: Floats) -> Floats:
        """Return this rank's part of the curl-free E with div E = rho, (d, elements, p^d).

        Args:
            rho: The charge density, (elements, p^d).
            values: Each wall's boundary value, in the order of `kinds`. The value of a floating
                wall is the component of E along its axis, averaged over the wall.
        """
        return self._solve(rho, values, is_potential=False)

    def potential(self, rho: Floats, values: Floats) -> Floats:
        """Return this rank's part of the potential of `electric_field`, (elements, p^d).

        Unless the potential is given on a wall, its mean is 0.
        """
        return np.asarray(self._solve(rho, values, is_potential=True)[0])

    def _solve(self, rho: Floats, values: Floats, is_potential: bool) -> Floats:
        """Return the potential, (1, elements, p^d), or the field, (d, elements, p^d)."""
        count = 1 if is_potential else len(self._axes)
        charge = rho.flatten()
        charge[:1] += values @ self._sinks
        solvers = (partial(modes.of_charge, is_potential) for modes in self._modes)
        result = self._share.combine(solvers, charge[None], count)
        for k, (line, places) in self._exact_lines.items():
            field = line.field(charge[places])
            component = 0 if is_potential else k
            result[component, places] += line.potential(field) if is_potential else field
        for wall, value in zip(self._walls, values.tolist(), strict=True):
            if value:
                result += value * self._lifts(*wall, is_potential)
        return result.reshape(count, *rho.shape)

    def _lift(self, axis: int, side: int, is_potential: bool) -> Floats:
        """Return the potential or the field of a unit value on one wall, without its `_sink`."""

        def correction(modes: _Modes | LongModes, _: Floats) -> Floats:
            line = self._line(axis, modes.task.grid.nodes[axis])
            _, potential = line.of_wall(side)
            return modes.of_lift(is_potential, axis, potential.ravel())

        count = 1 if is_potential else len(self._axes)
        nothing = np.zeros(self._share.shape)  # the corrections take no charge
        solvers = (partial(correction, modes) for modes in self._modes)
        result = self._share.combine(solvers, nothing.reshape(1, nothing.size), count)
        if axis in self._lines:
            line, places = self._lines[axis]
            field, potential = line.of_wall(side)
            if is_potential:
                result[0, places] += potential
            else:
                result[axis, places] += field
        return result


class _Modes:
    """The solve for a task's modes by fast diagonalisation, times its grid's weight.

    Each mode has phi = rho / (the sum of kappa^2 over the axes). `bases` and the axes of all
    arrays are in the task's order.
    """

    def __init__(self, task: PoissonTask, bases: Sequence[Eigenbasis]) -> None:
        self.task = task
        self._bases = bases
        self._squares = np.ix_(*(basis.kappa_squared for basis in bases))
        varying = sum((each > 0).astype(np.int64) for each in self._squares)
        self._gains = task.grid.weight / np.where(varying > 1, sum(self._squares), np.inf)

    def of_charge(self, is_potential: bool, rho: Floats) -> Floats:
        """Return the potential or the field of the modes that vary along two axes or more."""
        for basis in self._bases:  # each product acts along the first axis and moves it to the end
            rho = np.tensordot(rho.reshape(len(basis.functions), -1), basis.functions, axes=(0, 0))
        spectrum = rho.reshape(self._gains.shape) * self._gains
        return self._synthesise(is_potential, [spectrum] * len(self._bases))

    def of_lift(self, is_potential: bool, axis: int, potential: Floats) -> Floats:
        """Return the correction that the other axes' earthed walls make to a wall's lift.

        Args:
            is_potential: Whether to return the correction's potential, or else its field.
            axis: The wall's axis.
            potential: The lift, a function of `axis` alone, as flat coefficients.
        """
        position = self.task.axes.index(axis)
        factors = [basis.functions[0] for basis in self._bases]  # the spectra of a constant
        factors[position] = potential @ self._bases[position].functions
        lift = self.task.grid.weight * reduce(np.multiply.outer, factors)
        # With `across` for the sum of kappa^2 over the other axes, each mode of the correction c
        # obeys (across + kappa^2 along `axis`) c = -across * lift.
        across = sum(each for k, each in enumerate(self._squares) if k != position)
        correction = -lift * across / np.maximum(across + self._squares[position], 1e-300)
        # Across its axis, the lift's own series has a slope, which the field must include.
        spectra = [
            correction + lift * (k != position and not is_potential) for k in range(len(factors))
        ]
        return self._synthesise(is_potential, spectra)

    def _synthesise(self, is_potential: bool, spectra: Sequence[Floats]) -> Floats:
        """Return a potential or a field from spectra, as (coefficients, components).

        The potential is the function of `spectra[0]`. The field along the task's k-th axis is
        minus the slope of the function of `spectra[k]`.
        """
        results = []
        slope_axes = [None] if is_potential else np.argsort(self.task.axes).tolist()
        for along in slope_axes:
            values = spectra[along or 0]
            for k, basis in reversed([*enumerate(self._bases)]):
                table = basis.minus_slopes if k == along else basis.functions
                values = np.tensordot(table, values, axes=(1, -1))
            results.append(values.ravel())
        return np.column_stack(results)


def _earthed(count: int, kinds: Mapping[Wall, str], earthed: set[str]) -> list[Earthed]:
    """Return, for each of `count` axes, which ends have a kind in `earthed`; None if periodic."""
    return [
        (kinds[k, 0] in earthed, kinds[k, 1] in earthed) if (k, 0) in kinds else None
        for k in range(count)
    ]
