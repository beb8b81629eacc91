"""The field on a tensor grid with one long axis, along which no transform is taken.

An axis is *long* if it has so many coefficients that a dense transform would cost more than a
solve. The charge is expanded in the modes of the other axes. A mode whose wave number across the
long axis is kappa then obeys -phi'' + kappa^2 phi = rho along it, which `HelmholtzLine` solves.

Both `periodic_solver` and `wall_solver` make a `LongModes` for each task on such a grid. *Along*
refers to the long axis, and *across* to the others. A grid's *weight* is its coefficient in the
combination technique. An *earthed* wall has phi = 0. A wall's *lift* is the 1D solution for its
boundary value, taken as constant along the other axes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.elliptic.eigenbasis import Eigenbasis
from sgdg_mpi.fields.elliptic.gauss_line import Earthed
from sgdg_mpi.fields.elliptic.helmholtz import HelmholtzLine
from sgdg_mpi.fields.elliptic.tasks import PoissonTask


class LongModes:
    """The field of a task's modes that vary along two axes or more, times its grid's weight.

    Functions have the shape (coefficients, components), with the axes in the task's order. A
    *spectrum* has the shape (modes across, coefficients along the long axis).

    Args:
        task: The task, whose last axis is the long axis.
        bases: The modes along each of the other axes.
        length: The length of the long axis.
        earthed: The boundary conditions of the long axis.
    """

    def __init__(
        self, task: PoissonTask, bases: Sequence[Eigenbasis], degree: int, length: float,
        earthed: Earthed,
    ) -> None:  # fmt: skip
        self.task = task
        self._bases = bases
        self._p = degree + 1
        nodes = task.grid.nodes[task.axes[-1]]
        self._size = self._p * len(nodes)
        grids = np.meshgrid(*(basis.kappa_squared for basis in bases), indexing="ij")
        self._squares = np.array([each.reshape(-1, 1) for each in grids])  # by axis and mode
        self._kappa_squared = self._squares.sum(axis=0)

        # The number of other axes along which each mode varies.
        varying = np.count_nonzero(self._squares, axis=0)
        self._weights = task.grid.weight * (varying > 0)
        # With no earthed end, a constant is a mode of the long axis, and does not vary along it.
        has_constant = not any(earthed or ())
        self._without_mean = np.flatnonzero((varying == 1) & has_constant)
        # The mode with kappa = 0 has the weight 0, so any positive kappa will do for it.
        kappas = np.sqrt(np.where(varying > 0, self._kappa_squared, length**-2))
        self._line = HelmholtzLine(degree, nodes, length, earthed, kappas.ravel())

    def field_of_charge(self, rho: Floats) -> Floats:
        """Return the field of the charge `rho`."""
        return self.of_charge(is_potential=False, rho=rho)

    def of_charge(self, is_potential: bool, rho: Floats) -> Floats:
        """Return the potential of the charge `rho` if `is_potential`, or else its field."""
        potential, field = self._solve(self._weighted_part(self._analyse(rho)))
        if is_potential:
            return self._synthesise(potential)[:, None]
        return self._field([potential] * len(self._bases), field)

    def curl_free(self, field: Floats) -> Floats:
        """Return the field whose charge is the divergence of `field`, in a periodic box.

        The derivative along the long axis commutes with the solve, and so is taken after it. If
        -u'' + kappa^2 u = F for the component F along that axis, then the charge F' has the
        potential u', and the field -u'' = F - kappa^2 u along the axis.
        """
        *across, along = (field[:, axis] for axis in self.task.axes)
        divergence = np.sum([self._analyse(each, k) for k, each in enumerate(across)], axis=0)
        potential, field_along = self._solve(self._weighted_part(divergence))
        along = self._weighted_part(self._analyse(along))  # F
        u, minus_u_slope = self._solve(along)
        potential -= minus_u_slope
        field_along += along - self._kappa_squared * u
        return self._field([potential] * len(self._bases), field_along)

    def of_lift(self, is_potential: bool, axis: int, potential: Floats) -> Floats:
        """Return the correction that the other axes' earthed walls make to a wall's lift.

        Args:
            is_potential: Whether to return the correction's potential, or else its field.
            axis: The wall's axis.
            potential: The lift, a function of `axis` alone, as flat coefficients.
        """
        position = self.task.axes.index(axis)
        factors = [basis.functions[0] for basis in self._bases]  # the spectra of a constant
        factors.append(np.eye(1, self._size)[0])
        is_long = position == len(self._bases)
        factors[position] = potential if is_long else potential @ self._bases[position].functions
        lift = self._weights * reduce(np.multiply.outer, factors).reshape(-1, self._size)
        if is_long:
            # The correction c obeys -c'' + kappa^2 c = -kappa^2 lift.
            correction, field = self._solve(-self._kappa_squared * lift)
        else:
            # The sum s = lift + c obeys -s'' + kappa^2 s = (kappa along `axis`)^2 lift.
            corrected, field = self._solve(self._squares[position] * lift)
            correction = corrected - lift
        if is_potential:
            return self._synthesise(correction)[:, None]
        across = [
            correction if k == position else correction + lift for k in range(len(self._bases))
        ]
        return self._field(across, field)

    def _weighted_part(self, spectrum: Floats) -> Floats:
        """Return the part of a spectrum that varies along two axes or more, times the weight."""
        part = self._weights * spectrum
        part[self._without_mean, 0] = 0
        return np.asarray(part)

    def _solve(self, spectrum: Floats) -> tuple[Floats, Floats]:
        """Return the spectra of a charge's potential, and of its field along the long axis."""
        potential, field = self._line.solve(spectrum.reshape(len(spectrum), -1, self._p))
        return potential.reshape(spectrum.shape), field.reshape(spectrum.shape)

    def _analyse(self, values: Floats, derivative: int | None = None) -> Floats:
        """Return the spectrum of a function, or of its slope along `bases[derivative]`'s axis."""
        modes_done = 1
        for k, basis in enumerate(self._bases):
            table = basis.minus_slopes if k == derivative else basis.functions
            values = table.T @ values.reshape(modes_done, len(table), -1)
            modes_done *= table.shape[1]
        return values.reshape(modes_done, self._size)

    def _synthesise(self, spectrum: Floats, derivative: int | None = None) -> Floats:
        """Return a spectrum's function, or minus its slope along `bases[derivative]`'s axis."""
        modes_left = len(spectrum)
        for k, basis in reversed([*enumerate(self._bases)]):
            table = basis.minus_slopes if k == derivative else basis.functions
            modes_left //= table.shape[1]
            spectrum = table @ spectrum.reshape(modes_left, table.shape[1], -1)
        return spectrum.ravel()

    def _field(self, potentials: Sequence[Floats], along: Floats) -> Floats:
        """Return a field from spectra, with its components in the order of the space's axes.

        Args:
            potentials: For each axis across, the potential whose slope gives that component.
            along: The component along the long axis.
        """
        components = [self._synthesise(each, k) for k, each in enumerate(potentials)]
        components.append(self._synthesise(along))
        return np.column_stack([components[k] for k in np.argsort(self.task.axes)])
