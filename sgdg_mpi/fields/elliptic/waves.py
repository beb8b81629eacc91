"""The modes of a periodic axis: a constant, and then a cosine and a sine for each wave number.

`periodic_solver` asks `Waves` for a `WaveTable` along each transformed axis of each task. The table
is the matrix of the transform between the wavelet coefficients of that axis and its modes.
"""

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
    """Some real waves along one axis, and their derivatives.

    If u has the coefficients c in these waves, then -u' has `factors * c[partners]`.

    Attributes:
        waves: The waves in the multiwavelet basis, (coefficients, waves).
        factors: The wave number of each wave: -k for a cosine, and k for a sine.
        partners: The index of each cosine's sine, and of each sine's cosine.
    """

    waves: Floats
    factors: Floats
    partners: Integers

    @classmethod
    def of(cls, exponentials: Complexes, wave_numbers: Floats) -> WaveTable:
        """Return the table of the real and imaginary parts of the columns of `exponentials`."""
        waves = np.ascontiguousarray(exponentials).view(np.float64)
        factors = np.outer(wave_numbers, [-1, 1]).ravel()
        partners = np.arange(len(factors)) ^ 1
        if 0 in wave_numbers[:1]:  # the constant has no sine
            return cls(np.delete(waves, 1, axis=1), factors[1:], np.maximum(partners[1:] - 1, 0))
        return cls(waves, factors, partners)

    def as_eigenbasis(self) -> Eigenbasis:
        """Return the same waves as eigenfunctions of the second derivative."""
        minus_slopes = (self.waves * self.factors)[:, self.partners]
        return Eigenbasis(self.waves, minus_slopes, self.factors**2)


class Waves:
    """The orthonormal waves along the axis `index`, for the `tasks` that transform that axis.

    A *task* is one tensor grid with the range of modes to solve for on it. The mode n has the wave
    number 2 pi n / length.

    An axis takes Fourier modes if it has at least half of the nodes (the indices in its 1D
    hierarchy) up to its finest level. An axis that is refined in only a few places would need far
    more Fourier modes than it has coefficients, and takes `discrete_waves` instead.
    """

    def __init__(self, degree: int, axis: Axis, index: int, tasks: Sequence[PoissonTask]) -> None:
        self._degree = degree
        self._length = axis.length
        self._index = index
        self._tables: dict[tuple[bytes, range], WaveTable] = {}
        served = [
            task
            for task in tasks
            if index in task.transformed and is_fourier(task.grid.nodes[index])
        ]
        if served:  # find the Fourier moments once, for all the nodes and modes that are needed
            self._nodes = np.unique(np.concatenate([task.grid.nodes[index] for task in served]))
            self._modes = np.unique(np.concatenate([task.along(index) for task in served]))
            self._moments = fourier_moments(degree, self._nodes, self._modes)
            self._moments[..., self._modes > 0] *= math.sqrt(2)

    def table(self, task: PoissonTask) -> WaveTable:
        """Return the waves of `task` along this axis."""
        nodes = task.grid.nodes[self._index]
        modes = task.along(self._index)
        key = nodes.tobytes(), modes
        if key not in self._tables:
            build = self._fourier if is_fourier(nodes) else self._discrete
            self._tables[key] = build(nodes, modes)
        return self._tables[key]

    def _fourier(self, nodes: Integers, modes: range) -> WaveTable:
        first = self._modes.searchsorted(modes.start)
        moments = self._moments[self._nodes.searchsorted(nodes), :, first : first + len(modes)]
        wave_numbers = 2 * np.pi / self._length * np.array(modes)
        return WaveTable.of(moments.reshape(-1, len(modes)), wave_numbers)

    def _discrete(self, nodes: Integers, modes: range) -> WaveTable:
        exponentials, wave_numbers = discrete_waves(self._degree, tuple(nodes.tolist()))
        # Waves of equal wave number stay together in one task.
        chosen = whole_eigenspaces(wave_numbers, modes.start, modes.stop)
        return WaveTable.of(exponentials[:, chosen], wave_numbers[chosen] / self._length)


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def discrete_waves(degree: int, nodes: tuple[int, ...]) -> tuple[Complexes, Floats]:
    """Return the discrete analogues of sqrt(2) exp(i k x) on these `nodes` of the unit interval.

    They are the eigenfunctions of the projected antiderivative, which is skew-symmetric and has
    the eigenvalues 1 / (i k). The first is the constant 1. The long waves equal Fourier modes to
    the order of the scheme, and the short waves gather where the cells are fine.

    Returns:
        The waves, (coefficients, waves), and the wave number k of each, in ascending order.
    """
    p = degree + 1
    integrate = Antiderivative(degree, np.array(nodes), length=1.0)
    units = np.eye(len(nodes) * p)
    matrix = np.array([integrate(unit.reshape(-1, p)).ravel() for unit in units]).T
    values, vectors = np.linalg.eigh(1j * matrix[1:, 1:])
    positive = np.arange(len(values))[::-1][: len(values) // 2]
    exponentials = np.zeros((len(units), 1 + len(positive)), dtype=np.complex128)
    exponentials[0, 0] = 1
    exponentials[1:, 1:] = math.sqrt(2) * vectors[:, positive]
    return exponentials, np.append(0.0, 1 / values[positive])
