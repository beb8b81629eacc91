"""Fits a wave's rate and frequency to the history of its amplitude."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import find_peaks

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import volume
from sgdg_mpi.errors import InputError
from sgdg_mpi.output.diagnostics_file import values_of
from sgdg_mpi.output.fields_file import NAME, is_fields_file
from sgdg_mpi.output.snapshots.reader import list_snapshots, read_header, read_state
from sgdg_mpi.output.strips import Strip, read_strips
from sgdg_mpi.output.views import Selection

Columns = Mapping[str, Floats]
Window = tuple[float, float] | None

_PROMINENT = 0.5  # in the amplitude's logarithm: a shallower maximum is a beat's, or noise
_GROWTH = 3.0  # in that logarithm, from which a run counts as an instability
_SCATTER = 0.15  # in that logarithm, and as a share of the time between maxima: more is no one wave
_ROWS = 3.5  # from one maximum to the next, at least
_ENERGIES = "field_energy", "magnetic_energy"
_OFFSET = 0.002  # of an oscillation's amplitude: a smaller mean counts as 0
_STEADY = 0.2  # of a level: if it changes by more, that change is what is fitted
_ROUND_OFF = 1e-13  # of a guide field's energy, or of a level


@dataclass(frozen=True)
class Fit:
    """The amplitude exp(offset + rate t), between two times, with any reason to `doubt` it.

    It is that of an oscillation about the `level`.
    """

    since: float
    until: float
    offset: float
    rate: float
    frequency: float | None
    doubt: str | None
    level: float = 0.0

    def __str__(self) -> str:
        frequency = "" if self.frequency is None else f", frequency {self.frequency:.5g}"
        level = f" about {self.level:.5g}" if self.level else ""
        verdict = " (a poor fit)" if self.doubt else ""
        return f"rate {self.rate:.5g}{frequency}{level}{verdict}"

    def with_phase_of(self, strip: Strip) -> Fit:
        """The fit with the frequency at which the phase of the strip's strongest wave turns."""
        waves = np.fft.rfft(np.nan_to_num(strip.values), axis=0)[1:]
        phase = np.unwrap(np.angle(waves[abs(waves).sum(axis=1).argmax()]))
        return replace(self, frequency=abs(float(np.polyfit(strip.times, phase, 1)[0])))


def without_guide_field(run: Path, columns: Columns) -> Columns:
    """The columns, with the magnetic energy less that of the mean B, which never changes."""
    if "magnetic_energy" not in columns or not (snapshots := list_snapshots(run)):
        return columns
    problem, field = read_header(snapshots[0]).problem, read_state(snapshots[0], []).magnetic_field
    if field is None:  # then the column is the input's own
        return columns
    size, means = volume(problem.axes[: problem.positions]), field.coefficients[:, 0, 0]
    guide = problem.permittivity * problem.light_speed**2 * size * (means @ means) / 2
    rest = columns["magnetic_energy"] - guide
    return {**columns, "magnetic_energy": rest * (rest > _ROUND_OFF * guide)}


def fit_field(run: Path, columns: Columns, during: Window) -> Fit:
    """The fit to the root of the energy of E, or of that of B if it grows larger.

    Where that gives no frequency, the run's fields.h5 may.
    """
    time = columns["time"]
    electric, magnetic = (columns.get(f"{name}_energy", 0 * time) for name in ("field", "magnetic"))
    letter, energy = ("B", magnetic) if magnetic.max() > electric.max() else ("E", electric)
    if not energy.any():
        raise InputError("this run has no field to fit: choose a probe or an integral by --column")
    fit = _fit_norm(time, np.sqrt(energy), during)
    if fit.frequency is None and is_fields_file(run / NAME):
        components = Selection([f"{letter}_{direction}" for direction in "xyz"])
        if strips := read_strips(run / NAME, components, (fit.since, fit.until)):
            return fit.with_phase_of(max(strips, key=lambda strip: strip.values.std(axis=0).sum()))
    return fit


def amplitude_of(columns: Columns, name: str) -> Floats:
    """The modulus of a column, or the amplitude of which it is the energy or the logarithm."""
    values = abs(values_of(columns, name))
    return np.sqrt(values) if name in _ENERGIES else values


def fit_column(columns: Columns, name: str, during: Window) -> Fit:
    """The fit to any column's amplitude."""
    time = columns["time"]
    amplitude = amplitude_of(columns, name)
    if name in _ENERGIES or name.startswith("log_fourier_"):
        fit = _fit_norm(time, amplitude, during)
    else:
        fit = fit_about_level(time, columns[name], during) or fit_wave(time, amplitude, during)
    inner = amplitude[1:-1]
    if fit.frequency is None and ((inner > amplitude[:-2]) & (inner > amplitude[2:])).sum() > 2:
        doubt = f"{name} ripples about a level, and this is the rate of that level"
        return replace(fit, doubt=fit.doubt or doubt)
    return fit


def _fit_norm(time: Floats, norm: Floats, during: Window) -> Fit:
    """The fit to the norm of a field: a wave's own, or else that of a wave on a steady field."""
    try:
        return fit_wave(time, norm, during)
    except InputError:
        if (ripple := fit_about_level(time, norm, during)) is None:
            raise
        return replace(
            ripple,
            doubt=ripple.doubt
            or "the field has a steady part, and this is the ripple of its norm, which may have "
            "twice the wave's rate and frequency: fit a probe (output.probes, --column)",
        )


