"""Measures frequency + i rate of a linear wave in a finished run, with no help from the theory.

The rate is that of the field's amplitude, which is half that of its energy. Each fit leaves out
the time before `since`, in which the faster-damped roots die away.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.signal import argrelmax

import sgdg_mpi

Floats = NDArray[np.float64]


class NoWave(ValueError):
    """The run does not show what is to be fitted."""


def _slope(x: Floats, y: Floats, what: str) -> float:
    if len(x) < 3:
        raise NoWave(f"a fit needs 3 {what} after the transient, and the run has {len(x)}")
    return float(np.polyfit(x, y, 1)[0])


def _log_amplitude(result: sgdg_mpi.Result, since: float) -> tuple[Floats, Floats]:
    time, energy = result.diagnostics["time"], result.diagnostics["field_energy"]
    kept = (time >= since) & (energy > 0)
    return time[kept], np.log(energy[kept]) / 2


def standing(result: sgdg_mpi.Result, since: float) -> complex:
    """The maxima of exp(rate t) |cos(frequency t)| are pi / frequency apart, on an exponential."""
    time, logarithm = _log_amplitude(result, since)
    (places,) = argrelmax(logarithm)
    times, heights = np.empty((2, len(places)))
    for n, i in enumerate(places):  # the top of the parabola through three rows
        a, b, c = np.polyfit(time[i - 1 : i + 2] - time[i], logarithm[i - 1 : i + 2], 2)
        times[n], heights[n] = time[i] - b / (2 * a), c - b * b / (4 * a)
    rate = _slope(times, heights, "maxima of the field energy")
    return complex(np.pi / np.polyfit(np.arange(len(times)), times, 1)[0], rate)


def travelling(result: sgdg_mpi.Result, since: float) -> complex:
    """The energy gives the rate. The phase of the longest wave in the snapshots of a 1D run gives
    the frequency, so they must be less than half a period apart.
    """
    rate = _slope(*_log_amplitude(result, since), "rows of diagnostics")
    unit, times, modes = (np.arange(64) + 0.5) / 64, [], []
    for path in sorted((result.directory / "snapshots").glob("*.h5")):
        field = sgdg_mpi.load(path).electric_field()
        if field.time >= since:
            lower, upper = field.axes["x"]
            times.append(field.time)
            modes.append(np.fft.fft(field.evaluate(x=lower + (upper - lower) * unit))[1])
    return complex(-_slope(np.array(times), np.unwrap(np.angle(modes)), "snapshots"), rate)


def exponentials(signal: NDArray[np.complex128], every: float) -> list[tuple[complex, float]]:
    """The terms a exp(-i omega t) of evenly spaced samples: each omega, with |a| at their end.

    The largest come first. This is the matrix pencil of Hua and Sarkar, IEEE Trans. ASSP 38 (1990).
    """
    rows = np.lib.stride_tricks.sliding_window_view(signal, len(signal) // 2)
    _, sizes, shapes = np.linalg.svd(rows, full_matrices=False)
    # The smallest size shows the level of noise, such as an adaptive grid's changes add.
    kept = shapes[sizes > max(1e-6 * sizes[0], 10 * sizes[-1])].T
    factors = np.linalg.eigvals(np.linalg.lstsq(kept[:-1], kept[1:])[0])
    powers = factors ** np.arange(len(signal))[:, None]
    powers /= abs(powers).max(axis=0)
    last = abs(np.linalg.lstsq(powers, signal)[0] * powers[-1])
    return [(complex(1j * np.log(factors[i]) / every), float(last[i])) for i in np.argsort(-last)]
