"""The modes of a periodic axis: a constant, and then a cosine and a sine for each wave number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Complexes, Floats, Integers
from sgdg_mpi.config.problem import Axis
from sgdg_mpi.fields.elliptic.antiderivative import Antiderivative
from sgdg_mpi.fields.elliptic.combination import is_fourier
from sgdg_mpi.fields.elliptic.eigenbasis import Eigenbasis, whole_eigenspaces
from sgdg_mpi.fields.elliptic.fourier import fourier_moments
from sgdg_mpi.fields.elliptic.tasks import PoissonTask


class WaveTable(NamedTuple):
    """The coefficients of some `waves`, (coefficients, waves), each with a factor and a partner.

    A wave's coefficient in minus a function's slope is that factor times its partner's.
    """

    waves: Floats
    factors: Floats
    partners: Integers

    @classmethod
    def of(cls, exponentials: Complexes, wave_numbers: Floats) -> WaveTable:
        """The table of the real and the imaginary parts of `exponentials`."""
        waves = np.ascontiguousarray(exponentials).view(np.float64)
        factors = np.outer(wave_numbers, [-1, 1]).ravel()
        partners = np.arange(len(factors)) ^ 1
        if 0 in wave_numbers[:1]:  # the constant has no sine
            return cls(np.delete(waves, 1, axis=1), factors[1:], np.maximum(partners[1:] - 1, 0))
        return cls(waves, factors, partners)

    def as_eigenbasis(self) -> Eigenbasis:
        slopes = (self.waves * self.factors)[:, self.partners]
        return Eigenbasis(self.waves, slopes, self.factors**2)


class Waves:
    """The orthonormal waves along the axis `index`, for those `pieces` that are expanded in them.

    They are Fourier's where a grid has most nodes of its levels. A tree with a few deep branches
    would need far more of those than it has coefficients, and takes its own `discrete_waves`.
    """

    def __init__(self, degree: int, axis: Axis, index: int, pieces: Sequence[PoissonTask]) -> None:
        self._degree = degree
        self._length = axis.length
        self._index = index
        self._known: dict[tuple[bytes, range], WaveTable] = {}
        served = [
            piece
            for piece in pieces
            if index in piece.transformed and is_fourier(piece.grid.nodes[index])
        ]
        if served:
            self._nodes = np.unique(np.concatenate([piece.grid.nodes[index] for piece in served]))
            self._numbers = np.unique(np.concatenate([piece.along(index) for piece in served]))
            self._moments = fourier_moments(degree, self._nodes, self._numbers)
            self._moments[..., self._numbers > 0] *= math.sqrt(2)

    def table(self, piece: PoissonTask) -> WaveTable:
        nodes, numbers = piece.grid.nodes[self._index], piece.along(self._index)
        key = nodes.tobytes(), numbers
        if key not in self._known:
            build = self._fourier if is_fourier(nodes) else self._discrete
            self._known[key] = build(nodes, numbers)
        return self._known[key]

    def _fourier(self, nodes: Integers, numbers: range) -> WaveTable:
        first = self._numbers.searchsorted(numbers.start)
        moments = self._moments[self._nodes.searchsorted(nodes), :, first : first + len(numbers)]
        wave_numbers = 2 * np.pi / self._length * np.array(numbers)
        return WaveTable.of(moments.reshape(-1, len(numbers)), wave_numbers)

    def _discrete(self, nodes: Integers, numbers: range) -> WaveTable:
        exponentials, wave_numbers = discrete_waves(self._degree, tuple(nodes.tolist()))
        chosen = whole_eigenspaces(wave_numbers, numbers.start, numbers.stop)
        return WaveTable.of(exponentials[:, chosen], wave_numbers[chosen] / self._length)


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def discrete_waves(degree: int, nodes: tuple[int, ...]) -> tuple[Complexes, Floats]:
    """What stands for sqrt(2) exp(i k x) on these `nodes` of the unit interval, and each k.

    These are the eigenfunctions of the projected antiderivative, which is skew and has the
    eigenvalues 1 / (i k). The first is the constant 1. The long ones are Fourier's waves, to the
    order of the scheme, and the short ones gather where the cells are fine.
    """
    p = degree + 1
    integrate = Antiderivative(degree, np.array(nodes), 1.0)
    units = np.eye(len(nodes) * p)
    matrix = np.array([integrate(unit.reshape(-1, p)).ravel() for unit in units]).T
    values, vectors = np.linalg.eigh(1j * matrix[1:, 1:])
    positive = np.arange(len(values))[::-1][: len(values) // 2]
    exponentials = np.zeros((len(units), 1 + len(positive)), dtype=np.complex128)
    exponentials[0, 0] = 1
    exponentials[1:, 1:] = math.sqrt(2) * vectors[:, positive]
    return exponentials, np.append(0.0, 1 / values[positive])
