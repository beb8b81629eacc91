"""Poisson's equation on a sparse grid of positions with walls, shared among the ranks.

`fields.poisson` calls this solver for E between walls, and for the potential in any box.

As in `periodic_solver`, the part of the charge that varies along one axis alone is solved exactly,
where the other axes' walls allow. The rest is solved mode by mode on the tensor grids of the
combination technique, in the modes of `eigenbasis`.

A wall's boundary value enters through its *lift*: the 1D solution along the wall's own axis,
extended into the box. The modes then correct the lift wherever a wall of another axis is earthed.

A floating wall is a conductor. So it is earthed for the modes that vary along it, while the 1D
solution along its own axis takes the field of the wall's charge as its boundary value.

An *earthed* wall has phi = 0. The *line* of an axis is the part of a function that varies along
that axis alone. In shapes, p = degree + 1, and d is the number of axes.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis, Wall
from sgdg_mpi.fields.elliptic.combination import ComponentGrid
from sgdg_mpi.fields.elliptic.eigenbasis import eigenbasis
from sgdg_mpi.fields.elliptic.gauss_line import Earthed, GaussLine
from sgdg_mpi.fields.elliptic.lines import Lines
from sgdg_mpi.fields.elliptic.shares import AxisModes, Share, Step
from sgdg_mpi.fields.elliptic.tensor_solver import TensorSolver
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator


class WallPoissonSolver:
    """The field solver on a position grid of 1 to 3 axes. Collective throughout.

    Arguments and results live on the elements that this rank owns.

    Args:
        grid: The position grid with its owners, or a space that one process solves on alone.
        kinds: "potential", "field" or "floating" for each wall (axis, side), where side 0 is the
            lower end. An axis that has no walls is periodic.

    Attributes:
        sinks: Minus the divergence of each wall's lift.
    """

    def __init__(
        self, grid: Atlas | Space, axes: Sequence[Axis], kinds: Mapping[Wall, str],
        comm: Communicator | None = None,
    ) -> None:  # fmt: skip
        grid = Atlas.alone(grid) if isinstance(grid, Space) else grid
        comm = comm or Communicator()
        self._lines = lines = Lines(grid, comm)
        self._part = part = lines.part
        self._axes = axes
        self._walls = [*kinds]
        self._line_ends = earthed_ends(len(axes), kinds, {"potential"})
        mode_ends = earthed_ends(len(axes), kinds, {"potential", "floating"})
        self._solvers = {k: self._line(k, lines.own_nodes[k]) for k in lines.axes}
        # A function of one axis alone is a solution only if no other axis has an earthed wall.
        self._earthed_axes = {k for k, ends in enumerate(mode_ends) if ends and any(ends)}
        modes = wall_modes(part, axes, mode_ends)
        self._share = Share(grid, lines.nodes, modes, comm) if len(axes) > 1 else None
        self._lifts = cache(self._lift)
        self.sinks = np.array([self._sink(*wall) for wall in kinds])

    def _line(self, axis: int, nodes: Integers) -> GaussLine:
        length = self._axes[axis].length
        patches = self._part.patches[axis]
        return GaussLine(self._part.degree, nodes, length, self._line_ends[axis], patches)

    def _sink(self, axis: int, side: int) -> float:
        """Return minus the divergence of a wall's lift, which the rest of the field must make up.

        The divergence is 0 unless the field is given at both ends of the axis.
        """
        both_fields_given = self._line_ends[axis] == (False, False)
        return both_fields_given * (1 - 2 * side) / self._axes[axis].length

    def electric_field(self, rho: Floats, values: Floats) -> Floats:
        """Return the curl-free E with div E = rho, (d, elements, p^d).

        Args:
            rho: The charge density, (elements, p^d).
            values: Each wall's boundary value, in the order of `kinds`. The value of a floating
                wall is the component of E along its axis, averaged over the wall.
        """
        return self._solve(rho, values, is_potential=False)

    def potential(self, rho: Floats, values: Floats) -> Floats:
        """Return the potential of `electric_field`, (elements, p^d).

        Unless the potential is given on a wall, its mean is 0.
        """
        return np.asarray(self._solve(rho, values, is_potential=True)[0])

    def _solve(self, rho: Floats, values: Floats, is_potential: bool) -> Floats:
        """Return the potential, (1, elements, p^d), or the field, (d, elements, p^d)."""
        charge = rho.copy()
        self._part.add_constant(charge, values @ self.sinks)
        result = self._on_grids(charge, TensorSolver.solve_charge, is_potential)
        for k, line in self._lines.of([charge] * len(self._axes)).items():
            if self._earthed_axes <= {k}:
                field = self._solvers[k].field(line)
                if is_potential:
                    self._lines.add(k, self._solvers[k].potential(field), result[0])
                else:
                    self._lines.add(k, field, result[k])
        for wall, value in zip(self._walls, values.tolist(), strict=True):
            if value:
                result += value * self._lifts(*wall, is_potential)
        return result

    def _on_grids(
        self, charge: Floats, solve: Step, is_potential: bool, lifted: int | None = None
    ) -> Floats:
        """Return the sum over the tensor grids of the potential or the field that `solve` finds."""
        count = 1 if is_potential else len(self._axes)
        if self._share is None:
            return np.zeros((count, *charge.shape))
        last = (
            TensorSolver.potential if is_potential else partial(TensorSolver.field, lifted=lifted)
        )
        counts = 1, 2 if lifted is None else 3, count
        return self._share.solve(charge[None], (TensorSolver.analyse_charge, solve, last), counts)

    def _lift(self, axis: int, side: int, is_potential: bool) -> Floats:
        """Return the potential or the field of a unit value on one wall, without its `_sink`."""

        def lift_on(grid: ComponentGrid) -> Floats:
            _, potential = self._line(axis, grid.nodes[axis]).of_wall(side)
            return potential.ravel()

        def correct(solver: TensorSolver, _: Floats) -> Floats:
            return solver.solve_lift(axis, lift_on)

        no_charge = np.zeros((len(self._part), self._part.element_size))
        result = self._on_grids(no_charge, correct, is_potential, lifted=axis)
        if axis in self._solvers:
            field, potential = self._solvers[axis].of_wall(side)
            if is_potential:
                self._lines.add(axis, potential, result[0])
            else:
                self._lines.add(axis, field, result[axis])
        return result


def earthed_ends(count: int, kinds: Mapping[Wall, str], earthed: set[str]) -> list[Earthed]:
    """Return, for each of `count` axes, which ends have a kind in `earthed`; None if periodic."""
    return [
        (kinds[k, 0] in earthed, kinds[k, 1] in earthed) if (k, 0) in kinds else None
        for k in range(count)
    ]


def wall_modes(space: Space, axes: Sequence[Axis], ends: Sequence[Earthed]) -> list[AxisModes]:
    """Return the eigenfunctions along each axis, given which of its `ends` are earthed."""
    return [
        AxisModes(
            basis=partial(eigenbasis, space.degree, length=x.length, earthed=each, patches=count),
            is_unique=lambda _: False,
            length=x.length,
            earthed=each,
        )
        for x, each, count in zip(axes, ends, space.patches, strict=True)
    ]
