"""Fits a rate and a frequency to one Fourier mode of a quantity in fields.h5.

The mode's complex amplitude a(t) is written as a sum of terms c exp(-i omega t), and the strongest
term is reported. Unlike a fit to an energy, this suits travelling and standing waves alike, and
separates a wave from its transients and from other waves of the same wavelength.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import InputError, SnapshotError
from sgdg_mpi.output.fields_file import NAME, aliased_since, opened
from sgdg_mpi.output.fitting import Fit, Window, default_window
from sgdg_mpi.output.views import require

Complexes = NDArray[np.complex128]

_VALUES_AT_ONCE = 1 << 22  # that are read from the file
_LEAST_RECORDS = 8
_MOST_LAGS = 64  # columns of the Hankel matrix
_NOISE = 1e-4  # a singular value below this fraction of the largest is left out
# A fit gets a warning if the other terms, or what no term explains, reach this fraction of the
# strongest term's norm.
_MAX_REST = 0.3
# A fit also gets a warning if another term outgrows the strongest by this much in log |a|, and has
# reached this fraction of its norm.
_OVERTAKING_GROWTH = 1.5
_LEAST_RIVAL = 0.05
_MAX_ANGLE = 2.0  # radians between two records, above which a frequency may be an alias
_ROUND_OFF = 1e-13  # of a mode, relative to the largest value of its quantity


def read_mode(run: Path, name: str, mode: Sequence[int]) -> tuple[Floats, Complexes]:
    """Return the times of a run's records, and a variable's Fourier coefficient at each.

    The coefficient is the mean over the box of g exp(-2 pi i sum_j n_j x_j / L_j), for the
    numbers n_j of `mode`. These are 0 along any further axes.
    """
    path = run / NAME
    if not path.exists():
        raise InputError(f"a Fourier mode needs {NAME}: run with output.fields_every")
    try:
        with opened(path) as file:
            variables = [key for key, each in file.items() if "quantity" in each.attrs]
            require([name], variables, f"{NAME} (see output.fields) has no quantity")
            variable = file[name]
            time_scale, *scales = (dimension[0] for dimension in variable.dims)
            counts = [len(scale) for scale in reversed(scales)]  # along x, y, ...
            _check_mode(mode, counts)
            times = time_scale[:]
            aliased_from = min(aliased_since(variable).values(), default=np.inf)
            if aliased_from <= times.max(initial=-np.inf):
                raise InputError(
                    f"{name} has too few points in {NAME} from t = {aliased_from:g} on, so its "
                    "modes are mixed up: raise output.fields_points"
                )
            coefficients = np.empty(len(times), dtype=np.complex128)
            stride = max(_VALUES_AT_ONCE // int(np.prod(counts)), 1)
            for first in range(0, len(times), stride):
                records = slice(first, first + stride)
                coefficients[records] = _coefficients(variable[records], mode)
    except OSError as error:
        raise SnapshotError(f"cannot read {path}: {error}") from error
    return times, coefficients


def _check_mode(mode: Sequence[int], counts: Sequence[int]) -> None:
    """Refuse a mode that records with so many points along each axis cannot hold."""
    if len(mode) > len(counts):
        raise InputError(f"the mode has {len(mode)} numbers, and the box has {len(counts)} axes")
    for number, count in zip(mode, counts, strict=False):
        if 2 * abs(number) >= count:
            raise InputError(
                f"mode {number} needs over {2 * abs(number)} points, and {NAME} has {count}: "
                "raise output.fields_points"
            )


def _coefficients(records: Floats, mode: Sequence[int]) -> Complexes:
    """Return the mode's coefficient in each of the `records` (time, ..., y, x). Round-off is 0."""
    values = np.nan_to_num(records).astype(np.complex128)
    largest = abs(values).reshape(len(values), -1).max(axis=1)
    for number in [*mode, *[0] * (records.ndim - 1 - len(mode))]:
        count = values.shape[-1]
        values = values @ np.exp(-2j * np.pi * number * (np.arange(count) + 0.5) / count) / count
    return np.where(abs(values) > _ROUND_OFF * largest, values, 0)


