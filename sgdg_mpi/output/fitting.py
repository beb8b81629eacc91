"""Fits a wave's growth rate and frequency to the history of its amplitude.

A `Subject` calls `fit_field` or `fit_column` with the columns of diagnostics.csv, and gets a
`Fit`. In their arguments, `run` is the run's directory, and `during` is the window to fit.

The model is log A(t) = offset + rate t, fitted by least squares. The amplitude of a standing wave,
|exp(rate t) cos(omega t)|, has maxima pi / omega apart: the line goes through those maxima, and
their spacing gives the frequency. An amplitude that does not oscillate is fitted at all its rows.

A *row* is one time in diagnostics.csv, and the *window* is the interval of time that is fitted.
A *level* here is the steady mean about which a signal oscillates, and not a level of the grid.
"""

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
Window = tuple[float, float] | None  # the times to fit between, or None to have them chosen

ENERGIES = "field_energy", "magnetic_energy", "electron_energy"

# A maximum of log A that is less prominent than this comes from a beat, or from noise.
_MIN_PROMINENCE = 0.5
# A run in which log A grows by more than this counts as an instability.
_INSTABILITY_GROWTH = 3.0
# A fit gets a warning if log A differs from the line by more than this, or if the time between two
# maxima differs from the fitted spacing by more than this fraction.
_MAX_SCATTER = 0.15
# A fit gets a warning if there are fewer rows than this from one maximum to the next.
_MIN_ROWS_PER_MAXIMUM = 3.5
# A fit whose times were chosen for it gets a warning if the rate falls by this fraction from their
# first half to their second, each of at least so many rows.
_MAX_SLOWING = 0.04
_MIN_ROWS_PER_HALF = 5
# The mean of an oscillation counts as 0 below this fraction of the amplitude.
_MIN_LEVEL = 0.002
# If the mean changes by more than this fraction, the change is fitted and not the oscillation.
_MAX_LEVEL_DRIFT = 0.2
# Below this fraction of a guide field's energy, or of an oscillation's mean, a value is round-off.
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Fit:
    """A fitted amplitude, A(t) = exp(offset + rate t).

    Attributes:
        since: The first time of the fit.
        until: The last time of the fit.
        offset: The value of log A at t = 0.
        rate: The growth rate, which is negative for damping.
        frequency: The angular frequency, or None if none was found.
        doubt: A warning that says why the fit is poor, or None.
        level: The steady mean about which the values oscillate.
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
        """Return the fit with the frequency |d phase / dt| of the strip's strongest mode.

        The strip is a field as a function of one position and the time. This finds the frequency
        of a travelling wave, whose energy does not oscillate.
        """
        waves = np.fft.rfft(np.nan_to_num(strip.values), axis=0)[1:]
        strongest = abs(waves).sum(axis=1).argmax()
        phase = np.unwrap(np.angle(waves[strongest]))
        return replace(self, frequency=abs(float(np.polyfit(strip.times, phase, 1)[0])))


def without_guide_field(run: Path, columns: Columns) -> Columns:
    """Return the columns, with the energy of the mean B taken out of `magnetic_energy`.

    The mean B never changes, so it is read from the first snapshot. Its energy is permittivity c^2
    volume |mean B|^2 / 2.
    """
    if "magnetic_energy" not in columns:
        return columns
    snapshots = list_snapshots(run)
    if not snapshots:
        return columns
    problem = read_header(snapshots[0]).problem
    field = read_state(snapshots[0], part=[]).magnetic_field
    if field is None:  # with no B, the column is one that the user defined under this name
        return columns
    box_volume = volume(problem.axes[: problem.positions])
    means = field.space.mean(field.coefficients)
    guide = problem.permittivity * problem.light_speed**2 * box_volume * (means @ means) / 2
    rest = columns["magnetic_energy"] - guide
    return {**columns, "magnetic_energy": rest * (rest > _ROUND_OFF * guide)}


def larger_energy(columns: Columns) -> str:
    """Return the name of the energy of E, or of B if that grows larger.

    Under quasi-neutrality, the energy of a wave in E is that of the electrons.
    """
    peaks = {name: abs(columns[name]).max() for name in ENERGIES[:2] if name in columns}
    if not any(peaks.values()):
        if np.any(columns.get("electron_energy", 0)):  # a quasi-neutral plasma
            return "electron_energy"
        raise InputError("this run has no field to fit: choose a probe or an integral by --column")
    return max(peaks, key=peaks.__getitem__)


def fit_field(run: Path, columns: Columns, during: Window) -> Fit:
    """Fit the square root of the energy of E, or of B if the energy of B grows larger.

    If the energy gives no frequency, the frequency comes from the run's fields.h5, if there is one.
    """
    name = larger_energy(columns)
    letter = "B" if name == "magnetic_energy" else "E"
    fit = _fit_norm(columns["time"], amplitude_of(columns, name), during)
    if fit.frequency is None and is_fields_file(run / NAME):
        components = Selection([f"{letter}_{direction}" for direction in "xyz"])
        strips = read_strips(run / NAME, components, (fit.since, fit.until))
        if strips:
            strongest = max(strips, key=lambda strip: strip.values.std(axis=0).sum())
            return fit.with_phase_of(strongest)
    return fit


def amplitude_of(columns: Columns, name: str) -> Floats:
    """Return a column as an amplitude: sqrt of an energy, 10^column of a mode, or |column|."""
    values = abs(values_of(columns, name))
    return np.sqrt(values) if name in ENERGIES else values


def fit_column(columns: Columns, name: str, during: Window) -> Fit:
    """Fit the amplitude of the column `name`."""
    time = columns["time"]
    amplitude = amplitude_of(columns, name)
    if name in ENERGIES or name.startswith("log_fourier_"):
        fit = _fit_norm(time, amplitude, during)
    else:
        fit = fit_about_level(time, columns[name], during) or fit_wave(time, amplitude, during)
    inner = amplitude[1:-1]
    is_maximum = (inner > amplitude[:-2]) & (inner > amplitude[2:])
    if fit.frequency is None and is_maximum.sum() > 2:
        doubt = f"{name} ripples about a level, and this is the rate of that level"
        return replace(fit, doubt=fit.doubt or doubt)
    return fit


def _fit_norm(time: Floats, norm: Floats, during: Window) -> Fit:
    """Fit the norm of a field as a wave's amplitude, or else as a ripple on a steady field."""
    try:
        return fit_wave(time, norm, during)
    except InputError:
        ripple = fit_about_level(time, norm, during)
        if ripple is None:
            raise
        doubt = (
            "the field has a steady part, and this is the ripple of its norm, which may have "
            "twice the wave's rate and frequency: fit a probe (output.probes, --column)"
        )
        return replace(ripple, doubt=ripple.doubt or doubt)


