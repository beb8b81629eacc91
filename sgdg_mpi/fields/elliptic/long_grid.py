"""The field on a tensor grid with one long axis, along which no transform is taken.

The charge is expanded in the modes of the other axes. A mode whose wave number across the long axis
is kappa then obeys -phi'' + kappa^2 phi = rho along it, which `HelmholtzLine` solves.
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
    """The field of a piece's modes that vary along two axes or more, times its grid's weight.

    The long axis is the piece's last, and has this `length` and these `earthed` ends. `bases` has
    the modes of the others. Functions have the shape (coefficients, components), with the axes in
    the piece's order. A *spectrum* has the shape (modes across, coefficients along the long axis).
    """

    def __init__(
        self, piece: PoissonTask, bases: Sequence[Eigenbasis], degree: int, length: float,
        earthed: Earthed,
    ) -> None:  # fmt: skip
        self.piece = piece
        self._bases = bases
        self._p = degree + 1
        nodes = piece.grid.nodes[piece.axes[-1]]
        self._size = self._p * len(nodes)
        grids = np.meshgrid(*(basis.squares for basis in bases), indexing="ij")
        self._squares = np.array([each.reshape(-1, 1) for each in grids])  # by axis and mode
        self._kappa_squared = self._squares.sum(axis=0)

        varying = np.count_nonzero(self._squares, axis=0)
        self._weights = piece.grid.weight * (varying > 0)
        # With no earthed end, a constant is a mode of the long axis, and does not vary along it.
        has_constant = not any(earthed or ())
        self._without_mean = np.flatnonzero((varying == 1) & has_constant)
        kappas = np.sqrt(np.where(varying > 0, self._kappa_squared, length**-2))  # any, if unused
        self._line = HelmholtzLine(degree, nodes, length, earthed, kappas.ravel())

    def field_of_charge(self, rho: Floats) -> Floats:
        return self.of_charge(False, rho)

    def of_charge(self, is_potential: bool, rho: Floats) -> Floats:
        """The field or the potential of the charge `rho`."""
        potential, field = self._solve(self._own_part(self._analyse(rho)))
        if is_potential:
            return self._synthesise(potential)[:, None]
        return self._field([potential] * len(self._bases), field)

    def curl_free(self, field: Floats) -> Floats:
        """The field of the divergence, in a periodic box.

        The derivative along the long axis commutes with the solve, and so is taken after it.
        """
        *across, along = (field[:, axis] for axis in self.piece.axes)
        divergence = np.sum([self._analyse(each, k) for k, each in enumerate(across)], axis=0)
        potential, result = self._solve(self._own_part(divergence))
        along = self._own_part(self._analyse(along))
        smoothed, minus_its_slope = self._solve(along)
        potential -= minus_its_slope
        result += along - self._kappa_squared * smoothed
        return self._field([potential] * len(self._bases), result)

    def of_lift(self, is_potential: bool, axis: int, potential: Floats) -> Floats:
        """What the other axes' earthed walls add to the `potential` of this `axis` alone."""
        own = self.piece.axes.index(axis)
        factors = [basis.functions[0] for basis in self._bases]  # the spectra of a constant
        factors.append(np.eye(1, self._size)[0])
        is_long = own == len(self._bases)
        factors[own] = potential if is_long else potential @ self._bases[own].functions
        lift = self._weights * reduce(np.multiply.outer, factors).reshape(-1, self._size)
        if is_long:
            correction, field = self._solve(-self._kappa_squared * lift)
        else:
            corrected, field = self._solve(self._squares[own] * lift)
            correction = corrected - lift
        if is_potential:
            return self._synthesise(correction)[:, None]
        across = [correction if k == own else correction + lift for k in range(len(self._bases))]
        return self._field(across, field)

    def _own_part(self, spectrum: Floats) -> Floats:
        """The weighted part of a spectrum that varies along two axes or more."""
        part = self._weights * spectrum
        part[self._without_mean, 0] = 0
        return np.asarray(part)

    def _solve(self, spectrum: Floats) -> tuple[Floats, Floats]:
        """The spectra of a charge's potential, and of its field along the long axis."""
        potential, field = self._line.solve(spectrum.reshape(len(spectrum), -1, self._p))
        return potential.reshape(spectrum.shape), field.reshape(spectrum.shape)

    def _analyse(self, values: Floats, derivative: int | None = None) -> Floats:
        """The spectrum of a function, or of its `derivative` along one of the other axes."""
        done = 1
        for k, basis in enumerate(self._bases):
            table = basis.slopes if k == derivative else basis.functions
            values = table.T @ values.reshape(done, len(table), -1)
            done *= table.shape[1]
        return values.reshape(done, self._size)

    def _synthesise(self, spectrum: Floats, derivative: int | None = None) -> Floats:
        """The function of a spectrum, or minus its `derivative` along one of the other axes."""
        left = len(spectrum)
        for k, basis in reversed([*enumerate(self._bases)]):
            table = basis.slopes if k == derivative else basis.functions
            left //= table.shape[1]
            spectrum = table @ spectrum.reshape(left, table.shape[1], -1)
        return spectrum.ravel()

    def _field(self, potentials: Sequence[Floats], along: Floats) -> Floats:
        """A field, from a potential for each component across, and the component `along`."""
        components = [self._synthesise(each, k) for k, each in enumerate(potentials)]
        components.append(self._synthesise(along))
        return np.column_stack([components[k] for k in np.argsort(self.piece.axes)])
