"""The modes of a periodic axis: a constant, and then a cosine and a sine for each wave number.

`periodic_solver` calls `waves` for each axis that it transforms. The result is a `Basis`: the
transform between the wavelet coefficients of that axis and its modes. The mode number n has the
wave number k = 2 pi n / length. A *node* is an index in the 1D hierarchy of `basis.mesh`.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Complexes, Floats, Integers
from sgdg_mpi.basis.mesh import Mesh, from_local, level_of
from sgdg_mpi.fields.elliptic.antiderivative import Antiderivative
from sgdg_mpi.fields.elliptic.basis import Basis, DenseBasis, constant_first
from sgdg_mpi.fields.elliptic.fourier import fourier_moments

# Both limits choose between methods by their cost. Neither truncates the solution.
# An axis uses Fourier modes if that takes at most this many modes per coefficient of the axis.
_MOST_FOURIER_MODES = 2
# Beyond this many coefficients, `BlochWaves` are quicker than a dense transform.
_MOST_DENSE = 256


def is_fourier(nodes: Integers, patches: int) -> bool:
    """Return whether the sorted `nodes` of an axis fill their levels enough for Fourier modes.

    An axis that is refined in only a few places would need far more Fourier modes than it has
    coefficients, and takes discrete waves instead.
    """
    return _mesh_of(nodes, patches).cells <= _MOST_FOURIER_MODES * len(nodes)


def _mesh_of(nodes: Integers, patches: int) -> Mesh:
    return Mesh(int(level_of(nodes[-1:], patches)[0]), patches)


@lru_cache(maxsize=64)  # an adaptive run asks again for every new grid
def waves(degree: int, nodes: tuple[int, ...], length: float, patches: int) -> Basis:
    """Return the orthonormal waves on the sorted `nodes` of an axis.

    Fourier modes go up to the Nyquist number of the finest level.
    """
    indices = np.array(nodes)
    if not is_fourier(indices, patches):
        exponentials, wave_numbers = _discrete_waves(degree, indices, patches)
        return _dense(exponentials, wave_numbers / length)
    mesh = _mesh_of(indices, patches)
    numbers = np.arange(((degree + 1) * mesh.cells + 1) // 2 + 1)
    wave_numbers = 2 * np.pi / length * numbers.astype(np.float64)
    if patches > 1 and (degree + 1) * len(nodes) > _MOST_DENSE:
        return BlochWaves(degree, indices, mesh, wave_numbers)
    exponentials = fourier_moments(degree, indices, numbers, patches).reshape(-1, len(numbers))
    exponentials[:, 1:] *= math.sqrt(2)
    return _dense(exponentials, wave_numbers)


def _dense(exponentials: Complexes, wave_numbers: Floats) -> DenseBasis:
    """Return the real and the imaginary parts of the columns of `exponentials`, as a basis."""
    slopes = -1j * wave_numbers * exponentials
    return DenseBasis(_real_waves(exponentials), _real_waves(slopes), _squares(wave_numbers))


def _real_waves(exponentials: Complexes) -> Floats:
    """Put the real and the imaginary parts in turn along the last axis. A constant has no sine."""
    both = np.ascontiguousarray(exponentials).view(np.float64)
    return np.concatenate([both[..., :1], both[..., 2:]], axis=-1)


def _squares(wave_numbers: Floats) -> Floats:
    return np.asarray(wave_numbers.repeat(2)[1:] ** 2)


class BlochWaves:
    """The Fourier modes of an axis of B patches, without a dense matrix of the whole axis.

    The patches are translates of each other. So with mu_i(n) for the integral of exp(2 pi i n x)
    times the i-th function of patch 0, and u_bi for the coefficients on patch b,

        the n-th amplitude = sum over i of mu_i(n) (sum over b of exp(2 pi i n b / B) u_bi).

    The inner sum is a discrete Fourier transform over the patches. It depends only on the class of
    n: the q from 0 to B / 2 for which n = q or n = -q, modulo B. So a transform is one product with
    a (B, B) matrix, and then a small product for each class.
    """

    def __init__(self, degree: int, nodes: Integers, mesh: Mesh, wave_numbers: Floats) -> None:
        p = degree + 1
        patches = mesh.patches
        self.kappa_squared = _squares(wave_numbers)
        local = np.arange(1 << mesh.level)
        # Each coefficient's index in an array (B, coefficients of a patch) that has all nodes.
        by_patch = from_local(np.arange(patches)[:, None], local, patches).ravel()
        self._places = np.add.outer(by_patch.argsort()[nodes] * p, np.arange(p)).ravel()
        self._size = p * len(local)
        # The cosine and the sine of each class, on each patch.
        classes = patches // 2 + 1
        angles = 2 * np.pi / patches * (np.outer(range(classes), range(patches)) % patches)
        self._over_patches = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, patches)

        # Amplitude n is mu(n) . (C + i S) or mu(n) . (C - i S), for its class's two sums C and S.
        numbers = np.arange(len(wave_numbers))
        moments = fourier_moments(degree, by_patch[: len(local)], numbers, patches)
        moments = moments.reshape(self._size, -1) * np.where(numbers > 0, math.sqrt(2), 1)
        of_number = np.minimum(numbers % patches, -numbers % patches)
        signs = np.where(of_number == numbers % patches, 1j, -1j)
        dense = _dense(np.vstack([moments, signs * moments]), wave_numbers)
        # Give each class a block with a row for each of its waves. Shorter blocks end in zeros.
        of_wave = of_number.repeat(2)[1:]
        counts = np.bincount(of_wave, minlength=classes)
        in_class = of_wave.argsort(kind="stable").argsort() - (counts.cumsum() - counts)[of_wave]
        self._rows = of_wave * counts.max() + in_class
        self._blocks = np.zeros((2, classes, counts.max(), 2 * self._size))
        self._blocks[:, of_wave, in_class] = dense.functions.T, dense.minus_slopes.T

    def analyse(self, values: Floats, of_slope: bool = False) -> Floats:
        before, _, after = values.shape
        blocks = self._blocks[int(of_slope)]
        lines = np.zeros((self._over_patches.shape[1] * self._size, before, after))
        lines[self._places] = values.swapaxes(0, 1)
        sums = self._over_patches @ lines.reshape(self._over_patches.shape[1], -1)
        spectrum = blocks @ sums.reshape(len(blocks), 2 * self._size, -1)
        spectrum = spectrum.reshape(-1, before, after).take(self._rows, axis=0)
        return np.asarray(spectrum.swapaxes(0, 1))

    def synthesise(self, spectrum: Floats, of_slope: bool = False) -> Floats:
        before, _, after = spectrum.shape
        blocks = self._blocks[int(of_slope)]
        padded = np.zeros((blocks.shape[0] * blocks.shape[1], before, after))
        padded[self._rows] = spectrum.swapaxes(0, 1)
        sums = blocks.swapaxes(1, 2) @ padded.reshape(*blocks.shape[:2], -1)
        values = self._over_patches.T @ sums.reshape(len(self._over_patches), -1)
        values = values.reshape(-1, before, after).take(self._places, axis=0)
        return np.asarray(values.swapaxes(0, 1))


def _discrete_waves(degree: int, nodes: Integers, patches: int) -> tuple[Complexes, Floats]:
    """Return the discrete analogues of sqrt(2) exp(i k x) on these `nodes` of the unit interval.

    They are the eigenfunctions of the projected antiderivative, which is skew-symmetric and has
    the eigenvalues 1 / (i k). The first is the constant 1. The long waves equal Fourier modes to
    the order of the scheme, and the short waves gather where the cells are fine.

    Returns:
        The waves, (coefficients, waves), and the wave number k of each, in ascending order.
    """
    p = degree + 1
    integrate = Antiderivative(degree, nodes, length=1.0, patches=patches)
    trials = constant_first(len(nodes), p, patches)
    matrix = np.array([integrate(trial.reshape(-1, p)).ravel() for trial in trials.T]) @ trials
    values, vectors = np.linalg.eigh(1j * matrix.T[1:, 1:])
    positive = np.arange(len(values))[::-1][: len(values) // 2]
    exponentials = np.zeros((len(trials), 1 + len(positive)), dtype=np.complex128)
    exponentials[0, 0] = 1
    exponentials[1:, 1:] = math.sqrt(2) * vectors[:, positive]
    return trials @ exponentials, np.append(0.0, 1 / values[positive])