def fit_mode(times: Floats, coefficients: Complexes, during: Window) -> Fit:
    """Fit the strongest term of a mode. Its frequency is positive, whichever way it travels."""
    if not coefficients.any():
        raise InputError("this Fourier mode is 0 at all times: choose another, or another quantity")
    is_present = coefficients != 0
    since, until = during or default_window(
        times[is_present], np.log(abs(coefficients[is_present]))
    )
    in_window = (times >= since) & (times <= until)
    if (in_window & is_present).sum() < _LEAST_RECORDS:
        raise InputError(
            f"a fit needs {_LEAST_RECORDS} records from t = {since:g} to {until:g}, and there are "
            f"{(in_window & is_present).sum()}: widen that, or lower output.fields_every"
        )
    times = times[in_window]
    signal = coefficients[in_window]
    every = float(times[1] - times[0])
    if not np.allclose(np.diff(times), every, rtol=1e-6, atol=0):
        raise InputError("output.fields_every changed during the run: fit a part with one interval")

    factors, terms = _exponential_terms(signal)
    # Transients fade and instabilities grow, so judge the terms in the later half.
    later = slice(len(signal) // 2, None)
    norms = np.linalg.norm(terms[later], axis=0)
    strongest = int(norms.argmax())
    omegas = 1j * np.log(factors) / every
    omega = omegas[strongest]
    # A standing wave is two terms, of the frequencies omega and -conj(omega).
    span = times[-1] - times[0]
    is_same_wave = np.minimum(abs(omegas - omega), abs(omegas + omega.conjugate())) * span < 0.3
    wave = terms[:, is_same_wave].sum(axis=1)
    last_amplitude = abs(terms[-1, is_same_wave]).sum()
    offset = float(np.log(last_amplitude) - omega.imag * times[-1])
    frequency = abs(float(omega.real))
    fit = Fit(float(times[0]), float(times[-1]), offset, float(omega.imag), frequency, None)
    rest = np.linalg.norm((signal - wave)[later]) / np.linalg.norm(wave[later])
    if abs(omega.real) * every > _MAX_ANGLE:
        doubt = "the records are too far apart for the frequency: lower output.fields_every"
        return replace(fit, doubt=doubt)
    is_overtaking = (omegas.imag - max(omega.imag, 0)) * span > _OVERTAKING_GROWTH
    rival = int((norms * is_overtaking).argmax())
    if is_overtaking[rival] and norms[rival] > _LEAST_RIVAL * norms[strongest]:
        doubt = (
            f"this is the mode's strongest wave, but a weaker one grows, at the rate "
            f"{omegas[rival].imag:.4g} and the frequency {abs(omegas[rival].real):.4g}: to make "
            "that wave the strongest, seed it or run for longer"
        )
        return replace(fit, doubt=doubt)
    if rest > _MAX_REST:
        doubt = (
            f"this is the mode's strongest wave, and the rest is {rest:.0%} as large: there are "
            "several waves, or the times include a saturation or noise"
        )
        return replace(fit, doubt=doubt)
    return fit


def _exponential_terms(signal: Complexes) -> tuple[Complexes, Complexes]:
    """Write evenly spaced samples as a sum of geometric sequences c_k z_k^n.

    This is the matrix pencil method of Hua and Sarkar, IEEE Trans. ASSP 38 (1990). The Hankel
    matrix H[n, j] = signal[n + lag_j] has the sequences as its column space, and a shift by one
    row multiplies each by its z_k.

    Returns:
        The factors z_k, and the value of each term at each sample, with the shape (samples, k).
    """
    half = len(signal) // 2
    lags = np.unique(np.linspace(0, half - 1, _MOST_LAGS).astype(int))
    hankel = signal[np.add.outer(np.arange(len(signal) - half + 1), lags)]
    basis, sizes, _ = np.linalg.svd(hankel, full_matrices=False)
    # The smaller singular values show the level of noise, such as an adaptive grid's changes add.
    rank = np.count_nonzero(sizes > max(_NOISE * sizes[0], 10 * sizes[-1]))
    basis = basis[:, : max(rank, 1)]
    shift = np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]
    factors = np.linalg.eigvals(shift).astype(np.complex128) + 1e-300
    exponents = np.outer(np.arange(len(signal)), np.log(factors))
    sequences = np.exp(exponents - exponents.real.max(axis=0))
    return factors, sequences * np.linalg.lstsq(sequences, signal, rcond=None)[0]
