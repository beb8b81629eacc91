"""The screened Poisson equation, -laplace(phi) + s phi = rho for a constant s > 0, on many ranks.

`fields.shielding` calls this solver. The method is that of `periodic_solver` and `wall_solver`,
with s added to the kappa^2 of every mode. A *line*, the part of rho that varies along one axis
alone, is solved exactly by `HelmholtzLine` with kappa^2 = s.

A wall's value enters through the unscreened solution psi for that value. The difference phi - psi
has the value 0 on every wall, and the charge -s psi.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Axis, Wall
from sgdg_mpi.fields.elliptic.helmholtz import HelmholtzLine
from sgdg_mpi.fields.elliptic.lines import Lines
from sgdg_mpi.fields.elliptic.periodic_solver import periodic_modes
from sgdg_mpi.fields.elliptic.shares import Share
from sgdg_mpi.fields.elliptic.tensor_solver import TensorSolver
from sgdg_mpi.fields.elliptic.wall_solver import WallPoissonSolver, earthed_ends, wall_modes
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator


class ScreenedPoissonSolver:
    """The solver on a position grid of 1 to 3 axes. Collective throughout.

    A charge has the shape (owned elements, element size). A *solution* has a further first axis:
    phi, and then the components of E if those are asked for.

    Args:
        kinds: "potential" or "field" for each wall. An axis that has no walls is periodic.
        screening: The constant s.
    """

    def __init__(
        self, grid: Atlas, axes: Sequence[Axis], kinds: Mapping[Wall, str], screening: float,
        comm: Communicator,
    ) -> None:  # fmt: skip
        self._unscreened = grid, axes, kinds, comm
        self._screening = screening
        self._dimensions = len(axes)
        self._lines = lines = Lines(grid, comm, keeps_all_nodes=True)
        part = lines.part
        ends = earthed_ends(len(axes), kinds, {"potential"})
        self._earthed_axes = {k for k, each in enumerate(ends) if each and any(each)}
        kappa = np.array([math.sqrt(screening)])
        # A function of one axis alone is a solution only if no other axis has an earthed wall.
        self._solvers = {
            k: HelmholtzLine(
                part.degree, lines.nodes[k], axes[k].length, ends[k], kappa, part.patches[k]
            )
            for k in lines.axes
            if self._earthed_axes <= {k}
        }
        modes = wall_modes(part, axes, ends) if kinds else periodic_modes(part, axes)
        self._share = Share(grid, lines.nodes, modes, comm, screening) if len(axes) > 1 else None

    def solve(self, rho: Floats, with_field: bool = False) -> Floats:
        """Return the solution for this charge, with the value 0 on every wall."""
        count = 1 + with_field * self._dimensions
        if self._share:
            last = TensorSolver.potential_and_field if with_field else TensorSolver.potential
            steps = TensorSolver.analyse_charge, TensorSolver.solve_charge, last
            result = self._share.solve(rho[None], steps, counts=(1, 2, count))
        else:
            result = np.zeros((count, *rho.shape))
        lines = self._lines.of([rho] * self._dimensions)
        for k, solver in self._solvers.items():
            if k and not self._earthed_axes:  # every line holds the mean, which must count once
                means = lines[k][: self._lines.part.patches[k], 0]
                means -= means.mean()
            potential, field = solver.solve(lines[k][None])
            self._lines.add(k, potential, result[0])
            if with_field:
                self._lines.add(k, field, result[1 + k])
        return result

    def of_walls(self, values: Floats) -> Floats | None:
        """Return phi and E with no charge and these values on the walls, unless all are 0."""
        return np.tensordot(values, self._of_unit_values, axes=1) if values.any() else None

    @cached_property
    def _of_unit_values(self) -> Floats:
        """For each wall, the solution that has the value 1 there."""
        solver = WallPoissonSolver(*self._unscreened)
        part = self._lines.part
        no_charge = np.zeros((len(part), part.element_size))
        solutions = []
        for values in np.eye(len(solver.sinks)):
            psi = solver.potential(no_charge, values)
            charge = -self._screening * psi
            if not self._earthed_axes:  # psi then comes with a uniform charge, which phi lacks
                part.add_constant(charge, values @ solver.sinks)
            unscreened = np.array([psi, *solver.electric_field(no_charge, values)])
            solutions.append(unscreened + self.solve(charge, with_field=True))
        return np.array(solutions)
