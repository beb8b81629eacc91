"""The spectral solution of Poisson's equation, for some periodic modes of one tensor grid.

A mode with the wave vector k has phi = rho / |k|^2 and E = -grad phi. The transforms are dense
matrix products, one along each axis. A *task* is some of the modes of one tensor grid, and the
grid's *weight* is its coefficient in the combination technique (see `tasks` and `combination`).

`periodic_solver` makes a `Modes` for each task that has no long axis. That solver integrates the
part of the charge that varies along one axis alone, so such modes are left out here.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.elliptic.tasks import PoissonTask
from sgdg_mpi.fields.elliptic.waves import WaveTable


class Modes:
    """The field of a task's modes that vary along two axes or more, times its grid's weight.

    Functions have the shape (coefficients, components), with the axes in the task's order.
    `tables` has the waves along each of the task's axes.

    The waves are real cosines and sines. A derivative swaps each wave with its *partner*, the other
    wave of that wave number, and multiplies it by its *factor*, which is k or -k.
    """

    def __init__(self, task: PoissonTask, tables: Sequence[WaveTable]) -> None:
        self._waves = [table.waves for table in tables]
        factors = np.broadcast_arrays(*np.ix_(*(table.factors for table in tables)))
        varying = np.count_nonzero(factors, axis=0)
        # |k|^2 is infinite for the modes that are left out, so that their gain is 0.
        squares = np.where(varying > 1, sum(k**2 for k in factors), np.inf)
        indices = np.arange(squares.size).reshape(squares.shape)
        # The next three tables are (components, modes), with the components in the space's order.
        order = np.argsort(task.axes)
        self._partners = np.array([indices.take(tables[i].partners, axis=i).ravel() for i in order])
        self._factors = np.array([factors[i].ravel() for i in order])
        self._gains = task.grid.weight * self._factors / squares.ravel()

    def field_of_charge(self, rho: Floats) -> Floats:
        """Return the field of the charge `rho`."""
        return self._field(self._analyse(rho))

    def curl_free(self, field: Floats) -> Floats:
        """Return the field whose charge is the divergence of `field`."""
        spectra = self._analyse(field).reshape(self._factors.shape)
        slopes = np.take_along_axis(spectra, self._partners, axis=1) * self._factors
        return self._field(-slopes.sum(axis=0))

    def _analyse(self, values: Floats) -> Floats:
        """Return the Fourier coefficients of each component, flattened."""
        for waves in self._waves:  # each product acts along the first axis and moves it to the end
            values = values.reshape(len(waves), -1).T.dot(waves)
        return values.ravel()

    def _field(self, spectrum: Floats) -> Floats:
        """Return the field of a charge with the Fourier coefficients `spectrum`."""
        values = spectrum.take(self._partners) * self._gains
        # Each product acts along the last axis and moves it to the front.
        for waves in reversed(self._waves):
            values = waves.dot(values.reshape(-1, waves.shape[1]).T)
        return np.asarray(values).reshape(-1, len(self._waves))
