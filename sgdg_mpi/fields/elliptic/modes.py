"""The field of some Fourier modes of one tensor grid."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.fields.elliptic.tasks import PoissonTask
from sgdg_mpi.fields.elliptic.waves import WaveTable


class Modes:
    """The field of a piece's modes that vary along two axes or more, times its grid's weight.

    Functions have the shape (coefficients, components), with the axes in the piece's order.
    """

    def __init__(self, piece: PoissonTask, tables: Sequence[WaveTable]) -> None:
        self._waves = [table.waves for table in tables]
        factors = np.broadcast_arrays(*np.ix_(*(table.factors for table in tables)))
        varying = np.count_nonzero(factors, axis=0)
        squares = np.where(varying > 1, sum(k**2 for k in factors), np.inf)
        places = np.arange(squares.size).reshape(squares.shape)
        order = np.argsort(piece.axes)  # of the components
        self._partners = np.array([places.take(tables[i].partners, axis=i).ravel() for i in order])
        self._factors = np.array([factors[i].ravel() for i in order])
        self._gains = piece.grid.weight * self._factors / squares.ravel()

    def field_of_charge(self, rho: Floats) -> Floats:
        return self._field(self._analyse(rho))

    def curl_free(self, field: Floats) -> Floats:
        """The field of the divergence."""
        spectra = self._analyse(field).reshape(self._factors.shape)
        slopes = np.take_along_axis(spectra, self._partners, axis=1) * self._factors
        return self._field(-slopes.sum(axis=0))

    def _analyse(self, values: Floats) -> Floats:
        """Fourier coefficients. Each product acts along the first axis and moves it to the end."""
        for waves in self._waves:
            values = values.reshape(len(waves), -1).T.dot(waves)
        return values.ravel()

    def _field(self, spectrum: Floats) -> Floats:
        """Each product acts along the last axis and moves it to the front."""
        values = spectrum.take(self._partners) * self._gains
        for waves in reversed(self._waves):
            values = waves.dot(values.reshape(-1, waves.shape[1]).T)
        return np.asarray(values).reshape(-1, len(self._waves))