def fit_about_level(time: Floats, values: Floats, during: Window) -> Fit | None:
    """Fit an oscillation about a steady mean that is not 0. Return None for any other values.

    Three successive extrema a, b, c give the amplitude |a - 2b + c| / 4 at the middle one, whatever
    the mean is. Aitken's formula gives the mean, b + (a - b) (c - b) / (a - 2b + c).
    """
    maxima, _ = find_peaks(values)
    minima, _ = find_peaks(-values)
    rows = np.sort(np.concatenate([maxima, minima]))
    rows = rows[values[rows - 1] + values[rows + 1] != 2 * values[rows]]  # not on a plateau
    if len(rows) < 3:
        return None
    times, extrema = _refined_extrema(time, values, rows)

    # One entry for each triple of extrema. Keep those whose amplitude is above round-off.
    a, b, c = extrema[:-2], extrema[1:-1], extrema[2:]
    second_differences = (a - b) + (c - b)
    is_significant = abs(second_differences) > _ROUND_OFF * abs(b)
    if not is_significant.any():
        return None
    times = times[1:-1][is_significant]
    rows = rows[1:-1][is_significant]
    a, b, c = a[is_significant], b[is_significant], c[is_significant]
    second_differences = second_differences[is_significant]
    amplitudes = abs(second_differences) / 4
    levels = b + (a - b) * (c - b) / second_differences

    since, until = during or default_window(times, np.log(amplitudes))
    in_window = (times >= since) & (times <= until)
    if during is None and in_window.sum() < 2:
        in_window[:] = True
    # Judge the mean in the window, or at all the extrema if the window holds too few.
    is_judged = in_window if in_window.sum() >= 2 else np.ones_like(in_window)
    weakest = amplitudes[is_judged].argmin()
    level = float(levels[is_judged][weakest])
    is_offset = abs(level) > _MIN_LEVEL * amplitudes[is_judged][weakest]
    is_steady = np.ptp(levels[is_judged]) <= _MAX_LEVEL_DRIFT * abs(level)
    if not (is_offset and is_steady):
        return None
    count = in_window.sum()
    if count < 2:
        raise InputError(
            f"the values oscillate about {level:.5g}, so --fit needs 2 extrema from t = {since:g} "
            f"to {until:g} with another on either side, and there are {count}: widen that "
            "(--fit FROM:TO), or run for longer"
        )
    fit = _fit_maxima(times[in_window], np.log(amplitudes[in_window]), rows[in_window])
    return replace(fit, level=level)


