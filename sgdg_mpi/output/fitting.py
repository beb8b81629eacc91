"""Fits a wave's rate and frequency to the history of its energy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import find_peaks

from sgdg_mpi.arrays import Floats
from sgdg_mpi.errors import InputError
from sgdg_mpi.output.fields_file import NAME, is_fields_file
from sgdg_mpi.output.strips import Strip, read_strips
from sgdg_mpi.output.views import Selection

_PROMINENT = 0.5  # in the amplitude's logarithm: a shallower maximum is a beat's, or noise
_GROWTH = 3.0  # in that logarithm, from which a run counts as an instability


@dataclass(frozen=True)
class Fit:
    """The amplitude exp(offset + rate t), between two times. The energy is its square."""

    since: float
    until: float
    offset: float
    rate: float
    frequency: float | None

    def __str__(self) -> str:
        frequency = "" if self.frequency is None else f", frequency {self.frequency:.5g}"
        return f"rate {self.rate:.5g}{frequency}"

    def with_phase_of(self, strip: Strip) -> Fit:
        """The fit with the frequency at which the phase of the strip's strongest wave turns."""
        waves = np.fft.rfft(np.nan_to_num(strip.values), axis=0)[1:]
        phase = np.unwrap(np.angle(waves[abs(waves).sum(axis=1).argmax()]))
        return replace(self, frequency=abs(float(np.polyfit(strip.times, phase, 1)[0])))


def fit_run(run: Path, columns: Mapping[str, Floats], during: tuple[float, float] | None) -> Fit:
    """The fit to the energy of E, or to that of B if it grows larger.

    Where that gives no frequency, the run's fields.h5 may.
    """
    time = columns["time"]
    electric, magnetic = (columns.get(f"{name}_energy", 0 * time) for name in ("field", "magnetic"))
    letter, energy = ("B", magnetic) if magnetic.max() > electric.max() else ("E", electric)
    fit = fit_wave(time, energy, during)
    if fit.frequency is None and is_fields_file(run / NAME):
        components = Selection([f"{letter}_{direction}" for direction in "xyz"])
        if strips := read_strips(run / NAME, components, (fit.since, fit.until)):
            return fit.with_phase_of(max(strips, key=lambda strip: strip.values.std(axis=0).sum()))
    return fit


def fit_wave(time: Floats, energy: Floats, during: tuple[float, float] | None = None) -> Fit:
    """The line through the maxima of a standing wave, or else through all the rows.

    The maxima are pi over the frequency apart. By default it leaves out the first transient, and
    an instability's saturation.
    """
    time, logarithm = time[energy > 0], np.log(energy[energy > 0]) / 2
    since, until = during or (_linear_phase(time, logarithm) if len(time) else (0, 0))
    kept = (time >= since) & (time <= until)
    if kept.sum() < 3:
        raise InputError(
            f"--fit needs 3 rows with a field from t = {since:g} to {until:g}, and there are "
            f"{kept.sum()}: widen that, or lower output.diagnostics_every"
        )
    peaks, frequency = find_peaks(logarithm, prominence=_PROMINENT)[0], None
    times, heights = time[kept], logarithm[kept]
    if len(peaks := peaks[kept[peaks]]) >= 3:
        times, heights = np.array(
            [_top(time[i - 1 : i + 2], logarithm[i - 1 : i + 2]) for i in peaks]
        ).T
        frequency = np.pi / float(np.polyfit(np.arange(len(times)), times, 1)[0])
    rate, offset = np.polyfit(times, heights, 1).tolist()
    return Fit(float(time[kept][0]), float(time[kept][-1]), offset, rate, frequency)


def _top(x: Floats, y: Floats) -> tuple[float, float]:
    """The vertex of the parabola through three points."""
    a, b, c = np.polyfit(x - x[1], y, 2)
    return x[1] - b / (2 * a), c - b * b / (4 * a)


def _linear_phase(time: Floats, logarithm: Floats) -> tuple[float, float]:
    highest = np.maximum.accumulate(logarithm)
    rise = highest - highest[len(time) // 10]
    if rise[-1] > _GROWTH:
        first, last = rise.searchsorted([0.45 * rise[-1], 0.8 * rise[-1]])
        return float(time[first]), float(time[last])
    return float(0.75 * time[0] + 0.25 * time[-1]), float(time[-1])
