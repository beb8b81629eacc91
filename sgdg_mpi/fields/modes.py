"""The field of some Fourier modes of one tensor grid."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.fourier import fourier_moments
from sgdg_mpi.fields.pieces import Piece


class Waves:
    """The coefficients along one axis of the orthonormal waves 1, cos, sin, cos, sin...

    It serves the `pieces`, of which there must be one at least.
    """

    def __init__(self, degree: int, axis: Axis, index: int, pieces: Sequence[Piece]) -> None:
        self._nodes = np.unique(np.concatenate([piece.grid.nodes[index] for piece in pieces]))
        self._numbers = np.unique(np.concatenate([piece.along(index) for piece in pieces]))
        self._moments = fourier_moments(degree, self._nodes, self._numbers)
        self._moments[..., self._numbers > 0] *= math.sqrt(2)
        self._unit = 2 * np.pi / axis.length
        self._known: dict[tuple[bytes, range], tuple[Floats, Floats, Integers]] = {}

    def table(self, nodes: Integers, numbers: range) -> tuple[Floats, Floats, Integers]:
        """The waves, (coefficients, waves), and for each a factor and a partner.

        A wave's coefficient in minus a function's slope is that factor times its partner's.
        """
        key = nodes.tobytes(), numbers
        if key not in self._known:
            first = self._numbers.searchsorted(numbers.start)
            moments = self._moments[self._nodes.searchsorted(nodes), :, first:][..., : len(numbers)]
            # The real view holds cosines and sines in turn; the sine of number 0 is dropped.
            waves = np.ascontiguousarray(moments).reshape(-1, len(numbers)).view(np.float64)
            factors = self._unit * np.outer(numbers, [-1, 1]).ravel()
            partners = np.arange(len(factors)) ^ 1
            if numbers.start == 0:
                waves, factors = np.delete(waves, 1, axis=1), factors[1:]
                partners = np.maximum(partners[1:] - 1, 0)
            self._known[key] = waves, factors, partners
        return self._known[key]


class Modes:
    """The field of a piece's modes that vary along two axes or more, times its grid's weight.

    Functions have the shape (coefficients, components), with the axes in the piece's order.
    """

    def __init__(self, piece: Piece, waves: Sequence[Waves]) -> None:
        tables = [waves[k].table(piece.grid.nodes[k], piece.along(k)) for k in piece.axes]
        self._waves = [table[0] for table in tables]
        factors = np.broadcast_arrays(*np.ix_(*(table[1] for table in tables)))
        varying = np.count_nonzero(factors, axis=0)
        squares = np.where(varying > 1, sum(k**2 for k in factors), np.inf)
        places = np.arange(squares.size).reshape(squares.shape)
        order = np.argsort(piece.axes)  # of the components
        self._partners = np.array([places.take(tables[i][2], axis=i).ravel() for i in order])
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