def fit_wave(time: Floats, amplitude: Floats, during: Window = None) -> Fit:
    """Fit a line to log(amplitude): through a standing wave's maxima, or else through all rows.

    The default window leaves out the first transient, and an instability's saturation.

    Raises:
        InputError: If the window holds too few rows, or too few maxima of a wave that oscillates.
    """
    if during and (during[0] >= time[-1] or during[1] <= time[0]):
        raise InputError(f"--fit misses the diagnostics, from t = {time[0]:g} to {time[-1]:g}")
    full_range = float(time[0]), float(time[-1])
    is_positive = amplitude > 0
    time = time[is_positive]
    logarithm = np.log(amplitude[is_positive])
    since, until = during or (default_window(time, logarithm) if len(time) else full_range)
    in_window = (time >= since) & (time <= until)
    window = f"from t = {since:g} to {until:g}"
    count = in_window.sum()
    if count < 3:
        raise InputError(
            f"--fit needs 3 rows above 0 {window}, and there are {count}: widen that, or "
            "lower output.diagnostics_every"
        )
    peaks, _ = find_peaks(logarithm, prominence=_MIN_PROMINENCE)
    dips, _ = find_peaks(-logarithm, prominence=_MIN_PROMINENCE)
    peaks = peaks[in_window[peaks]]
    if len(peaks) >= 2:
        times, heights = _refined_extrema(time, logarithm, peaks)
        fit = _fit_maxima(times, heights, peaks)
        return replace(fit, since=float(time[in_window][0]), until=float(time[in_window][-1]))
    oscillates = len(peaks) > 0 or in_window[dips].any()
    if oscillates:
        raise InputError(
            f"the wave oscillates, so --fit needs 2 of its maxima {window}, and there are "
            f"{len(peaks)}: widen that (--fit FROM:TO), or run for longer"
        )
    fit = _fit_line(time[in_window], logarithm[in_window])
    if during is None and not fit.doubt:
        return replace(fit, doubt=_doubt_about_slowing(time[in_window], logarithm[in_window]))
    return fit


def _doubt_about_slowing(times: Floats, heights: Floats) -> str | None:
    """Return a warning if an instability has begun to saturate in these times, or else None."""
    half = len(times) // 2
    if half < _MIN_ROWS_PER_HALF or heights[-1] - heights[0] < 1:
        return None
    early = _fit_line(times[:half], heights[:half]).rate
    late = _fit_line(times[half:], heights[half:]).rate
    if late > (1 - _MAX_SLOWING) * early:
        return None
    return (
        f"the rate falls from {early:.4g} to {late:.4g} between t = {times[0]:g} and "
        f"{times[-1]:g}: seed the wave with a smaller amplitude, or give times (--fit FROM:TO)"
    )


def _fit_maxima(times: Floats, heights: Floats, rows: Integers) -> Fit:
    """Fit the rate and the frequency to the maxima of log A, which lie near these `rows`."""
    gap = float(np.polyfit(np.arange(len(times)), times, 1)[0])
    fit = _fit_line(times, heights)
    doubt = _doubt_about_maxima(rows, np.diff(times) / gap) or fit.doubt
    return replace(fit, frequency=np.pi / gap, doubt=doubt)


def _fit_line(times: Floats, heights: Floats) -> Fit:
    """Fit a straight line to the values `heights` of log A. The fit has no frequency."""
    rate, offset = np.polyfit(times, heights, 1).tolist()
    doubt = None
    scatter = abs(heights - offset - rate * times).max()
    if scatter > _MAX_SCATTER:
        doubt = (
            f"the amplitude leaves the line by a factor of {np.exp(scatter):.3g}: choose times at "
            "which one wave dominates (--fit FROM:TO), with several rows in each of its periods"
        )
    return Fit(float(times[0]), float(times[-1]), offset, rate, None, doubt)


def _doubt_about_maxima(rows: Integers, gaps: Floats) -> str | None:
    """Return why the maxima in these `rows` may not be those of one wave, or None.

    `gaps` are the times between successive maxima, divided by the fitted spacing.
    """
    if np.diff(rows).mean() < _MIN_ROWS_PER_MAXIMUM:
        return "the rows are too far apart for the frequency: lower output.diagnostics_every"
    if abs(gaps - 1).max() > _MAX_SCATTER:
        return (
            "the maxima are uneven, so there are several waves, or the rows are too far apart: "
            "see the omega-k diagram of output.fields_every"
        )
    return None


def _refined_extrema(time: Floats, values: Floats, rows: Integers) -> tuple[Floats, Floats]:
    """Return the times and the values of the extrema near `rows`, interpolated by parabolas."""
    vertices = np.array([_vertex(time[i - 1 : i + 2], values[i - 1 : i + 2]) for i in rows])
    return vertices[:, 0], vertices[:, 1]


def _vertex(x: Floats, y: Floats) -> tuple[float, float]:
    """Return the vertex (x, y) of the parabola through three points."""
    a, b, c = np.polyfit(x - x[1], y, 2)
    return x[1] - b / (2 * a), c - b * b / (4 * a)


def default_window(time: Floats, logarithm: Floats) -> tuple[float, float]:
    """Return the times between which log A is likely to be a straight line.

    For an instability, the window spans 45% to 80% of the rise of log A after the first tenth of
    the rows. Otherwise it is the last three quarters of the run.
    """
    highest = np.maximum.accumulate(logarithm)
    rise = highest - highest[len(time) // 10]
    if rise[-1] > _INSTABILITY_GROWTH:
        first, last = rise.searchsorted([0.45 * rise[-1], 0.8 * rise[-1]])
        return float(time[first]), float(time[last])
    return float(0.75 * time[0] + 0.25 * time[-1]), float(time[-1])
