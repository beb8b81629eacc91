"""The solution of Poisson's equation on one tensor grid, in three steps that ranks can share.

*Along* refers to the grid's last axis, and *across* to the others.

1. The charge is expanded in the modes across. Each point along is transformed by itself.
2. A mode whose wave number across is kappa obeys -phi'' + kappa^2 phi = rho along, and each mode
   is solved for by itself. That takes a transform too, or on a long axis `HelmholtzLine`.
3. The modes are summed again, point by point.

`shares` runs those steps, and transposes the data between them if several ranks share the grid.

Only the modes that vary along two axes or more are solved for, since the solvers integrate the rest
exactly. The results are multiplied by the grid's *weight*, its coefficient in the combination
technique. An *earthed* wall has phi = 0. A wall's *lift* is the 1D solution for its boundary value,
taken as constant along the other axes.

*Values* have the shape (coefficients, functions), with the axes in the grid's order. *Spectra* have
the shape (functions, modes across, coefficients along).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis.mesh import constant
from sgdg_mpi.fields.elliptic.basis import Basis
from sgdg_mpi.fields.elliptic.combination import ComponentGrid
from sgdg_mpi.fields.elliptic.gauss_line import Earthed
from sgdg_mpi.fields.elliptic.helmholtz import HelmholtzLine


class Along(NamedTuple):
    """The last axis of a grid. Its `basis` is `None` if the axis is long."""

    basis: Basis | None
    length: float
    earthed: Earthed


class TensorSolver:
    """The three steps on one tensor grid, of which step 2 is for the range `modes` alone.

    Args:
        bases: The modes along each axis across.
        patches: The number of patches along each axis of the space.
        screening: The s of -laplace(phi) + s phi = rho, which only `solve_charge` can take.
    """

    def __init__(
        self, grid: ComponentGrid, bases: Sequence[Basis], along: Along, modes: slice, degree: int,
        patches: Sequence[int], screening: float = 0.0,
    ) -> None:  # fmt: skip
        self.grid = grid
        self._bases = bases
        self._modes = modes
        self._p = p = degree + 1
        self._sizes = [p * len(grid.nodes[k]) for k in grid.axes[:-1]]
        self._ones = [constant(len(grid.nodes[k]), p, patches[k]).ravel() for k in grid.axes]
        self._patches_along = patches[grid.axes[-1]]
        squares = np.meshgrid(*(basis.kappa_squared for basis in bases), indexing="ij")
        self._squares = np.array([each.reshape(-1, 1)[modes] for each in squares])  # by axis
        self._kappa_squared = self._squares.sum(axis=0)
        # The number of axes across along which each mode varies.
        varying = np.count_nonzero(self._squares, axis=0)
        self._weights = grid.weight * (varying > 0)
        # With no earthed end, a constant is a mode along, and does not vary there.
        self._without_mean = np.flatnonzero((varying == 1) & (not any(along.earthed or ())))
        # The mode with kappa = 0 has the weight 0, so any positive kappa will do for it.
        kappa_squared = np.where(varying > 0, self._kappa_squared, along.length**-2) + screening
        self._basis = along.basis
        if along.basis is None:
            kappas = np.sqrt(kappa_squared).ravel()
            self._line = HelmholtzLine(
                degree, grid.along, along.length, along.earthed, kappas, self._patches_along
            )
        else:
            self._gains = 1 / (kappa_squared + along.basis.kappa_squared)[..., None]

    # Step 1.

    def analyse_charge(self, rho: Floats) -> Floats:
        """Return the spectrum of a charge."""
        return self._analyse(rho)[None]

    def analyse_field(self, field: Floats) -> Floats:
        """Return the spectra of a field's divergence across, and of its component along."""
        *across, along = (field[:, axis] for axis in self.grid.axes)
        divergence = np.sum([self._analyse(each, k) for k, each in enumerate(across)], axis=0)
        return np.array([divergence, self._analyse(along)])

    # Step 2.

    def solve_charge(self, spectra: Floats) -> Floats:
        """Return the spectra of a charge's potential, and of its field along."""
        return self._solve(self._weighted_part(spectra[0]))

    def solve_field(self, spectra: Floats) -> Floats:
        """Do as `solve_charge`, for the divergence of a field in a periodic box."""
        divergence, along = map(self._weighted_part, spectra)
        if self._basis:
            slope = self._basis.analyse(along[..., None], of_slope=True)
            return self._from_modes(self._basis.analyse(divergence[..., None]) + slope)
        # The derivative along commutes with the solve. If -u'' + kappa^2 u = F for the component F
        # along, then the charge F' has the potential u', and the field -u'' = F - kappa^2 u.
        u, minus_u_slope = self._solve(along)
        of_along: Floats = np.array([-minus_u_slope, along - self._kappa_squared * u])
        return self._solve(divergence) + of_along

    def solve_lift(self, axis: int, lift_on: Callable[[ComponentGrid], Floats]) -> Floats:
        """Return the correction that the other axes' earthed walls make to a wall's lift.

        Args:
            axis: The wall's axis.
            lift_on: Returns the lift on a grid: a function of `axis` alone, as flat coefficients.

        Returns:
            The spectra of the correction, of a field along, and of the lift plus the correction.
        """
        position = self.grid.axes.index(axis)
        factors = list(self._ones)
        factors[position] = lift_on(self.grid)
        for k, basis in enumerate(self._bases):
            factors[k] = basis.analyse(factors[k][None, :, None]).ravel()
        across = reduce(np.multiply.outer, factors[:-1]).reshape(-1, 1)[self._modes]
        lift = self._weights * across * factors[-1]
        if position == len(self._bases):
            # The correction c obeys -c'' + kappa^2 c = -kappa^2 lift.
            correction, field = self._solve(-self._kappa_squared * lift)
            return np.array([correction, field, correction + lift])
        # The sum s = lift + c obeys -s'' + kappa^2 s = (kappa along `axis`)^2 lift.
        corrected, field = self._solve(self._squares[position] * lift)
        return np.array([corrected - lift, field, corrected])

    # Step 3.

    def potential(self, spectra: Floats) -> Floats:
        """Return the values of the potential that step 2 has found."""
        return self._synthesise(spectra[0])[:, None]

    def field(self, spectra: Floats, lifted: int | None = None) -> Floats:
        """Return the values of the field that step 2 has found, in the order of the space's axes.

        `lifted` is the axis of a wall after `solve_lift`. Across any other axis the series of the
        lift itself has a slope, which the field must include.
        """
        values = [self._synthesise(spectra[1])] * len(self.grid.axes)
        for k, axis in enumerate(self.grid.axes[:-1]):
            values[axis] = self._synthesise(spectra[0 if lifted in (None, axis) else 2], k)
        return np.array(values).T

    def potential_and_field(self, spectra: Floats) -> Floats:
        return np.hstack([self.potential(spectra), self.field(spectra)])

    def _weighted_part(self, spectrum: Floats) -> Floats:
        """Return the part of a spectrum that varies along two axes or more, times the weight."""
        part = self._weights * spectrum
        means = self._without_mean, slice(0, self._patches_along * self._p, self._p)
        if self._patches_along == 1:
            part[means] = 0
        elif len(self._without_mean):
            part[means] -= part[means].mean(axis=1, keepdims=True)
        return np.asarray(part)

    def _solve(self, spectrum: Floats) -> Floats:
        """Return the spectra of a charge's potential, and of its field along."""
        if self._basis:
            return self._from_modes(self._basis.analyse(spectrum[..., None]))
        solution = self._line.solve(spectrum.reshape(len(spectrum), -1, self._p))
        return solution.reshape(2, *spectrum.shape)

    def _from_modes(self, charge: Floats) -> Floats:
        """Do as `_solve`, for a charge that is expanded in the modes along too."""
        assert self._basis
        potential = charge * self._gains
        both = self._basis.synthesise(potential), self._basis.synthesise(potential, of_slope=True)
        return np.array(both)[..., 0]

    def _analyse(self, values: Floats, derivative: int | None = None) -> Floats:
        """Return the spectrum of a function, or of its slope along `bases[derivative]`'s axis."""
        modes_done = 1
        for k, (basis, size) in enumerate(zip(self._bases, self._sizes, strict=True)):
            values = basis.analyse(values.reshape(modes_done, size, -1), of_slope=k == derivative)
            modes_done *= values.shape[1]
        return values.reshape(modes_done, -1)

    def _synthesise(self, spectrum: Floats, derivative: int | None = None) -> Floats:
        """Return a spectrum's function, or minus its slope along `bases[derivative]`'s axis."""
        modes_left = len(spectrum)
        for k, basis in reversed([*enumerate(self._bases)]):
            count = len(basis.kappa_squared)
            modes_left //= count
            spectrum = basis.synthesise(spectrum.reshape(modes_left, count, -1), k == derivative)
        return spectrum.ravel()