def fit_about_level(time: Floats, values: Floats, during: Window) -> Fit | None:
    """The fit to an oscillation about a steady mean that is not 0, if the values are one.

    Three successive extrema a, b, c give the amplitude |a - 2b + c| / 4 at the middle one, whatever
    the mean is. Aitken's formula gives the mean, b + (a - b) (c - b) / (a - 2b + c).
    """
    rows = np.sort(np.concatenate([find_peaks(sign * values)[0] for sign in (1, -1)]))
    rows = rows[values[rows - 1] + values[rows + 1] != 2 * values[rows]]  # not on a plateau
    if len(rows) < 3:
        return None
    times, extrema = np.array([_top(time[i - 1 : i + 2], values[i - 1 : i + 2]) for i in rows]).T
    before = extrema[:-2] - extrema[1:-1]
    after = extrema[2:] - extrema[1:-1]
    is_real = abs(before + after) > _ROUND_OFF * abs(extrema[1:-1])
    if not is_real.any():
        return None
    times, rows, extrema = (each[1:-1][is_real] for each in (times, rows, extrema))
    before, after = before[is_real], after[is_real]
    amplitudes = abs(before + after) / 4
    levels = extrema + before * after / (before + after)

    since, until = during or _linear_phase(times, np.log(amplitudes))
    kept = (times >= since) & (times <= until)
    if during is None and kept.sum() < 2:
        kept[:] = True
    judged = kept if kept.sum() >= 2 else np.ones_like(kept)
    weakest = amplitudes[judged].argmin()
    level = float(levels[judged][weakest])
    is_offset = abs(level) > _OFFSET * amplitudes[judged][weakest]
    is_steady = np.ptp(levels[judged]) <= _STEADY * abs(level)
    if not (is_offset and is_steady):
        return None
    if kept.sum() < 2:
        raise InputError(
            f"the values oscillate about {level:.5g}, so --fit needs 2 extrema from t = {since:g} "
            f"to {until:g} with another on either side, and there are {kept.sum()}: widen that "
            "(--fit FROM:TO), or run for longer"
        )
    fit = _through_maxima(times[kept], np.log(amplitudes[kept]), rows[kept])
    return replace(fit, level=level)


def fit_wave(time: Floats, amplitude: Floats, during: Window = None) -> Fit:
    """The line through the maxima of a standing wave, or else through all the rows.

    The maxima are pi over the frequency apart. By default it leaves out the first transient, and
    an instability's saturation.
    """
    if during and (during[0] >= time[-1] or during[1] <= time[0]):
        raise InputError(f"--fit misses the diagnostics, from t = {time[0]:g} to {time[-1]:g}")
    whole = float(time[0]), float(time[-1])
    time, logarithm = time[amplitude > 0], np.log(amplitude[amplitude > 0])
    since, until = during or (_linear_phase(time, logarithm) if len(time) else whole)
    kept, window = (time >= since) & (time <= until), f"from t = {since:g} to {until:g}"
    if kept.sum() < 3:
        raise InputError(
            f"--fit needs 3 rows above 0 {window}, and there are {kept.sum()}: widen that, or "
            "lower output.diagnostics_every"
        )
    peaks, dips = (find_peaks(sign * logarithm, prominence=_PROMINENT)[0] for sign in (1, -1))
    if len(peaks := peaks[kept[peaks]]) >= 2:
        times, heights = np.array(
            [_top(time[i - 1 : i + 2], logarithm[i - 1 : i + 2]) for i in peaks]
        ).T
        fit = _through_maxima(times, heights, peaks)
        return replace(fit, since=float(time[kept][0]), until=float(time[kept][-1]))
    if len(peaks) or kept[dips].any():
        raise InputError(
            f"the wave oscillates, so --fit needs 2 of its maxima {window}, and there are "
            f"{len(peaks)}: widen that (--fit FROM:TO), or run for longer"
        )
    return _line(time[kept], logarithm[kept])


def _through_maxima(times: Floats, heights: Floats, rows: Integers) -> Fit:
    """The fit to the maxima of an amplitude's logarithm, which lie in these `rows`."""
    gap = float(np.polyfit(np.arange(len(times)), times, 1)[0])
    fit = _line(times, heights)
    doubt = _against_maxima(rows, np.diff(times) / gap) or fit.doubt
    return replace(fit, frequency=np.pi / gap, doubt=doubt)


def _line(times: Floats, heights: Floats) -> Fit:
    """The straight line through some values of an amplitude's logarithm."""
    rate, offset = np.polyfit(times, heights, 1).tolist()
    doubt = None
    if (scatter := abs(heights - offset - rate * times).max()) > _SCATTER:
        doubt = (
            f"the amplitude leaves the line by a factor of {np.exp(scatter):.3g}: choose times at "
            "which one wave dominates (--fit FROM:TO), with several rows in each of its periods"
        )
    return Fit(float(times[0]), float(times[-1]), offset, rate, None, doubt)


def _against_maxima(rows: Integers, gaps: Floats) -> str | None:
    """Why maxima in these rows are not one wave's. `gaps` are their spacings, over the mean."""
    if np.diff(rows).mean() < _ROWS:
        return "the rows are too far apart for the frequency: lower output.diagnostics_every"
    if abs(gaps - 1).max() > _SCATTER:
        return (
            "the maxima are uneven, so there are several waves, or the rows are too far apart: "
            "see the omega-k diagram of output.fields_every"
        )
    return None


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
